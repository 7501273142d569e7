"""Builds a graph in memory from an edge list: number the users, clean the arcs, lay them out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib import progress
from imlib.arrays import Array, Ragged
from imlib.errors import InputError
from imlib.graph.arcs import MOST_ARCS, MOST_NODES, Arcs, Direction, even_arcs, weighted_arcs
from imlib.graph.network import Facts, Graph, InMemory
from imlib.inputs.edges import EdgeFiles, Edges, IdCensus

_LOW_HALF = 2**32 - 1


def build_graph(files: EdgeFiles, undirected: bool, alpha: float | None) -> Graph:
    """`alpha` is None when the table has probabilities."""
    batches, tally = files.read()
    rows = sum(len(batch.sources) for batch in batches)
    with progress.step("Building the graph"):
        ids, sources, targets = _numbered(batches)
        given = _joined([batch.probabilities for batch in batches])
        mutual = np.ones(rows, bool) if undirected else _joined([b.mutual for b in batches])
        batches.clear()
        keys, given, loops = _arc_keys(sources, targets, given, mutual)
        del sources, targets
        listed = len(keys)
        check_size(files.name, len(ids), listed, loops)
        keys, given, conflict = _distinct(keys, given)
        if conflict is not None:
            source, target = ids.take([conflict >> 32, conflict & _LOW_HALF]).to_pylist()
            raise files.refuse_conflict(source, target, undirected)
        directions = _both_directions(len(ids), keys, given, alpha)
    facts = Facts(
        nodes=len(ids),
        arcs=len(keys),
        rows=rows,
        loops=loops,
        repeats=listed - len(keys),
        undirected=undirected or (mutual is not None and bool(mutual.all())),
        alpha=alpha,
        notes=tuple(files.notes(tally)),
        doubts=(*files.doubts(rows, undirected), *IdCensus.of(ids).doubts(files.name)),
    )
    return Graph(files.name, facts, InMemory(ids, directions))


def check_size(name: str, nodes: int, arcs: int, loops: int) -> None:
    if arcs == 0:
        raise InputError(f"{name}: there are no arcs" + (", only loops" if loops else ""))
    if nodes > MOST_NODES or arcs > MOST_ARCS:
        raise InputError(f"{name}: a graph has at most {MOST_NODES:,} users and {MOST_ARCS:,} arcs")


def _joined(parts: Sequence[Array | None]) -> Array | None:
    present = [part for part in parts if part is not None]
    return np.concatenate(present) if present and len(present) == len(parts) else None


def _numbered(batches: Sequence[Edges]) -> tuple[pa.Array, Array, Array]:
    """The sorted ids, and both ends of every row as places among them."""
    columns = [batch.sources for batch in batches] + [batch.targets for batch in batches]
    encoded = pc.dictionary_encode(pa.chunked_array(columns, pa.string()))
    if not len(encoded):
        return pa.array([], pa.large_string()), np.empty(0, np.int32), np.empty(0, np.int32)
    distinct = encoded.chunks[-1].dictionary.cast(pa.large_string())
    order = np.asarray(pc.sort_indices(distinct))
    numbers = np.empty(len(order), np.int32)
    numbers[order] = np.arange(len(order), dtype=np.int32)
    ends = np.concatenate([numbers[np.asarray(chunk.indices)] for chunk in encoded.chunks])
    return distinct.take(order), ends[: len(ends) // 2], ends[len(ends) // 2 :]


def _key(rows: Array, neighbours: Array) -> Array:
    """One integer per arc, which sorts by row and then by neighbour."""
    keys = rows.astype(np.int64)
    keys <<= 32
    keys |= neighbours
    return keys


def _arc_keys(
    sources: Array, targets: Array, given: Array | None, mutual: Array | None
) -> tuple[Array, Array | None, int]:
    kept = sources != targets
    keys = _key(sources[kept], targets[kept])
    loops = len(kept) - len(keys)
    if mutual is None:
        return keys, None if given is None else given[kept], loops
    mirrored = kept & mutual
    keys = np.concatenate([keys, _key(targets[mirrored], sources[mirrored])])
    return keys, None if given is None else np.concatenate([given[kept], given[mirrored]]), loops


def _sorted(keys: Array, given: Array | None) -> tuple[Array, Array | None]:
    if given is None:
        keys.sort()
        return keys, None
    order = np.argsort(keys)
    return keys[order], given[order]


def _distinct(keys: Array, given: Array | None) -> tuple[Array, Array | None, int | None]:
    """Sorted and without repeats; also the first arc whose repeats differ in probability."""
    keys, given = _sorted(keys, given)
    fresh = np.concatenate([[True], keys[1:] != keys[:-1]])
    if given is None:
        return keys[fresh], None, None
    conflicts = np.flatnonzero(~fresh[1:] & (given[1:] != given[:-1]))
    return keys[fresh], given[fresh], int(keys[conflicts[0]]) if len(conflicts) else None


def _both_directions(
    count: int, keys: Array, given: Array | None, alpha: float | None
) -> dict[Direction, Arcs]:
    outward = _rows_of(keys, 0, count)
    inward: Any = alpha if given is None else given
    reverse = lay_out(0, count, outward.values, keys >> 32, inward)
    if given is None:
        given = (inward / np.maximum(reverse.degrees(), 1))[outward.values]
    return {"forward": weighted_arcs(0, outward, given), "reverse": reverse}


def lay_out(
    first: int, count: int, nodes: Array, neighbours: Array, chances: Array | float
) -> Arcs:
    """One direction of a shard, from distinct arcs in any order. `chances` may be α instead."""
    keys, given = _sorted(_key(nodes, neighbours), None if isinstance(chances, float) else chances)
    rows = _rows_of(keys, first, count)
    return (
        even_arcs(first, rows, float(chances))
        if given is None
        else weighted_arcs(first, rows, given)
    )


def _rows_of(keys: Array, first: int, count: int) -> Ragged:
    offsets = np.searchsorted(keys, np.arange(first, first + count + 1, dtype=np.int64) << 32)
    return Ragged(offsets, keys.astype(np.uint32))
