"""A table that is in memory: a data frame, or a file that a library has read whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind, titles
from imlib.inputs.declaration import MATRIX
from imlib.inputs.first_rows import Cells, FirstRows, as_cells
from imlib.inputs.guess.roles import describe, header_roles
from imlib.inputs.rows import Rows, consecutive

_BATCH_ROWS = 1 << 19


@dataclass(frozen=True)
class InMemoryTable:
    name: str
    preview: FirstRows
    table: pa.Table  # a column for each role of a graph, or else each column by its number
    notes: tuple[str, ...]
    unit: str = "row"
    users: pa.Array | None = None  # of a network, which may have some without any arc
    comments: tuple[str, ...] = ()
    is_symmetric: bool = False

    @classmethod
    def of(
        cls,
        name: str,
        header: Sequence[str],
        column: Callable[[int], Any],
        kind: Kind,
        sample: Cells = (),
    ) -> "InMemoryTable":
        """Return the table whose cells `column` gives.

        Of a graph, only the columns that have a role are read.
        """
        if not kind.is_edges:
            every = {str(i): _as_any_column(column(i)) for i in range(len(header))}
            preview = FirstRows(tuple(header))
            if [*header] == [*map(str, range(len(kind.required)))]:  # as pandas numbers its columns
                roles = {role: column for column, role in enumerate(kind.required)}
                preview = FirstRows(roles=roles, implied_header=kind.required)
            return cls(name, preview, pa.table(every), ())
        roles = header_roles(kind, header, name, sample)
        table = pa.table({role: _as_arrow(name, header[i], column(i)) for role, i in roles.items()})
        preview = FirstRows(tuple(header), roles, sample, f"{name}, row 1")
        return cls(name, preview, table, tuple(describe(kind, header, roles)))

    def with_preview(self, preview: FirstRows) -> "InMemoryTable":
        return replace(self, preview=preview)

    @property
    def size(self) -> int:
        return int(self.table.nbytes)

    def known_rows(self) -> int:
        return 0  # it is in memory already

    def splits(self, size: int) -> list[range | None]:
        return [None]

    def batches(self, split: range | None = None) -> Iterator[Rows]:
        number, named = 1, titles(self.preview.header, self.preview.roles)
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


def is_array(source: Any) -> bool:
    return isinstance(source, np.ndarray) and (source.ndim == 2 or bool(source.dtype.names))


def frame_titles(frame: Any) -> list[str]:
    """The titles, without reading a stream, which can be read only once."""
    return [*frame.schema.names] if isinstance(frame, pa.RecordBatchReader) else _columns(frame)[0]


def _columns(frame: Any) -> tuple[list[str], Callable[[int], Any]]:
    if isinstance(frame, np.ndarray):
        names = [*(frame.dtype.names or ())]
        return names, lambda column: frame[names[column]]
    if not hasattr(frame, "iloc"):
        table = pa.table(frame)
        return table.column_names, table.column
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    return [str(column) for column in frame.columns], lambda column: frame.iloc[:, column]


def open_frame(frame: Any, kind: Kind, name: str) -> InMemoryTable:
    kind.declared.refuse_layout(name, "a data frame")
    header, column = _columns(frame)
    sample = as_cells(map(column, range(len(header)))) if kind.is_edges else ()
    return InMemoryTable.of(name, header, column, kind, sample)


def open_pairs(array: Array, kind: Kind, name: str) -> InMemoryTable:
    """Open an array with an arc in each row, or in each column as in graph learning libraries."""
    replace(kind.declared, header=None).refuse_layout(name, "an array")
    is_turned = len(array) == 2 and array.shape[1] > 3
    pairs = array.T if is_turned else array
    header = [
        *kind.required,
        *(f"column {i + 1}" for i in range(len(kind.required), pairs.shape[1])),
    ]
    if len(header) > pairs.shape[1] or kind.chosen:
        raise InputError(f"{name}: its columns must be {', '.join(kind.required)}, in that order")
    table = InMemoryTable.of(name, header, lambda column: pairs[:, column], kind, as_cells(pairs.T))
    note = f"Each {'column' if is_turned else 'row'} is an arc, from its first user to its second."
    preview = replace(table.preview, header=())
    return replace(table, preview=preview, notes=(note, *table.notes[1:]))


def frame_as_text(frame: Any, kind: Kind, name: str) -> bytes:
    """Return the frame as CSV, so that one reader serves every matrix and adjacency list."""
    if (
        hasattr(frame, "iloc")
        and kind.declared.format == MATRIX
        and frame.shape[0] == frame.shape[1]
    ):
        frame = frame.rename_axis("").reset_index(allow_duplicates=True)
    if isinstance(frame, np.ndarray) and frame.ndim == 2:
        header, columns = list[str](), [*frame.T]
    else:
        header, column = _columns(frame)
        columns = [*map(column, range(len(header)))]
    arrays = [_as_arrow(name, str(number + 1), cells) for number, cells in enumerate(columns)]
    text = pa.BufferOutputStream()
    try:
        table = pa.table(arrays, header or [str(number) for number in range(len(arrays))])
        pyarrow.csv.write_csv(table, text, pyarrow.csv.WriteOptions(include_header=bool(header)))
    except pa.ArrowException:
        raise InputError(f"{name}: a column holds neither text nor numbers") from None
    return bytes(text.getvalue())


def _as_arrow(name: str, title: str, cells: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(cells, pa.Array | pa.ChunkedArray):
        return cells
    try:
        # pyarrow takes NumPy's own text only if it lies in one piece.
        cells = np.ascontiguousarray(cells) if isinstance(cells, np.ndarray) else cells
        return pa.array(cells, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # a mix of text and numbers, or huge integers
        pass
    try:
        return pa.array([_as_text(cell) for cell in cells], pa.string())
    except (pa.ArrowException, UnicodeError):
        raise InputError(f"{name}: column {quoted(title)} holds neither text nor numbers") from None


def _as_any_column(cells: Any) -> pa.Array | pa.ChunkedArray:
    """Return the cells as Arrow. Objects that it does not take become lists, which have no role."""
    try:
        return _as_arrow("", "", cells)
    except InputError:
        return pa.array([cell and [ascii(cell)] for cell in cells], pa.list_(pa.string()))


def _as_text(cell: Any) -> Any:
    if isinstance(cell, float):
        return None if cell != cell else f"{cell:.0f}" if _is_exact(cell) else f"{cell:.16E}"
    return str(cell) if hasattr(cell, "__index__") else cell


def _is_exact(number: float) -> bool:
    return number.is_integer() and abs(number) < 2**53
