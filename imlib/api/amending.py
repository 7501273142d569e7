"""The work of `Campaign.amend`: read the changes, store a new graph, and show what follows."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from typing import Any

from imlib.api.arguments import READING, business_of, graph_of, refuse_given, tell_assumptions
from imlib.api.planning import Forecasting
from imlib.campaign.changes import AMENDABLE, Change, NewGraph, with_changes
from imlib.campaign.header import LostStoreError, amended, graph_for, reference_to
from imlib.campaign.listing import ended_offers, offers_of
from imlib.campaign.migration import identities
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.standing import Amendment, standing_of
from imlib.campaign.state import State
from imlib.campaign.worth import as_it_ran
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph
from imlib.graph.probabilities import GIVEN, UNIFORM
from imlib.graph.reading import GraphOptions, as_store
from imlib.graph.summary import graph_hash
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.ledger.offers import Fate
from imlib.messages import mention
from imlib.model.erasure import without_erased
from imlib.request.request import Request
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.forecast import Forecast, Simulated
from imlib.storage.locations import Location


def opened_for(folder: Location, engine: Engine, changes: Mapping[str, Any]) -> State:
    """A store that was prepared anew in the old one's place stands in for it."""
    try:
        return State.open(folder, engine)
    except LostStoreError:
        source = changes.get("graph")
        if source is None or not (isinstance(source, Graph) or as_store(source)):
            raise
        return State.open(folder, engine, graph=graph_of(source, GraphOptions(), engine))


def amend(
    state: State,
    source: Any,
    options: Mapping[str, Any],
    forecasting: Forecasting,
    dry_run: bool,
    skip_unknown: bool,
) -> Amendment:
    stated = {name: value for name, value in options.items() if value is not None}
    as_before = None if source is None else _as_before(state.latest(), stated)
    opened = open_tables({**options, "graph": source}, text_is_path=True, graph_options=as_before)
    given = {name: value for name, value in opened.items() if value is not None}
    now = state.latest()
    business = business_of(given, now.planner.oracle.engine, now.ledger.clock.start)
    asked = {name: given[name] for name in AMENDABLE if name in given} | business
    reading = {name: given[name] for name in READING if name in given}
    if source is None:
        of_a_graph = reading | dict.fromkeys((*TABLE_OPTIONS, "alpha"))
        refuse_given(of_a_graph, f"without {mention('graph')}")
        if not asked:
            raise InputError(
                f"there is nothing to amend; give a new {mention('budget')}, or another term"
            )
    users = state.latest().problem.users
    if users.erasure:
        for name in asked.keys() & {"scores", "fit", "orders"}:
            asked[name] = without_erased(asked[name], users.erasure, users.pseudonyms_of)
    results: list[Amendment] = []

    def step(before: Snapshot) -> Snapshot:
        after, changes, notes = with_changes(before, asked, new, skip_unknown)
        results.append(_result(before, after, changes, notes, forecasting))
        return after

    with _new_graph(state, source, reading, dry_run) as new:
        state.update(step, dry_run)
    tell_assumptions(new.graph if new else None, asked.values())
    return results[-1]


@contextmanager
def _new_graph(
    state: State, source: Any, reading: Mapping[str, Any], dry_run: bool
) -> Iterator[NewGraph | None]:
    """None if the campaign runs on this very graph already."""
    if source is None:
        yield None
        return
    now, folder = state.latest(), None if dry_run else state.folder
    engine, is_read = now.planner.oracle.engine, isinstance(source, Graph) or as_store(source)
    options = GraphOptions.of(reading if is_read else _as_before(now, reading))
    with ExitStack() as stack:
        if folder is None or isinstance(source, Graph):
            graph = graph_of(source, options, engine)
        else:
            graph = stack.enter_context(graph_for(folder, source, options, engine))
        if erasure := now.problem.users.erasure:
            ids = (user for shard in graph.ids_by_shard() for user in shard.to_pylist())
            erased = now.problem.users.pseudonyms_of([*erasure.among(ids)])
            graph = erasure.applied_to(graph, [*erased])
        if _is_current(state, graph, bool(is_read)):
            yield None
        else:
            reference = stack.enter_context(reference_to(graph, folder)) if folder else None
            kept = {"reading": _last_reading(now) if is_read else asdict(options)}
            yield NewGraph(graph, reference and reference | kept)


def _is_current(state: State, graph: Graph, is_read: bool) -> bool:
    now = state.now
    if state.folder and is_read and isinstance(graph.shards, StoredShards):
        with reference_to(graph, state.folder) as reference:
            known = amended(now.header, now.events)["graph"]
            if reference is None or known is None:
                return False
            return all(reference[key] == known[key] for key in ("store", "fingerprint"))
    if now.problem.graph is state.stand_in:
        return False
    return graph_hash(graph) == graph_hash(now.problem.graph)


def _last_reading(now: Snapshot) -> dict[str, Any]:
    """The options with which the campaign last read an edge list."""
    planned = identities(now.header, Request())[0]
    graph = amended(now.header, now.events).get("graph")
    return (graph or {}).get("reading") or {name: planned.get(name) for name in READING}


def _as_before(now: Snapshot, reading: Mapping[str, Any]) -> dict[str, Any]:
    """A new export is read as the old one was, or a forgotten flag would change the model."""
    facts = now.problem.graph.facts
    if not facts.nodes:
        return dict(reading)
    rule, before = facts.rule, _last_reading(now) | {"undirected": facts.undirected}
    if not reading.keys() & {"probabilities", "probability_column", "weight_column"}:
        is_named = rule.name != GIVEN or before["probabilities"]
        before["probabilities"] = (
            rule.level if rule.name == UNIFORM else rule.name if is_named else None
        )
        before["alpha"] = rule.alpha
    else:
        before |= dict.fromkeys(("alpha", "probabilities", "probability_column", "weight_column"))
    return before | dict(reading)


def _result(
    before: Snapshot,
    after: Snapshot,
    changes: list[Change],
    notes: list[str],
    forecasting: Forecasting,
) -> Amendment:
    """Worked out before anything is stored, so that a policy which cannot go on refuses first."""

    def forecast(now: Snapshot) -> Forecast | None:
        now = as_it_ran(now)
        if now.ledger.missing:
            return None
        return Simulated.of(now.planner, now.ledger, forecasting.runs).forecast

    if forecasting.is_wanted and not after.ledger.done:
        check_affordable(after.planner, forecasting.runs)
    waiting = before.ledger.open_offers
    ahead = after if len(after.ledger.open_offers) else after.advanced()
    upcoming = ahead.ledger.open_offers[: 0 if ahead is after else None]
    first = forecast(before) if forecasting.is_wanted else None
    return Amendment(
        **standing_of(after, *notes, is_new=bool(changes)),
        changes=changes,
        withdrawn=ended_offers(
            after, waiting[after.ledger.offers.fates[waiting] == Fate.WITHDRAWN]
        ),
        reopened=before.ledger.done and not after.ledger.done,
        upcoming=offers_of(ahead, upcoming),
        forecast_before=first,
        forecast_after=forecast(after) if forecasting.is_wanted and changes else first,
    )
