"""The work of `imlib plan`: start a campaign, or return the one that this request started."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from imlib.campaign.entries import News
from imlib.campaign.header import new_graph_folder
from imlib.campaign.journal import Entry, Journal
from imlib.campaign.state import State
from imlib.cli import shared
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.graph.network import Graph
from imlib.graph.reading import as_store, needs_spark
from imlib.graph.store import fingerprint
from imlib.inputs.tables import UserTable, read_table
from imlib.model.curves import CurvePoints
from imlib.model.problem import Problem, check_budget
from imlib.policies.catalog import DEFAULT_POLICY, policy
from imlib.policies.policy import Policy
from imlib.report.results import Result, campaign_result, exploration_result, forecast_result
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner, check_applies
from imlib.simulation.splits import with_split_settled
from imlib.storage.locations import Location, locate


@dataclass(frozen=True)
class _Request:
    """All that can be read and refused without waiting for the graph."""

    flags: shared.Flags
    policy: Policy
    sampling: Sampling
    runs: int | None
    accessible: UserTable
    business: dict[str, Any]

    @classmethod
    def of(cls, flags: shared.Flags) -> "_Request":
        name = DEFAULT_POLICY if flags["policy"] is None else flags["policy"]
        chosen = policy(name, flags["paper"], rounds=flags["rounds"])
        sampling = shared.sampling_of(flags)
        check_budget(flags["budget"], flags["split"], shared.pricing_of(flags))
        check_whole("the seed", flags["seed"], 0)
        check_applies(chosen, sampling)
        if flags["split"] is not None and not chosen.terms.two_stage:
            raise InputError(f"--split does not apply to {chosen.name}, which has one stage")
        accessible, business = (
            read_table("accessible", flags["accessible"]),
            shared.business_of(flags),
        )
        return cls(flags, chosen, sampling, shared.runs_of(flags), accessible, business)

    @property
    def tables(self) -> list[Any]:
        return [self.accessible, *self.business.values()]

    def identity(self) -> Entry:
        """What makes two requests the same. The engine and the forecast's length do not."""
        flags, source = self.flags, self.flags["graph"]
        options = asdict(shared.graph_options(flags))
        return {
            "GRAPH": source if needs_spark(source) else locate(source).address,
            **{f"--{name.replace('_', '-')}": value for name, value in options.items()},
            "--accessible": _gist(self.accessible),
            **{
                f"--{name.replace('_', '-')}": _gist(each)
                for name, each in self.business.items()
                if name != "skip_unknown"
            },
            **{f"--{name}": flags[name] for name in ("budget", "split", "paper", "seed")},
            "--policy": self.policy.name,
            "--rounds": self.policy.rounds,
            **{f"--{name}": value for name, value in asdict(self.sampling).items()},
        }


def _gist(argument: Any) -> Any:
    if isinstance(argument, UserTable):
        return fingerprint(sorted((u, str(v).casefold()) for u, v in argument.as_mapping().items()))
    return fingerprint(argument.by_name) if isinstance(argument, CurvePoints) else argument


def plan(flags: shared.Flags) -> Result:
    engine, out, request = shared.engine_of(flags), shared.out_folder(flags), _Request.of(flags)
    page = shared.page_of(flags, out, "report.html")
    state, first = _planned(request, out, engine)
    planner, result = state.planner, campaign_result(state, first)
    if shared.explores(flags, planner):
        result["explore"] = exploration_result(planner, planner.new_ledger(), request.runs, first)
    # A repeated command leaves the page that was signed alone.
    if page is not None and (flags["explore"] or flags["report"] or not page.exists()):
        shared.write_page(page, state, result)
    return result


def _planned(request: _Request, out: Location | None, engine: Engine) -> tuple[State, Result]:
    if out is None:
        return _start(request, shared.graph_of(request.flags, engine), engine)
    if not Journal(out).has_news():
        with _graph_for(out, request.flags, engine) as graph:
            state, first = _start(request, graph, engine)
            extras = state.header | {"request": request.identity(), "forecast": first}
            if state.save(out, extras):
                return state, first
    return _existing(request, out, engine)


def _start(request: _Request, graph: Graph, engine: Engine) -> tuple[State, Result]:
    flags = request.flags
    problem = Problem(
        graph, request.accessible, flags["budget"], flags["split"], **request.business
    )
    planner = Planner.of(problem, request.policy, flags["seed"], engine, request.sampling)
    shared.explores(flags, planner)
    if not flags["no_forecast"]:
        check_affordable(planner, request.runs)
    state = State(with_split_settled(planner))
    state.header["read"] = shared.notes_of(request.tables)
    shared.tell_assumptions(graph, request.tables)
    state.update(News(), advance=True)
    return state, _first_forecast(request, state.planner)


def _first_forecast(request: _Request, planner: Planner) -> Result:
    is_wanted = not request.flags["no_forecast"]
    return forecast_result(planner, planner.new_ledger(), request.runs, is_wanted)


@contextmanager
def _graph_for(out: Location, flags: shared.Flags, engine: Engine) -> Iterator[Graph]:
    """Spark must store an edge list before it can plan, so it does that in the campaign folder."""
    if not engine.needs_store or as_store(flags["graph"]):
        yield shared.graph_of(flags, engine)
        return
    folder, was_there = new_graph_folder(out), out.exists()
    try:
        yield engine.prepare(flags["graph"], shared.graph_options(flags), folder, None)
    finally:
        header = Journal(out).read_on()[:1]
        if not header or not folder.path.endswith("/" + header[0]["graph"]["store"]):
            folder.delete_folder()
            if not was_there and not out.contents():
                out.delete_folder()


def _existing(request: _Request, out: Location, engine: Engine) -> tuple[State, Result]:
    asked, stored = request.identity(), Journal(out).read_on()[0].get("request", {})
    differing = [name for name, value in asked.items() if stored.get(name) != value]
    if differing:
        how = f"with another {', '.join(differing)}" if stored else "from Python"
        raise InputError(f"{out}: a campaign was planned here {how}; choose another --out")
    state = State.open(out, engine)
    state.update(News(), advance=False)
    shared.log.info(f"{out} holds this campaign already, on the graph as it was then.")
    first = state.header["forecast"]
    if first["spread"] is None:
        first = _first_forecast(request, state.planner)
    return state, first
