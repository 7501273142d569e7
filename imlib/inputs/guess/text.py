"""Works out from a text file's first lines how all of it is to be read."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY, COUNTED, EDGES, MATRIX
from imlib.inputs.glance import NUMBER, Cells, Glance, column_of, shape_of
from imlib.inputs.guess import foreign, lists, matrices, shapes
from imlib.inputs.guess.opening import SEPARATORS, Opening
from imlib.inputs.guess.roles import describe, header_roles, is_header, named_roles
from imlib.inputs.layout import COMMENT_MARKS, SPACES, Layout, Lines, split_line
from imlib.inputs.spreadsheets import spelled_answer

_LONGEST_TITLE = 20
_LIKE_IDS = ("source", "target", "type", "accepted", "tie")  # a name for one of these may be data


def find_layout(
    name: str, filled: Lines, kind: Kind, count_rows: Callable[[], int] | None
) -> Layout:
    """`filled` are the file's first lines. `count_rows` is needed unless they are all."""
    declared = kind.declared.format
    if not declared:
        foreign.refuse_text(name, filled)
    is_hinted = bool(filled and re.fullmatch(r'"?sep=.?"?\s*', filled[0][1]))  # by Excel
    filled = filled[is_hinted:]
    rows = [row for row in filled if not row[1].lstrip().startswith(COMMENT_MARKS)]
    opening = Opening(name, filled, rows, not count_rows, count_rows or int, is_hinted)
    if not rows:
        raise InputError(f"{name}: the file has no rows")
    if not kind.is_edges:
        return _table(opening, kind)
    if not declared:
        foreign.refuse_graph(name, filled, opening.is_all)
    separator = _likeliest_separator(opening, 2)
    form = declared or shapes.proposed_format(opening, separator, kind)
    if form == EDGES and shapes.attribute_separator(opening):
        return shapes.attribute_layout(opening, kind)
    if form == COUNTED:
        return shapes.below_counts(opening, kind, _table)
    if form == MATRIX:
        return matrices.matrix_layout(opening, separator, kind)
    return lists.adjacency_layout(opening, kind) if form == ADJACENCY else _table(opening, kind)


def _table(opening: Opening, kind: Kind) -> Layout:
    if not opening.rows:
        raise InputError(f"{opening.name}: the file has no rows below its counts")
    named = None if kind.declared.header is False else _below_known_header(opening, kind)
    return named or _without_known_header(opening, kind)


def _below_known_header(opening: Opening, kind: Kind) -> Layout | None:
    rows = opening.rows
    for position, (number, line) in enumerate(rows[:_LONGEST_TITLE]):
        below = [text for _, text in rows[position + 1 : position + 20]]
        fitting = [s for s in SEPARATORS if is_header(kind, split_line(line, s))]
        if not fitting:
            continue
        separator = max(fitting, key=lambda s: _fit(s, line, below))
        if separator == SPACES and not _fit(separator, line, below)[0]:
            continue  # a sentence with those words in it
        table = opening.cells(separator)
        above, header, sample = table[:position], table[position], table[position + 1 :]
        if not kind.declared.header and _names_recur(header, kind, table[:200]):
            return None
        if above and _is_data(above, header, kind, gap=number - rows[position - 1][0] > 1):
            return None
        roles = header_roles(kind, header, opening.where(position), sample)
        notes = describe(kind, header, roles)
        if above:
            notes.append(
                f"Skipped {counted(position, 'title row')} above the header on line {number}."
            )
        glance = Glance(tuple(header), roles, sample, opening.where(position + 1))
        first = number + 1
        return Layout(separator, len(header), first, glance, tuple(notes), opening.above(first))
    return None


def _fit(separator: str, header: str, below: list[str]) -> tuple[bool, bool, bool]:
    """Ranks the separators under which a line is a header."""
    width = len(split_line(header, separator))
    agreeing = sum(len(split_line(line, separator)) == width for line in below)
    usable = separator != SPACES or (width > 1 and 2 * agreeing >= len(below))
    return usable, width > 1 and separator != SPACES, separator == ","


def _names_recur(header: list[str], kind: Kind, table: list[list[str]]) -> bool:
    """Whether a seeming header, such as user1,user2, is spelled like the ids in other rows."""
    if not kind.is_edges or kind.chosen:
        return False
    roles = named_roles(kind, header)
    ends = [roles["source"], roles["target"]]
    rows = (cells for cells in table if cells != header and len(cells) > max(ends))
    shapes = {shape_of(cells[end]) for cells in rows for end in ends}
    return all(shape_of(header[end]) in shapes for end in ends)


def _is_data(above: list[list[str]], header: list[str], kind: Kind, gap: bool) -> bool:
    """Whether rows above a seeming header are data, among which stand users with such names."""
    if any(len(cells) != len(header) for cells in above) or gap:
        return False
    one_word = all(re.fullmatch(r"[^ :]+", cell) for cells in above for cell in cells)
    return (one_word or bool(kind.declared.header)) and (kind.is_edges or len(header) == 1)


