"""`imlib.plan`: start a campaign, or return the one that the same request started."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

from imlib.api.arguments import (
    READING,
    business_of,
    graph_of,
    log,
    notes_of,
    out_folder,
    refuse_given,
    table_of,
    taking,
    tell_assumptions,
)
from imlib.campaign.beside import Beside, beside_others
from imlib.campaign.claims import TakenError
from imlib.campaign.header import graph_for
from imlib.campaign.migration import Upcast, identities
from imlib.campaign.overview import overview_of
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.standing import Plan, standing_of
from imlib.campaign.state import State, is_vacant
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, needs_spark
from imlib.graph.summary import graph_hash
from imlib.inputs.formats import is_in_memory
from imlib.inputs.settling import open_tables
from imlib.inputs.user_table import UserTable
from imlib.journal.journal import Entry, Journal
from imlib.messages import mention, mention_call
from imlib.model.erasure import without_erased
from imlib.model.priors import with_uncertainty
from imlib.model.problem import Problem, varied
from imlib.model.resolving import resolved
from imlib.model.trees import refuse_a_referral_tree
from imlib.planner.asking import for_asks
from imlib.planner.own_list import own_list
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.policies.policy import Policy
from imlib.records import as_plain, fields_of, from_plain
from imlib.request.plain_forms import digest, digests
from imlib.request.request import BUSINESS, TABLES, Request
from imlib.simulation import what_if
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner, check_applies
from imlib.simulation.projection import (
    Kept,
    Projection,
    kept_campaign,
    projection_of,
    unprojected,
    without_evidence,
)
from imlib.simulation.runs import check_runs
from imlib.simulation.splits import with_split_settled
from imlib.storage.locations import Location, PathLike, locate


@dataclass(frozen=True)
class Forecasting:
    """How much of the future a result is to tell."""

    is_wanted: bool
    runs: int | None
    explores: bool = False

    def __post_init__(self) -> None:
        for name, is_given in (
            (mention("runs"), self.runs is not None),
            (mention("explore", True), self.explores),
        ):
            if is_given and not self.is_wanted:
                raise InputError(f"{name} does not apply with {mention('forecast', False)}")
        check_runs(self.runs)

    def check(self, planner: Planner) -> None:
        if self.explores:
            what_if.check_explorable(planner)

    def afresh(self, planner: Planner) -> Projection:
        if not self.is_wanted:
            return unprojected(planner)
        return projection_of(planner, planner.new_ledger(), self.runs)

    def at_first(self, now: Snapshot) -> Projection:
        """The forecast that a campaign was planned with, or else one as if it began now."""
        first = from_plain(Projection, now.header.get("forecast", {}))
        if first.spread and not now.ledger.is_amended:
            return first
        if now.problem.missing and self.is_wanted:
            return without_evidence(now.planner, now.ledger, now.problem.missing)
        return self.afresh(now.planner)


@dataclass(frozen=True)
class PlanCall:
    """All that can be read and refused without waiting for the graph."""

    source: Any
    reading: GraphOptions
    request: Request
    skip_unknown: bool
    policy: Policy
    seed: int
    sampling: Sampling
    rival: UserTable | None

    def __post_init__(self) -> None:
        check_whole("the seed", self.seed, 0)
        terms = self.request.terms
        chosen = for_asks(self.policy) if terms.give else self.policy
        check_applies(chosen, self.sampling, [*{*terms.given()} - terms.defaults])
        if self.request.split is not None and not self.policy.rules.two_stage:
            raise InputError(
                f"{mention('split')} does not apply to {self.policy.name}, which has one stage"
            )

    @property
    def tables(self) -> list[Any]:
        return [*self.request.by_name().values(), self.rival]

    @property
    def settings(self) -> Entry:
        """What makes two calls the same, beside their requests. The engine and the runs do not."""
        source = self.source
        if isinstance(source, Graph):
            source = graph_hash(source)
        elif not needs_spark(source):
            source = locate(source).address
        return {
            "GRAPH": str(source),
            **asdict(self.reading),
            "undirected": bool(self.reading.undirected),
            "paper": self.policy.paper,
            **{"seed": self.seed, "policy": self.policy.name, "rounds": self.policy.rounds},
            **asdict(self.sampling),
            **({"rival": digest(self.rival)} if self.rival else {}),
        }


@taking(*READING, *BUSINESS, "order_rows")
def plan(
    graph: Any = None,
    accessible: Any = None,
    budget: float | None = None,
    *,
    out: PathLike | None = None,
    policy: AnyPolicy = DEFAULT_POLICY,
    split: float | str | None = None,
    seed: int = 0,
    runs: int | None = None,
    forecast: bool = True,
    explore: bool = False,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
    overwrite: bool = False,
    rival: Any = None,
    **options: Any,
) -> Plan:
    """The first offers, the forecast and the verdict, as `imlib plan` gives them.

    `graph` is a `Graph`, whatever `read_graph` takes, or None. `options` are those of `read_graph`
    and of `Problem`, and a table may be named by text. With `out`, the campaign is kept there for
    `Campaign.open`, and the same call again returns it as it stands. `overwrite` lets it replace a
    file of yours there, such as offers.csv, but never another campaign. `rival` is the list that
    you would send anyway, by user and discount, which the verdict then also sets the plan against.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> plan = imlib.plan(arcs, ["ann"], budget=1, policy="degree")
    >>> plan.offers[0].user, plan.spread.mean
    ('ann', 3.0)
    """
    if accessible is None or budget is None:
        raise TypeError("plan() needs `accessible` and `budget`")
    options |= {"accessible": accessible, "graph": graph, "rival": rival, "overwrite": overwrite}
    chosen, folder = chosen_engine(engine, graph), out_folder(out, "plan", options)
    forecasting = Forecasting(forecast, runs, explore)
    if rival is not None and not forecast:
        raise InputError(f"{mention('rival')} does not apply with {mention('forecast', False)}")
    options = open_tables(options, text_is_path=True)
    call = PlanCall(
        *source_of(graph, options),
        Request.of(business_of(options, chosen) | {"budget": budget, "split": split}),
        bool(skip_unknown),
        as_policy(policy),
        seed,
        sampling or Sampling(),
        table_of("rival", options["rival"]),
    )
    now, first = _planned(call, forecasting, folder, chosen)
    planner, explore = now.planner, explore and first.spread is not None
    return Plan(
        **fields_of(first) | standing_of(now, *first.notes, is_new=True),
        explore=what_if.explore(planner, planner.new_ledger(), runs, first) if explore else None,
        overview=overview_of(now),
    )


def source_of(graph: Any, options: Mapping[str, Any]) -> tuple[Any, GraphOptions]:
    """A graph's address and how to read it, or else the graph itself."""
    reading = GraphOptions.of(options).for_a_problem_on(graph)
    if graph is None or is_in_memory(graph) or isinstance(graph, Graph):
        # Spark would keep it in scratch files, which a stored campaign outlives.
        return graph_of(graph, reading, EmbeddedEngine()), GraphOptions()
    return graph, reading


