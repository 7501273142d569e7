"""The coverage index, and its estimator of spread.

With chances q that each candidate accepts, Q(q) = scale · Σ_h count_h · (1 - Π_{u in h} (1 - q_u)),
over the patterns h. Q is linear in each q_u, and its slope there is u's *gain*.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import inline, kernel, leaf, routine
from imlib.sampling.patterns import Patterns, member_hash

_FINE_SCALE = 2.0**-20  # users per count: about a millionth, as money is counted


class Cover(NamedTuple):
    """An index as kernels take it. Each candidate has the ascending list of shared patterns."""

    singles: Array
    counts: Array
    offsets: Array
    patterns: Array


@dataclass(frozen=True)
class Index:
    nodes: Array  # the candidates, ascending
    cover: Cover
    scale: float  # users per count

    @classmethod
    def of(cls, nodes: Array, patterns: Patterns, scale: float) -> "Index":
        lists = _inverted(len(nodes), *patterns.members)
        return cls(nodes, Cover(patterns.singles, patterns.counts, *lists), scale)

    @classmethod
    def of_nobody(cls, nodes: Array) -> "Index":
        """An index in which nobody gains anything."""
        singles, offsets = np.zeros(len(nodes), np.int64), np.zeros(len(nodes) + 1, np.int64)
        return cls(nodes, Cover(singles, singles[:0], offsets, np.empty(0, np.uint32)), 1.0)

    def finer(self) -> "Index":
        """The same index in a smaller unit, in which a single user's own gain is exact enough."""
        factor = math.ceil(self.scale / _FINE_SCALE)
        cover = self.cover._replace(
            singles=self.cover.singles * factor, counts=self.cover.counts * factor
        )
        return Index(self.nodes, cover, self.scale / factor)

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def size(self) -> int:
        """The work of one pass over the index."""
        return len(self.nodes) + len(self.cover.counts) + len(self.cover.patterns)

    def spread(self, chances: Array) -> float:
        return self.scale * _spread_and_gains(self.cover, chances.astype(np.float64))[0]

    def spreads(self, rows_of_chances: Array) -> Array:
        return self.scale * _spreads(self.cover, rows_of_chances)

    def gains(self, chances: Array) -> Array:
        """What each candidate's acceptance adds, given the chances of the others."""
        chances = chances.astype(np.float64)
        if chances.max(initial=0) < 1:
            return self.scale * _gains_among_the_unsure(self.cover, chances)
        return self.scale * _spread_and_gains(self.cover, chances)[1]

    @cached_property
    def gains_alone(self) -> Array:
        return self.gains(np.zeros(len(self)))

    def added_in_turn(self, positions: Array, chances: Array) -> Array:
        """What an offer to each of `positions`, with its chance, adds to those before it."""
        return self.scale * _added_in_turn(self.cover, positions, chances)

    def restricted(self, nodes: Array) -> "Index":
        """The same samples, cut down to some of the candidates, given in ascending order."""
        return Index(nodes, _restricted(self.cover, np.searchsorted(self.nodes, nodes)), self.scale)

    def given(self, nodes: Array) -> "Index":
        """Return the index of what is left to gain once these candidates surely adopt."""
        counts, lists = self.cover.counts.copy(), Ragged(self.cover.offsets, self.cover.patterns)
        counts[lists.take(np.searchsorted(self.nodes, nodes)).values] = 0
        return replace(self, cover=self.cover._replace(counts=counts))

    def plus(self, lone_gains: Array) -> "Index":
        """Return the index with `lone_gains` added to the candidates, overlapping nobody's."""
        fine = self.finer()
        singles = fine.cover.singles + np.round(lone_gains / fine.scale).astype(np.int64)
        return replace(fine, cover=fine.cover._replace(singles=np.maximum(singles, 0)))

    def widened(self, nodes: Array, lone_gains: Array) -> "Index":
        """This index over more candidates. The new ones bring `lone_gains` and overlap nobody."""
        positions = np.searchsorted(nodes, self.nodes)
        singles = np.ceil(lone_gains / self.scale).astype(np.int64)
        singles[positions] = self.cover.singles
        sizes = np.zeros(len(nodes) + 1, np.int64)
        sizes[positions + 1] = np.diff(self.cover.offsets)
        cover = self.cover._replace(singles=singles, offsets=np.cumsum(sizes))
        return replace(self, nodes=nodes, cover=cover)


