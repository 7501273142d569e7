"""The first entry of a stored campaign: its resolved settings, and which graph it runs on."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import reduce
from typing import Any

from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph import claims, store
from imlib.graph.mapped import StoredShards, open_store
from imlib.graph.network import Graph, no_graph
from imlib.graph.reading import GraphOptions, as_store
from imlib.journal.entries import Stored, kind_of
from imlib.journal.journal import VERSION, Entry, Journal
from imlib.ledger.events import Amended
from imlib.messages import mention, mention_call
from imlib.policies.catalog import AnyPolicy, policy
from imlib.policies.policy import Policy
from imlib.records import fingerprint
from imlib.request.plain_forms import digests, plain_request
from imlib.request.request import Request
from imlib.simulation.planner import Planner
from imlib.storage.locations import Location, PathLike, locate


class LostStoreError(InputError):
    """The store that a campaign runs on has gone or changed."""


def header_of(planner: Planner) -> Entry:
    """All but the graph, which has no location until the campaign is saved.

    The `tag` is the same for the same request, and for no other. Offers' ids and the holdout depend
    on it.
    """
    problem, chosen, graph = planner.problem, planner.policy, planner.problem.graph
    settings: Entry = {
        "policy": {
            "name": chosen.name,
            "paper": chosen.paper,
            "rounds": chosen.rounds,
            "own": chosen.is_own,
            "stages": 2 if chosen.rules.two_stage else 1,
        },
        "seed": planner.oracle.seed,
        "sampling": asdict(planner.oracle.settings),
    }
    shape = graph.num_nodes, graph.num_arcs, str(graph.facts.rule)
    # An option that a later version adds must not deal the holdout anew.
    stated = {name: own for name, own in digests(problem.request).items() if own is not None}
    return settings | {
        "problem": plain_request(problem.request),
        "version": VERSION,
        "tag": fingerprint([stated, settings, *shape]),
        "skipped": problem.skipped,
        "problem_notes": problem.notes,
    }


def _amendments(events: list[Stored]) -> list[dict[str, Any]]:
    return [event["changes"] for event in events if kind_of(event) is Amended]


def request_of(header: Entry, events: list[Stored]) -> Request:
    """As these events have left it."""
    return reduce(Request.amended, _amendments(events), Request.stored(header["problem"]))


def amended(header: Entry, events: list[Stored]) -> Entry:
    """The header, with its rounds and its graph as these events have left them."""
    for changes in _amendments(events):
        if "rounds" in changes:
            header = header | {"policy": header["policy"] | {"rounds": changes["rounds"]}}
        if changes.get("graph"):  # one from before the campaign was saved is in the header
            header = header | {"graph": changes["graph"]}
    return header


def idle_policy(campaign: Location) -> Policy | None:
    """For a call that plans nothing: a stand-in for the user's own policy, if it runs one."""
    stored = next(iter(Journal(campaign).read_on(with_tables=False)), {}).get("policy", {})
    if not stored.get("own"):
        return None
    return replace(policy(lambda *_: [], stages=stored["stages"]), name=stored["name"])


def policy_of(stored: Entry, campaign: Location, own: AnyPolicy | None) -> Policy:
    if not stored["own"] and own is None:
        return policy(stored["name"], stored["paper"], rounds=stored["rounds"])
    if not stored["own"]:
        raise InputError(f"{campaign}: policy= does not apply; the campaign runs {stored['name']}")
    chosen = policy(own, stages=stored["stages"]) if callable(own) else own
    if (
        not isinstance(chosen, Policy)
        or not chosen.is_own
        or chosen.name != stored["name"]
        or chosen.rules.two_stage != (stored["stages"] == 2)
    ):
        raise InputError(
            f"{campaign}: the campaign runs your own policy {stored['name']!r}; "
            "open it from Python with Campaign.open(folder, policy=that function)"
        )
    return chosen


