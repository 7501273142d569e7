"""One shard's part of a walk: expand what arrives until only other shards' nodes are left.

It draws the same hits as the walk over the whole graph, so it reaches the same nodes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array, frozen
from imlib.compiled import kernel
from imlib.graph.arcs import Arcs
from imlib.graph.derived import scaled
from imlib.sampling.coins import draw
from imlib.sampling.hits import RUN, Scratch, U, draw_hits, new_scratch, thin
from imlib.sampling.walk import Walk

LANE_BITS = 22  # an item is node << LANE_BITS | lane, and a lane is a sample of the batch
LANES = 1 << LANE_BITS

as_signed: Any = np.int64


@dataclass(frozen=True)
class Step:
    reached: Array  # this shard's new items
    leaving: Array  # distinct items of other shards, ascending
    kept_lanes: Array
    kept: Array  # as in `Trace`


def advance(arcs: Arcs, walk: Walk, samples: range, seen: Array, arriving: Array) -> Step:
    """`seen` holds the items that this shard reached in earlier steps."""
    arcs = scaled(arcs, walk.influence.strength)
    blocked, seen, arriving = (frozen(a.astype(np.int64)) for a in (walk.blocked, seen, arriving))
    reached, leaving, sources, targets = _advance(
        *(arcs.nodes, arcs.slots, arcs.first, walk.key, samples.start, len(samples)),
        *(blocked, seen, arriving, walk.keeps_arcs, new_scratch(arcs.most_hits)),
        walk.influence.thinning,
    )
    leaving.sort()
    if walk.keeps_nodes:
        return Step(reached, leaving, reached % LANES, reached >> LANE_BITS)
    if walk.watched is None:
        return Step(reached, leaving, sources % LANES, sources >> LANE_BITS << 32 | targets)
    watched = reached[np.isin(reached >> LANE_BITS, walk.watched)]
    return Step(reached, leaving, watched % LANES, watched >> LANE_BITS)


@kernel
def _advance(
    nodes: Array,
    slots: Array,
    first: int,
    key: np.uint64,
    first_sample: int,
    lanes: int,
    blocked: Array,
    seen: Array,
    arriving: Array,
    keeps_arcs: bool,
    scratch: Scratch,
    thinning: Array,
) -> tuple[Array, Array, Array, Array]:
    lane_keys, lane_thinning = np.empty(lanes, np.uint64), np.empty(lanes)
    for lane in range(lanes):
        lane_keys[lane] = draw(key, first_sample + lane)
        lane_thinning[lane] = thinning[(first_sample + lane) % len(thinning)]
    walls, known = set(blocked), set(seen)
    queue, leaving, sources, targets = [0][:0], [0][:0], [0][:0], [0][:0]  # typed, but empty
    for item in arriving:
        if item not in known and item >> LANE_BITS not in walls:
            known.add(item)
            queue.append(item)
    run = np.empty(RUN, np.uint64)
    head = 0
    while head < len(queue):
        size = min(RUN, len(queue) - head)
        for i in range(size):
            run[i] = queue[head + i]
        done, hits = draw_hits(nodes, slots, U(first), lane_keys, U(LANE_BITS), run[:size], scratch)
        if len(thinning) > 1 or thinning[0] < 1:
            thin(lane_keys, U(LANE_BITS), run, scratch, hits, lane_thinning)
        for hit in range(hits):
            source, target = (
                queue[head + as_signed(scratch.owners[hit])],
                as_signed(scratch.targets[hit]),
            )
            item = target << LANE_BITS | source % LANES
            if item == source or target in walls:
                continue
            if keeps_arcs:
                sources.append(source)
                targets.append(target)
            if item not in known:
                known.add(item)
                (queue if first <= target < first + len(nodes) - 1 else leaving).append(item)
        head += as_signed(done)
    return np.array(queue), np.array(leaving), np.array(sources), np.array(targets)
