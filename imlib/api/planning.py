"""`imlib.plan`: start a campaign, or return the one that the same request started."""

from dataclasses import asdict, dataclass, replace
from typing import Any

from imlib.api.arguments import (
    READING,
    beside_others,
    business_of,
    check_names,
    graph_of,
    log,
    notes_of,
    out_folder,
    table_of,
    tell_assumptions,
)
from imlib.campaign.header import graph_for
from imlib.campaign.journal import VERSION, Entry, Journal
from imlib.campaign.overview import overview_of
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.campaign.standing import Plan, standing_of
from imlib.campaign.state import State, is_vacant
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole, flag_of
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, needs_spark
from imlib.graph.summary import graph_hash
from imlib.inputs.formats import is_in_memory
from imlib.inputs.score_table import ScoreTable
from imlib.inputs.settling import open_tables
from imlib.inputs.user_table import UserTable
from imlib.model.curves import CurvePoints
from imlib.model.events import Ended
from imlib.model.fit import Fit, stored_form
from imlib.model.priors import with_uncertainty
from imlib.model.problem import varied
from imlib.model.request import BUSINESS, NAMES, Request
from imlib.model.resolving import resolved
from imlib.model.terms import TERM_NAMES
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.policies.own_list import own_list
from imlib.policies.policy import Policy
from imlib.records import as_plain, fields_of, fingerprint, from_plain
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
        for name, is_given in (("--runs", self.runs is not None), ("--explore", self.explores)):
            if is_given and not self.is_wanted:
                raise InputError(f"{name} does not apply with --no-forecast")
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
class _Call:
    """All that can be read and refused without waiting for the graph."""

    source: Any
    reading: GraphOptions
    given: dict[str, Any]  # the request's keywords, as the call gave them
    request: Request
    skip_unknown: bool
    policy: Policy
    seed: int
    sampling: Sampling
    rival: UserTable | None

    def __post_init__(self) -> None:
        check_whole("the seed", self.seed, 0)
        terms = self.request.terms
        check_applies(self.policy, self.sampling, [*terms.given().keys() - terms.defaults])
        if self.request.split is not None and not self.policy.rules.two_stage:
            raise InputError(f"--split does not apply to {self.policy.name}, which has one stage")

    @property
    def tables(self) -> list[Any]:
        return [*self.given.values(), self.rival]

    def identity(self, version: int = VERSION) -> Entry:
        """What makes two requests the same. The engine, the forecast's length and the day do not.

        A campaign of an earlier `version` was planned under the defaults of its time.
        """
        source, terms = self.source, self.request.terms
        given = {"charge": "offered"} | self.given
        if version >= 3:
            given = self.given | {name: getattr(terms, name) for name in TERM_NAMES}
            given |= {"start": None} if "start" in terms.defaults else {}
        if isinstance(source, Graph):
            source = graph_hash(source)
        elif not needs_spark(source):
            source = locate(source).address
        named = {
            **asdict(self.reading),
            "undirected": bool(self.reading.undirected),
            **{name: _gist(given.get(name)) for name in NAMES},
            "paper": self.policy.paper,
            **{"seed": self.seed, "policy": self.policy.name, "rounds": self.policy.rounds},
            **asdict(self.sampling),
            **({"rival": _gist(self.rival)} if self.rival else {}),
        }
        return {"GRAPH": str(source)} | {flag_of(name): value for name, value in named.items()}


