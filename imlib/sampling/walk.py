"""Breadth-first walks of random worlds, many samples at a time.

A cascade, an RR set and a forward world are all this walk. They differ in direction, in where they
start and in what they keep. Samples share a queue, so that even tiny ones fill the pipeline of
`draw_hits`; how many go together changes no result.
"""

import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, frozen
from imlib.compiled import inline, leaf_kernel
from imlib.graph.arcs import Arcs, Direction
from imlib.graph.derived import scaled
from imlib.graph.influence import AS_STORED, Influence
from imlib.graph.network import Graph
from imlib.graph.thresholds import Model, threshold_arcs
from imlib.sampling.coins import draw
from imlib.sampling.hits import RUN, Scratch, U, draw_hits, new_scratch, thin
from imlib.sampling.machine import prefetch
from imlib.sampling.picks import picks_inward, picks_outward

R = TypeVar("R")

as_signed: Any = np.int64

# Samples walk together, which changes only the time: as many as visit about so many nodes, at most
# 2^8, and within 64 MiB of marks.
_ITEMS_TOGETHER = 1 << 13
_MOST_SHIFT = 8
_MOST_SEEN_BITS = 1 << 29
_DONE, _QUEUE_FULL, _KEPT_FULL = range(3)
_COUNTS, _WATCHED, _NODES, _ARCS = range(4)


@dataclass(frozen=True)
class Walk:
    """Which worlds to walk, and what to keep of them besides the number of nodes reached."""

    key: np.uint64
    blocked: Array = field(default_factory=lambda: NOBODY)  # never reached, and never passed
    watched: Array | None = None  # keep those of these nodes that are reached
    keeps_nodes: bool = False  # keep all that are reached
    keeps_arcs: bool = False  # keep the live arcs between reached nodes
    model: Model = "ic"
    influence: Influence = AS_STORED
    stops: Array | None = None  # a bitmap; a sample that has reached one of these may be cut short
    _bitmaps: dict[int, Array] = field(default_factory=dict, repr=False, compare=False)

    def marked(self, count: int) -> Array:
        """A bitmap over `count` nodes: the watched ones, or else those whose arcs are not kept."""
        if self.watched is None and not self.keeps_arcs:
            return np.zeros(1, np.uint64)
        if count not in self._bitmaps:
            nodes = self.blocked if self.watched is None else self.watched
            self._bitmaps[count] = node_bitmap(nodes[nodes < count], count)
        return self._bitmaps[count]


@dataclass(frozen=True)
class Trace:
    """Per sample: how many nodes were reached, and what was kept, in no particular order.

    A kept arc is `source << 32 | target`. It may be repeated.
    """

    sizes: Array
    kept: Ragged


class WalkTask(ABC, Generic[R]):
    """A sampler in three steps, so that an engine may do the walk in the middle its own way."""

    label: ClassVar[str]
    direction: ClassVar[Direction]

    @property
    @abstractmethod
    def walk(self) -> Walk: ...

    @abstractmethod
    def starts(self, samples: range) -> Ragged: ...

    @abstractmethod
    def summarise(self, samples: range, found: Trace) -> R: ...

    @abstractmethod
    def merge(self, parts: Sequence[R]) -> R: ...

    def run(self, graph: Graph, samples: range) -> R:
        if self.walk.model == "lt":
            arcs, picks = threshold_arcs(graph, self.direction), self.direction == "forward"
        else:
            arcs = scaled(graph.shards.whole(self.direction), self.walk.influence.strength)
            picks = None
        found = trace(arcs, self.walk, samples.start, self.starts(samples), picks)
        return self.summarise(samples, found)


class _PerLane(NamedTuple):
    keys: Array
    thinning: Array
    is_stopped: Array
    cursors: Array


class _Workspace(threading.local):
    """A thread's arrays. They outlive a walk, so that a short one need not pay for them."""

    def __init__(self) -> None:
        self.seen = np.zeros(0, np.uint64)  # all zero between walks
        self.queue = np.zeros(0, np.uint64)
        self.scratch = new_scratch(0)
        self.most_hits = 0
        kinds = np.uint64, np.float64, np.uint8, np.uint64
        self.per_lane = _PerLane(*(np.zeros(1 << _MOST_SHIFT, kind) for kind in kinds))

    def fit(self, arcs: Arcs, shift: int, queue: int) -> None:
        words = (arcs.count << shift) // 64 + 1
        if len(self.seen) < words:
            self.seen = np.zeros(words, np.uint64)
        if self.most_hits < arcs.most_hits:
            self.scratch, self.most_hits = new_scratch(arcs.most_hits), arcs.most_hits
        if len(self.queue) < queue + len(self.scratch.marks):
            self.queue = np.empty(queue + len(self.scratch.marks), np.uint64)


