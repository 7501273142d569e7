"""Answers to offers, spelled as people spell them."""

from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import ANSWERS
from imlib.inputs.formats import open_parts
from imlib.inputs.locations import Location, PathLike, locate
from imlib.inputs.tables import from_spreadsheet_text, plain_cell, spelled_answer


@dataclass(frozen=True)
class Answer:
    where: str
    user: str
    accepted: bool
    round: int | None


def read_answers(path: PathLike | Location, round_given: int | None = None) -> list[Answer]:
    """The rows that have an answer. `round_given` is for those that name no round."""
    answers = []
    for rows in (rows for part in open_parts(locate(path), ANSWERS) for rows in part.batches()):
        cells = {role: column.to_pylist() for role, column in rows.columns.items()}
        for row, user in enumerate(rows.ids("user").to_pylist()):
            where, spelled = rows.where(row), plain_cell(cells["accepted"][row])
            if not spelled:
                continue
            if (accepted := spelled_answer(spelled)) is None:
                raise InputError(
                    f"{where}: the answer {quoted(cells['accepted'][row])} is not yes, no or empty"
                )
            number = _round(where, cells["round"][row] if "round" in cells else None, round_given)
            answers.append(Answer(where, from_spreadsheet_text(user), accepted, number))
    return answers


def _round(where: str, cell: Any, given: int | None) -> int | None:
    text = plain_cell(cell)
    if not text:
        return given
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{where}: the round {quoted(cell)} is not a whole number")
    if given not in (None, int(text)):
        raise InputError(f"{where}: the row is for round {text}, and --round says {given}")
    return int(text)
