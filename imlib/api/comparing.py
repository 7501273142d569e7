"""`imlib.compare`: turns its arguments into the design of an experiment, and runs it."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from imlib.api.arguments import (
    READING,
    business_of,
    out_folder,
    refuse_given,
    several_tables,
    taking,
    tell_assumptions,
)
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.experiments.comparison import Comparison, comparison_of
from imlib.experiments.design import GIVEN, Contender, Design, Network
from imlib.experiments.running import run_experiment
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, needs_spark
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.tables import user_table
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.policies.catalog import AnyPolicy, policy, takes
from imlib.policies.listing import COMPARED_IN_A_MARKET, COMPARED_POLICIES
from imlib.request.request import BUSINESS
from imlib.storage.locations import PathLike, locate
from imlib.storage.written import write_recorded

_DEFAULT_SIZE = 100  # users in a random set, as in the paper's experiment
_DEFAULT_RUNS = 200  # the error of a mean is then 7 % of one run's deviation


@taking(*READING, *BUSINESS)
def compare(
    problem: Any = None,
    policies: Sequence[AnyPolicy] | None = None,
    *,
    budgets: Sequence[float] = (),
    alphas: Sequence[float] = (),
    mixes: Sequence[str] = (),
    accessible: Any = None,
    random_sets: int = 0,
    sizes: Sequence[int] = (),
    networks: Sequence[Mapping[str, Any]] | None = None,
    split: float | str | None = None,
    paper: bool = False,
    rounds: int | None = None,
    seed: int = 0,
    runs: int | None = None,
    skip_unknown: bool = False,
    out: PathLike | None = None,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Comparison:
    """Run `policies` in the same worlds, so that their differences from the first are paired.

    `problem` is a `Problem`. It may also be a graph or its file, with `budgets`, `accessible` or
    `random_sets`, and the `options` of `read_graph` and `Problem`. `accessible` may list several
    tables. With `out`, each finished cell is kept there, and the same call resumes.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> problem = imlib.Problem(graph, ["ann"], budget=1)
    >>> [row.mean for row in imlib.compare(problem, ["degree", "im"], runs=10).rows]
    [3.0, 3.0]
    """
    if (problem is None) == (networks is None):
        raise InputError("give either a GRAPH or networks, which a TOML file lists as [[networks]]")
    own = {"graph": problem, "accessible": accessible, **options}
    is_whole = isinstance(problem, Problem)
    if is_whole:
        lists = {name: options.pop(name, None) for name in TABLE_OPTIONS}
        refuse_given({**options, "alphas": alphas or None}, "to a Problem, which has its own")
        own = (
            problem.request.as_keywords()
            | {"alpha": None, "stated_alpha": problem.stated.alpha}
            | lists
            | {"graph": problem.graph, "name": problem.graph.name}
        )
        own["accessible"] = own["accessible"] if accessible is None else accessible
        budgets, skip_unknown = budgets if len(budgets) else [problem.budget], True
    if not len(budgets):
        raise InputError(f"give the budgets to compare, with {mention('budgets')}")
    found = [_network(own | dict(each)) for each in networks or [{}]]
    contenders = _contenders(policies, found, paper, rounds)
    chosen, sampling = [each.policy for each in contenders], sampling or Sampling()
    uses_index = any(each.uses_index for each in chosen)
    misfits = {
        "paper": paper and not any(takes(each.name, "paper") for each in chosen),
        "rounds": None if any(takes(each.label, "rounds") for each in contenders) else rounds,
        "split": None if any(p.rules.two_stage and not p.rules.pools for p in chosen) else split,
        "alphas": bool(alphas) and any(getattr(n.business.get("fit"), "alpha", 0) for n in found),
        "sizes": bool(sizes) and not random_sets,
        "curves": bool(mixes) and GIVEN not in mixes and options.get("curves") is not None,
        **{
            name: not uses_index and getattr(sampling, name) != getattr(Sampling(), name)
            for name in ("sampler", "theta", "memory")
        },
    }
    refuse_given(misfits, "to anything that is compared")
    design = Design(
        networks=found,
        contenders=contenders,
        budgets=[*budgets],
        alphas=[*alphas] or [None],
        mixes=[*mixes] or [GIVEN],
        random_sets=random_sets,
        sizes=[*sizes] or [_DEFAULT_SIZE],
        split=problem.split if is_whole and split is None else split,
        splits_every_policy=is_whole and split is None,
        seed=seed,
        runs=_DEFAULT_RUNS if runs is None else runs,
        are_runs_given=runs is not None,
        skip_unknown=bool(skip_unknown),
    )
    folder = out_folder(out, "compare", own | {"networks": networks, "overwrite": overwrite})
    result = comparison_of(
        run_experiment(design, chosen_engine(engine, found[0].source), sampling, folder)
    )
    if folder is not None:
        folder.make_folder()
        write_recorded(folder / "comparison.csv", as_csv(result.table()))
    return result


def _contenders(
    policies: Sequence[AnyPolicy] | None, networks: list[Network], paper: bool, rounds: int | None
) -> list[Contender]:
    if isinstance(policies, str):
        raise InputError(f"policies must be a list, not the single value {policies!r}")
    if not policies:
        options = [option for network in networks for option in network.options]
        is_plain = not any(policy(name).unusable(options) for name in COMPARED_POLICIES)
        policies = COMPARED_POLICIES if is_plain else COMPARED_IN_A_MARKET
    by_label: dict[str, tuple[AnyPolicy, Contender]] = {}
    for given in policies:
        each = Contender.of(given, paper, rounds)
        other, first = by_label.setdefault(each.label, (given, each))
        if other != given and (each.policy.is_own or first.policy.is_own):
            raise InputError(f"two policies are named {each.label!r}; give each its own __name__")
    return [each for _, each in by_label.values()]


def _named_apart(tables: list[UserTable]) -> list[UserTable]:
    names = Counter(table.name for table in tables)
    return [
        table if names[table.name] == 1 else replace(table, name=f"{table.name} #{number}")
        for number, table in enumerate(tables, 1)
    ]


def _network(own: Mapping[str, Any]) -> Network:
    own = open_tables(own, text_is_path=True)
    source, given = own["graph"], own["accessible"]
    if source is None:
        raise InputError("each of the [[networks]] needs a `graph`")
    listed = [] if isinstance(given, list | tuple) and not given else several_tables(given)
    accessible = _named_apart([user_table("accessible", e) for e in listed if e is not None])
    refuse_given({"give": own.get("give")}, "to a comparison, whose policies plan coupons")
    business = business_of(own | {"accessible": None})
    tell_assumptions(None, [*accessible, *business.values()])
    name = own.get("name") or (source.name if isinstance(source, Graph) else "the graph")
    if not own.get("name") and (isinstance(source, str) or hasattr(source, "__fspath__")):
        name = str(source) if needs_spark(source) else str(locate(source))
    curves = business.pop("curves", None)
    if own.get("stated_alpha") is not None:  # a `Problem`'s, which says nothing of how to read
        business["alpha"] = own["stated_alpha"]
    return Network(name, source, GraphOptions.of(own), accessible, curves, business)
