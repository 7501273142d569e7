"""What both samplers produce: the sets of candidates that reach a user, and how often each occurs.

A set is known by a 64-bit hash, the sum of its members' hashes, which also gives sets their one
canonical order. Two of a hundred million sets share a hash about once in 4,000 such indexes, and
then one count goes to the wrong set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import inline, kernel
from imlib.sampling.coins import draw
from imlib.sampling.machine import prefetch

_MEMBER_KEY = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Patterns:
    """Members are positions in the list of candidates, in no particular order."""

    candidates: int
    lone: Array  # those who alone reach a user. One may be listed many times
    lone_counts: Array
    keys: Array  # per set of two or more, ascending
    counts: Array
    members: Ragged
    visits: int  # the nodes that sampling visited

    @classmethod
    def tally(cls, candidates: int, sets: Ragged, counts: Array, visits: int) -> "Patterns":
        is_lone = sets.sizes() == 1
        lone, lone_counts = sets.values[sets.offsets[:-1][is_lone]], counts[is_lone]
        if len(lone) > candidates:
            lone, lone_counts = _listed_once(candidates, lone, lone_counts)
        keys, rows = _hashed(*sets)
        return cls(candidates, lone, lone_counts, *_distinct(keys, rows, counts, sets), visits)

    @classmethod
    def merge(cls, parts: Sequence["Patterns"]) -> "Patterns":
        lone, lone_counts = _listed_once(
            parts[0].candidates,
            np.concatenate([part.lone for part in parts]),
            np.concatenate([part.lone_counts for part in parts]),
        )
        shared = _distinct(  # unnamed, so that the unsorted keys are freed before the peak
            np.concatenate([part.keys for part in parts]),
            None,
            np.concatenate([part.counts for part in parts]),
            Ragged.join([part.members for part in parts]),
        )
        visits = sum(part.visits for part in parts)
        return cls(parts[0].candidates, lone, lone_counts, *shared, visits)

    @property
    def singles(self) -> Array:
        """For each candidate, how often they alone reach a user."""
        return _summed(self.candidates, self.lone, self.lone_counts)

    @property
    def nbytes(self) -> int:
        """The size of all that grows with the number of samples."""
        return self.keys.nbytes + self.counts.nbytes + sum(a.nbytes for a in self.members) - 8


@inline
def member_hash(member: Any) -> Any:
    return draw(_MEMBER_KEY, member)


def _summed(candidates: int, members: Array, counts: Array) -> Array:
    sums = np.zeros(candidates, np.int64)
    np.add.at(sums, members, counts)
    return sums


def _listed_once(candidates: int, members: Array, counts: Array) -> tuple[Array, Array]:
    sums = _summed(candidates, members, counts)
    return np.flatnonzero(sums).astype(np.int32), sums[sums != 0]


def _distinct(
    keys: Array, rows: Array | None, counts: Array, sets: Ragged
) -> tuple[Array, Array, Ragged]:
    """`keys` are those of these `rows`, or else of all. Those of merged parts are sorted runs."""
    order = np.argsort(keys, kind="stable" if rows is None else None)
    keys, rows = keys[order], order if rows is None else rows[order]
    keys, counts, offsets, members = _merge_sorted(keys, rows, counts, *sets)
    return keys, counts, Ragged(offsets, members)


@kernel
def _hashed(offsets: Array, members: Array) -> tuple[Array, Array]:
    """The keys and the rows of the sets of two or more."""
    keys = np.empty(len(offsets) - 1, np.uint64)
    rows = np.empty(len(offsets) - 1, np.int64)
    shared = 0
    for row in range(len(rows)):
        if offsets[row + 1] - offsets[row] > 1:
            key = np.uint64(0)
            for position in range(offsets[row], offsets[row + 1]):
                key += member_hash(members[position])
            keys[shared], rows[shared] = key, row
            shared += 1
    return keys[:shared], rows[:shared]


@kernel
def _merge_sorted(
    keys: Array, rows: Array, counts: Array, offsets: Array, members: Array
) -> tuple[Array, Array, Array, Array]:
    distinct = entries = 0
    for i in range(len(keys)):
        if i == 0 or keys[i] != keys[i - 1]:
            distinct += 1
            entries += offsets[rows[i] + 1] - offsets[rows[i]]
    new_keys = np.empty(distinct, np.uint64)
    new_counts = np.zeros(distinct, np.int64)
    new_offsets = np.zeros(distinct + 1, np.int64)
    new_members = np.empty(entries, np.int32)
    distinct = entries = 0
    for i in range(len(keys)):
        prefetch(members, np.uint64(offsets[rows[min(i + 8, len(rows) - 1)]]))
        if i == 0 or keys[i] != keys[i - 1]:
            for position in range(offsets[rows[i]], offsets[rows[i] + 1]):
                new_members[entries] = members[position]
                entries += 1
            new_keys[distinct] = keys[i]
            distinct += 1
            new_offsets[distinct] = entries
        new_counts[distinct - 1] += counts[rows[i]]
    return new_keys, new_counts, new_offsets, new_members