def _planned(
    call: PlanCall, forecasting: Forecasting, out: Location | None, engine: Engine
) -> tuple[Snapshot, Projection]:
    if out is None:
        graph = graph_of(call.source, call.reading, engine)
        state, first = started(call, forecasting, graph, engine, beside_others)
        return state.now, first
    if is_vacant(out):
        with graph_for(out, call.source, call.reading, engine) as graph:
            while True:
                state, first = started(
                    call, forecasting, graph, engine, partial(beside_others, own=out)
                )
                with suppress(TakenError):  # then it is planned again, without those users
                    Beside(call.request.beside, out).claim_users(state.now.ledger, 0)
                    break
            if state.save(
                out, {"request": call.settings | digests(call.request), "forecast": as_plain(first)}
            ):
                return state.now, first
    return _existing(call, forecasting, out, engine)


def started(
    call: PlanCall,
    forecasting: Forecasting,
    graph: Graph,
    engine: Engine,
    with_holds: Callable[[Problem], Problem],
) -> tuple[State, Projection]:
    """A campaign with its first round, which is not stored yet."""
    problem = with_holds(resolved(call.request, graph, call.skip_unknown))
    planner = Planner.of(problem, call.policy, call.seed, engine, call.sampling)
    planner.check_has_curves()
    forecasting.check(planner)
    if problem.asks:
        refuse_given({"rival": call.rival}, f"with {mention('give')}")
    if problem.asks or forecasting.is_wanted:
        refuse_a_referral_tree(problem)
    listed = own_list(planner.problem, call.rival) if call.rival else None
    if forecasting.is_wanted:
        check_affordable(planner, forecasting.runs)
    planner = with_split_settled(planner)
    is_uncounted = graph.num_arcs and problem.is_real and not planner.problem.assumptions.influence
    unstated = (
        f"No word of mouth is counted until {mention('alpha')} states it, a fit gives it, or "
        "buyers show it."
    )
    tell_assumptions(
        graph, call.tables, [unstated] if is_uncounted and graph.facts.rule.alpha else []
    )
    kept = None
    if forecasting.is_wanted and not planner.problem.missing:
        kept = kept_campaign(planner, forecasting.runs, listed)
        planner = planner if kept.planner is planner else _on_its_own(kept)
    state = State.start(planner, read=notes_of(call.tables))
    now = state.update(Snapshot.ended if kept and kept.is_idle else Snapshot.advanced)
    return state, kept.projection if kept else forecasting.at_first(now)


