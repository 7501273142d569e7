"""The stored graph: shards of raw arrays, and a manifest that is written last.

docs/formats.md describes the format.
"""

import hashlib
import json
import os
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np
import pyarrow as pa

from imlib import progress
from imlib.arrays import Array
from imlib.errors import InputError
from imlib.graph.arcs import DIRECTIONS, Arcs, Direction
from imlib.graph.network import Facts, Graph
from imlib.graph.probabilities import IN_DEGREE, Rule
from imlib.records import fingerprint
from imlib.storage.locations import Location

FORMAT = "imlib-graph"
VERSION = 1
MANIFEST = "graph.json"
ARCS_PER_SHARD = 1 << 24

_OWN_FILE = re.compile(r"(shard-\d{5,}\.(ids|forward|reverse)|graph\.json)(\.\w+\.partial)?")
_RESULT = re.compile(r"result\.json(\.\w+\.partial)?")  # a job leaves it beside the store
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

    @property
    def fingerprint(self) -> str:
        """A hash of everything that the shards hold."""
        return fingerprint([entry.sha256 for entry in self.shards])


def slot_width(rule: Rule, direction: Direction) -> int:
    return 1 if direction == "reverse" and rule.name == IN_DEGREE else 3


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


def read_manifest(folder: Location) -> Manifest:
    file = folder / MANIFEST
    if not file.exists():
        raise InputError(f"{folder}: this store was never finished; run `imlib prepare` again")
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
    return Manifest(Facts(**facts), tuple(ShardEntry(**each) for each in stored["graph"]["shards"]))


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
        raise InputError(f"{folder}: there is a store already; add --overwrite to replace it")


def work_folder(parent: Location) -> Location:
    """For what Spark's tasks hand to each other. `begin` removes any that a killed job has left."""
    return parent / f"_work-{os.urandom(6).hex()}"


def begin(folder: Location, work: Location | None = None) -> None:
    """Empty a folder that passed `check_writable`. Its manifest sorts first, so it goes first."""
    folder.make_folder()
    names = folder.contents()
    for name in names:
        if _OWN_FILE.fullmatch(name) or _RESULT.fullmatch(name):
            (folder / name).delete()
    for left in {found[1] for found in map(_WORK_FILE.fullmatch, names) if found}:
        if work is None or (folder / left).path != work.path:
            (folder / left).delete_folder()


def _files(ids: pa.Array, directions: dict[Direction, Arcs]) -> dict[str, list[memoryview]]:
    """A shard's files, each as the pieces of memory that make it up."""
    offsets = np.frombuffer(ids.buffers()[1], np.int64)[ids.offset : ids.offset + len(ids) + 1]
    letters = np.frombuffer(ids.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]
    files: dict[str, tuple[Array, ...]] = {"ids": (offsets - offsets[0], letters)}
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
        with shard_file(folder, shard, part).writing() as file:
            file.writelines(pieces)
        digests[part] = _digest(pieces)
    counts: dict[str, int] = {name: len(arcs.slots) for name, arcs in directions.items()}
    return ShardEntry(directions["forward"].first, len(ids), counts, digests)


def finish(folder: Location, facts: Facts, shards: Sequence[ShardEntry]) -> None:
    written = set(folder.contents())
    if any(
        f"shard-{i:05}.{part}" not in written
        for i, entry in enumerate(shards)
        for part in entry.sha256
    ):
        raise InputError(f"{folder}: shards are missing; is this folder shared with the executors?")
    body = asdict(Manifest(facts, tuple(shards)))
    stored = {"format": FORMAT, "version": VERSION, "sha256": fingerprint(body), "graph": body}
    (folder / MANIFEST).write(json.dumps(stored, indent=1, sort_keys=True).encode())


def share_size(facts: Facts, shards: int) -> int:
    """A node weighs one more than its arcs, in and out, and belongs to the share where it begins.

    A hub may cover whole shares, and the store then has fewer shards than were asked for.
    """
    return -(-(facts.nodes + 2 * facts.arcs) // shards)


def share_bounds(
    directions: dict[Direction, Arcs], weight_before: int, size: int
) -> tuple[list[int], list[int]]:
    """The shares in which these nodes lie, and the nodes at which they start and end."""
    forward = directions["forward"]
    weights = forward.degrees().astype(np.int64) + directions["reverse"].degrees() + 1
    owners = (weight_before + np.cumsum(weights) - weights) // size
    starts = np.flatnonzero(np.diff(owners, prepend=-1))
    return owners[starts].tolist(), (forward.first + np.append(starts, forward.count)).tolist()


def write_store(graph: Graph, folder: Location, shards: int) -> None:
    whole = {direction: graph.shards.whole(direction) for direction in DIRECTIONS}
    ids = pa.concat_arrays([graph.shards.ids(i) for i in range(len(graph.shards.bounds) - 1)])
    bounds = share_bounds(whole, 0, share_size(graph.facts, shards))[1]
    begin(folder)
    entries = []
    with progress.step("Writing shards", len(bounds) - 1) as advance:
        for shard in range(len(bounds) - 1):
            first, stop = bounds[shard : shard + 2]
            parts = {direction: arcs.part(first, stop) for direction, arcs in whole.items()}
            entries.append(write_shard(folder, shard, ids[first:stop], parts))
            advance(1)
    finish(folder, graph.facts, entries)
