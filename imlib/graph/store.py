"""The stored graph: shards of raw arrays, and a manifest that is written last.

docs/formats.md describes the format.
"""

import hashlib
import json
import logging
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import chain, count

import numpy as np
import pyarrow as pa

from imlib import progress
from imlib.arrays import Array
from imlib.errors import InputError
from imlib.graph import claims
from imlib.graph.arcs import DIRECTIONS, Arcs, Direction
from imlib.graph.network import Facts, Graph
from imlib.graph.probabilities import IN_DEGREE, Rule
from imlib.inputs.graph_columns import STORE_MANIFEST
from imlib.messages import mention, mention_call
from imlib.records import fingerprint
from imlib.storage.locations import Location
from imlib.texts import as_bytes

FORMAT = "imlib-graph"
VERSION = 2
MANIFEST = STORE_MANIFEST
ARCS_PER_SHARD = 1 << 24  # about 300 MB, which a task can build and map

_SHARD = re.compile(r"(?:(version-\d+)/)?shard-\d{5,}\.(?:ids|forward|reverse)(\.\w+\.partial)?")
_EARLIER = re.compile(r"earlier-([0-9a-f]{16})\.json")
_OWN_FILE = re.compile(
    rf"{_SHARD.pattern}|(graph\.json|{_EARLIER.pattern}|claims/[0-9a-f]{{16}}-\w+\.json)(\.\w+\.partial)?"
)
_RESULT = re.compile(r"(result\.json|\.result\.json\.imlib)(\.\w+\.partial)?")  # a job leaves these
_WORK_FILE = re.compile(r"(_work-[0-9a-f]{12})/.*")


@dataclass(frozen=True)
class ShardEntry:
    first: int
    nodes: int
    arcs: dict[str, int]  # by direction
    sha256: dict[str, str]  # by file


@dataclass(frozen=True)
class Manifest:
    facts: Facts
    shards: tuple[ShardEntry, ...]
    place: str = ""  # the folder of its shards, within the store

    @property
    def fingerprint(self) -> str:
        """A hash of everything that the shards hold."""
        return fingerprint([entry.sha256 for entry in self.shards])


def slot_width(rule: Rule, direction: Direction) -> int:
    return 1 if direction == "reverse" and rule.name == IN_DEGREE else 3


def within(folder: Location, place: str) -> Location:
    return folder / place if place else folder


def shard_file(folder: Location, shard: int, part: str) -> Location:
    return folder / f"shard-{shard:05}.{part}"


