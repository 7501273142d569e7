"""Works out from a text file's first lines how all of it is to be read."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import product

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import ADJACENCY, COUNTED, EDGES, MATRIX
from imlib.inputs.first_rows import NUMBER, QUICK_ROWS, Cells, FirstRows, column_of, shape_of
from imlib.inputs.guess import foreign, lists, matrices, shapes
from imlib.inputs.guess.opening import SEPARATORS, Opening
from imlib.inputs.guess.roles import describe, header_roles, is_header, named_roles
from imlib.inputs.layout import COMMENT_MARKS, OTHER_LAYOUTS, SPACES, Layout, Lines, split_line
from imlib.inputs.table_titles import HARMLESS, candidates, plain_title
from imlib.messages import mention

_LONGEST_TITLE = 20  # lines above a header; looking further risks taking data for one
_LIKE_IDS = ("source", "target", "type", "tie")  # a name for one of these may be data


def find_layout(
    name: str, filled: Lines, kind: Kind, count_rows: Callable[[], int] | None
) -> Layout:
    """Return the layout of a file whose first lines that are not blank are `filled`.

    `count_rows` counts the whole file's rows, and is None if it has no further lines.
    """
    declared = kind.declared.format
    is_hinted = bool(filled and re.fullmatch(r'"?sep=.?"?\s*', filled[0][1]))  # by Excel
    filled = filled[is_hinted:]
    rows = [row for row in filled if not row[1].lstrip().startswith(COMMENT_MARKS)]
    opening = Opening(name, filled, rows, not count_rows, count_rows or int, is_hinted)
    if not rows:
        raise InputError(f"{name}: the file has no rows")
    if not declared:
        foreign.refuse_markup(name, rows)
    if not kind.is_edges:
        return _table(opening, kind)
    if not declared:
        foreign.refuse_meaningful_comments(name, filled)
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
    return named or (_without_known_header if kind.is_edges else _untitled_list)(opening, kind)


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
        if not kind.declared.header and _names_recur(header, kind, table[:QUICK_ROWS]):
            return None
        if above and _is_data(above, header, kind, gap=number - rows[position - 1][0] > 1):
            return None
        roles = header_roles(kind, header, opening.where(position), sample) if kind.is_edges else {}
        notes = describe(kind, header, roles) if kind.is_edges else []
        if above:
            notes.append(
                f"Skipped {counted(position, 'title row')} above the header on line {number}."
            )
        preview = FirstRows(tuple(header), roles, sample, opening.where(position + 1))
        first = number + 1
        return Layout(separator, len(header), first, preview, tuple(notes), opening.above(first))
    return None


def _fit(separator: str, header: str, below: list[str]) -> tuple[bool, bool, bool]:
    """Ranks the separators under which a line is a header."""
    width = len(split_line(header, separator))
    agreeing = sum(len(split_line(line, separator)) == width for line in below)
    # Most rows must have its width, or a title such as `source target list` passes for a header.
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


def _untitled_list(opening: Opening, kind: Kind) -> Layout:
    """A table that is no graph, and whose first row does not name all its roles."""
    needed = len(kind.required)
    separator = _likeliest_separator(opening, needed)
    table, (number, line), where = opening.cells(separator), opening.rows[0], opening.where()
    first, above = table[0], opening.above(number)
    width = max([len(first), *(len(cells) for cells in table if separator in line[-1:])])
    for (_, comment), between in product(reversed(above), SEPARATORS):
        header = tuple(split_line(comment.lstrip("#% \t"), between))
        if len(header) == width and is_header(kind, header):
            preview = FirstRows(rows=table, where=where, implied_header=header)
            return Layout(separator, width, number, preview, (), above, header_in_comment=header)
    is_unlike = kind.declared.header or _may_be_titles(kind, table)
    # Only the graph can tell whether a lone word above a list of users is one of them.
    is_doubtful = (
        is_unlike and width == 1 and kind.required == ("user",) and not kind.declared.header
    )
    if is_unlike and not is_doubtful:
        preview = FirstRows(tuple(first), {}, table[1:], opening.where(1))
        return Layout(separator, len(first), number + 1, preview, (), opening.above(number + 1))
    # Beside those who are to be left alone may stand a reason. One row may be a list across.
    if len(first) < needed or (width > needed and not (kind.protects and table[1:])):
        raise InputError(
            f"{where}: expected a header that names {', '.join(kind.instead or kind.required)}, "
            f"but found {quoted(line)}"
        )
    note = f"There is no header: line {number} is data."
    note += f" Skipped {counted(len(above), 'line')} of comment above it." * bool(above)
    preview = FirstRows(
        roles={role: column for column, role in enumerate(kind.required)},
        rows=table,
        where=where,
        implied_header=(*kind.required, *[""] * (width - needed)),
        doubtful_title=first[0] if is_doubtful else None,
    )
    return Layout(separator, width, number, preview, (note,), above)


def _may_be_titles(kind: Kind, table: list[list[str]]) -> bool:
    first, rest = table[0], table[1:]
    if any(map(NUMBER.fullmatch, first)) or "@" in first[0]:
        return False
    if len(first) > len(kind.required) and not kind.protects:  # without titles it cannot be read
        return True
    if _is_spelled_like(first[0], column_of(rest, 0)):
        return False
    if kind.required == ("code",):  # a title must not be handed out as one
        forms = {(len(cell), cell.isupper()) for cell in column_of(rest, 0)}
        return (len(first[0]), first[0].isupper()) not in forms and first[0].isalpha()
    named = [column for columns in candidates(kind, first).values() for column in columns]
    named += [column for column, cell in enumerate(first) if plain_title(cell) in HARMLESS]
    if any(first[column] not in column_of(rest, column) for column in named):
        return True
    return any(
        cells and all(NUMBER.fullmatch(cell) or "@" in cell for cell in cells)
        for cells in (column_of(rest, column) for column in range(len(first)))
    )


def _without_known_header(opening: Opening, kind: Kind) -> Layout:
    needed, declared = len(kind.required), kind.declared.header
    separator = _likeliest_separator(opening, needed)
    table, (number, line), where = opening.cells(separator), opening.rows[0], opening.where()
    first, above = table[0], opening.above(number)
    comments = [text for _, text in above if text.lstrip().startswith(COMMENT_MARKS)]
    width = max([len(first), *(len(cells) for cells in table if separator in line[-1:])])
    if len(first) < needed and (width < needed or kind.declared.missing is None):
        raise InputError(
            f"{where}: expected {needed} cells ({', '.join(kind.required)}), "
            f"but found {quoted(line)}{OTHER_LAYOUTS}"
        )

    def layout(roles: dict[str, int], *notes: str) -> Layout:
        return Layout(separator, width, number, FirstRows((), roles, table, where), notes, above)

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
        preview = FirstRows(tuple(first), roles, table[1:], opening.where(1))
        return Layout(separator, len(first), number + 1, preview, notes, opening.above(number + 1))
    if not kind.declared.format and _has_relations(table):
        raise InputError(
            f"{where}: the second column holds relations such as {quoted(table[-1][1])}, as in a "
            f"SIF file, and the third holds users; give {mention('header', False)} "
            f"{mention('source_column', 1)} {mention('target_column', 3)}, or name the columns of "
            "a header"
        )
    first = first + [""] * needed
    sentence = f"There is no header: line {number} is data, an arc from {quoted(first[0])} to "
    sentence += quoted(first[1])
    if needed > 2:
        sentence += f". The third column is read as the {kind.required[2]}"
    if width > needed > 2:
        sentence += ", and later ones are unused"
    elif width > needed:
        sentence += f". Columns after the second are unused (see {mention('probabilities')})"
    roles = {role: column for column, role in enumerate(kind.required)}
    return layout(roles, sentence + ".")


def _has_relations(table: Cells) -> bool:
    """As in `ann knows bo`, or `ann -> bo`."""
    if any(len(cells) < 3 for cells in table):
        return False
    first, middle, last = (column_of(table, column) for column in range(3))
    if any(map(NUMBER.fullmatch, middle)) or not middle.isdisjoint(first | last):
        return False
    is_arrow = all(re.fullmatch(r"<?[-=]+>?|→|pp|pd", cell) for cell in middle)
    return is_arrow or bool(first & last)


def _likeliest_separator(opening: Opening, needed: int) -> str:
    def evidence(separator: str) -> tuple[float, float, bool]:
        table = opening.cells(separator, QUICK_ROWS)
        split = [cells for cells in table if len(cells) > 1]
        if not split:
            return 0, 0, False
        numeric = sum(cells[0].isdigit() and cells[1].isdigit() for cells in split)
        # A bad row or two must not hand the file to a separator that merely occurs in names.
        share = 1.0 if separator != SPACES and len(split) > 0.9 * len(table) else 0.0
        widths = Counter(len(cells) for cells in split)
        recur = len(widths) == 1 and bool(column_of(split, 0) & column_of(split, 1))
        return numeric / len(table), max(share, max(widths.values()) / len(table)), recur

    if needed == 1:  # "Port Alba" is one user, and so is a rare "Ann; the elder"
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
    named = named_roles(kind, first)
    if any(first[column] in column_of(rest, column) for column in named.values()):
        return False
    if any(len(first[column]) > 3 for role, column in named.items() if role not in _LIKE_IDS):
        return True
    numeric = [
        all(column < len(cells) and NUMBER.fullmatch(cells[column]) for cells in rest)
        for column in range(len(first))
    ]
    if not rest or len(first) > len(kind.required):
        return bool(rest) and any(numeric)
    return all(numeric) or any(numeric[2:])
