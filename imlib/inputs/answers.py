"""Answers to offers, spelled as people spell them."""

from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import ANSWERS
from imlib.inputs.formats import open_parts
from imlib.inputs.locations import Location, PathLike, locate
from imlib.inputs.tables import from_spreadsheet_text

_YES = ("yes", "y", "true", "t", "1", "accepted", "accept")
_NO = ("no", "n", "false", "f", "0", "refused", "refuse", "declined", "rejected")
_SPELLINGS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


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
            where, spelled = rows.where(row), _plain(cells["accepted"][row])
            if not spelled:
                continue
            if spelled not in _SPELLINGS:
                raise InputError(
                    f"{where}: the answer {quoted(cells['accepted'][row])} is not yes, no or empty"
                )
            number = _round(where, cells["round"][row] if "round" in cells else None, round_given)
            answers.append(Answer(where, from_spreadsheet_text(user), _SPELLINGS[spelled], number))
    return answers


def _plain(cell: Any) -> str:
    """A column with gaps comes out of pandas as floats: 1.0, and NaN for a gap."""
    if cell is None or cell != cell:
        return ""
    text = str(cell).strip().casefold()
    return text[:-2] if text.endswith((".0", ",0")) else text


def _round(where: str, cell: Any, given: int | None) -> int | None:
    text = _plain(cell)
    if not text:
        return given
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{where}: the round {quoted(cell)} is not a whole number")
    if given not in (None, int(text)):
        raise InputError(f"{where}: the row is for round {text}, and --round says {given}")
    return int(text)
