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

_MEMBER_KEY = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Patterns:
    """Members are positions in the list of candidates, in no particular order."""

    singles: Array  # per candidate: how often they alone reach a user
    keys: Array  # per set of two or more, ascending
    counts: Array
    members: Ragged
    visits: int  # the nodes that sampling visited

    @classmethod
    def tally(cls, candidates: int, sets: Ragged, counts: Array, visits: int) -> "Patterns":
        singles = np.zeros(candidates, np.int64)
        keys, rows = _split_off_singles(*sets, counts, singles)
        return cls(singles, *_distinct(keys, rows, counts, sets), visits)

    @classmethod
    def merge(cls, parts: Sequence["Patterns"]) -> "Patterns":
        keys = np.concatenate([part.keys for part in parts])
        counts = np.concatenate([part.counts for part in parts])
        sets = Ragged.join([part.members for part in parts])
        return cls(
            np.sum([part.singles for part in parts], axis=0),
            *_distinct(keys, np.arange(len(keys)), counts, sets),
            sum(part.visits for part in parts),
        )

    @property
    def nbytes(self) -> int:
        """The size of all that grows with the number of samples."""
        return self.keys.nbytes + self.counts.nbytes + sum(a.nbytes for a in self.members) - 8


@inline
def member_hash(member: Any) -> Any:
    return draw(_MEMBER_KEY, member)


def _distinct(keys: Array, rows: Array, counts: Array, sets: Ragged) -> tuple[Array, Array, Ragged]:
    order = np.argsort(keys)
    keys, counts, offsets, members = _merge_sorted(keys[order], rows[order], counts, *sets)
    return keys, counts, Ragged(offsets, members)


@kernel
def _split_off_singles(
    offsets: Array, members: Array, counts: Array, singles: Array
) -> tuple[Array, Array]:
    keys = np.empty(len(counts), np.uint64)
    rows = np.empty(len(counts), np.int64)
    shared = 0
    for row in range(len(counts)):
        size = offsets[row + 1] - offsets[row]
        if size == 1:
            singles[members[offsets[row]]] += counts[row]
        elif size > 1:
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
        if i == 0 or keys[i] != keys[i - 1]:
            for position in range(offsets[rows[i]], offsets[rows[i] + 1]):
                new_members[entries] = members[position]
                entries += 1
            new_keys[distinct] = keys[i]
            distinct += 1
            new_offsets[distinct] = entries
        new_counts[distinct - 1] += counts[rows[i]]
    return new_keys, new_counts, new_offsets, new_members
