"""A table's first rows, as text. Guesses rest on them, and so does the check of the result."""

import numbers
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import pyarrow as pa

from imlib.inputs.declaration import EDGES

Cells = Sequence[Sequence[str]]

ROWS = 1000  # looked at to guess a layout; more find rarer oddities, and slow every read
QUICK_ROWS = 200  # of those, looked at where several readings are compared
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*%?")
ZERO = r"[+-]?(0+[.,]?0*|[.,]0+)([eE][+-]?\d+)?\s*%?|(?i:false|no)"
# What people write for nobody. Each is still an id, unless --missing names it.
NOBODY = frozenset({"-9", "-99", "-999", "999", "9999"}) | frozenset(
    spelling
    for word in (
        "0",
        "-1",
        "-",
        "--",
        "?",
        ".",
        "na",
        "n/a",
        "null",
        "none",
        "nil",
        "unknown",
        "nobody",
    )
    for spelling in (word, word.upper(), word.title())
)


@dataclass(frozen=True)
class FirstRows:
    header: tuple[str, ...] = ()
    roles: Mapping[str, int] = field(default_factory=dict)
    rows: Cells = ()
    where: str = ""  # of the first row
    format: str = EDGES
    announced: tuple[int, int | None] | None = None  # users and rows, by a line of counts
    doubts: tuple[str, ...] = ()
    # Of a table that is no graph. If it has titles, its `roles` are left to `imlib.inputs.sieve`.
    implied_header: tuple[str, ...] = ()  # from a comment, or else from the roles
    doubtful_title: str | None = None  # a first cell that is unlike those below it
    partition: Mapping[str, str] = field(default_factory=dict)  # the keys in the part's path
    is_sheet: bool = False
    hidden: tuple[int, ...] = ()  # the sheet's rows

    def column(self, role: str) -> set[str]:
        return column_of(self.rows, self.roles[role])

    def ends(self, cells: Sequence[str]) -> list[str]:
        """A row's source and target, as far as it has them."""
        columns = (self.roles["source"], self.roles["target"])
        return [cells[column] for column in columns if column < len(cells)]


def column_of(rows: Cells, column: int) -> set[str]:
    return {cells[column] for cells in rows if column < len(cells)} - {""}


def shape_of(cell: str) -> str:
    """Return the cell with 0 for each run of digits, so that m0472 and m0001 are alike."""
    return re.sub(r"\d+", "0", cell)


def is_zero(cell: str) -> bool:
    return re.fullmatch(ZERO, cell) is not None


def is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 19


def spellings(cells: Iterable[str]) -> set[str]:
    return {"number" if is_whole(cell) else "email" if "@" in cell else "text" for cell in cells}


def as_cells(columns: Iterable[Any]) -> list[list[str]]:
    """The first rows of Arrow arrays or other sequences. What can be no id is left empty."""

    def text(cell: Any) -> str:
        if isinstance(cell, float):
            return "" if cell != cell else f"{cell:.0f}" if cell.is_integer() else str(cell)
        return str(cell).strip() if isinstance(cell, str | numbers.Number) else ""

    def cells(column: Any) -> Iterable[Any]:
        if not isinstance(column, pa.Array | pa.ChunkedArray):
            return islice(column, ROWS)
        is_plain = not (pa.types.is_nested(column.type) or pa.types.is_temporal(column.type))
        with suppress(UnicodeError, pa.ArrowException):  # a column that is used says so later
            if is_plain:
                return column[:ROWS].to_pylist()
        return [None] * min(ROWS, len(column))

    return [[*map(text, row)] for row in zip(*map(cells, columns), strict=True)]