# Kernels track each shared pattern's count times the chance that all its members refuse. Members
# who are sure to accept are counted apart, so that a factor of zero can be taken out again.
LEFT, SURE = range(2)


@inline
def new_state(cover: Cover) -> Array:
    return np.empty((len(cover.counts), 2))


@leaf
def reset(cover: Cover, state: Array, chances: Array) -> float:
    """Set `state` for these chances. Returns Q, in counts."""
    for pattern in range(len(state)):
        state[pattern, LEFT], state[pattern, SURE] = cover.counts[pattern], 0
    spread = 0.0
    for user in range(len(chances)):
        if chances[user] > 0:
            change(cover, state, user, 0.0, chances[user])
            spread += chances[user] * cover.singles[user]
    for pattern in range(len(state)):
        spread += cover.counts[pattern] - state[pattern, LEFT] * (state[pattern, SURE] == 0)
    return spread


@inline
def _refusal(chance: float) -> tuple[float, float]:
    """A member's factor in LEFT and their term in SURE."""
    return (1.0, 1.0) if chance >= 1 else (1 - chance, 0.0)


@inline
def change(cover: Cover, state: Array, user: Any, before: float, after: float) -> None:
    old_factor, was_sure = _refusal(before)
    new_factor, is_sure = _refusal(after)
    factor, sure = new_factor / old_factor, is_sure - was_sure
    for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
        state[pattern, LEFT] *= factor
        state[pattern, SURE] += sure


@inline
def gain(cover: Cover, state: Array, user: Any, chance: float) -> float:
    """The gain, in counts, of a user whose own chance in `state` is `chance`."""
    factor, sure = _refusal(chance)
    shared = 0.0
    for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
        shared += state[pattern, LEFT] * (state[pattern, SURE] == sure)
    return cover.singles[user] + shared / factor


@leaf
def overlap(cover: Cover, state: Array, one: Any, other: Any, chances: Array) -> float:
    """How much less two users gain together than apart, in counts."""
    one_factor, one_sure = _refusal(chances[one])
    other_factor, other_sure = _refusal(chances[other])
    left = cover.patterns[cover.offsets[one] : cover.offsets[one + 1]]
    right = cover.patterns[cover.offsets[other] : cover.offsets[other + 1]]
    shared = 0.0
    i = j = np.uint64(0)
    while i < np.uint64(len(left)) and j < np.uint64(len(right)):
        first, second = left[i], right[j]
        if first == second and state[first, SURE] == one_sure + other_sure:
            shared += state[first, LEFT]
        i += np.uint64(first <= second)
        j += np.uint64(second <= first)
    return shared / (one_factor * other_factor)


@routine
def all_gains(cover: Cover, state: Array, chances: Array) -> Array:
    gains = np.empty(len(chances))
    for user in range(len(chances)):
        gains[user] = gain(cover, state, user, chances[user])
    return gains


@kernel
def _spread_and_gains(cover: Cover, chances: Array) -> tuple[float, Array]:
    state = new_state(cover)
    return reset(cover, state, chances), all_gains(cover, state, chances)


@kernel
def _gains_among_the_unsure(cover: Cover, chances: Array) -> Array:
    """Return the gains in counts, where nobody is sure to accept.

    Half the state then does, which saves about a third of the time.
    """
    left, gains = np.empty(len(cover.counts)), np.empty(len(chances))
    for pattern in range(len(left)):
        left[pattern] = cover.counts[pattern]
    for user in range(len(chances)):
        if chances[user] > 0:
            for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
                left[pattern] *= 1 - chances[user]
    for user in range(len(chances)):
        shared = 0.0
        for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
            shared += left[pattern]
        gains[user] = cover.singles[user] + shared / (1 - chances[user])
    return gains


