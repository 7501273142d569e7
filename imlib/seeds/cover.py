"""Greedy maximum coverage, and OPIM-C's bound on what any k nodes cover.

Only nodes in many sets can be picked, so only those get a list of their sets. The shortlist grows
until the others could have changed neither a pick nor the bound.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.sampling.hits import U
from imlib.sampling.sets import FIRST, NODE, cut_down
from imlib.sampling.walk import node_bitmap

_SHORTLIST_PER_PICK = 8  # a first size, which grows as needed and so changes only the time
_MOST_BOUNDS = 64  # prefixes of the picks at which the bound is taken


@dataclass(frozen=True)
class Picks:
    nodes: Array  # in the order picked; fewer than were asked for if no set is left
    gains: Array
    most_covered: int


def greedy_cover(parts: Sequence[Array], counts: Array, picks: int, k: int) -> Picks:
    """`counts` holds each node's number of sets. The bound is for `k` nodes."""
    wanted = _SHORTLIST_PER_PICK * k + 64
    while True:
        floor = _floor(counts, wanted)
        nodes = np.flatnonzero(counts > floor)
        gains = counts[nodes].astype(np.int64)
        entries = cut_down(parts, node_bitmap(nodes, len(counts)), int(gains.sum()))
        positions = np.empty(len(counts), np.uint32)
        positions[nodes] = np.arange(len(nodes))
        picked, gained, most_covered, weakest = _greedy(entries, positions, gains, picks, k)
        if weakest >= floor:
            return Picks(nodes[picked], gained, most_covered)
        wanted = max(2 * wanted, int(np.count_nonzero(counts >= max(weakest, floor // 4, 1))))


def _floor(counts: Array, wanted: int) -> int:
    """A count that fewer than `wanted` nodes exceed."""
    if np.count_nonzero(counts) <= wanted:
        return 0
    return int(np.partition(counts[counts > 0], -wanted)[-wanted])


@kernel
def _greedy(
    entries: Array, positions: Array, gains: Array, picks: int, k: int
) -> tuple[Array, Array, int, int]:
    """The positions picked, their gains, the bound, and the least gain that played a part."""
    ends, sets = _sets_of_each(entries, positions, gains)
    picked, gained = np.empty(picks, np.int64), np.empty(picks, np.int64)
    made = covered = level = 0
    position, bound, weakest = len(gains), 2**62, 2**62
    while True:
        # Gains only fall, so one pass finds all who are still at the highest.
        while position < len(gains) and gains[position] != level:
            position += 1
        if position == len(gains):
            level = 0
            for other in range(len(gains)):
                if gains[other] > level:
                    level, position = gains[other], other
        is_over = made == picks or level == 0
        if is_over or made % (picks // _MOST_BOUNDS + 1) == 0:
            best_gains, weakest = _sum_of_largest(gains, k, min(level, weakest))
            bound = min(bound, covered + best_gains)
        if is_over:
            return picked[:made], gained[:made], bound, weakest
        picked[made], gained[made] = position, level
        made, covered = made + 1, covered + level
        for first in sets[ends[position] : ends[position + 1]]:
            _take_out(entries, U(first), gains)


@routine
def _sets_of_each(entries: Array, positions: Array, counts: Array) -> tuple[Array, Array]:
    """Turns entries into positions, and lists for each position where its sets begin."""
    ends = np.zeros(len(counts) + 2, np.int64)
    for position in range(len(counts)):
        ends[position + 2] = ends[position + 1] + counts[position]
    sets = np.empty(len(entries), np.uint32)
    first = U(0)
    for at in range(U(len(entries))):
        mark = U(entries[at]) & U(FIRST)
        position = U(positions[U(entries[at]) & U(NODE)])
        first = max(first, at * (mark >> U(31)))
        entries[at] = position | mark
        sets[U(ends[position + U(1)])] = first
        ends[position + U(1)] += 1
    return ends, sets


@routine
def _take_out(entries: Array, first: Any, gains: Array) -> None:
    """A set that is taken out begins with an entry that names no node."""
    if entries[first] != FIRST + NODE:
        gains[U(entries[first]) & U(NODE)] -= 1
        entries[first] = FIRST + NODE
        at = first + U(1)
        while at < U(len(entries)) and entries[at] < FIRST:
            gains[entries[at]] -= 1
            at += U(1)


@routine
def _sum_of_largest(gains: Array, k: int, most: int) -> tuple[int, int]:
    """The sum of the k largest, and the k-th largest, which is at most `most`."""
    low, high = 0, most
    while low < high:
        middle, reaching = (low + high + 1) // 2, 0
        for position in range(len(gains)):
            reaching += gains[position] >= middle
        low, high = (middle, high) if reaching >= k else (low, middle - 1)
    total = k * low
    for position in range(len(gains)):
        total += max(gains[position] - low, 0)
    return total, low
