"""Turns the flags of `imlib compare` into the design of an experiment."""

from imlib.cli import shared
from imlib.errors import InputError
from imlib.experiments.design import GIVEN, Contender, Design, Network
from imlib.inputs.tables import read_table
from imlib.policies.catalog import PAPER_POLICIES
from imlib.storage.locations import locate

_DEFAULT_POLICIES = ("degree", "2cd", "pooled")
_DEFAULT_SIZE = 100
_DEFAULT_RUNS = 200


def design_of(flags: shared.Flags) -> Design:
    if (flags["graph"] is None) == (flags["networks"] is None):
        raise InputError("give either a GRAPH, or a --config file with [[networks]]")
    if not flags["budgets"]:
        raise InputError("give the budgets to compare, as in --budgets 10,50")
    labels = [label.strip() for label in flags["policies"] or _DEFAULT_POLICIES]
    contenders = [Contender.of(label, flags["paper"], flags["rounds"]) for label in labels]
    policies = [contender.policy for contender in contenders]
    mixes = flags["mixes"] or (GIVEN,)
    applies = {
        "paper": any(policy.name in PAPER_POLICIES for policy in policies),
        "rounds": "pooled" in labels,
        "split": any(policy.terms.two_stage and not policy.terms.pools for policy in policies),
        "sizes": flags["random_sets"] > 0,
        "curves": GIVEN in mixes,
        **dict.fromkeys(("sampler", "theta", "memory"), any(each.uses_index for each in policies)),
    }
    for flag in (flag for flag, fits in applies.items() if not fits):
        if flags[flag] not in (None, ()) and flags[flag] is not False:
            raise InputError(f"--{flag} does not apply to anything that is compared")
    return Design(
        networks=[_network(flags | own) for own in flags["networks"] or [{}]],
        contenders=contenders,
        budgets=flags["budgets"],
        alphas=flags["alphas"] or (None,),
        mixes=mixes,
        pricing=shared.pricing_of(flags),
        sizes=flags["sizes"] or (_DEFAULT_SIZE,),
        **{name: flags[name] for name in ("random_sets", "split", "seed", "skip_unknown")},
        runs=_DEFAULT_RUNS if flags["runs"] is None else flags["runs"],
        are_runs_given=flags["runs"] is not None,
    )


def _network(flags: shared.Flags) -> Network:
    source = flags["graph"]
    if source is None:
        raise InputError("each of the [[networks]] needs a `graph`")
    accessible = [read_table("accessible", path) for path in flags["accessible"]]
    business = shared.business_of(flags)
    shared.tell_assumptions(None, [*accessible, *business.values()])
    curves = business.pop("curves")
    name = flags.get("name") or (str(locate(source)) if "://" in source else source)
    return Network(name, source, shared.graph_options(flags), accessible, curves, business)
