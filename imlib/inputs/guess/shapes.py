"""Which format a graph's text has, and the edge lists with counts above or attributes beside."""

import re
from collections.abc import Callable
from dataclasses import replace

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY, COUNTED, EDGES, MATRIX
from imlib.inputs.first_rows import QUICK_ROWS, Cells, FirstRows, is_whole
from imlib.inputs.guess.lists import is_survey
from imlib.inputs.guess.matrices import is_matrix
from imlib.inputs.guess.opening import SEPARATORS, Opening
from imlib.inputs.guess.roles import describe, header_roles
from imlib.inputs.layout import ATTRIBUTES, SPACES, Layout
from imlib.messages import mention

_TOO_MANY_FOR_CHANCE = 100  # rows, for an arc to match their count
_KEY = re.compile(r"[{,]\s*'([^']+)':")


def proposed_format(opening: Opening, separator: str, kind: Kind) -> str:
    """Return the format, which is an edge list unless the evidence is clear.

    `graph.plausibility` refuses the unclear cases.
    """
    table = opening.cells(separator)
    if kind.chosen or len(table) < 2:
        return EDGES
    if kind.declared.header is None and _has_counts(opening, table):
        return COUNTED
    if is_matrix(opening, table, kind):
        return MATRIX
    if kind.declared.header is not False and is_survey(table, kind):
        return ADJACENCY
    if len(table) == 2 and len(table[0]) == len(table[1]) > 4 and _are_long_rows(table):
        raise InputError(
            f"{opening.name}: there are two rows of {len(table[0]):,} users. If they are the "
            "sources and the targets, write them as two columns; otherwise give "
            f"{mention('format', 'adjacency')} or {mention('format', 'edges')}"
        )
    return EDGES


def _are_long_rows(table: Cells) -> bool:
    """Return whether two rows are sources and targets, and not two arcs with attributes."""
    sources, targets = map(set, table)
    return 2 * len(sources & targets) >= min(len(sources), len(targets)) and not (
        any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", cell) for cell in sources)
        or sum(a == b for a, b in zip(*table, strict=True)) * 2 >= len(table[0]) - 2
    )


def _counts(cells: list[str]) -> tuple[int, int | None] | None:
    """Users and arcs, from `n m`, `n n m` or `n`."""
    if not 0 < len(cells) < 4 or not all(map(is_whole, cells)):
        return None
    numbers = [*map(int, cells)]
    if numbers[2:] and numbers[0] == numbers[1]:
        del numbers[0]
    return numbers[0], numbers[1] if numbers[1:] else None


def _has_counts(opening: Opening, table: list[list[str]]) -> bool:
    users, arcs = _counts(table[0]) or (0, None)
    ends = [cell for cells in table[1:] for cell in cells[:2]]
    if arcs is None or len(set(ends)) > users or min(map(len, table[1:])) < 2:
        return False
    if any(is_whole(end) and int(end) > users for end in ends):
        return False
    is_odd_one = all(len(cells) != len(table[0]) for cells in table[1:])
    # Were the row an arc, it would be a loop, or have a user whom no other row can name.
    is_apart = is_odd_one or arcs > users or (len(table[0]) == 3 and table[0][0] == table[0][1])
    return is_apart and arcs >= len(table) - 1 and opening.total - 1 == arcs


def below_counts(opening: Opening, kind: Kind, edges: Callable[[Opening, Kind], Layout]) -> Layout:
    lines = [
        re.split(r"[\s,;|]+", line.replace('"', "").strip(" \t,;|")) for _, line in opening.rows[:2]
    ]
    taken = 2 if [*map(len, lines)] == [1, 1] else 1
    announced = _counts([cell for cells in lines[:taken] for cell in cells])
    if announced is None:
        raise InputError(
            f"{opening.where()}: {mention('format', 'counted')} expects the numbers of users and "
            f"arcs here, but found {quoted(opening.rows[0][1])}"
        )
    layout = edges(opening.without(taken), kind)
    note = f"Line {opening.rows[0][0]} is read as the counts of users and arcs"
    preview = replace(layout.preview, announced=announced)
    if not kind.declared.format and len(opening.rows) < _TOO_MANY_FOR_CHANCE:
        raise InputError(
            f"{opening.where()}: this may be an arc, or the counts of users and arcs; say which "
            f"with {mention('format', 'edges')} or {mention('format', 'counted')}"
        )
    return replace(layout, preview=preview, notes=(f"{note}.", *layout.notes))


def attribute_separator(opening: Opening) -> str | None:
    lines = [line.rstrip() for _, line in opening.rows[:QUICK_ROWS]]
    if not all(line.endswith("}") for line in lines) or not any(map(_KEY.search, lines)):
        return None
    before = lines[0].partition("{")[0][-1:]
    return before if before in SEPARATORS else None


def attribute_layout(opening: Opening, kind: Kind) -> Layout:
    found = dict.fromkeys(key for _, line in opening.rows for key in _KEY.findall(line))
    header = (
        "source",
        "target",
        *(key for key in found if key not in ("source", "target", "type")),
    )
    roles = header_roles(kind, header, opening.where())
    if (roles["source"], roles["target"]) != (0, 1):
        raise InputError(f"{opening.where()}: the first two cells of this format are the users")
    notes = ("Read as NetworkX's edge list with attributes.", *describe(kind, header, roles)[1:])
    preview, line = FirstRows(header, roles, (), opening.where(), ATTRIBUTES), opening.rows[0][0]
    separator = attribute_separator(opening) or SPACES
    return Layout(separator, len(header), line, preview, notes, opening.above(line))
