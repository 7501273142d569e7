"""One shard's part of a walk: expand what arrives until only other shards' nodes are left.

It draws the same hits as the walk over the whole graph, so it reaches the same nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array, frozen
from imlib.compiled import inline, kernel, routine
from imlib.graph.arcs import Arcs
from imlib.sampling.buffers import grown
from imlib.sampling.coins import draw
from imlib.sampling.hits import RUN, Scratch, U, draw_hits, new_scratch, thin
from imlib.sampling.machine import multiply_wide, prefetch
from imlib.sampling.walk import Walk, as_signed, has_bit, node_bitmap

LANE_BITS = 22  # an item is node << LANE_BITS | lane, and a lane is a sample of the wave
LANES = 1 << LANE_BITS

_EMPTY = -1
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Step:
    reached: Array  # this shard's new items
    leaving: Array  # other shards' new items, ascending
    kept_lanes: Array
    kept: Array  # as in `Trace`


class ShardWalk:
    """One task's part of some samples. It remembers every item, in whichever shard it met it.

    The ascending items of `earlier` rounds are only searched. New ones go into a hash set.
    """

    def __init__(self, walk: Walk, samples: range, num_nodes: int, earlier: Array) -> None:
        self._walk, self._num_nodes, self._earlier = walk, num_nodes, frozen(earlier.view())
        self._blocked = node_bitmap(walk.blocked[walk.blocked < num_nodes], num_nodes)
        self._keys = _lane_keys(walk.key, samples.start, len(samples))
        thinning = walk.influence.thinning
        self._thinning = np.empty(0)
        if len(thinning) > 1 or thinning[0] < 1:
            self._thinning = thinning[np.arange(samples.start, samples.stop) % len(thinning)]
        self._table, self._count = np.full(16, _EMPTY), 0
        self._most_hits: dict[int, int] = {}

    def admit(self, items: Array) -> Array:
        """Those that are new, and not blocked."""
        known = self._earlier, self._table, self._count
        self._table, fresh = _admit(*known, frozen(items.view()), self._blocked)
        self._count += len(fresh)
        return fresh

    def advance(self, arcs: Arcs, admitted: Array) -> Step:
        walk = self._walk
        if arcs.first not in self._most_hits:  # finding it reads every node of the shard
            self._most_hits[arcs.first] = arcs.most_hits
        self._table, reached, leaving, kept_lanes, kept = _advance(
            *(arcs.nodes, arcs.slots, arcs.first, self._keys, self._thinning, self._blocked),
            *(self._earlier, self._table, self._count, frozen(admitted.view()), walk.keeps_arcs),
            new_scratch(self._most_hits[arcs.first]),
        )
        self._count += len(reached) - len(admitted) + len(leaving)
        leaving.sort()
        if walk.keeps_nodes or walk.watched is not None:
            own = reached
            if walk.watched is not None:
                nodes, marked = reached >> LANE_BITS, walk.marked(self._num_nodes).view(np.uint8)
                own = reached[marked[nodes >> 3] >> (nodes & 7).astype(np.uint8) & 1 == 1]
            kept_lanes, kept = own % LANES, own >> LANE_BITS
        return Step(reached, leaving, kept_lanes, kept)


@kernel
def _lane_keys(key: np.uint64, first: int, count: int) -> Array:
    keys = np.empty(count, np.uint64)
    for lane in range(count):
        keys[lane] = draw(key, first + lane)
    return keys


@inline
def _home(table: Array, item: Any) -> Any:
    return multiply_wide(U(item) * _SPREAD, U(len(table)))[0]


@inline
def _insert(table: Array, item: Any) -> bool:
    """Into a hash set with linear probing. False if it was there."""
    place = _home(table, item)
    while table[place] != item:
        if table[place] == _EMPTY:
            table[place] = item
            return True
        place = place + U(1) if place + U(1) < U(len(table)) else U(0)
    return False


@inline
def _is_among(ascending: Array, item: Any) -> bool:
    """Other shards' items lie outside the range, and need no search."""
    if not len(ascending) or not ascending[0] <= item <= ascending[-1]:
        return False
    low, size = U(0), U(len(ascending))
    while size > U(1):
        half = size >> U(1)
        low += half * U(ascending[low + half] <= item)
        size -= half
    return bool(ascending[low] == item)


@routine
def _with_room(table: Array, count: int) -> Array:
    if 2 * count <= len(table):
        return table
    larger = np.full(5 * count, _EMPTY)
    for item in table:  # in the order of their homes, so the writes are too
        if item != _EMPTY:
            _insert(larger, item)
    return larger


@kernel
def _admit(
    earlier: Array, table: Array, count: int, items: Array, blocked: Array
) -> tuple[Array, Array]:
    table, fresh, end = _with_room(table, count + len(items)), np.empty(len(items), np.int64), 0
    for i in range(len(items)):
        prefetch(table, _home(table, items[min(i + 16, len(items) - 1)]))
        if has_bit(blocked, U(items[i] >> LANE_BITS)) or _is_among(earlier, items[i]):
            continue
        if _insert(table, items[i]):
            fresh[end] = items[i]
            end += 1
    return table, fresh[:end]


@kernel
def _advance(
    nodes: Array,
    slots: Array,
    first: int,
    lane_keys: Array,
    thinning: Array,
    blocked: Array,
    earlier: Array,
    table: Array,
    count: int,
    admitted: Array,
    keeps_arcs: bool,
    scratch: Scratch,
) -> tuple[Array, Array, Array, Array, Array]:
    queue, leaving = admitted.copy(), np.empty(0, np.int64)
    lanes, arcs, found = np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0, np.int64)
    head, tail, left, kept = 0, len(admitted), 0, 0
    while head < tail:
        run = queue[head : min(head + RUN, tail)].view(np.uint64)
        done, taken = draw_hits(nodes, slots, U(first), lane_keys, U(LANE_BITS), run, scratch)
        if len(thinning):
            thin(lane_keys, U(LANE_BITS), run, scratch, taken, thinning)
        hits = as_signed(taken)
        table = _with_room(table, count + tail - len(admitted) + left + hits)
        queue, leaving = grown(queue, tail + hits), grown(leaving, left + hits)
        found = grown(found, hits)
        if keeps_arcs:
            lanes, arcs = grown(lanes, kept + hits), grown(arcs, kept + hits)
        for hit in range(hits):
            lane = as_signed(run[scratch.owners[hit]]) & LANES - 1
            found[hit] = as_signed(scratch.targets[hit]) << LANE_BITS | lane
            prefetch(table, _home(table, found[hit]))
        for hit in range(hits):
            source, item = as_signed(run[scratch.owners[hit]]), found[hit]
            target = item >> LANE_BITS
            if item == source or has_bit(blocked, U(target)):
                continue
            if keeps_arcs:
                lanes[kept], arcs[kept] = item & LANES - 1, source >> LANE_BITS << 32 | target
                kept += 1
            if _is_among(earlier, item) or not _insert(table, item):
                continue
            if first <= target < first + len(nodes) - 1:
                queue[tail] = item
                tail += 1
            else:
                leaving[left] = item
                left += 1
        head += as_signed(done)
    return table, queue[:tail], leaving[:left], lanes[:kept], arcs[:kept]
