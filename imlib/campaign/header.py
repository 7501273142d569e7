"""The first entry of a stored campaign: its resolved settings, and which graph it runs on."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

from imlib.campaign.entries import Stored, kind_of
from imlib.campaign.journal import VERSION, Entry, Journal
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph import claims, store
from imlib.graph.mapped import StoredShards, open_store
from imlib.graph.network import Graph, no_graph
from imlib.graph.reading import GraphOptions, as_store
from imlib.model.events import Amended
from imlib.model.resolving import as_arguments
from imlib.policies.catalog import AnyPolicy, policy
from imlib.policies.policy import Policy
from imlib.records import fingerprint
from imlib.simulation.planner import Planner
from imlib.storage.locations import Location, PathLike, locate

ADDING = ("accessible", "customers", "exclude")  # an amendment adds to these, and replaces others


class LostStoreError(InputError):
    """The store that a campaign runs on has gone or changed."""


def header_of(planner: Planner) -> Entry:
    """All but the graph, which has no location until the campaign is saved."""
    problem, chosen, graph = planner.problem, planner.policy, planner.problem.graph
    header: Entry = {
        "problem": as_arguments(problem),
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
    asked = header
    if "start" in problem.terms.defaults:  # the same call gives the same offers on any day
        asked = header | {"problem": header["problem"] | {"start": None}}
    tag = fingerprint([asked, graph.num_nodes, graph.num_arcs, str(graph.facts.rule)])
    notes = {"skipped": problem.skipped, "problem_notes": problem.notes}
    return header | {"version": VERSION, "tag": tag, **notes}


def tag_of(header: Entry) -> str:
    """The same for the same request, and for no other. Offers' ids and the holdout depend on it."""
    return header.get("tag") or fingerprint([header[k] for k in ("problem", "policy", "seed")])


def amended(header: Entry, events: list[Stored]) -> Entry:
    """The header, with its problem, rounds and graph as these events have left them."""
    header = header | {"problem": dict(header["problem"]), "policy": dict(header["policy"])}
    for event in (each for each in events if kind_of(each) is Amended):
        for name, value in event["changes"].items():
            if name == "rounds":
                header["policy"]["rounds"] = value
            elif name == "graph":  # one from before the campaign was saved is in the header
                header["graph"] = value or header.get("graph")
            elif name in ADDING:
                header["problem"][name] = list(dict.fromkeys([*header["problem"][name], *value]))
            else:
                header["problem"][name] = value
    return header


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
            raise InputError(f"{campaign}: it has no graph; give it one with `imlib amend --graph`")
        return no_graph()
    if moved is not None:
        folder = locate(moved)
    else:
        folder = (
            campaign / stored["store"] if stored["inside"] else campaign.beside(stored["store"])
        )
    if not store.is_store(folder):
        raise LostStoreError(
            f"{campaign}: its graph's store is not at {folder}; if it has moved, add "
            "--graph STORE, or tell the campaign for good with `imlib amend --graph STORE`"
        )
    graph = open_store(folder, stored["fingerprint"])
    if store.content_hash(graph) != stored["fingerprint"]:
        raise LostStoreError(
            f"{folder}: the store has changed since {campaign} was planned on it; restore it, name "
            "an unchanged copy with --graph STORE, or take the new one with `imlib amend --graph`"
        )
    graph = engine.adopt(graph)
    graph.name = stored["name"]
    return graph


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
    if isinstance(graph.shards, StoredShards):
        own = graph.shards.manifest.fingerprint
        if store.read_manifest(graph.shards.folder, own).fingerprint != own:
            raise InputError(f"{graph.name}: the store was replaced meanwhile; try again")
        yield _reference(graph.name, graph.shards, campaign)
        return
    folder = _new_graph_folder(campaign)
    with _kept_if_used(folder, campaign):
        folder.make_folder()
        folder.keep_from_others()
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
