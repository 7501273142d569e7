"""`imlib.plan`: start a campaign, or return the one that the same request started."""

from dataclasses import asdict, dataclass
from typing import Any

from imlib.api.arguments import (
    READING,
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
from imlib.campaign.journal import Entry, Journal
from imlib.campaign.overview import overview_of
from imlib.campaign.snapshot import Snapshot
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
from imlib.inputs.settling import open_tables
from imlib.inputs.user_table import UserTable
from imlib.model.curves import CurvePoints
from imlib.model.fit import Fit, stored_form
from imlib.model.request import BUSINESS, NAMES, Request
from imlib.model.resolving import resolved
from imlib.model.terms import Terms
from imlib.policies.catalog import AnyPolicy, as_policy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.policies.policy import Policy
from imlib.records import as_plain, fields_of, fingerprint, from_plain
from imlib.simulation import what_if
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner, check_applies
from imlib.simulation.projection import Projection, projection_of, unprojected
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

    def __post_init__(self) -> None:
        check_whole("the seed", self.seed, 0)
        check_applies(self.policy, self.sampling, [*self.request.terms.given()])
        if self.request.split is not None and not self.policy.rules.two_stage:
            raise InputError(f"--split does not apply to {self.policy.name}, which has one stage")

    @property
    def tables(self) -> list[Any]:
        return [*self.given.values()]

    def identity(self) -> Entry:
        """What makes two requests the same. The engine and the forecast's length do not."""
        source, given = self.source, {"charge": Terms().charge} | self.given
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
        }
        return {"GRAPH": str(source)} | {flag_of(name): value for name, value in named.items()}


def _gist(argument: Any) -> Any:
    if isinstance(argument, UserTable):
        said = {**argument.as_mapping(), **dict.fromkeys(argument.barred, "barred")}
        return fingerprint(sorted((user, str(value).casefold()) for user, value in said.items()))
    if isinstance(argument, CurvePoints):
        return fingerprint(argument.by_name)
    if isinstance(argument, Fit):
        return stored_form(argument)["sha256"]
    if hasattr(argument, "__iter__") and not isinstance(argument, str):
        return [*map(float, argument)]
    return None if argument is False else getattr(argument, "item", lambda: argument)()


def plan(
    graph: Any,
    accessible: Any,
    budget: float,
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
    **options: Any,
) -> Plan:
    """The first offers, the forecast and the verdict, as `imlib plan` gives them.

    `graph` is a `Graph` or whatever `read_graph` takes. `options` are those of `read_graph` and of
    `Problem`, and a table may be named by text. With `out`, the campaign is kept there for
    `Campaign.open`, and the same call again returns it as it stands. `overwrite` lets it replace
    a file of yours there, such as offers.csv, but never another campaign.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> plan = imlib.plan(arcs, ["ann"], budget=1, policy="degree")
    >>> plan.offers[0].user, plan.spread.mean
    ('ann', 3.0)
    """
    check_names("plan", options, (*READING, *BUSINESS))
    chosen, folder = chosen_engine(engine, graph), out_folder(out, "plan", locals() | options)
    forecasting = Forecasting(forecast, runs, explore)
    options = open_tables(options | {"accessible": accessible, "graph": graph}, text_is_path=True)
    accessible, reading = options["accessible"], GraphOptions.of(options)
    if is_in_memory(graph) or isinstance(graph, Graph):
        # Spark would keep it in scratch files, which a stored campaign outlives.
        graph = graph_of(graph, reading, EmbeddedEngine())
        reading = GraphOptions()
    given = {"accessible": table_of("accessible", accessible), "budget": budget, "split": split}
    given |= business_of(options)
    call = _Call(
        *(graph, reading, given, Request.of(given)),
        *(bool(skip_unknown), as_policy(policy), seed, sampling or Sampling()),
    )
    now, first = _planned(call, forecasting, folder, chosen)
    planner = now.planner
    return Plan(
        **fields_of(first) | standing_of(now, *first.notes),
        explore=what_if.explore(planner, planner.new_ledger(), runs, first) if explore else None,
        overview=overview_of(now),
    )


def _planned(
    call: _Call, forecasting: Forecasting, out: Location | None, engine: Engine
) -> tuple[Snapshot, Projection]:
    if out is None:
        graph = graph_of(call.source, call.reading, engine)
        state, first = _start(call, forecasting, graph, engine)
        return state.now, first
    if is_vacant(out):
        with graph_for(out, call.source, call.reading, engine) as graph:
            state, first = _start(call, forecasting, graph, engine)
            if state.save(out, {"request": call.identity(), "forecast": as_plain(first)}):
                return state.now, first
    return _existing(call, forecasting, out, engine)


def _start(
    call: _Call, forecasting: Forecasting, graph: Graph, engine: Engine
) -> tuple[State, Projection]:
    problem = resolved(call.request, graph, call.skip_unknown)
    planner = Planner.of(problem, call.policy, call.seed, engine, call.sampling)
    forecasting.check(planner)
    if forecasting.is_wanted:
        check_affordable(planner, forecasting.runs)
    state = State.start(with_split_settled(planner), read=notes_of(call.tables))
    tell_assumptions(graph, call.tables)
    return state, forecasting.afresh(state.update(Snapshot.advanced).planner)


def _existing(
    call: _Call, forecasting: Forecasting, out: Location, engine: Engine
) -> tuple[Snapshot, Projection]:
    asked, stored = call.identity(), Journal(out).read_on()[0].get("request", {})
    differing = [name for name, value in asked.items() if stored.get(name) != value]
    if differing:
        how = f"with another {', '.join(differing)}" if stored else "from Python"
        raise InputError(
            f"{out}: a campaign was planned here {how}; choose another --out, or use `imlib amend`"
        )
    own = call.policy if call.policy.is_own else None
    now = State.open(out, engine, own).update(lambda now: now)
    log.info(f"{out} holds this campaign already, on the graph as it was then.")
    first = from_plain(Projection, now.header["forecast"])
    return now, first if first.spread and not now.ledger.is_amended else forecasting.afresh(
        now.planner
    )
