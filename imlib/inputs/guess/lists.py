"""Whether each row is a user and their friends, and how they are parted."""

import re

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY
from imlib.inputs.first_rows import (
    NUMBER,
    QUICK_ROWS,
    Cells,
    FirstRows,
    column_of,
    is_whole,
    shape_of,
)
from imlib.inputs.guess.names import OF_A_USER, names_people, numbered_series, plain_name
from imlib.inputs.guess.opening import SEPARATORS, Opening
from imlib.inputs.guess.roles import header_roles, is_header
from imlib.inputs.layout import SPACES, Layout, friends_in
from imlib.messages import mention


def _series_of(table: Cells) -> list[int]:
    """The columns of friend1, friend2 and so on, unless the ids are spelled like that."""
    series = numbered_series(table[0])
    shapes = {shape_of(cell) for cells in table[1:QUICK_ROWS] for cell in cells}
    return [] if series and shape_of(table[0][series[0]]) in shapes else series


def is_survey(table: Cells, kind: Kind) -> bool:
    """Return whether each row is a user and their friends, under titles such as friend1.

    Two numbered columns beside an `id` are not enough, since they may be an arc's two ends.
    """
    header, series = table[0], _series_of(table)
    if not series or series[0] == 0 or is_header(kind, header) or kind.amount:
        return False
    owners, named = column_of(table[1:], 0), set().union(*(column_of(table[1:], c) for c in series))
    has_gaps = any(len(cells) <= series[-1] for cells in table[1:])
    is_many = len(series) > 2 or has_gaps or plain_name(header[0]) not in ("id", "")
    # Under other titles, most cells must name users, or a survey's ratings would pass for friends.
    return (
        is_many
        and len(owners) == len(table) - 1
        and bool(owners & named)
        and (names_people(header[series[0]]) or 2 * len(owners & named) >= len(named) > 9)
    )


def adjacency_layout(opening: Opening, kind: Kind) -> Layout:
    if kind.amount or "target" in kind.chosen:
        flag = f"a {kind.amount} column" if kind.amount else mention("target_column")
        raise InputError(
            f"{opening.name}: {flag} does not apply to {mention('format', 'adjacency')}"
        )

    def evidence(separator: str) -> tuple[bool, int, bool, int]:
        """Rank a separator. The right one splits the rows into users who have rows of their own."""
        table = opening.cells(separator, QUICK_ROWS)
        split = sum(len(cells) > 1 for cells in table)
        owners = {cells[0].removesuffix(":") for cells in table if cells}
        recurring = sum(cell in owners for cells in table for cell in cells[1:])
        is_mark = separator != SPACES
        return split > 0 and (is_mark or recurring > 0), recurring, is_mark, split

    has_tabs = any(
        "\t" in line for _, line in opening.rows[:QUICK_ROWS]
    )  # then spaces are in names
    separator = max(SEPARATORS[: -1 if has_tabs else None], key=evidence)
    has_colons = all(re.match(r"[^\s,;|]+:(\s|$)", line) for _, line in opening.rows[:QUICK_ROWS])
    if has_colons or not any(len(cells) > 1 for cells in opening.cells(separator, QUICK_ROWS)):
        separator = SPACES
    table = opening.cells(separator)
    has_header = kind.declared.header
    if has_header is None:
        has_header = bool(kind.chosen or _series_of(table)) or _has_titles(table)
    header, rows = table[0] if has_header else [], table[has_header:]
    series = numbered_series(header)
    rest = [column for column in range(len(header)) if column not in series]
    owner = rest[0] if series and rest else 0
    if "source" in kind.chosen:
        own = Kind(("source",), chosen=kind.chosen)
        owner = header_roles(own, header, opening.where())["source"]
    others = tuple(column for column in series if column != owner)
    line = opening.rows[0][0] + has_header
    notes = ["Read as adjacency lists: influence runs from each row's user to those it lists."]
    if has_header:
        unused = [quoted(header[column]) for column in rest if column != owner and others]
        notes.append(
            f"Line {line - 1} is read as a header, and {quoted(header[owner])} as the user."
        )
        notes += [f"Unused columns: {', '.join(unused)}."] if unused else []
    roles = {"source": owner, "target": others[0] if others else int(owner == 0)}
    preview = FirstRows(tuple(header), roles, rows, opening.where(has_header), ADJACENCY)
    colon = ":" if all(cells[owner:] and cells[owner].endswith(":") for cells in rows) else ""
    within = list_separator(rows, owner, roles["target"])
    if colon and any(cell.endswith(",") for cells in rows for cell in cells):  # ann: bo, cy
        within = ","
    above = opening.above(line)
    return Layout(separator, 0, line, preview, tuple(notes), above, others, within, colon)


def _has_titles(table: Cells) -> bool:
    first, rest = table[0], {cell for cells in table[1:] for cell in cells}
    if not rest or not rest.isdisjoint(first) or any(map(NUMBER.fullmatch, first)):
        return False
    is_known = plain_name(first[0]) in (*OF_A_USER, "source", "name", "ego", "respondent")
    return (is_known and not re.search(r"\d", first[0])) or all(map(is_whole, rest - {""}))


def list_separator(rows: Cells, owner: int, column: int) -> str:
    """What parts a cell such as `bo;cy`, if its pieces are users and it is none itself."""
    owners, cells = column_of(rows, owner), column_of(rows, column)
    if any(len(row) > max(owner, column) + 1 for row in rows):
        return ""

    def known(within: str) -> int:
        return sum(each in owners for cell in cells - owners for each in friends_in(cell, within))

    within = max((",", ";", "|", " "), key=known)
    # One name with a space in it must not turn an edge list into lists of friends.
    return (
        within
        if known(within) > len(cells & owners) / 2 and not any(within in o for o in owners)
        else ""
    )
