"""A table about users as clean columns, whatever it was read from."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from imlib.errors import InputError, counted, quoted
from imlib.inputs.cells import plain_cell, spelled_answer
from imlib.inputs.columns import BARRED, KINDS, Kind
from imlib.inputs.rows import user_id


@dataclass(frozen=True)
class UserTable:
    """Distinct users, each with a value and the line where it was written."""

    name: str
    users: Sequence[str] = ()
    values: Sequence[Any] = ()
    lines: Sequence[str] = ()
    kind: Kind = KINDS["accessible"]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    barred: frozenset[str] = frozenset()  # those who may get no offer, listed or left out
    guests: Sequence[str] = ()  # the lines of orders without a user
    # What only the graph can settle:
    passed_over: Mapping[str, str] = field(default_factory=dict)  # rows, if they name a user
    doubtful_title: str | None = None  # a title, unless it names a user
    other_titles: Sequence[str] = ()

    def __post_init__(self) -> None:
        first: dict[str, int] = {}
        for row, user in enumerate(self.users if len({*self.users}) < len(self.users) else ()):
            if first.setdefault(user, row) != row:
                earlier = self.lines[first[user]].removeprefix(f"{self.name}, ")
                raise InputError(
                    f"{self.lines[row]}: user {quoted(user)} is repeated; see {earlier}"
                )

    @classmethod
    def of(cls, argument: str, given: Any) -> "UserTable":
        """From a list of ids or a mapping by id. None is empty."""
        if isinstance(given, UserTable):
            return given
        kind = KINDS[argument]
        is_valued, given = len(kind.required) > 1, {} if given is None else given
        if is_valued and not hasattr(given, "items"):
            raise InputError(f"{argument} must be a mapping by user, not a {type(given).__name__}")
        pairs = [*given.items()] if is_valued else [(u, None) for u in listed(argument, given)]
        users = [user_id(user, argument) for user, _ in pairs]
        lines = [f"{argument}, item {i + 1}" for i in range(len(users))]
        return cls(argument, kind=kind).holding(users, [value for _, value in pairs], lines)

    def holding(self, users: list[str], values: list[Any], lines: list[str]) -> "UserTable":
        if self.kind.is_of_buyers or self.kind.protects:  # these may name a user more than once
            firsts = dict(zip(reversed(users), reversed(lines), strict=True))
            users, lines = list(firsts)[::-1], list(firsts.values())[::-1]
        elif self.kind.if_no == BARRED and len({*users}) < len(users):
            return self._without_repeats(users, values, lines)
        return replace(self, users=users, values=values[: len(users)], lines=lines)

    def _without_repeats(
        self, users: list[str], values: list[Any], lines: list[str]
    ) -> "UserTable":
        """A contact who is listed twice alike counts once. With two values, they are refused."""
        first: dict[str, int] = {}
        kept = [
            row
            for row, user in enumerate(users)
            if first.setdefault(user, row) == row or values[first[user]] != values[row]
        ]
        repeats = counted(len(users) - len(kept), "row")
        return replace(
            self,
            users=[users[row] for row in kept],
            values=[values[row] for row in kept],
            lines=[lines[row] for row in kept],
            notes=[*self.notes, f"{self.name}: Skipped {repeats} where a user is repeated."],
        )

    def extended(self, users: Sequence[str], lines: Sequence[str]) -> "UserTable":
        """With these before the others. Only a list without values can be extended."""
        if not users:
            return self
        values = [*self.values, *[None] * len(users)]
        return self.holding([*users, *self.users], values, [*lines, *self.lines])

    def joined(self, other: "UserTable | None") -> "UserTable":
        """With those users of another list whom this one lacks."""
        known = {*self.users}
        pairs = zip(other.users, other.lines, strict=True) if other else ()
        new = {user: line for user, line in pairs if user not in known}
        values, barred = [None] * (len(known) + len(new)), self.barred | (other or self).barred
        users, lines = [*self.users, *new], [*self.lines, *new.values()]
        return replace(self, users=users, values=values, lines=lines, barred=barred)

    def renamed(self, meant: Mapping[str, str]) -> "UserTable":
        users = [meant.get(user, user) for user in self.users]
        return self.holding(users, [*self.values], [*self.lines]) if meant else self

    def as_mapping(self) -> Mapping[str, Any]:
        return dict(zip(self.users, self.values, strict=True))


def listed(name: str, given: Any) -> Iterable[Any]:
    if isinstance(given, pa.Array | pa.ChunkedArray):
        return given.to_pylist()
    is_table = hasattr(type(given), "columns")
    if isinstance(given, str | bytes) or not isinstance(given, Iterable) or is_table:
        shown = "a table" if is_table else f"the single value {given!r}"
        raise InputError(f"{name} must be a list of users, not {shown}")
    if isinstance(given, Mapping):  # its keys are the list, unless its values say otherwise
        refuse_gaps(name, given)
        is_binary = all(isinstance(v, numbers.Real) and v in (0, 1) for v in given.values())
        for user, value in given.items():
            if spelled_answer(value) is False and (
                is_binary or not isinstance(value, numbers.Number) or isinstance(value, bool)
            ):
                raise InputError(
                    f"{name} must be a list of users, but maps {quoted(user)} to {value!r}; list "
                    "only the users who are meant"
                )
    return given


def refuse_gaps(name: str, given: Mapping[Any, Any]) -> None:
    """Among answers, a gap is neither yes nor no."""
    gaps = [user for user, value in given.items() if not plain_cell(value)]
    filled = [value for value in given.values() if plain_cell(value)]
    if gaps and filled and all(spelled_answer(value) is not None for value in filled):
        raise InputError(f"{name} maps {quoted(gaps[0])} to {given[gaps[0]]!r}, not to yes or no")
