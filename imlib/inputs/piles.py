"""Rows that stay with the engine that read them, dealt into piles by a key."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

import pyarrow as pa

R = TypeVar("R")


class Piles(Protocol):
    """Rows with the same key lie in one pile, in any order."""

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
