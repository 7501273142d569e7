"""The tables about users, from files, data frames or plain Python."""

import numbers
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import (
    CURVES,
    GROUPS,
    MEMBERS,
    OFFERS,
    PROTECTED,
    USERS,
    VALUES,
    Kind,
)
from imlib.inputs.flags import barred_rows, refuse_unflagged
from imlib.inputs.guess.names import NAMES, asks_about, names_an_id, plain_name, stem
from imlib.inputs.opened import Table, is_table
from imlib.inputs.rows import Rows, user_id
from imlib.inputs.spreadsheets import plain_cell, spelled_answer, unguarded, written_users

_KINDS = {
    "accessible": USERS,
    "adopted": MEMBERS,
    "agent_curves": CURVES,
    "candidates": USERS,
    "curves": CURVES,
    "customers": MEMBERS,
    "exclude": PROTECTED,
    "groups": GROUPS,
    "offers": OFFERS,
    "opted_out": PROTECTED,
    "values": VALUES,
}
_TO_TAKE_BACK = ", or add --correct to take a report back"


@dataclass(frozen=True)
class UserTable:
    """Distinct users, each with a value and the line where it was written."""

    name: str
    users: Sequence[str]
    values: Sequence[Any]
    lines: Sequence[str]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    kind: Kind = USERS
    barred: frozenset[str] = frozenset()  # those whom a column says to leave alone
    passed_over: Mapping[str, str] = field(default_factory=dict)  # rows, if they name a user
    header: Sequence[str] = ()
    other_ids: Sequence[str] = ()  # the titles of columns that may hold the graph's ids instead

    def __post_init__(self) -> None:
        first: dict[str, int] = {}
        for row, user in enumerate(self.users):
            if first.setdefault(user, row) != row:
                earlier = self.lines[first[user]].removeprefix(f"{self.name}, ")
                raise InputError(
                    f"{self.lines[row]}: user {quoted(user)} is repeated; see {earlier}"
                )

    @classmethod
    def of(cls, argument: str, given: Any, name: str | None = None) -> "UserTable":
        """From a `pathlib.Path`, a data frame, a list of ids or a mapping by id. None is empty."""
        if isinstance(given, UserTable):
            return given
        if is_table(given):
            return read_table(argument, given)
        kind, name = _KINDS[argument], name or argument
        is_valued, given = len(kind.required) > 1, {} if given is None else given
        if is_valued and not hasattr(given, "items"):
            raise InputError(f"{name} must be a mapping by user, not a {type(given).__name__}")
        pairs = list(given.items()) if is_valued else [(user, None) for user in listed(name, given)]
        users = [user_id(user, name) for user, _ in pairs]
        lines = [f"{name}, item {i + 1}" for i in range(len(users))]
        return _distinct(kind, name, users, [value for _, value in pairs], lines, [])

    def extended(self, users: Sequence[str], lines: Sequence[str]) -> "UserTable":
        """With these before the others. Only a list without values can be extended."""
        if not users:
            return self
        return self._with(
            [*users, *self.users], [*self.values, *[None] * len(users)], [*lines, *self.lines]
        )

    def renamed(self, meant: Mapping[str, str]) -> "UserTable":
        users = [meant.get(user, user) for user in self.users]
        barred = frozenset(meant.get(user, user) for user in self.barred)
        return replace(self._with(users, [*self.values], [*self.lines]), barred=barred)

    def _with(self, users: list[str], values: list[Any], lines: list[str]) -> "UserTable":
        found = _distinct(self.kind, self.name, users, values, lines, [])
        return replace(self, users=found.users, values=found.values, lines=found.lines)

    def as_mapping(self) -> Mapping[str, Any]:
        return dict(zip(self.users, self.values, strict=True))


def listed(name: str, given: Any) -> Iterable[Any]:
    if isinstance(given, pa.Array | pa.ChunkedArray):
        return given.to_pylist()
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or is_table(given):
        shown = "a table" if is_table(given) else f"the single value {given!r}"
        raise InputError(f"{name} must be a list of users, not {shown}")
    if isinstance(given, Mapping):  # its keys are the list, unless its values say otherwise
        _refuse_gaps(name, given)
        is_binary = all(isinstance(v, numbers.Real) and v in (0, 1) for v in given.values())
        for user, value in given.items():
            if _says_no(value) and (
                is_binary or not isinstance(value, numbers.Number) or isinstance(value, bool)
            ):
                raise InputError(
                    f"{name} must be a list of users, but maps {quoted(user)} to {value!r}; list "
                    "only the users who are meant"
                )
    return given


def _refuse_gaps(name: str, given: Mapping[Any, Any]) -> None:
    """Among answers, a gap is neither yes nor no."""
    gaps = [user for user, value in given.items() if not plain_cell(value)]
    filled = [value for value in given.values() if plain_cell(value)]
    if gaps and filled and all(spelled_answer(value) is not None for value in filled):
        raise InputError(f"{name} maps {quoted(gaps[0])} to {given[gaps[0]]!r}, not to yes or no")