def default_shard_count(arcs: int) -> int:
    return -(-arcs // ARCS_PER_SHARD)


def mapped_bytes(facts: Facts) -> int:
    """The memory that walking the whole graph, in both directions, maps."""
    return 32 * facts.nodes + (16 if facts.rule.name == IN_DEGREE else 24) * facts.arcs


def is_store(location: Location) -> bool:
    """Whether this is a store, finished or not."""
    return location.is_folder() and any(_OWN_FILE.fullmatch(name) for name in location.contents())


def content_hash(graph: Graph) -> str:
    """A hash of a graph's ids, arcs and probabilities, as they are cut into shards."""
    manifest = getattr(graph.shards, "manifest", None)
    if manifest is not None:
        return str(manifest.fingerprint)
    arcs = {direction: graph.shards.whole(direction) for direction in DIRECTIONS}
    return fingerprint([{p: _digest(a) for p, a in _files(graph.shards.ids(0), arcs).items()}])


def read_manifest(folder: Location, wanted: str | None = None) -> Manifest:
    """That of the store's graph, or of the earlier one with the fingerprint `wanted`."""
    if not (folder / MANIFEST).exists():
        raise InputError(
            f"{folder}: this store was never finished; run {mention_call('prepare')} again"
        )
    current = _manifest_in(folder / MANIFEST)
    if wanted in (None, current.fingerprint) or not _earlier(folder, str(wanted)).exists():
        return current
    return _manifest_in(_earlier(folder, str(wanted)))


def _earlier(folder: Location, graph: str) -> Location:
    return folder / f"earlier-{graph[:16]}.json"


def _manifest_in(file: Location) -> Manifest:
    text = file.read()
    try:
        stored = json.loads(text)
        known, version = stored["format"] == FORMAT, int(stored["version"])
    except (ValueError, KeyError, TypeError):
        known = False
    if known and version > VERSION:
        raise InputError(
            f"{file}: the store has format version {version}, and this imlib reads up to "
            f"{VERSION}; upgrade imlib"
        )
    if not known or stored.get("sha256") != fingerprint(stored.get("graph")):
        raise damaged(file)
    facts = stored["graph"]["facts"]
    facts |= {"notes": tuple(facts["notes"]), "doubts": tuple(facts["doubts"])}
    facts["rule"] = Rule(**facts["rule"])
    shards = tuple(ShardEntry(**each) for each in stored["graph"]["shards"])
    return Manifest(Facts(**facts), shards, stored["graph"].get("place", ""))


def damaged(file: Location) -> InputError:
    return InputError(f"{file}: the file is damaged or was changed; prepare the store again")


def check_writable(folder: Location, overwrite: bool) -> None:
    """Refuse a location where writing a store would destroy something."""
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and a store is a folder")
    names = folder.contents()
    own = [name for name in names if _OWN_FILE.fullmatch(name)]
    if own == [MANIFEST] and FORMAT.encode() not in (folder / MANIFEST).read():
        own = []  # other tools write a graph.json too
    own += [name for name in names if own and _RESULT.fullmatch(name)]
    strangers = sorted({*names} - {*own, *filter(_WORK_FILE.fullmatch, names)})
    if strangers:
        raise InputError(
            f"{folder}: the folder holds other files, such as {strangers[0]}; choose an empty one"
        )
    if not overwrite and (folder / MANIFEST).exists():
        raise InputError(
            f"{folder}: there is a store already; add {mention('overwrite', True)} to replace it"
        )


def work_folder(parent: Location) -> Location:
    """For what Spark's tasks hand to each other. `begin` removes any that a killed job has left."""
    return parent / f"_work-{os.urandom(6).hex()}"


def begin(folder: Location, work: Location | None = None) -> str:
    """Where in a folder that passed `check_writable` the new shards go. Its graphs stay whole."""
    folder.make_folder()
    taken = _sweep(folder, work)
    place = next(p for p in chain([""], (f"version-{n}" for n in count(2))) if p not in taken)
    within(folder, place).make_folder()
    return place


def _sound(file: Location) -> Manifest | None:
    """A damaged manifest may be the very reason to prepare again."""
    try:
        return _manifest_in(file)
    except InputError:
        return None


def _sweep(folder: Location, work: Location | None = None) -> set[str]:
    """Delete what no manifest and no campaign needs. Returns the places of the shards that stay."""
    names, needed, current = folder.contents(), claims.claimed(folder), _sound(folder / MANIFEST)
    kept = [current]
    for found in filter(None, map(_EARLIER.fullmatch, names)):
        if found[1] in needed and not (current and current.fingerprint.startswith(found[1])):
            kept.append(_sound(folder / found[0]))
        else:
            (folder / found[0]).discard()
    places = {manifest.place for manifest in kept if manifest}
    shards = [found for found in map(_SHARD.fullmatch, names) if found]
    for found in shards:
        if found[2] or not (found[1] or "" in places):
            (folder / found[0]).discard()
    left = {
        found[1] for found in (*shards, *map(_WORK_FILE.fullmatch, names)) if found and found[1]
    }
    for name in left - places:
        if work is None or (folder / name).path != work.path:
            (folder / name).discard_folder()
    return places


def _files(ids: pa.Array, directions: dict[Direction, Arcs]) -> dict[str, list[memoryview]]:
    """A shard's files, each as the pieces of memory that make it up."""
    files: dict[str, tuple[Array, ...]] = {"ids": as_bytes(ids)}
    files |= {name: (arcs.nodes, arcs.slots) for name, arcs in directions.items()}
    return {part: [array.reshape(-1).data for array in arrays] for part, arrays in files.items()}


def _digest(pieces: list[memoryview]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()


def write_shard(
    folder: Location, shard: int, ids: pa.Array, directions: dict[Direction, Arcs]
) -> ShardEntry:
    digests = {}
    for part, pieces in _files(ids, directions).items():
        with shard_file(folder, shard, part).writing(is_shared=True) as file:
            file.writelines(pieces)
        digests[part] = _digest(pieces)
    counts: dict[str, int] = {name: len(arcs.slots) for name, arcs in directions.items()}
    return ShardEntry(directions["forward"].first, len(ids), counts, digests)


def finish(folder: Location, place: str, facts: Facts, shards: Sequence[ShardEntry]) -> None:
    """The one write of the manifest puts the new graph in the old one's place."""
    written = set(within(folder, place).contents())
    if any(
        f"shard-{i:05}.{part}" not in written
        for i, entry in enumerate(shards)
        for part in entry.sha256
    ):
        raise InputError(f"{folder}: shards are missing; is this folder shared with the executors?")
    manifest = Manifest(facts, tuple(shards), place)
    if (old := _sound(folder / MANIFEST)) and old.fingerprint != manifest.fingerprint:
        _keep(folder, old.fingerprint)
    body = asdict(manifest)
    stored = {"format": FORMAT, "version": VERSION, "sha256": fingerprint(body), "graph": body}
    (folder / MANIFEST).write(json.dumps(stored, indent=1, sort_keys=True).encode(), is_shared=True)
    for name in filter(_RESULT.fullmatch, folder.contents(is_deep=False)):
        (folder / name).discard()
    _sweep(folder)


def _keep(folder: Location, graph: str) -> None:
    """The manifest that is about to be replaced. It stays for as long as its graph is claimed."""
    text = (folder / MANIFEST).read()
    if json.loads(text)["version"] == 1:  # campaigns may run on it without a claim
        file = claims.claim(folder, graph, None)
        logging.getLogger("imlib").warning(
            f"{folder}: the old graph is kept, since campaigns may run on it. If none does, delete "
            f"{file}, and the next `prepare` frees its space."
        )
    _earlier(folder, graph).write(text, is_shared=True)


def share_size(facts: Facts, shards: int) -> int:
    """A node weighs one more than its arcs, in and out, and belongs to the share where it begins.

    A hub may cover whole shares, and the store then has fewer shards than were asked for.
    """
    return -(-(facts.nodes + 2 * facts.arcs) // shards)


def share_bounds(
    first: int, degrees: Sequence[Array], weight_before: int, size: int
) -> tuple[list[int], list[int]]:
    """The shares in which the nodes from `first` on lie, and the nodes where they start and end.

    `degrees` has an array for each direction.
    """
    weights = degrees[0].astype(np.int64) + degrees[1] + 1
    owners = (weight_before + np.cumsum(weights) - weights) // size
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    return owners[starts].tolist(), (first + np.append(starts, len(weights))).tolist()


def copy_store(graph: Graph, folder: Location) -> None:
    """With its aliases for ids. A shard at a time, so the graph need not fit in memory."""
    place, entries = begin(folder), []
    for shard, ids in enumerate(graph.ids_by_shard()):
        arcs = {direction: graph.shards.arcs(direction, shard) for direction in DIRECTIONS}
        entries.append(write_shard(within(folder, place), shard, ids, arcs))
    finish(folder, place, graph.facts, entries)


def write_store(graph: Graph, folder: Location, shards: int) -> None:
    whole = {direction: graph.shards.whole(direction) for direction in DIRECTIONS}
    ids = pa.concat_arrays([*graph.ids_by_shard()])
    degrees = [arcs.degrees() for arcs in whole.values()]
    bounds = share_bounds(0, degrees, 0, share_size(graph.facts, shards))[1]
    place = begin(folder)
    entries = []
    with progress.step("Writing shards", len(bounds) - 1) as advance:
        for shard in range(len(bounds) - 1):
            first, stop = bounds[shard : shard + 2]
            parts = {direction: arcs.part(first, stop) for direction, arcs in whole.items()}
            entries.append(write_shard(within(folder, place), shard, ids[first:stop], parts))
            advance(1)
    finish(folder, place, graph.facts, entries)