def _without_known_header(opening: Opening, kind: Kind) -> Layout:
    needed, declared = len(kind.required), kind.declared.header
    separator = _likeliest_separator(opening, needed)
    table, (number, line), where = opening.cells(separator), opening.rows[0], opening.where()
    first, above = table[0], opening.above(number)
    comments = [text for _, text in above if text.lstrip().startswith(COMMENT_MARKS)]
    width = max([len(first), *(len(cells) for cells in table if separator in line[-1:])])
    if len(first) < needed and (width < needed or kind.declared.missing is None):
        mend = "; for a line of counts or a row for each user, see --format" * kind.is_edges
        raise InputError(
            f"{where}: expected {needed} cells ({', '.join(kind.required)}), "
            f"but found {quoted(line)}{mend}"
        )

    def layout(roles: dict[str, int], *notes: str, doubts: tuple[str, ...] = ()) -> Layout:
        glance = Glance((), roles, table, where, doubts=doubts)
        return Layout(separator, width, number, glance, notes, above)

    if declared is False and kind.chosen:
        numbers = [str(column + 1) for column in range(width)]
        roles = header_roles(kind, numbers, f"{where} (without a header, columns go by number)")
        return layout(roles, *describe(kind, numbers, roles))
    for comment, between in product(reversed(comments), SEPARATORS):
        header = split_line(comment.lstrip("#% \t"), between)
        if len(header) == width and is_header(kind, header):
            roles = header_roles(kind, header, where, table)
            return replace(
                layout(roles, *describe(kind, header, roles)), header_in_comment=tuple(header)
            )
    if declared or (declared is None and (kind.chosen or _looks_like_header(kind, table))):
        roles = header_roles(kind, first, where, table[1:])
        notes = (f"Line {number} is read as a header.", *describe(kind, first, roles))
        glance = Glance(tuple(first), roles, table[1:], opening.where(1))
        return Layout(separator, len(first), number + 1, glance, notes, opening.above(number + 1))
    # Beside those who are to be left alone may stand a reason, but never a "no".
    # A single row may as well be a list that runs across.
    has_reasons = kind.protects and len(table) > 1
    has_reasons &= all(
        cells[1:] and all(spelled_answer(cell) is not False for cell in cells[1:])
        for cells in table
    )
    if width > needed and not kind.is_edges and not has_reasons:
        raise InputError(
            f"{where}: there are {width} columns and no header; "
            f"add one that names {', '.join(kind.required)}"
        )
    if kind.is_edges and not kind.declared.format and _has_relations(table):
        raise InputError(
            f"{where}: the second column holds relations such as {quoted(table[-1][1])}, as in a "
            "SIF file, and the third holds users; give --no-header --source-column 1 "
            "--target-column 3, or name the columns of a header"
        )
    first += [""] * needed
    doubts: tuple[str, ...] = ()
    sentence = f"There is no header: line {number} is data"
    if kind.is_edges:
        sentence += f", an arc from {quoted(first[0])} to {quoted(first[1])}"
    if kind.is_edges and needed > 2:
        sentence += f". The third column is read as the {kind.required[2]}"
    if width > needed > 2:
        sentence += ", and later ones are unused"
    elif width > needed and not kind.is_edges:
        doubts = (f"{where}: there is no header, so only the first column is read as users.",)
    elif width > needed:
        sentence += ". Columns after the second are unused (see --probabilities)"
    if comments and not kind.is_edges:
        sentence += f". Skipped {counted(len(comments), 'line')} of comment above it"
    roles = {role: column for column, role in enumerate(kind.required)}
    return layout(roles, sentence + ".", doubts=doubts)


def _has_relations(table: Cells) -> bool:
    """As in `ann knows bo`, or `ann -> bo`."""
    if any(len(cells) < 3 for cells in table):
        return False
    first, middle, last = (column_of(table, column) for column in range(3))
    if any(map(NUMBER.fullmatch, middle)) or not middle.isdisjoint(first | last):
        return False
    is_arrow = all(re.fullmatch(r"<?[-=]+>?|→|pp|pd", cell) for cell in middle)
    return is_arrow or (bool(first & last) and 2 * len(middle) <= len(table))


def _likeliest_separator(opening: Opening, needed: int) -> str:
    def evidence(separator: str) -> tuple[float, float, bool]:
        table = opening.cells(separator, 200)
        split = [cells for cells in table if len(cells) > 1]
        if not split:
            return 0, 0, False
        numeric = sum(cells[0].isdigit() and cells[1].isdigit() for cells in split)
        # A bad row or two must not hand the file to a separator that merely occurs in names.
        share = 1.0 if separator != SPACES and len(split) > 0.9 * len(table) else 0.0
        widths = Counter(len(cells) for cells in split)
        recur = len(widths) == 1 and bool(column_of(split, 0) & column_of(split, 1))
        return numeric / len(table), max(share, max(widths.values()) / len(table)), recur

    if needed == 1:  # "Port Alba" is one user
        return max(SEPARATORS[:3], key=lambda s: (evidence(s)[1] > 0.5, s == ","))
    return max(SEPARATORS, key=evidence)


def _is_spelled_like(cell: str, others: set[str]) -> bool:
    return "0" in shape_of(cell) and shape_of(cell) in map(shape_of, others)


def _looks_like_header(kind: Kind, table: list[list[str]]) -> bool:
    first, rest = table[0], table[1:]
    if not first[0] and len(first) > len(kind.required):  # pandas leaves its index unnamed
        return True
    if any(NUMBER.fullmatch(cell) for cell in first):
        return False
    if not kind.is_edges and ("@" in first[0] or _is_spelled_like(first[0], column_of(rest, 0))):
        return False
    named = named_roles(kind, first)
    if any(first[column] in column_of(rest, column) for column in named.values()):
        return False  # as `opted out` beside each user
    if any(len(first[column]) > 3 for role, column in named.items() if role not in _LIKE_IDS):
        return True
    numeric = [
        all(column < len(cells) and NUMBER.fullmatch(cells[column]) for cells in rest)
        for column in range(len(first))
    ]
    if not rest or len(first) > len(kind.required):
        return bool(rest) and any(numeric)
    return (all(numeric) or any(numeric[2:])) if kind.is_edges else any(numeric)
