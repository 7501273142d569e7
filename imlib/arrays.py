"""The array type of every annotation, and ragged arrays: rows of values behind offsets."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


class Ragged(NamedTuple):
    """Row i is `values[offsets[i]:offsets[i + 1]]`."""

    offsets: Array
    values: Array

    @classmethod
    def of_sizes(cls, sizes: Array | Sequence[int], values: Array) -> "Ragged":
        offsets = np.zeros(len(sizes) + 1, np.int64)
        np.cumsum(sizes, out=offsets[1:])
        return cls(offsets, values)

    @classmethod
    def repeating(cls, row: Array, times: int) -> "Ragged":
        return cls(np.arange(times + 1) * len(row), np.tile(row, times))

    @classmethod
    def join(cls, parts: Sequence["Ragged"]) -> "Ragged":
        sizes = np.concatenate([part.sizes() for part in parts])
        return cls.of_sizes(sizes, np.concatenate([part.values for part in parts]))

    def sizes(self) -> Array:
        return np.diff(self.offsets)

    def row(self, row: int) -> Array:
        return self.values[self.offsets[row] : self.offsets[row + 1]]

    def owners(self) -> Array:
        """The row of each value."""
        return np.repeat(np.arange(len(self.offsets) - 1), self.sizes())

    def keeping(self, is_kept: Array) -> "Ragged":
        if is_kept.all():
            return self
        return Ragged(np.concatenate([[0], np.cumsum(is_kept)])[self.offsets], self.values[is_kept])

    def followed_by(self, other: "Ragged") -> "Ragged":
        """Each row, followed by the same row of `other`."""
        rows = np.arange(2 * (len(self.offsets) - 1)).reshape(2, -1).T.ravel()
        return Ragged(self.offsets + other.offsets, Ragged.join([self, other]).take(rows).values)

    def sums(self) -> Array:
        return np.diff(np.concatenate([[0], np.cumsum(self.values)])[self.offsets])

    def take(self, rows: Array) -> "Ragged":
        starts = self.offsets[rows].astype(np.int64)
        sizes = self.offsets[rows + 1] - starts
        positions = np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())
        return Ragged.of_sizes(sizes, self.values[positions])


def is_in(values: Array, ascending: Array) -> Array:
    """As `np.isin`, which takes ten times as long on short arrays."""
    if not len(ascending):
        return np.zeros(len(values), bool)
    return ascending.take(ascending.searchsorted(values), mode="clip") == values


def distinct(*parts: Array) -> Array:
    """As `np.union1d`, whose hashing takes several times as long as a sort."""
    values = np.sort(np.concatenate(parts))
    return values[np.diff(values, prepend=values[:1] - 1) > 0]


def without(values: Array, others: Array) -> Array:
    """As `np.setdiff1d`, for `values` that are distinct and ascending."""
    return values[~is_in(values, np.sort(others))]


def positions_in(ascending: Array, values: Array) -> Array:
    """Where each value is. For many, a table is several times as quick as a search."""
    if not len(values) or 4 * len(values) < ascending[-1]:
        return ascending.searchsorted(values)
    positions = np.zeros(ascending[-1] + 1, np.int64)
    positions[ascending] = np.arange(len(ascending))
    return positions[values]


def frozen(array: Array) -> Array:
    """Mark as read-only. Mapped files are, and numba would compile twice for the two kinds."""
    array.flags.writeable = False
    return array


NOBODY = frozen(np.empty(0, np.int64))