_workspace = _Workspace()


def node_bitmap(nodes: Array, count: int) -> Array:
    bitmap = np.zeros(count // 64 + 1, np.uint64)
    if len(nodes) > len(bitmap):
        flags = np.zeros(64 * len(bitmap), bool)
        flags[nodes] = True
        return np.packbits(flags, bitorder="little").view(np.uint64)
    np.bitwise_or.at(bitmap, nodes >> 6, np.uint64(1) << (nodes & 63).astype(np.uint64))
    return bitmap


@inline
def has_bit(bitmap: Array, position: Any) -> Any:
    return bitmap[position >> U(6)] >> (position & U(63)) & U(1)


def trace(arcs: Arcs, walk: Walk, first: int, starts: Ragged, outward: bool | None = None) -> Trace:
    """Walk the samples from number `first` on, each from its row of `starts`.

    `outward` is given with the tables of the threshold model, whose two directions differ.
    """
    count = len(starts.offsets) - 1
    keep = _ARCS if walk.keeps_arcs else _NODES if walk.keeps_nodes else _COUNTS
    keep = keep if walk.watched is None else _WATCHED
    marked = walk.marked(arcs.count)
    walls = walk.blocked[walk.blocked < arcs.count]  # a campaign may know users beyond the graph
    offsets, values, blocked = (
        frozen(np.ascontiguousarray(array, np.int64).view()) for array in (*starts, walls)
    )
    sizes, kept_sizes = np.zeros(count, np.int64), np.zeros(count, np.int64)
    kept = np.empty(0 if keep == _COUNTS else 1 << 16, np.int64)
    space, stops = _workspace, marked[:0] if walk.stops is None else walk.stops
    most_shift = min(_MOST_SHIFT, max(0, (_MOST_SEEN_BITS // arcs.count).bit_length() - 1))
    done = used = shift = 0
    while done < count:
        # A few samples alone first, to learn how many fit together.
        stop = min(count, 16 * done + 2)
        space.fit(arcs, shift, arcs.count + 16 * _ITEMS_TOGETHER)
        done, used, outcome = _walk(
            *(arcs.nodes, arcs.slots, outward, walk.key, first, offsets, values, done, stop),
            *(blocked, marked, keep, np.uint64(shift), space.seen, space.queue, space.scratch),
            *(sizes, kept_sizes, kept, used, walk.influence.thinning, stops, space.per_lane),
        )
        if outcome == _KEPT_FULL:
            kept = np.concatenate([kept[:used], np.empty(3 * len(kept), np.int64)])
        elif outcome == _QUEUE_FULL:
            most_shift = shift = shift // 2
        elif keep != _ARCS:
            together = _ITEMS_TOGETHER * done // (int(sizes[:done].sum()) + 1)
            shift = min(most_shift, max(0, together.bit_length() - 1))
    return Trace(sizes, Ragged.of_sizes(kept_sizes, kept[:used]))


@leaf_kernel
def _walk(
    nodes: Array,
    slots: Array,
    outward: bool | None,
    key: np.uint64,
    first: int,
    offsets: Array,
    starts: Array,
    done: int,
    stop: int,
    blocked: Array,
    marked: Array,
    keep: int,
    shift: Any,
    seen: Array,
    queue: Array,
    scratch: Scratch,
    sizes: Array,
    kept_sizes: Array,
    kept: Array,
    used: int,
    thinning: Array,
    stops: Array,
    per_lane: _PerLane,
) -> tuple[int, int, int]:
    """Walk samples `done` to `stop`, or until an array is full. Arcs are kept only at shift 0."""
    lane_keys, lane_thinning, is_stopped, cursors = per_lane
    lane_mask = (U(1) << shift) - U(1)
    is_thinned = len(thinning) > 1 or thinning[0] < 1
    room = U(len(queue) - len(scratch.marks))
    owners, targets = scratch.owners, scratch.targets
    _toggle(seen, blocked, shift)
    outcome = _DONE
    while done < stop and outcome == _DONE:
        lanes = min(as_signed(lane_mask) + 1, stop - done)
        head = tail = U(0)
        for lane in range(lanes):
            lane_keys[lane] = draw(key, first + done + lane)
            is_stopped[lane] = 0
            if is_thinned:
                lane_thinning[lane] = thinning[(first + done + lane) % len(thinning)]
            for position in range(offsets[done + lane], offsets[done + lane + 1]):
                if tail <= room:
                    tail = _admit(seen, queue, tail, U(starts[position]) << shift | U(lane))
                    prefetch(nodes, U(starts[position]) * U(4))
        end = used
        while head < tail <= room:
            items = queue[head : min(head + U(RUN), tail)]
            if outward is None:  # numba compiles only the branch that its type allows
                expanded, hits = draw_hits(nodes, slots, U(0), lane_keys, shift, items, scratch)
            elif outward:
                expanded, hits = picks_outward(nodes, slots, lane_keys, shift, items, scratch)
            else:
                expanded, hits = picks_inward(nodes, slots, lane_keys, shift, items, scratch)
            head += expanded
            if is_thinned:
                thin(lane_keys, shift, items, scratch, hits, lane_thinning)
            if len(stops):
                _cut_short(items, shift, scratch, hits, stops, is_stopped)
                while head < tail and is_stopped[queue[head] & lane_mask]:
                    head += U(1)
            for hit in range(hits):
                prefetch(nodes, U(targets[hit]) * U(4))
                item = U(targets[hit]) << shift | items[owners[hit]] & lane_mask
                tail = _admit(seen, queue, tail, item)
            if keep == _ARCS:
                if end + np.int64(hits) > len(kept):
                    outcome = _KEPT_FULL
                    break
                for hit in range(hits):
                    source, target = items[owners[hit]], U(targets[hit])
                    kept[end] = source << U(32) | target
                    end += (source != target) & (has_bit(marked, target) == 0)
        for position in range(tail):
            seen[queue[position] >> U(6)] &= ~(U(1) << (queue[position] & U(63)))
        if tail > room:
            outcome = _QUEUE_FULL
        elif _WATCHED <= keep <= _NODES and used + np.int64(tail) > len(kept):
            outcome = _KEPT_FULL
        if outcome != _DONE:
            break
        if lanes == 1:
            sizes[done] = tail
        else:
            for position in range(tail):
                sizes[U(done) + (queue[position] & lane_mask)] += 1
        if _WATCHED <= keep <= _NODES:
            found = tail if keep == _NODES else _watched_first(queue[:tail], shift, marked)
            end = _keep_by_lane(
                queue[:found], shift, kept_sizes[done:], cursors[:lanes], kept, used
            )
        else:
            kept_sizes[done] = end - used
        used = end
        done += lanes
    _toggle(seen, blocked, shift)
    return done, used, outcome


@inline
def _cut_short(
    items: Array, shift: Any, scratch: Scratch, hits: Any, stops: Array, is_stopped: Array
) -> None:
    """The hits of a lane that has met a stop become lost coins."""
    for hit in range(hits):
        item = items[scratch.owners[hit]]
        lane = item & (U(1) << shift) - U(1)
        if is_stopped[lane]:
            scratch.targets[hit] = item >> shift
        else:
            is_stopped[lane] = has_bit(stops, U(scratch.targets[hit]))


@inline
def _admit(seen: Array, queue: Array, tail: Any, item: Any) -> Any:
    """Queue an item unless it was seen, without a branch."""
    word = seen[item >> U(6)]
    seen[item >> U(6)] = word | U(1) << (item & U(63))
    queue[tail] = item
    return tail + (~word >> (item & U(63)) & U(1))


@inline
def _toggle(seen: Array, nodes: Array, shift: Any) -> None:
    """Flip distinct nodes in every lane."""
    lanes = U(1) << shift
    ones = ~U(0) >> (U(64) - min(lanes, U(64)))
    for node in nodes:
        item = U(node) << shift
        for word in range((lanes + U(63)) >> U(6)):
            seen[(item >> U(6)) + word] ^= ones << (item & U(63))


@inline
def _watched_first(items: Array, shift: Any, watched: Array) -> Any:
    """Move the items of watched nodes to the front, and count them."""
    found = U(0)
    for item in items:
        items[found] = item
        found += has_bit(watched, item >> shift)
    return found


@inline
def _keep_by_lane(
    items: Array, shift: Any, counts: Array, cursors: Array, kept: Array, used: int
) -> int:
    """Append the items' nodes to `kept`, grouped by lane."""
    lane_mask = (U(1) << shift) - U(1)
    for item in items:
        counts[item & lane_mask] += 1
    for lane in range(len(cursors)):
        cursors[lane] = used
        used += counts[lane]
    for item in items:
        kept[cursors[item & lane_mask]] = item >> shift
        cursors[item & lane_mask] += U(1)
    return used
