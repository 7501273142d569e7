"""Rows that stay with the engine that read them, dealt into piles by a key."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
import pyarrow as pa

from imlib.arrays import Array, frozen
from imlib.compiled import kernel
from imlib.texts import as_bytes

R = TypeVar("R")


class Piles(Protocol):
    """Rows with the same key lie in one pile, in any order. An empty key is no key."""

    @property
    def knows_lines(self) -> bool:
        """Whether the rows' line numbers are true. A task that reads part of a file knows none."""

    def map(self, digest: Callable[[pa.Table], R]) -> list[R]: ...

    def dealt_anew(
        self, change: Callable[[pa.Table], tuple[R, pa.Table]], key: str
    ) -> tuple[list[R], "Piles"]:
        """`change` gives a digest of each pile, and the rows that take its place."""


@dataclass(frozen=True)
class OnePile:
    """All rows, in this process."""

    rows: pa.Table
    knows_lines = True

    def map(self, digest: Callable[[pa.Table], R]) -> list[R]:
        return [digest(self.rows)]

    def dealt_anew(
        self, change: Callable[[pa.Table], tuple[R, pa.Table]], key: str
    ) -> tuple[list[R], Piles]:
        digest, rows = change(self.rows)
        return [digest], OnePile(rows)


def piles_of(keys: pa.Array, count: int) -> Array:
    """The pile of each large string. Rows with an empty one, such as guests', are spread evenly."""
    offsets, letters = as_bytes(keys)
    return _hashed(frozen(offsets), frozen(letters), count)


@kernel
def _hashed(offsets: Array, letters: Array, count: int) -> Array:
    """By FNV-1a, whose low bits are weak until the high ones are folded in."""
    piles = np.empty(len(offsets) - 1, np.int32)
    for row in range(len(piles)):
        bits = np.uint64(0xCBF29CE484222325)
        for letter in letters[offsets[row] : offsets[row + 1]]:
            bits = (bits ^ np.uint64(letter)) * np.uint64(0x100000001B3)
        bits = bits ^ bits >> np.uint64(32) if offsets[row] < offsets[row + 1] else np.uint64(row)
        piles[row] = bits % np.uint64(count)
    return piles
