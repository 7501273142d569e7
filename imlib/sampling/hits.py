"""Draws the live arcs of a run of nodes under the independent cascade, for every sampler.

See `imlib.graph.arcs` for the method. The work is split into short loops without unpredictable
branches, so that their cache misses overlap and the Poisson draws vectorize. Indices are unsigned,
which spares numba's test for a negative one.

An *item* is `node << shift | lane`: a node in one of the 2^shift samples that advance together.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, routine
from imlib.graph.arcs import ALIAS, COINS, EXP_RATE, NEIGHBOUR, RATE, START, THRESHOLD
from imlib.sampling.coins import draw, uniform
from imlib.sampling.machine import choose, multiply_wide, prefetch

U: Any = np.uint64
F: Any = np.float32

RUN = 256  # items at a time: enough to hide memory latency, few enough to stay in the L1 cache
FULL_RUN = 1024  # hits after which a run ends early
_TERMS = 10  # of the Poisson law, summed for every item; more hits take the slow path
_CHUNK_RATE = 32.0  # a hub's rate is drawn in parts, since e^-rate underflows


class Scratch(NamedTuple):
    keys: Array  # per item of the run
    rates: Array
    levels: Array
    counts: Array
    firsts: Array
    marks: Array  # per hit; all zero between runs
    owners: Array  # the position in the run of the item that took the hit
    targets: Array
    fractions: Array


def new_scratch(most_hits: int) -> Scratch:
    hits = FULL_RUN + most_hits + 1
    return Scratch(
        keys=np.empty(RUN, np.uint64),
        rates=np.zeros(RUN, np.float32),
        levels=np.zeros(RUN, np.float32),
        counts=np.empty(RUN, np.uint32),
        firsts=np.empty(RUN, np.uint32),
        marks=np.zeros(hits, np.uint32),
        owners=np.empty(hits, np.uint32),
        targets=np.empty(hits, np.uint32),
        fractions=np.empty(hits, np.uint32),
    )


@inline
def draw_hits(
    nodes: Array,
    slots: Array,
    first: Any,
    lane_keys: Array,
    shift: Any,
    items: Array,
    scratch: Scratch,
) -> tuple[Any, Any]:
    """Expand a prefix of `items`, which has at most RUN. Returns its length and the hits.

    Hit h is the live arc from `items[scratch.owners[h]]` to the node `scratch.targets[h]`. An arc
    may be hit twice, and a lost coin is a hit from a node to itself.
    """
    keys, rates, levels, counts, firsts, marks, owners, targets, fractions = scratch
    lane_mask = (U(1) << shift) - U(1)
    size = U(len(items))

    for i in range(size):
        node = items[i] >> shift
        row = node - first
        key = draw(lane_keys[items[i] & lane_mask], node)
        keys[i] = key
        counts[i] = nodes[row, COINS]
        rates[i] = np.uint32(nodes[row, RATE]).view(np.float32)
        growth = np.uint32(nodes[row, EXP_RATE]).view(np.float32)
        levels[i] = F(np.int32(key >> U(40))) * growth

    # Inversion, with both sides times 2^24 e^rate. Whole vectors spare a scalar remainder.
    for i in range((size + U(15)) & ~U(15)):
        term = total = F(2.0**24)
        poisson = np.uint32(0)
        for k in range(1, _TERMS + 1):
            poisson += np.uint32(levels[i] >= total)
            term *= rates[i] * F(1 / k)
            total += term
        firsts[i] = np.uint32(poisson) | (np.uint32(rates[i] > F(_CHUNK_RATE)) * np.uint32(_TERMS))

    hits = done = U(0)
    while done < size and hits < U(FULL_RUN):
        count = U(firsts[done])
        if count >= U(_TERMS):
            count = min(
                _many_hits(keys[done], rates[done]), U(len(marks) - FULL_RUN - 1) - counts[done]
            )
        marks[hits] = done  # an item without hits is overwritten by the next
        firsts[done] = hits
        hits += count + counts[done]
        done += U(1)
    marks[hits] = 0

    owner = U(0)
    for hit in range(hits):
        owner = max(owner, U(marks[hit]))
        marks[hit] = 0
        row = (items[owner] >> shift) - first
        number = hit - firsts[owner]
        start, coins = U(nodes[row, START]), U(nodes[row, COINS])
        bits = draw(keys[owner], number)
        pick, rest = multiply_wide(bits, U(nodes[row + U(1), START]) - start - coins)
        is_coin = number < coins
        slot = start + choose(is_coin, number, coins + pick)
        prefetch(slots, slot * U(slots.shape[1]))
        owners[hit] = owner
        targets[hit] = slot
        fractions[hit] = choose(is_coin, bits, rest) >> U(32)

    if slots.shape[1] == 1:
        for hit in range(hits):
            targets[hit] = slots[targets[hit], NEIGHBOUR]
    else:
        for hit in range(hits):
            slot = targets[hit]
            is_own = fractions[hit] < slots[slot, THRESHOLD]
            targets[hit] = slots[slot, choose(is_own, NEIGHBOUR, ALIAS)]
    return done, hits


@inline
def thin(
    lane_keys: Array, shift: Any, items: Array, scratch: Scratch, hits: Any, kept: Array
) -> None:
    """Leave each live arc live with its lane's chance in `kept`. The others become lost coins."""
    for hit in range(hits):
        item = items[scratch.owners[hit]]
        lane = item & ((U(1) << shift) - U(1))
        key = draw(~lane_keys[lane], item >> shift)
        if uniform(draw(key, scratch.targets[hit])) >= kept[lane]:
            scratch.targets[hit] = item >> shift


@routine
def _many_hits(key: Any, rate: float) -> Any:
    """The Poisson draw of an item whose count the vector loop could not finish."""
    if rate <= _CHUNK_RATE:
        return max(_invert_poisson(uniform(key), np.float64(rate)), U(_TERMS))
    parts = int(rate / _CHUNK_RATE) + 1
    count = U(0)
    for part in range(parts):
        count += _invert_poisson(uniform(draw(key, -1 - part)), np.float64(rate) / parts)
    return count


@inline
def _invert_poisson(level: float, rate: Any) -> Any:
    count, term = 0, math.exp(-rate)
    while level >= term > 0:
        level -= term
        count += 1
        term *= rate / count
    return U(count)
