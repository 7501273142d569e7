"""The first entry of a stored campaign: its resolved settings, and which graph it runs on."""

import os
from dataclasses import asdict

from imlib.campaign.journal import Entry
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph import store
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.model.problem import Problem, as_arguments
from imlib.policies.catalog import AnyPolicy, policy
from imlib.policies.policy import Policy
from imlib.simulation.planner import Planner
from imlib.storage.locations import Location, PathLike, locate


def new_graph_folder(campaign: Location) -> Location:
    """A name of its own, so that two plans which race for one folder cannot mix their shards."""
    return campaign / f"graph-{os.urandom(4).hex()}"


def stored_graph(graph: Graph, campaign: Location) -> StoredShards:
    """The graph's store. One that is only in memory gets a store inside the campaign's folder."""
    if isinstance(graph.shards, StoredShards):
        return graph.shards
    folder = new_graph_folder(campaign)
    try:
        store.write_store(graph, folder, store.default_shard_count(graph.num_arcs))
    except BaseException:
        folder.delete_folder()
        raise
    return StoredShards(folder, store.read_manifest(folder))


def is_inside(graph: StoredShards, campaign: Location) -> bool:
    parent = graph.folder.path.rstrip("/").rpartition("/")[0]
    is_below = parent == campaign.path.rstrip("/")
    return is_below and graph.folder.filesystem.equals(campaign.filesystem)


def header_of(planner: Planner, graph: StoredShards, campaign: Location) -> Entry:
    problem, chosen = planner.problem, planner.policy
    inside = is_inside(graph, campaign)
    return {
        "graph": {
            "inside": inside,
            "store": graph.folder.path.rpartition("/")[2] if inside else graph.folder.address,
            "name": problem.graph.name,
            "fingerprint": graph.manifest.fingerprint,
        },
        "problem": as_arguments(problem),
        "skipped": problem.skipped,
        "problem_notes": problem.notes,
        "policy": {
            "name": chosen.name,
            "paper": chosen.paper,
            "rounds": chosen.rounds,
            "own": chosen.is_own,
            "stages": 2 if chosen.terms.two_stage else 1,
        },
        "seed": planner.oracle.seed,
        "sampling": asdict(planner.oracle.settings),
    }


def planner_of(
    header: Entry,
    campaign: Location,
    engine: Engine,
    own: AnyPolicy | None,
    moved: PathLike | None,
) -> Planner:
    chosen = _policy(header["policy"], campaign, own)
    graph = engine.open(_graph_folder(header["graph"], campaign, moved), GraphOptions())
    graph.name = header["graph"]["name"]
    problem = Problem(graph, **header["problem"])
    problem.skipped, problem.notes = header["skipped"], header["problem_notes"]
    return Planner.of(problem, chosen, header["seed"], engine, Sampling(**header["sampling"]))


def _policy(stored: Entry, campaign: Location, own: AnyPolicy | None) -> Policy:
    if not stored["own"] and own is None:
        return policy(stored["name"], stored["paper"], rounds=stored["rounds"])
    if not stored["own"]:
        raise InputError(f"{campaign}: policy= does not apply; the campaign runs {stored['name']}")
    chosen = policy(own, stages=stored["stages"]) if callable(own) else own
    if (
        not isinstance(chosen, Policy)
        or not chosen.is_own
        or chosen.name != stored["name"]
        or chosen.terms.two_stage != (stored["stages"] == 2)
    ):
        raise InputError(
            f"{campaign}: the campaign runs your own policy {stored['name']!r}; "
            "open it from Python with Campaign.open(folder, policy=that function)"
        )
    return chosen


def _graph_folder(stored: Entry, campaign: Location, moved: PathLike | None) -> Location:
    if moved is not None:
        folder = locate(moved)
    else:
        folder = (
            campaign / stored["store"] if stored["inside"] else campaign.beside(stored["store"])
        )
    if not store.is_store(folder):
        raise InputError(
            f"{campaign}: its graph's store is not at {folder}; if it has moved, add --graph STORE"
        )
    if store.read_manifest(folder).fingerprint != stored["fingerprint"]:
        raise InputError(
            f"{folder}: the store has changed since {campaign} was planned on it; "
            "restore it, or name an unchanged copy with --graph STORE"
        )
    return folder