@kernel
def _spreads(cover: Cover, rows: Array) -> Array:
    state, spreads = new_state(cover), np.empty(len(rows))
    for row in range(len(rows)):
        spreads[row] = reset(cover, state, rows[row])
    return spreads


@kernel
def _added_in_turn(cover: Cover, users: Array, chances: Array) -> Array:
    state, added = new_state(cover), np.empty(len(users))
    reset(cover, state, np.zeros(len(cover.singles)))
    for turn, user in enumerate(users):
        added[turn] = chances[turn] * gain(cover, state, user, 0.0)
        change(cover, state, user, 0.0, chances[turn])
    return added


@kernel
def _inverted(candidates: int, offsets: Array, members: Array) -> tuple[Array, Array]:
    starts = np.zeros(candidates + 2, np.int64)
    for member in members:
        starts[member + 2] += 1
    for candidate in range(candidates):
        starts[candidate + 2] += starts[candidate + 1]
    patterns = np.empty(len(members), np.uint32)
    for pattern in range(len(offsets) - 1):
        for member in members[offsets[pattern] : offsets[pattern + 1]]:
            patterns[starts[member + 1]] = pattern
            starts[member + 1] += 1
    return starts[: candidates + 1], patterns


@kernel
def _restricted(cover: Cover, users: Array) -> Cover:
    """Patterns that become equal are merged, and those left with one member become singles."""
    keys = np.zeros(len(cover.counts), np.uint64)
    entries = 0
    for user in users:
        own = member_hash(user)
        entries += cover.offsets[user + 1] - cover.offsets[user]
        for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
            keys[pattern] += own
    singles = np.empty(len(users), np.int64)
    ends = np.zeros(len(users) + 1, np.int64)
    shared = np.empty(entries + 1, np.uint32)
    entries = 0
    for position, user in enumerate(users):
        own, alone = member_hash(user), cover.singles[user]
        for pattern in cover.patterns[cover.offsets[user] : cover.offsets[user + 1]]:
            is_alone = keys[pattern] == own
            alone += cover.counts[pattern] * is_alone
            keys[pattern] *= np.uint64(not is_alone)
            shared[entries] = pattern
            entries += not is_alone
        singles[position], ends[position + 1] = alone, entries
    counts = _renumber_distinct(keys, cover.counts, entries // 2)
    offsets = np.zeros(len(users) + 1, np.int64)
    entries = 0
    for position in range(len(users)):
        for entry in range(ends[position], ends[position + 1]):
            number = keys[shared[entry]]
            shared[entries] = number - np.uint64(1)
            entries += number != 0
        offsets[position + 1] = entries
    return Cover(singles, counts, offsets, shared[:entries])


@routine
def _renumber_distinct(keys: Array, counts: Array, most: int) -> Array:
    """Replace the first of each key by its number, from 1, and its repeats by 0. Sums counts."""
    present = np.empty(min(most, len(keys)) + 1, np.uint32)
    found = 0
    for pattern in range(len(keys)):
        present[found] = pattern
        found += keys[pattern] != 0
    size = 2
    while size < 2 * found:
        size *= 2
    table = np.zeros(size, np.uint32)
    distinct_keys, totals = np.empty(found + 1, np.uint64), np.zeros(found + 1, np.int64)
    distinct = 0
    for pattern in present[:found]:
        key = keys[pattern]
        slot = key & np.uint64(size - 1)
        while table[slot] != 0 and distinct_keys[table[slot]] != key:
            slot = (slot + np.uint64(1)) & np.uint64(size - 1)
        keys[pattern] = 0
        if table[slot] == 0:
            distinct += 1
            table[slot], distinct_keys[distinct], keys[pattern] = distinct, key, distinct
        totals[table[slot]] += counts[pattern]
    return totals[1 : distinct + 1]