def _gist(argument: Any) -> Any:
    if isinstance(argument, UserTable):
        said = {**argument.as_mapping(), **dict.fromkeys(argument.barred, "barred")}
        return fingerprint(sorted((user, str(value).casefold()) for user, value in said.items()))
    if isinstance(argument, CurvePoints):
        return fingerprint(argument.by_name)
    if isinstance(argument, ScoreTable):
        return fingerprint([argument, sorted(argument.barred)])
    if isinstance(argument, Fit):
        return stored_form(argument)["sha256"]
    if hasattr(argument, "__iter__") and not isinstance(argument, str):
        return [each if isinstance(each, str) else float(each) for each in argument]
    return None if argument is False else getattr(argument, "item", lambda: argument)()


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
    check_names("plan", options, (*READING, *BUSINESS))
    if accessible is None or budget is None:
        raise TypeError("plan() needs `accessible` and `budget`")
    chosen, folder = chosen_engine(engine, graph), out_folder(out, "plan", locals() | options)
    forecasting = Forecasting(forecast, runs, explore)
    if rival is not None and not forecast:
        raise InputError("--rival does not apply with --no-forecast")
    tables = {"accessible": accessible, "graph": graph, "rival": rival}
    options = open_tables(options | tables, text_is_path=True)
    accessible, reading = options["accessible"], GraphOptions.of(options).for_a_problem_on(graph)
    if graph is None or is_in_memory(graph) or isinstance(graph, Graph):
        # Spark would keep it in scratch files, which a stored campaign outlives.
        graph = graph_of(graph, reading, EmbeddedEngine())
        reading = GraphOptions()
    given = {"accessible": table_of("accessible", accessible), "budget": budget, "split": split}
    given |= business_of(options)
    call = _Call(
        *(graph, reading, given, Request.of(given)),
        *(bool(skip_unknown), as_policy(policy), seed, sampling or Sampling()),
        table_of("rival", options["rival"]),
    )
    now, first = _planned(call, forecasting, folder, chosen)
    planner, explore = now.planner, explore and first.spread is not None
    return Plan(
        **fields_of(first) | standing_of(now, *first.notes, is_new=True),
        explore=what_if.explore(planner, planner.new_ledger(), runs, first) if explore else None,
        overview=overview_of(now),
    )


def _planned(
    call: _Call, forecasting: Forecasting, out: Location | None, engine: Engine
) -> tuple[Snapshot, Projection]:
    if out is None:
        graph = graph_of(call.source, call.reading, engine)
        state, first = _start(call, forecasting, graph, engine, None)
        return state.now, first
    if is_vacant(out):
        with graph_for(out, call.source, call.reading, engine) as graph:
            state, first = _start(call, forecasting, graph, engine, out)
            if state.save(out, {"request": call.identity(), "forecast": as_plain(first)}):
                return state.now, first
    return _existing(call, forecasting, out, engine)


def _start(
    call: _Call, forecasting: Forecasting, graph: Graph, engine: Engine, out: Location | None
) -> tuple[State, Projection]:
    problem = resolved(beside_others(call.request, out), graph, call.skip_unknown)
    planner = Planner.of(problem, call.policy, call.seed, engine, call.sampling)
    planner.check_has_curves()
    forecasting.check(planner)
    listed = own_list(planner.problem, call.rival) if call.rival else None
    if forecasting.is_wanted:
        check_affordable(planner, forecasting.runs)
    planner = with_split_settled(planner)
    is_uncounted = graph.num_arcs and problem.is_real and not planner.problem.assumptions.influence
    unstated = (
        "No word of mouth is counted until --alpha states it, a fit gives it, or buyers show it."
    )
    tell_assumptions(
        graph, call.tables, [unstated] if is_uncounted and graph.facts.rule.alpha else []
    )
    kept = None
    if forecasting.is_wanted and not planner.problem.missing:
        kept = kept_campaign(planner, forecasting.runs, listed)
        planner = planner if kept.planner is planner else _on_its_own(kept)
    state = State.start(planner, read=notes_of(call.tables))
    now = state.update(_ended if kept and kept.is_idle else Snapshot.advanced)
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
    others = replace(problem.out_of_reach, agent_curves={})
    problem = with_uncertainty(varied(problem, terms=terms, stated=stated, out_of_reach=others))
    return planner.varied(**fields_of(problem))


def _ended(now: Snapshot) -> Snapshot:
    draft = Draft.on(now)
    draft.add(Ended())
    return draft.done()


def _existing(
    call: _Call, forecasting: Forecasting, out: Location, engine: Engine
) -> tuple[Snapshot, Projection]:
    header = Journal(out).read_on(with_tables=False)[0]
    asked, stored = call.identity(header.get("version", 2)), header.get("request", {})
    differing = [name for name, value in asked.items() if stored.get(name) != value]
    if differing:
        how = f"with another {', '.join(differing)}" if stored else "from Python"
        raise InputError(
            f"{out}: a campaign was planned here {how}; choose another --out, or use `imlib amend`"
        )
    own = call.policy if call.policy.is_own else None
    now = State.open(out, engine, own).update(lambda now: now)
    log.info(f"{out} holds this campaign already, on the graph as it was then.")
    return now, forecasting.at_first(now)
