"""How a text file is to be read."""

import csv
import re
from dataclasses import dataclass

from imlib.inputs.first_rows import FirstRows
from imlib.messages import mention

SPACES = " "  # as a separator, any run of spaces and tabs
COMMENT_MARKS = ("#", "%")
EXPORT_IT = "if it is another tool's format, export it as CSV"
OTHER_LAYOUTS = (
    f"; for a line of counts or a row for each user, see {mention('format')}; {EXPORT_IT}"
)
ATTRIBUTES = "attributes"  # NetworkX's edge list, whose rows end in a Python dictionary

Lines = list[tuple[int, str]]


@dataclass(frozen=True)
class Layout:
    separator: str
    width: int
    first_row: int  # the line on which the data starts
    preview: FirstRows  # its header is empty if there is none, or only one in a comment
    notes: tuple[str, ...]
    above: tuple[tuple[int, str], ...]  # the lines above the data: comments, titles, a header
    others: tuple[int, ...] = ()  # the columns of a matrix or of a row's friends; else all but one
    within: str = ""  # what parts the friends in one cell
    after_owner: str = ""  # the colon of `ann: bo cy`
    header_in_comment: tuple[str, ...] = ()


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


def friends_in(cell: str, within: str) -> list[str]:
    return [each.strip(" '\"") for each in cell.strip("[]{}()").split(within)] if within else [cell]