def _says_no(value: Any) -> bool:
    return spelled_answer(value) is False


def read_table(argument: str, source: Any) -> UserTable:
    """The table for `argument`, such as "accessible" or "curves", from a file or a data frame."""
    kind = _KINDS[argument]
    table = Table(source, kind, argument)
    users: list[str] = []
    values: list[Any] = []
    lines: list[str] = []
    barred: dict[str, str] = {}
    recruiting = False
    for rows in table.batches():
        if "flag" in rows.columns:
            refuse_unflagged(rows, argument, _TO_TAKE_BACK * (argument in ("adopted", "opted_out")))
        users += written_users(rows) if kind is OFFERS else rows.ids("user").to_pylist()
        if kind.heeds_consent:
            first = len(users) - len(rows)
            barred |= {users[first + row]: title for row, title in barred_rows(rows).items()}
        values += _values(rows)
        lines += rows.lines()
        if "stage" in rows.columns:
            recruiting |= "1" in map(str, rows.columns["stage"].to_pylist())
    doubts = table.doubts
    if recruiting:
        doubts.append(
            f"{table.name}: Its stage 1 offers are scored as if accepting one were adopting. "
            "For the whole campaign, see the forecast of `imlib plan`."
        )
    doubts += [
        f"{table.name}: by its column {quoted(title)}, {counted(count, 'user')} may get no offer."
        for title, count in Counter(barred.values()).items()
    ]
    return replace(
        _with_origin(_distinct(kind, table.name, users, values, lines, table.notes), table),
        doubts=doubts,
        barred=frozenset(barred),
    )


def _with_origin(listed: UserTable, table: Table) -> UserTable:
    """With what only the graph can settle."""
    passed_over, title = table.passed_over(), table.user_title
    is_known = title is not None and (plain_name(title) in NAMES["user"] or not stem(title))
    if is_known and not listed.kind.protects:
        passed_over.pop(str(title), None)
    likely = (each for each in table.header if each != title and names_an_id(each))
    return replace(
        listed,
        doubts=table.doubts,
        passed_over=passed_over,
        header=table.header,
        other_ids=[*likely],
    )


@dataclass(frozen=True)
class Statements:
    """The users of whom something is reported, and those of whom a correction denies it."""

    stated: UserTable = field(default_factory=lambda: UserTable("", (), (), ()))
    denied: UserTable = field(default_factory=lambda: UserTable("", (), (), ()))

    @classmethod
    def of(cls, argument: str, given: Any, correct: bool) -> "Statements":
        """A denial is "no" in a column such as `adopted`, or False in a mapping."""
        if not correct or not (is_table(given) or isinstance(given, Mapping)):
            return cls(UserTable.of(argument, given))
        lines: dict[bool, dict[str, str]] = {True: {}, False: {}}
        if isinstance(given, Mapping):
            _refuse_gaps(argument, given)
            for item, (user, says) in enumerate(given.items(), 1):
                lines[not _says_no(says)][user_id(user, argument)] = f"{argument}, item {item}"
        kind = _KINDS[argument]
        table = Table(given, kind, argument) if is_table(given) else None
        for rows in table.batches() if table else ():
            flags = rows.cells("flag", 1)
            is_about = asks_about(argument, rows.titles.get("flag", ""))
            denials = [is_about and _says_no(flag) for flag in flags]
            if "flag" in rows.columns:
                refuse_unflagged(rows.take([i for i, no in enumerate(denials) if not no]), argument)
            for row, user in enumerate(rows.ids("user").to_pylist()):
                lines[not denials[row]].setdefault(user, rows.where(row))
        for user in lines[True].keys() & lines[False].keys():
            raise InputError(f"{lines[False][user]}: user {quoted(user)} has both a yes and a no")
        name = table.name if table else argument
        stated, denied = (
            UserTable(name, [*own], [None] * len(own), [*own.values()]) for own in lines.values()
        )
        stated = replace(stated, kind=kind)
        return cls(_with_origin(stated, table) if table else stated, denied)


def _distinct(
    kind: Kind, name: str, users: list[str], values: list[Any], lines: list[str], notes: list[str]
) -> UserTable:
    if kind in (MEMBERS, PROTECTED):  # a list of purchases names a user more than once
        firsts = dict(zip(reversed(users), reversed(lines), strict=True))
        users, lines = list(firsts)[::-1], list(firsts.values())[::-1]
    return UserTable(name, users, values[: len(users)], lines, notes, kind=kind)


def _values(rows: Rows) -> list[Any]:
    if "discount" in rows.columns:
        return rows.fractions("discount").tolist()
    if "value" in rows.columns:
        return rows.amounts("value").tolist()
    if "group" in rows.columns:
        return rows.ids("group").to_pylist()
    if "curve" in rows.columns:
        return [unguarded(name) for name in rows.texts_or_gaps("curve")]
    return [None] * len(rows)
