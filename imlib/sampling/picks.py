"""Draws the live arcs of a run of nodes under the linear threshold model.

It takes the tables of `imlib.graph.thresholds`, and answers as `draw_hits` does.
"""

from typing import Any

from imlib.arrays import Array
from imlib.compiled import inline
from imlib.graph.arcs import NEIGHBOUR, START
from imlib.graph.thresholds import LEVEL_BITS, LOW, TOTAL, WIDTH
from imlib.sampling.coins import draw
from imlib.sampling.hits import FULL_RUN, Scratch, U
from imlib.sampling.machine import prefetch


@inline
def _level(lane_key: Any, node: Any) -> Any:
    return draw(lane_key, node) >> U(64 - LEVEL_BITS)


@inline
def picks_outward(
    nodes: Array, slots: Array, lane_keys: Array, shift: Any, items: Array, scratch: Scratch
) -> tuple[Any, Any]:
    """Every friend is asked whether they picked this arc."""
    lane_mask = (U(1) << shift) - U(1)
    for item in items:
        prefetch(slots, U(nodes[item >> shift, START]) * U(3))
    hits = done = U(0)
    while done < U(len(items)) and hits < U(FULL_RUN):
        node, key = items[done] >> shift, lane_keys[items[done] & lane_mask]
        for slot in range(U(nodes[node, START]), U(nodes[node + U(1), START])):
            friend = slots[slot, NEIGHBOUR]
            scratch.owners[hits], scratch.targets[hits] = done, friend
            hits += U(_level(key, friend) - U(slots[slot, LOW]) < U(slots[slot, WIDTH]))
        done += U(1)
    return done, hits


@inline
def picks_inward(
    nodes: Array, slots: Array, lane_keys: Array, shift: Any, items: Array, scratch: Scratch
) -> tuple[Any, Any]:
    """Each node's own pick. The first guess is right where its weights are even."""
    lane_mask = (U(1) << shift) - U(1)
    hits = U(0)
    for position in range(U(len(items))):
        node = items[position] >> shift
        level, total = _level(lane_keys[items[position] & lane_mask], node), U(nodes[node, TOTAL])
        start = U(nodes[node, START])
        guess = start + level * (U(nodes[node + U(1), START]) - start) // max(total, U(1))
        prefetch(slots, guess * U(3))
        scratch.owners[hits], scratch.targets[hits], scratch.fractions[hits] = (
            position,
            guess,
            level,
        )
        hits += U(level < total)
    for hit in range(hits):
        node, level = items[scratch.owners[hit]] >> shift, U(scratch.fractions[hit])
        slot = U(scratch.targets[hit])
        low, high = U(nodes[node, START]), U(nodes[node + U(1), START])
        while level - U(slots[slot, LOW]) >= U(slots[slot, WIDTH]):
            low, high = (low, slot) if level < U(slots[slot, LOW]) else (slot + U(1), high)
            slot = (low + high) >> U(1)
        scratch.targets[hit] = slots[slot, NEIGHBOUR]
    return U(len(items)), hits
