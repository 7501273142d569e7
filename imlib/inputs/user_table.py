"""A table about users as clean columns, whatever it was read from."""

import hashlib
import json
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.inputs.cells import plain_cell, spelled_answer
from imlib.inputs.columns import BARRED, KINDS, Kind
from imlib.inputs.rows import numbered_lines, user_id
from imlib.records import fingerprint
from imlib.texts import NO_TEXTS, Texts


@dataclass(frozen=True)
class UserTable:
    """Distinct users, each with a value and the line where it was written."""

    name: str
    users: Texts = NO_TEXTS
    values: Sequence[Any] = ()
    lines: Texts = NO_TEXTS
    kind: Kind = KINDS["accessible"]
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()
    barred: frozenset[str] = frozenset()  # those who may get no offer, listed or left out
    guests: Sequence[str] = ()  # the lines of orders without a user
    # What only the graph can settle:
    passed_over: Mapping[str, str] = field(default_factory=dict)  # rows, if they name a user
    doubtful_title: str | None = None  # a title, unless it names a user
    other_titles: Sequence[str] = ()

    @classmethod
    def of(cls, argument: str, given: Any) -> "UserTable":
        """From a list of ids or a mapping by id. None is empty."""
        if isinstance(given, UserTable):
            return given
        kind = KINDS[argument]
        is_valued, given = len(kind.required) > 1, {} if given is None else given
        if is_valued and not hasattr(given, "items"):
            raise InputError(f"{argument} must be a mapping by user, not a {type(given).__name__}")
        values = [value for _, value in given.items()] if is_valued else None
        if not isinstance(given, Texts):
            users = (user for user, _ in given.items()) if is_valued else listed(argument, given)
            given = [user_id(user, argument) for user in users]
        lines = numbered_lines(f"{argument}, item", np.arange(len(given)) + 1)
        return cls(argument, kind=kind).holding(given, lines, values)

    def holding(
        self, users: Iterable[str], lines: Iterable[str], values: Sequence[Any] | None = None
    ) -> "UserTable":
        """With these rows. A repeated user is refused, unless the table's kind allows for that."""
        users, lines = Texts.of(users), Texts.of(lines)
        values = [None] * len(users) if values is None else values
        table = replace(self, users=users, values=values, lines=lines)
        if users.are_distinct:
            return table
        repeats = np.flatnonzero(~users.is_first).tolist()
        if not (self.kind.is_of_buyers or self.kind.protects):
            for row, first in zip(repeats, users.first_rows[repeats].tolist(), strict=True):
                if self.kind.if_no != BARRED or values[row] != values[first]:
                    earlier = lines[first].removeprefix(f"{self.name}, ")
                    raise InputError(
                        f"{lines[row]}: user {quoted(users[row])} is repeated; see {earlier}"
                    )
            note = f"{self.name}: Skipped {counted(len(repeats), 'row')} where a user is repeated."
            table = replace(table, notes=[*self.notes, note])
        return table.keeping(users.is_first)

    def keeping(self, is_kept: Array) -> "UserTable":
        rows = np.flatnonzero(is_kept)
        values = [self.values[row] for row in rows.tolist()]
        return replace(
            self, users=self.users.take(rows), values=values, lines=self.lines.take(rows)
        )

    def extended(self, users: Sequence[str], lines: Sequence[str]) -> "UserTable":
        """With these before the others. Only a list without values can be extended."""
        if not users:
            return self
        return self.holding(Texts.of(users, self.users), Texts.of(lines, self.lines))

    def joined(self, other: "UserTable | None") -> "UserTable":
        """With those users of another list whom this one lacks."""
        if other is None:
            return self
        new = other.keeping(self.users.rows_of(other.users) < 0)
        both = self.holding(Texts.of(self.users, new.users), Texts.of(self.lines, new.lines))
        return replace(both, barred=self.barred | other.barred)

    def renamed(self, meant: Mapping[str, str]) -> "UserTable":
        if not meant:
            return self
        return self.holding([meant.get(u, u) for u in self.users], self.lines, self.values)

    def as_mapping(self) -> Mapping[str, Any]:
        return dict(zip(self.users, self.values, strict=True))

    @cached_property
    def fingerprint(self) -> str | None:
        """A hash of the rows, whatever their order. An empty table has none."""
        if self.barred or self.kind.required[1:]:
            by_user = {**self.as_mapping(), **dict.fromkeys(self.barred, "barred")}
            rows = [(user, str(by_user[user]).casefold()) for user in sorted(by_user)]
            return fingerprint(rows) if rows else None
        if not self.users:
            return None
        # The same JSON as of the rows [user, "none"], without making a million of them.
        text = json.dumps(self.users.ascending().arrow.to_pylist(), separators=(', "none"], [', ""))
        return hashlib.sha256(f'[{text[:-1]}, "none"]]'.encode()).hexdigest()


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