def _on_its_own(kept: Kept) -> Planner:
    """The planner of a simple plan, without the terms for agents and with the same period."""
    planner, problem = kept.planner, kept.planner.problem
    if planner.policy.rules.two_stage:
        return planner
    terms = problem.terms.without(["agent_reward"])
    if problem.calendar and not planner.policy.rounds:
        terms = replace(terms, days=problem.calendar.period)
    stated = replace(problem.stated, agent_curves={}, introduce_rate=1.0)
    request = replace(problem.request, terms=terms, agent_curves=None, introduce_rate=1.0)
    problem = with_uncertainty(varied(problem, request=request, stated=stated))
    return planner.varied(**fields_of(problem))


def _differs_by_erasure(name: str, call: PlanCall, now: Snapshot) -> bool:
    """Whether an option is as it was planned, but for the rows of those who have been erased."""
    erasure = now.problem.users.erasure
    if erasure is None:
        return False

    def of_the_others(request: Request) -> Any:
        return digest(without_erased(getattr(request, name), erasure))

    planned = Request.stored(now.header["problem"])
    return of_the_others(call.request) == of_the_others(planned)


def _existing(
    call: PlanCall, forecasting: Forecasting, out: Location, engine: Engine
) -> tuple[Snapshot, Projection]:
    header = Upcast.of(Journal(out).read_on(with_tables=False)).header
    stored, asked = identities(header, call.request)
    differing = [name for name, own in (asked | call.settings).items() if stored.get(name) != own]
    own, state = call.policy if call.policy.is_own else None, None
    if stored and {*differing} <= {*TABLES, "scores", "fit", "orders"}:
        state = State.open(out, engine, own)
        differing = [name for name in differing if not _differs_by_erasure(name, call, state.now)]
    if differing or state is None:
        flags = ", ".join(name if name == "GRAPH" else mention(name) for name in differing)
        how = f"with another {flags}" if stored else "from Python"
        raise InputError(
            f"{out}: a campaign was planned here {how}; choose another {mention('out')}, or use "
            f"{mention_call('amend')}"
        )
    now = state.update(lambda now: now)
    log.info(f"{out} holds this campaign already, on the graph as it was then.")
    return now, forecasting.at_first(now)
