"""The small tables about users: who is accessible, their curves, and offers to score."""

import csv
import io
import numbers
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from imlib.errors import InputError, quoted
from imlib.inputs.columns import ADOPTERS, CURVES, OFFERS, USERS, Kind
from imlib.inputs.formats import open_parts
from imlib.inputs.locations import PathLike, locate
from imlib.inputs.rows import Rows, tally_notes

# Text that a spreadsheet would run. One more apostrophe in front keeps it text.
_FORMULA = re.compile(r"(?!-\d+$)'*[=+\-@\t\r]")
_YES = ("yes", "y", "true", "t", "1", "accepted", "accept")
_NO = ("no", "n", "false", "f", "0", "refused", "refuse", "declined", "rejected")
_SPELLINGS = dict.fromkeys(_YES, True) | dict.fromkeys(_NO, False)


@dataclass(frozen=True)
class UserTable:
    """Distinct users, each with a value and the place where it was written."""

    name: str
    users: Sequence[str]
    values: Sequence[Any]
    places: Sequence[str]
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        first: dict[str, int] = {}
        for row, user in enumerate(self.users):
            if first.setdefault(user, row) != row:
                earlier = self.places[first[user]].removeprefix(f"{self.name}, ")
                raise InputError(
                    f"{self.places[row]}: user {quoted(user)} is repeated; see {earlier}"
                )

    @classmethod
    def of(cls, name: str, given: "Iterable[Any] | UserTable", *, valued: bool) -> "UserTable":
        """A table from the argument `name`: a mapping if it is `valued`, else a list of ids."""
        if isinstance(given, UserTable):
            return given
        if valued and not isinstance(given, Mapping):
            raise InputError(f"{name} must be a mapping by user, not a {type(given).__name__}")
        if isinstance(given, str | bytes) or not isinstance(given, Iterable):
            raise InputError(f"{name} must be a list of users, not the single value {given!r}")
        users = [user_id(user, name) for user in given]
        values = list(given.values()) if isinstance(given, Mapping) else [None] * len(users)
        return cls(name, users, values, [f"{name}, item {i + 1}" for i in range(len(users))])


def user_id(user: object, where: str) -> str:
    """An id as text. An integer stands for its decimal spelling."""
    if isinstance(user, str):
        return str(user)
    if isinstance(user, numbers.Integral) and not isinstance(user, bool):
        return str(int(user))
    raise InputError(f"{where}: a user id is text or an integer, not {user!r}")


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    """A table in which text stays text, even in a spreadsheet."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *([*map(_cell, row)] for row in rows)])
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:z.6f}".rstrip("0").rstrip(".")
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def from_spreadsheet_text(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def plain_cell(cell: Any) -> str:
    """A column with gaps comes out of pandas as floats: 1.0, and NaN for a gap."""
    if cell is None or cell != cell:
        return ""
    text = str(cell).strip().casefold()
    return text[:-2] if text.endswith((".0", ",0")) else text


def spelled_answer(cell: Any) -> bool | None:
    return _SPELLINGS.get(plain_cell(cell))


def read_users(path: PathLike) -> UserTable:
    return _read(path, USERS)


def read_adopters(path: PathLike) -> UserTable:
    """A list of purchases may name a user more than once."""
    return _read(path, ADOPTERS)


def read_curves(path: PathLike) -> UserTable:
    return _read(path, CURVES)


def read_offers(path: PathLike) -> UserTable:
    return _read(path, OFFERS)


def _read(path: PathLike, kind: Kind) -> UserTable:
    place = locate(path)
    parts = open_parts(place, kind)
    users: list[str] = []
    values: list[Any] = []
    places: list[str] = []
    tally: Counter[str] = Counter()
    recruiting = False
    for rows in (rows for part in parts for rows in part.batches()):
        if "adopted" in rows.columns:
            says_yes = [
                spelled_answer(cell) is True for cell in rows.columns["adopted"].to_pylist()
            ]
            cause = "cell {} does not say yes; list only the users who have adopted"
            rows.refuse_any(pa.array([not yes for yes in says_yes], pa.bool_()), "adopted", cause)
        users += rows.ids("user").to_pylist()
        values += _values(rows)
        places += [rows.where(row) for row in range(len(rows))]
        tally += rows.tally
        if "stage" in rows.columns:
            recruiting |= "1" in map(str, rows.columns["stage"].to_pylist())
    notes = [*parts[0].notes, *tally_notes(tally)]
    if kind is OFFERS:  # imlib itself writes this table
        users = [from_spreadsheet_text(user) for user in users]
    if kind is ADOPTERS:
        firsts = dict(zip(reversed(users), reversed(places), strict=True))
        users, places = list(firsts)[::-1], list(firsts.values())[::-1]
        values = values[: len(users)]
    if recruiting:
        notes.append(
            "Its stage 1 offers are scored as if accepting one were adopting. "
            "For the whole campaign, see the forecast of `imlib plan`."
        )
    return UserTable(str(place), users, values, places, [f"{place}: {note}" for note in notes])


def _values(rows: Rows) -> list[Any]:
    if "discount" in rows.columns:
        return rows.fractions("discount").tolist()
    if "curve" in rows.columns:
        return rows.text("curve").to_pylist()
    return [None] * len(rows)