def open_graph(
    stored: Entry | None, campaign: Location, engine: Engine, moved: PathLike | None
) -> Graph:
    if stored is None:
        if moved is not None:
            raise InputError(
                f"{campaign}: it has no graph; give it one with {mention_call('amend', graph=None)}"
            )
        return no_graph()
    if moved is not None:
        folder = locate(moved)
    elif stored["inside"]:
        folder = campaign / stored["store"]
    else:
        folder = campaign.with_address(stored["store"])
    if not store.is_store(folder):
        raise LostStoreError(
            f"{campaign}: its graph's store is not at {folder}; if it has moved, add "
            f"{mention('graph', blank='STORE')}, or tell the campaign for good with "
            f"{mention_call('amend', graph=None)}"
        )
    graph = open_store(folder, stored["fingerprint"])
    if store.content_hash(graph) != stored["fingerprint"]:
        raise LostStoreError(
            f"{folder}: the store has changed since {campaign} was planned on it; restore it, "
            f"name an unchanged copy with {mention('graph', blank='STORE')}, or take the new one "
            f"with {mention_call('amend', graph=None)}"
        )
    graph = engine.adopt(graph)
    graph.name = stored["name"]
    return graph.with_aliases({node: own for own, node in stored.get("aliases", {}).items()})


def _new_graph_folder(campaign: Location) -> Location:
    """A name of its own, so that two writers who race for one folder cannot mix their shards."""
    return campaign / f"graph-{os.urandom(4).hex()}"


@contextmanager
def _kept_if_used(folder: Location, campaign: Location) -> Iterator[None]:
    """The history decides, since a write that seemed to fail may have won after all."""
    was_there = campaign.exists()
    try:
        yield
    finally:
        name, entries = folder.path.rpartition("/")[2], Journal(campaign).read_on(False)
        changes = (
            event.get("changes", {}) for entry in entries for event in entry.get("events", ())
        )
        if all((each.get("graph") or {}).get("store") != name for each in (*entries[:1], *changes)):
            folder.delete_folder()
            if not was_there and not campaign.contents():
                campaign.delete_folder()


@contextmanager
def graph_for(
    campaign: Location, source: Any, options: GraphOptions, engine: Engine
) -> Iterator[Graph]:
    """Spark must store an edge list before it can plan, so it does that in the campaign."""
    if isinstance(source, Graph):
        yield source
        return
    if not engine.needs_store or as_store(source):
        yield engine.open(source, options)
        return
    folder = _new_graph_folder(campaign)
    with _kept_if_used(folder, campaign):
        yield engine.prepare(source, options, folder, None)


@contextmanager
def reference_to(graph: Graph, campaign: Location) -> Iterator[Entry | None]:
    """Where the graph's store is. One that is only in memory gets a store in the folder."""
    if not graph.num_nodes:
        yield None
        return
    shards = graph.shards
    if isinstance(shards, StoredShards):
        own = shards.manifest.fingerprint
        if store.read_manifest(shards.folder, own).fingerprint != own:
            raise InputError(f"{graph.name}: the store was replaced meanwhile; try again")
        reference = _reference(graph.name, shards, campaign)
        is_as_stored = not graph.aliases and graph.facts == shards.manifest.facts
        if is_as_stored or not reference["inside"]:  # a shared store is not ours to change
            aliases = {alias: node for node, alias in graph.aliases.items()}
            yield reference | ({"aliases": aliases} if aliases else {})
            return
    folder = _new_graph_folder(campaign)
    with _kept_if_used(folder, campaign):
        folder.make_folder()
        folder.keep_from_others()
        if isinstance(shards, StoredShards):
            store.copy_store(graph, folder)
        else:
            store.write_store(graph, folder, store.default_shard_count(graph.num_arcs))
        yield _reference(graph.name, StoredShards(folder, store.read_manifest(folder)), campaign)


def claim_store(graph: Graph, campaign: Location) -> None:
    """So that whatever is prepared in the store's place leaves this graph there."""
    shards, own = graph.shards, None
    if isinstance(shards, StoredShards) and not _reference("", shards, campaign)["inside"]:
        own = shards.manifest.fingerprint
        try:
            claims.claim(shards.folder, own, campaign)
        except InputError as error:
            logging.getLogger("imlib").warning(
                f"{error}. So the store cannot keep its graph for this campaign, if it is replaced."
            )
    claims.release_others(campaign, own)


def _reference(name: str, shards: StoredShards, campaign: Location) -> Entry:
    folder = shards.folder
    parent, _, own = folder.path.rstrip("/").rpartition("/")
    inside = parent == campaign.path.rstrip("/") and folder.storage == campaign.storage
    return {
        "inside": inside,
        "store": own if inside else folder.address,
        "name": name,
        "fingerprint": shards.manifest.fingerprint,
    }
