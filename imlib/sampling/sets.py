"""Whole RR sets with independent roots, as OPIM-C's bounds assume.

Sets lie end to end in one array of *entries*: nodes, with FIRST added to the first of each set.
So a pass over them is one loop without a branch. A set without members takes no room.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, is_in
from imlib.compiled import kernel
from imlib.graph.thresholds import Model
from imlib.sampling.coins import draw
from imlib.sampling.hits import U
from imlib.sampling.machine import choose, multiply_wide
from imlib.sampling.walk import Trace, Walk, WalkTask, has_bit, node_bitmap

FIRST = 1 << 31
NODE = FIRST - 1


@dataclass(frozen=True)
class Sets:
    entries: Array
    covered: int  # the sets that were counted instead of kept
    visits: int


@dataclass(frozen=True)
class WholeSets(WalkTask[Sets]):
    """Keeps the `watched` members, or all. A set that holds one of `seeds` is only counted.

    With `covered_visits`, its walk may stop there. Engines differ in that, so it counts as so many.
    """

    label = "Sampling RR sets"
    direction = "reverse"

    key: np.uint64
    model: Model
    num_nodes: int
    watched: Array | None
    seeds: Array
    covered_visits: int = 0

    @cached_property
    def walk(self) -> Walk:
        return Walk(
            *(self.key, NOBODY, self.watched, self.watched is None),
            model=self.model,
            stops=self._seed_bitmap if self.covered_visits else None,
        )

    @cached_property
    def _seed_bitmap(self) -> Array:
        return node_bitmap(self.seeds, self.num_nodes)

    def starts(self, samples: range) -> Ragged:
        return Ragged(*_random_roots(self.key, samples.start, len(samples), self.num_nodes))

    def summarise(self, samples: range, found: Trace) -> Sets:
        entries, covered = found.kept.values.astype(np.uint32), 0
        _mark_firsts(entries, found.kept.offsets)
        sizes = found.sizes
        if self.covered_visits:
            seeds = np.flatnonzero(is_in(found.kept.values, np.sort(self.seeds)))
            sizes[found.kept.offsets.searchsorted(seeds, "right") - 1] = self.covered_visits
        if len(self.seeds):
            entries, covered = without_covered(entries, self._seed_bitmap)
        return Sets(entries, covered, int(sizes.sum()))

    def merge(self, parts: Sequence[Sets]) -> Sets:
        return Sets(
            np.concatenate([part.entries for part in parts]),
            sum(part.covered for part in parts),
            sum(part.visits for part in parts),
        )


@kernel
def _random_roots(key: np.uint64, first: int, count: int, nodes: int) -> tuple[Array, Array]:
    offsets, roots = np.empty(count + 1, np.int64), np.empty(count, np.int64)
    for sample in range(count):
        offsets[sample] = sample
        roots[sample] = multiply_wide(draw(draw(key, first + sample), -1), U(nodes))[0]
    offsets[count] = count
    return offsets, roots


@kernel
def _mark_firsts(entries: Array, offsets: Array) -> None:
    for offset in offsets:
        if offset < len(entries):
            entries[offset] |= FIRST


def without_covered(entries: Array, seeds: Array) -> tuple[Array, int]:
    """The sets with no member in the bitmap `seeds`, and how many others there were."""
    left = np.empty_like(entries)
    end, covered = _skip_covered(entries, seeds, left)
    return left[:end].copy(), covered


@kernel
def _skip_covered(entries: Array, seeds: Array, left: Array) -> tuple[int, int]:
    start = end = covered = is_hit = U(0)
    for entry in entries:
        is_first = U(entry) >> U(31)
        covered += is_first & is_hit
        end = choose((is_first & is_hit) != 0, start, end)
        start = choose(is_first != 0, end, start)
        is_hit = is_hit & ~is_first | has_bit(seeds, U(entry) & U(NODE))
        left[end] = entry
        end += U(1)
    return int(start if is_hit else end), int(covered + is_hit)


def cut_down(parts: Sequence[Array], members: Array, count: int) -> Array:
    """The sets of all `parts`, cut down to the bitmap `members`, who have `count` entries."""
    kept, end = np.empty(count + 1, np.uint32), 0
    for entries in parts:
        end += _keep_members(entries, members, kept[end:])
    return kept[:end]


@kernel
def _keep_members(entries: Array, members: Array, kept: Array) -> int:
    end = waiting = U(0)  # FIRST waits for a member who is kept
    for entry in entries:
        waiting |= U(entry) & U(FIRST)
        is_kept = has_bit(members, U(entry) & U(NODE))
        kept[end] = U(entry) | waiting
        end += is_kept
        waiting &= is_kept - U(1)
    return np.int64(end)  # type: ignore[return-value]


@kernel
def tally(entries: Array, counts: Array) -> None:
    for entry in entries:
        counts[U(entry) & U(NODE)] += 1
