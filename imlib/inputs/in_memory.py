"""A table that is in memory: a data frame, or a file that a library has read whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind, describe, header_roles, titles
from imlib.inputs.rows import Rows, consecutive

_BATCH_ROWS = 1 << 19


@dataclass(frozen=True)
class InMemoryTable:
    name: str
    header: tuple[str, ...]
    roles: dict[str, int]
    table: pa.Table  # a column for each role
    notes: tuple[str, ...]
    unit: str = "row"
    users: pa.Array | None = None  # of a network, which may have some without any arc
    comments: tuple[str, ...] = ()
    is_symmetric: bool = False

    @classmethod
    def of(
        cls, name: str, header: Sequence[str], column: Callable[[int], Any], kind: Kind
    ) -> "InMemoryTable":
        """`column` is asked only for the columns that have a role."""
        roles = header_roles(kind, header, name)
        table = pa.table({role: _as_arrow(name, header[i], column(i)) for role, i in roles.items()})
        return cls(name, tuple(header), roles, table, tuple(describe(kind, header, roles)))

    @property
    def size(self) -> int:
        return int(self.table.nbytes)

    def known_rows(self) -> int:
        return 0  # it is in memory already

    def splits(self, size: int) -> list[range | None]:
        return [None]

    def batches(self, split: range | None = None) -> Iterator[Rows]:
        number, named = 1, titles(self.header, self.roles)
        for batch in self.table.to_batches(_BATCH_ROWS):
            columns = dict(zip(self.table.column_names, batch.columns, strict=True))
            yield Rows(self.name, columns, consecutive(number, len(batch)), self.unit, titles=named)
            number += len(batch)
        if self.users is not None:
            yield Rows(self.name, {"user": self.users}, consecutive(1, len(self.users)), "node")


def is_frame(source: Any) -> bool:
    """Whether this is a table of pandas, Polars, Arrow or any library that exports to Arrow."""
    is_table = hasattr(type(source), "columns") or isinstance(source, pa.RecordBatchReader)
    return is_table and (hasattr(source, "__arrow_c_stream__") or hasattr(source, "iloc"))


def open_frame(frame: Any, kind: Kind, name: str) -> InMemoryTable:
    if not hasattr(frame, "iloc"):
        table = pa.table(frame)
        return InMemoryTable.of(name, table.column_names, table.column, kind)
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(column) for column in frame.columns]
    return InMemoryTable.of(name, header, lambda column: frame.iloc[:, column], kind)


def _as_arrow(name: str, title: str, cells: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    try:
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # a mix of text and numbers, or huge integers
        pass
    try:
        return pa.array([_as_text(cell) for cell in cells], pa.string())
    except (pa.ArrowException, UnicodeError):
        raise InputError(f"{name}: column {quoted(title)} holds neither text nor numbers") from None


def _as_text(cell: Any) -> Any:
    if isinstance(cell, float):
        return None if cell != cell else f"{cell:.0f}" if _is_exact(cell) else f"{cell:.16E}"
    return str(cell) if hasattr(cell, "__index__") else cell


def _is_exact(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**53
