"""Maps a stored graph into memory, and checks every file before a kernel trusts it.

A local shard is mapped where it lies. Remote shards, and the join of several that a walk over the
whole graph needs, are first staged in the cache under their content hash, once per host.
"""

import contextlib
import hashlib
import mmap
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from filelock import FileLock

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.graph.arcs import START, Arcs, Direction
from imlib.graph.derived import scaled
from imlib.graph.network import Graph
from imlib.graph.store import Manifest, damaged, read_manifest, shard_file, slot_width, within
from imlib.host import cache_folder
from imlib.messages import mention
from imlib.records import fingerprint
from imlib.storage.locations import Location, locate

_NODE_BYTES = 16
_CHUNK_BYTES = 1 << 22
_KEEP_STAGED_SECONDS = 3 * 24 * 3600  # since its last use; longer costs disk and saves fetches

_digests: dict[tuple[str, int, int, int], str] = {}


def open_store(folder: Location, wanted: str | None = None) -> Graph:
    """Its graph, or the earlier one with the fingerprint `wanted` if it has kept that."""
    manifest = read_manifest(folder, wanted)
    return Graph(str(folder), manifest.facts, StoredShards(folder, manifest))


class StoredShards:
    def __init__(self, folder: Location, manifest: Manifest, joinable: bool = True) -> None:
        self.is_joinable = joinable
        self.key = f"{folder.path}/{manifest.fingerprint}/{joinable}"
        self.folder = folder
        self.manifest = manifest
        self.bounds = np.array([*(entry.first for entry in manifest.shards), manifest.facts.nodes])
        self._whole: dict[Direction, Arcs] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return StoredShards, (self.folder, self.manifest, self.is_joinable)

    def never_whole(self) -> "StoredShards":
        return StoredShards(self.folder, self.manifest, joinable=False)

    def ids(self, shard: int) -> pa.Array:
        count = self.manifest.shards[shard].nodes
        mapped = pa.py_buffer(self._shard(shard, "ids"))
        cut = 8 * (count + 1)
        return pa.Array.from_buffers(pa.large_string(), count, [None, mapped[:cut], mapped[cut:]])

    def arcs(self, direction: Direction, shard: int) -> Arcs:
        entry = self.manifest.shards[shard]
        return _as_arcs(
            self._shard(shard, direction), self._width(direction), entry.first, entry.nodes
        )

    def scaled(self, direction: Direction, shard: int, factor: float) -> Arcs:
        """As `imlib.graph.derived.scaled`, but kept in the cache for the tasks that follow."""
        arcs = self.arcs(direction, shard)
        if factor == 1:
            return arcs

        def fill(file: BinaryIO) -> None:
            stronger = scaled(arcs, factor)
            file.writelines([stronger.nodes.data, stronger.slots.data])

        name = fingerprint([self.manifest.shards[shard].sha256[direction], arcs.first, factor])
        return _as_arcs(_staged(name, fill), 3, arcs.first, arcs.count)

    def whole(self, direction: Direction) -> Arcs:
        if direction not in self._whole:
            self._whole[direction] = self._joined(direction)
        return self._whole[direction]

    def _joined(self, direction: Direction) -> Arcs:
        if not self.is_joinable:
            raise InputError(
                f"{self.folder}: this needs the whole graph; use "
                f"{mention('layout', 'replicated', of='SparkEngine')}"
            )
        if len(self.manifest.shards) == 1:
            return self.arcs(direction, 0)
        digests = "".join(entry.sha256[direction] for entry in self.manifest.shards)
        name = hashlib.sha256(digests.encode()).hexdigest()
        mapped = _staged(name, lambda file: self._join(direction, file))
        return _as_arcs(mapped, self._width(direction), 0, self.manifest.facts.nodes)

    def _width(self, direction: Direction) -> int:
        return slot_width(self.manifest.facts.rule, direction)

    def _shard(self, shard: int, part: str) -> mmap.mmap:
        file = shard_file(within(self.folder, self.manifest.place), shard, part)
        digest = self.manifest.shards[shard].sha256[part]
        if not file.is_local:
            return _staged(digest, lambda copy: copy.writelines(_verified_chunks(file, digest)))
        with file.explained("read"), open(file.path, "rb") as opened:
            if _digest_of(Path(file.path)) != digest:
                raise damaged(file)
            return mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ)

    def _join(self, direction: Direction, joined: BinaryIO) -> None:
        """Write all shards as one, a chunk at a time."""
        slots_at = _NODE_BYTES * (self.manifest.facts.nodes + 1)
        arcs_before = 0
        for shard, entry in enumerate(self.manifest.shards):
            file = shard_file(within(self.folder, self.manifest.place), shard, direction)
            node_bytes = _NODE_BYTES * (entry.nodes + 1)
            chunks = _verified_chunks(file, entry.sha256[direction], node_bytes)
            head = next(chunks, b"")
            if len(head) < node_bytes:
                raise damaged(file)
            nodes: Array = np.frombuffer(head, np.uint32).reshape(-1, 4).copy()
            nodes[:, START] += np.uint32(arcs_before)
            joined.seek(_NODE_BYTES * entry.first)  # over the closing row of the shard before
            joined.write(nodes.data)
            joined.seek(slots_at + 4 * self._width(direction) * arcs_before)
            joined.writelines(chunks)
            arcs_before += entry.arcs[direction]


