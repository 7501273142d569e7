"""Whether a table is a matrix, and where its names stand."""

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, counted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import MATRIX
from imlib.inputs.first_rows import NUMBER, ROWS, FirstRows, is_zero
from imlib.inputs.guess.opening import Opening
from imlib.inputs.guess.roles import is_header
from imlib.inputs.layout import SPACES, Layout, split_line
from imlib.messages import mention

_PLAIN_TIES = {"0", "1", "0.0", "1.0", "0.000000000000000000e+00", "1.000000000000000000e+00"}


def is_matrix(opening: Opening, table: list[list[str]], kind: Kind) -> bool:
    width = max(map(len, table))
    if width < 3 or len(table) > width + 1 or is_header(kind, table[0]):
        return False
    body = [cells[1:] for cells in table[1:100]]
    if not all(NUMBER.fullmatch(cell) for cells in body for cell in cells[:100] if cell):
        return False
    if opening.is_all and len(table) < width - 1:
        return False
    first, labels = [cell for cell in table[0] if cell], [cells[0] for cells in table[1:]]
    is_named = len({*first}) == len(first) and len({*labels}) == len(labels) > 1
    is_named &= {*labels} <= {*first} and not all(map(NUMBER.fullmatch, table[0][:1] + first))
    has_names, has_labels = _margins(table, opening.total, None)
    grid = [cells[has_labels:] for cells in table[has_names:]]
    if is_named or (has_names and not table[0][0]):
        return is_named or opening.total == width > 3
    size = opening.total - has_names
    if size < 3 or any(len(cells) != size for cells in grid):
        return False
    if not all(NUMBER.fullmatch(cell) for cells in grid[:100] for cell in cells[:100]):
        return False
    is_binary = all(cell in _PLAIN_TIES for cells in grid for cell in cells)
    is_hollow = all(is_zero(cells[row]) for row, cells in enumerate(grid))
    return is_binary or (is_hollow and size > 3)


def is_matrix_array(array: Array) -> bool:
    """Return whether a square array is binary, or is over 3 wide with zeros on its diagonal.

    Any other square may as well be arcs with weights.
    """
    if array.dtype.kind not in "biuf" or not 2 < len(array) == array.shape[1]:
        return False
    return bool(np.isin(array, (0, 1)).all() or (len(array) > 3 and not array.diagonal().any()))


def _margins(table: list[list[str]], total: int, header: bool | None) -> tuple[bool, bool]:
    """Whether a matrix has names above its columns, and names before its rows."""
    width, first = max(map(len, table)), table[0]
    labels = [cells[0] for cells in table[1:]]

    def is_name(cell: str) -> bool:
        return not NUMBER.fullmatch(cell) and cell.casefold() not in (
            "",
            "-",
            "na",
            "nan",
            "true",
            "false",
        )

    if header is None:
        is_listed = len({*labels}) == len(labels) and {*labels} <= {*first} - {""}
        is_cornered = not first[0] or len(first) == width - 1 == total - 1
        header = (
            total > width
            or any(map(is_name, first[1:]))
            or (total == width and ((is_listed and is_cornered) or is_name(first[0])))
        )
    return header, width > total - header


def matrix_layout(opening: Opening, separator: str, kind: Kind) -> Layout:
    while (
        len(opening.rows) > 2
        and len(split_line(opening.rows[0][1], separator)) == 1
        and (separator not in opening.rows[0][1].strip())
    ):
        opening = opening.without(1)  # a title, or the count of users
    table, total = opening.cells(separator), opening.total
    if separator != SPACES:  # empty cells at a row's end are zeros
        written = max(
            len(split_line(f"{line}{separator}x", separator)) - 1 for _, line in opening.rows[:ROWS]
        )
        if max(map(len, table)) < total <= written:
            table = [table[0], *(cells + [""] * (total - len(cells)) for cells in table[1:])]
    has_names, has_labels = _margins(table, total, kind.declared.header)
    size, width = total - has_names, max(map(len, table))
    if width != size + has_labels or not size:
        raise InputError(
            f"{opening.name}: there are {counted(total, 'row')} of {counted(width, 'cell')}, and a "
            "network's matrix is square"
        )
    header = ([""] * width + table[0])[-width:] if has_names else []
    line = opening.rows[has_names][0]
    naming = "have their names" if has_names or has_labels else "are numbered from 1"
    notes = [f"Read as a matrix: influence runs from row to column, and users {naming}."]
    if not kind.amount:
        notes.append(
            f"Its values are unused; {mention('probabilities', 'given')} or weight would use them."
        )
    roles = dict.fromkeys(kind.required, 0)
    preview = FirstRows(tuple(header), roles, (), opening.where(has_names), MATRIX)
    others = tuple(range(has_labels, width))
    return Layout(separator, width, line, preview, tuple(notes), opening.above(line), others)
