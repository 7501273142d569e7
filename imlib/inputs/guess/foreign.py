"""Refuses text that is no table, though its lines could be split into cells."""

import re

from imlib.errors import InputError
from imlib.inputs.layout import EXPORT_IT, Lines
from imlib.messages import mention

# A tag, JSON, a section's name, or a statement.
_MARKUP = re.compile(
    r"""(<[?!]|<\w+[\s>]|\{\s*("|$)|\[\s*([\["{]|$)"""
    r"""|\*\w+\s|\w+def>|@prefix\s|[\w\s]*graph\b.*\{|.*\);$)"""
)


def refuse_markup(name: str, rows: Lines) -> None:
    if _MARKUP.match(rows[0][1].strip()):
        raise InputError(f"{name}, line {rows[0][0]}: this is no row of a table; {EXPORT_IT}")


def refuse_meaningful_comments(name: str, filled: Lines) -> None:
    """Refuse a graph format whose comments say that its columns or rows hold different things."""
    cells = [line.split() or [""] for _, line in filled]
    users = {own[0] for own in cells if own[0] != "#"}
    for row, (number, line) in enumerate(filled):
        is_among_rows = 0 < row < len(cells) - 1 and "#" not in (
            cells[row - 1][0],
            cells[row + 1][0],
        )
        is_heading = cells[row][0] == "#" and len(cells[row]) < 3 and users >= {*cells[row][1:]}
        if re.match(r"%\s*bip\b", line) or (is_among_rows and is_heading):
            raise InputError(
                f"{name}, line {number}: by this comment, the file is no list of arcs between "
                f"users; {EXPORT_IT}, or else give {mention('format', 'edges')}"
            )
