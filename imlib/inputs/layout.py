"""Works out from a text file's first lines how all of it is to be read."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import Kind, describe, header_roles, is_header, named_roles

SPACES = " "  # as a separator, any run of spaces and tabs
COMMENT_MARKS = ("#", "%")

_SEPARATORS = ("\t", ";", ",", "|", SPACES)
_LONGEST_TITLE = 20
_LIKE_IDS = ("source", "target", "type", "accepted")  # a name for one of these may be data
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?\s*%?")
_OTHER_FORMATS = (
    (r"%\s*bip\b", "a bipartite KONECT file, whose two columns number different things"),
    (r"<\?xml|<gexf|<!doctype|<html", "an XML or HTML document"),
    (r"(strict\s+)?(di)?graph\b[^\n]*\{", "a Graphviz file"),
    (r"\*(vertices|network)\b", "a Pajek file"),
    (r"(\[\s*)?\{\s*\"|\[\s*[\[\"]", "a JSON document"),
)


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    roles: dict[str, int]
    first_row: int  # the line on which the data starts
    header: tuple[str, ...]  # empty if there is none, or only one in a comment
    notes: tuple[str, ...]
    comments: tuple[str, ...]  # those above the data


def split_line(line: str, separator: str) -> list[str]:
    """The cells of one line, without padding or empty cells at its end."""
    if separator == SPACES:
        if '"' not in line:
            return re.findall(r"[^ \t\n]+", line)
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = line.split(separator)
    return without_empty_end([cell.strip() for cell in cells])


def without_empty_end(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_layout(name: str, head: Sequence[str], kind: Kind) -> Layout:
    """The layout of the file `name`, whose first lines are `head`."""
    opening = "\n".join(head[:20]).lstrip()
    for pattern, what in _OTHER_FORMATS:
        if re.match(pattern, opening, re.IGNORECASE):
            raise InputError(f"{name}: this is {what}; export it as a CSV edge list")
    filled = [(number, line) for number, line in enumerate(head, 1) if line.strip(' \t,;|"')]
    if filled and re.fullmatch(r'"?sep=.?"?\s*', filled[0][1]):  # Excel's hint
        filled = filled[1:]
    rows = [row for row in filled if not row[1].lstrip().startswith(COMMENT_MARKS)]
    named = _below_known_header(name, filled, rows, kind)
    if named:
        return named
    if not rows:
        raise InputError(f"{name}: the file has no rows")
    return _without_known_header(name, filled, rows, kind)


Lines = list[tuple[int, str]]


def _below_known_header(name: str, filled: Lines, rows: Lines, kind: Kind) -> Layout | None:
    for position, (number, line) in enumerate(rows[:_LONGEST_TITLE]):
        below = [text for _, text in rows[position + 1 : position + 20]]
        fitting = [s for s in _SEPARATORS if is_header(kind, split_line(line, s))]
        if not fitting:
            continue
        separator = max(fitting, key=lambda s: _fit(s, line, below))
        header = split_line(line, separator)
        width = len(header)
        if separator == SPACES and not _fit(separator, line, below)[0]:
            continue  # a sentence with those words in it
        if _names_recur(header, kind, [split_line(text, separator) for _, text in rows[:200]]):
            return None
        above = [split_line(text, separator) for _, text in rows[:position]]
        if above and _is_data(above, header, kind, gap=number - rows[position - 1][0] > 1):
            return None
        roles = header_roles(kind, header, f"{name}, line {number}")
        notes = describe(kind, header, roles)
        if above:
            notes.append(
                f"Skipped {counted(position, 'title row')} above the header on line {number}."
            )
        return Layout(
            separator, width, roles, number + 1, tuple(header), tuple(notes), _above(filled, number)
        )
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
    shapes = {re.sub(r"\d+", "0", cells[end]) for cells in rows for end in ends}
    return all(re.sub(r"\d+", "0", header[end]) in shapes for end in ends)


def _is_data(above: list[list[str]], header: list[str], kind: Kind, gap: bool) -> bool:
    """Whether rows above a seeming header are data, among which stand users with such names."""
    if any(len(cells) != len(header) for cells in above) or gap:
        return False
    one_word = all(re.fullmatch(r"[^ :]+", cell) for cells in above for cell in cells)
    return one_word and (kind.is_edges or len(header) == 1)


def _above(filled: Lines, first: int) -> tuple[str, ...]:
    return tuple(line for number, line in filled if number < first)


def _without_known_header(name: str, filled: Lines, rows: Lines, kind: Kind) -> Layout:
    needed = len(kind.required)
    separator = _likeliest_separator([line for _, line in rows], needed)
    table = [split_line(line, separator) for _, line in rows]
    number, first = rows[0][0], table[0]
    where = f"{name}, line {number}"
    comments = _above(filled, number)
    if len(first) < needed:
        raise InputError(
            f"{where}: expected {needed} cells ({', '.join(kind.required)}), "
            f"but found {quoted(rows[0][1])}"
        )
    width = max([len(first), *(len(cells) for cells in table if separator in rows[0][1][-1:])])
    for comment, between in product(reversed(comments), _SEPARATORS):
        header = split_line(comment.lstrip("#% \t"), between)
        if len(header) == width and is_header(kind, header):
            roles = header_roles(kind, header, where)
            said = tuple(describe(kind, header, roles))
            return Layout(separator, width, roles, number, (), said, comments)
    if kind.chosen or _looks_like_header(kind, table):
        roles = header_roles(kind, first, where)
        notes = (f"Line {number} is read as a header.", *describe(kind, first, roles))
        return Layout(separator, len(first), roles, number + 1, tuple(first), notes, comments)
    if width > needed and not kind.is_edges:
        raise InputError(
            f"{where}: there are {width} columns and no header; "
            f"add one that names {', '.join(kind.required)}"
        )
    roles = {role: column for column, role in enumerate(kind.required)}
    sentence = f"There is no header: line {number} is data"
    if kind.is_edges:
        sentence += f", an arc from {quoted(first[0])} to {quoted(first[1])}"
    if kind.is_edges and needed > 2:
        sentence += f". The third column is read as the {kind.required[2]}"
    if width > needed > 2:
        sentence += ", and later ones are unused"
    elif width > needed:
        sentence += ". Columns after the second are unused (see --probabilities)"
    if comments and not kind.is_edges:
        sentence += f". Skipped {counted(len(comments), 'line')} of comment above it"
    return Layout(separator, width, roles, number, (), (sentence + ".",), comments)


def _likeliest_separator(lines: list[str], needed: int) -> str:
    def evidence(separator: str) -> tuple[float, float]:
        table = [split_line(line, separator) for line in lines[:200]]
        split = [cells for cells in table if len(cells) > 1]
        if not split:
            return 0, 0
        numeric = sum(cells[0].isdigit() and cells[1].isdigit() for cells in split)
        # A bad row or two must not hand the file to a separator that merely occurs in names.
        share = 1.0 if separator != SPACES and len(split) > 0.9 * len(table) else 0.0
        widths = Counter(len(cells) for cells in split)
        return numeric / len(table), max(share, max(widths.values()) / len(table))

    if needed == 1:  # "Port Alba" is one user
        return max(_SEPARATORS[:3], key=lambda s: (evidence(s)[1] > 0.5, s == ","))
    return max(_SEPARATORS, key=evidence)


def _looks_like_header(kind: Kind, table: list[list[str]]) -> bool:
    first, rest = table[0], table[1:]
    if not first[0] and len(first) > len(kind.required):  # pandas leaves its index unnamed
        return True
    if any(_NUMBER.fullmatch(cell) for cell in first):
        return False
    named = named_roles(kind, first)
    if any(len(first[column]) > 3 for role, column in named.items() if role not in _LIKE_IDS):
        return True
    numeric = [
        all(column < len(cells) and _NUMBER.fullmatch(cells[column]) for cells in rest)
        for column in range(len(first))
    ]
    if not rest or len(first) > len(kind.required):
        return bool(rest) and any(numeric)
    return (all(numeric) or any(numeric[2:])) if kind.is_edges else any(numeric)
