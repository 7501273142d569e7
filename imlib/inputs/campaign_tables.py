"""The tables that reach a running campaign: redemptions, introductions, codes and contacts."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.columns import CODES, CONTACTS, INTRODUCED, REDEEMED, Kind
from imlib.inputs.flags import barred_rows, says_yes
from imlib.inputs.formats import open_parts
from imlib.inputs.opened import Table, is_table
from imlib.inputs.rows import Rows, user_id
from imlib.inputs.spreadsheets import plain_cell, spelled_answer, unguarded
from imlib.inputs.tables import listed

_USED, _UNUSED = ("used", "redeemed"), ("", "unused", "unredeemed", "not used", "not redeemed")


@dataclass(frozen=True)
class Redemption:
    where: str
    names: Mapping[str, str]  # by "code", "offer" and "user"; or by "any", if nothing says which
    is_bare_export: bool = False  # a row as `export` wrote it, with nothing to say that it was used


@dataclass(frozen=True)
class Introduction:
    where: str
    agent: str
    friend: str | None  # None says that the agent has introduced nobody


@dataclass(frozen=True)
class Code:
    where: str
    code: str
    discount: float | None  # None if it serves any


@dataclass(frozen=True)
class Contacts:
    columns: tuple[str, ...]
    by_user: Mapping[str, tuple[str, ...]]
    barred: Mapping[str, str]  # where the table says that a user is to be left alone


def _optional_ids(rows: Rows, role: str) -> list[str]:
    """An empty cell stays empty."""
    filled, found = rows.filled(role), [""] * len(rows)
    for row, text in zip(filled, rows.take(filled).ids(role).to_pylist(), strict=True):
        found[row] = unguarded(text)
    return found


def read_redemptions(given: Any, doubts: list[str]) -> list[Redemption]:
    if not is_table(given):
        texts = (user_id(each, "redeemed") for each in listed("redeemed", given))
        return [Redemption(f"redeemed, item {i}", {"any": t}) for i, t in enumerate(texts, 1)]
    found = []
    for rows in Table(given, REDEEMED, "redeemed").batches(doubts):
        roles: list[str] = [
            role for role in ("code", "offer", "user", "any") if role in rows.columns
        ]
        columns = [_optional_ids(rows, role) for role in roles]
        flags = rows.cells("used", True)
        is_export = "fate" in rows.columns and "used" not in rows.columns
        for row, cells in enumerate(zip(*columns, strict=True)):
            names = {role: cell for role, cell in zip(roles, cells, strict=True) if cell}
            # A list of all codes, with a column that says which were used.
            if plain_cell(flags[row]) in _UNUSED or spelled_answer(flags[row]) is False:
                continue
            if plain_cell(flags[row]) not in _USED and not says_yes(flags[row]):
                raise InputError(f"{rows.where(row)}: {quoted(flags[row])} is not yes, no or empty")
            if not names:
                raise InputError(f"{rows.where(row)}: the row names no code, offer or user")
            found.append(Redemption(rows.where(row), names, is_export))
    return found


def read_introductions(given: Any, doubts: list[str]) -> list[Introduction]:
    if is_table(given):
        return [
            Introduction(rows.where(row), unguarded(agent), friend or None)
            for rows in Table(given, INTRODUCED, "introduced").batches(doubts)
            for row, (agent, friend) in enumerate(
                zip(rows.ids("agent").to_pylist(), _optional_ids(rows, "friend"), strict=True)
            )
        ]
    if not isinstance(given, Mapping):
        raise InputError(f"introduced must map agents to friends, not be a {type(given).__name__}")
    found = []
    for agent, friends in given.items():
        where = f"introduced[{agent!r}]"
        own: list[str | None] = [user_id(friend, where) for friend in listed(where, friends)]
        found += [Introduction(where, user_id(agent, where), each) for each in own or [None]]
    return found


def read_codes(given: Any, doubts: list[str]) -> list[Code]:
    codes = []
    if not is_table(given):
        texts = (user_id(code, "codes").strip() for code in listed("codes", given))
        codes = [Code(f"codes, item {i}", text, None) for i, text in enumerate(texts, 1)]
    for rows in Table(given, CODES, "codes").batches(doubts) if is_table(given) else ():
        pairs = zip(rows.ids("code").to_pylist(), rows.optional_fractions("discount"), strict=True)
        codes += [Code(rows.where(i), unguarded(c), share) for i, (c, share) in enumerate(pairs)]
    first: dict[str, Code] = {}
    for code in codes:
        if not code.code:
            raise InputError(f"{code.where}: the code is empty")
        if (earlier := first.setdefault(code.code.casefold(), code)) is not code:
            raise InputError(
                f"{code.where}: code {quoted(code.code)} is repeated; see {earlier.where}"
            )
    return codes


def read_contacts(given: Any, doubts: list[str]) -> Contacts:
    """Every column but the user's, as text."""
    if not is_table(given):
        raise InputError(f"contacts must be a file or a data frame, not a {type(given).__name__}")
    name, (part, *_) = open_parts(given, CONTACTS, "contacts")
    first = part.glance
    if not first.header:
        raise InputError(f"{name}: the contacts need a header, with a column `user`")
    key = first.roles["user"]
    others = [title for column, title in enumerate(first.header) if column != key and title]
    chosen = {f"column {quoted(title)}": title for title in others}
    kind = Kind(("user",), tuple(chosen), chosen | {"user": first.header[key]})
    by_user: dict[str, tuple[str, ...]] = {}
    barred = {}
    for rows in Table(given, kind, "contacts").batches(doubts):
        columns = [rows.texts_or_gaps(role) for role in chosen]
        users = rows.ids("user").to_pylist()
        for row, title in barred_rows(rows).items():
            barred[users[row]] = f"{rows.where(row)}: column {quoted(title)}"
        for row, user in enumerate(users):
            cells = tuple(column[row] for column in columns)
            if by_user.setdefault(user, cells) != cells:
                raise InputError(
                    f"{rows.where(row)}: user {quoted(user)} is repeated, with other details"
                )
    return Contacts(tuple(others), by_user, barred)