def _digest_of(path: Path) -> str:
    """A process reads a file once, unless it changes."""
    stat = path.stat()
    identity = (str(path), stat.st_ino, stat.st_size, stat.st_mtime_ns)
    if identity not in _digests:
        with open(path, "rb") as opened:
            _digests[identity] = hashlib.file_digest(opened, "sha256").hexdigest()
    return _digests[identity]


def _as_arcs(mapped: mmap.mmap, width: int, first: int, count: int) -> Arcs:
    words, cut = np.frombuffer(mapped, np.uint32), 4 * (count + 1)
    return Arcs(first, words[:cut].reshape(-1, 4), words[cut:].reshape(-1, width))


def _verified_chunks(file: Location, expected: str, first: int = _CHUNK_BYTES) -> Iterator[bytes]:
    digest = hashlib.sha256()
    with file.open() as opened, file.explained("read"):
        size = first
        while chunk := opened.read(size):
            digest.update(chunk)
            yield chunk
            size = _CHUNK_BYTES
    if digest.hexdigest() != expected:
        raise damaged(file)


def _staged(name: str, fill: Callable[[BinaryIO], None]) -> mmap.mmap:
    """A file of the cache. Its name ends in its hash, so one that is damaged is made again."""
    folder = cache_folder("graphs")
    with locate(folder / name).explained("cached (set IMLIB_CACHE to move the cache)"):
        with FileLock(folder / "lock"):
            copies = folder.glob(f"{name}.*")
            path = next((each for each in copies if each.suffix == f".{_digest_of(each)}"), None)
            if path is None:
                _forget_unused(folder)
                draft = folder / "draft"
                try:
                    with open(draft, "wb") as file:
                        draft.chmod(0o600)  # it holds users' ids
                        fill(file)
                        file.flush()
                        os.fsync(file.fileno())
                    with open(draft, "rb") as written:
                        digest = hashlib.file_digest(written, "sha256").hexdigest()
                    path = draft.replace(folder / f"{name}.{digest}")
                finally:
                    draft.unlink(missing_ok=True)
            if path.stat().st_mtime < time.time() - _KEEP_STAGED_SECONDS / 3:
                os.utime(path)  # rarely, since it makes every process check the file again
        with open(path, "rb") as staged:
            return mmap.mmap(staged.fileno(), 0, access=mmap.ACCESS_READ)


def _forget_unused(folder: Path) -> None:
    """A process that still maps a deleted file keeps it."""
    for path in folder.iterdir():
        if path.name != "lock" and path.stat().st_mtime < time.time() - _KEEP_STAGED_SECONDS:
            with contextlib.suppress(OSError):
                path.unlink()
