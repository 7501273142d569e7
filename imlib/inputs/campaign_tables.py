"""The tables that reach a running campaign: redemptions, introductions, codes and contacts."""

import datetime
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from imlib.errors import InputError, quoted
from imlib.inputs.cells import plain_cell
from imlib.inputs.opened import Table
from imlib.inputs.row_dates import dates_title, days_under
from imlib.inputs.rows import Rows, user_id
from imlib.inputs.sieve import Sieve
from imlib.inputs.spreadsheets import unguarded
from imlib.inputs.tables import barred_users
from imlib.inputs.times import date_of_day
from imlib.inputs.user_table import listed
from imlib.messages import mention


@dataclass(frozen=True)
class Redemption:
    where: str
    names: Mapping[str, str]  # by "code", "offer" and "user"; or by "any", if nothing says which
    is_bare_export: bool = False  # a row as `export` wrote it, with nothing to say that it was used
    uses: int = 1  # by a column that may count them
    date: datetime.date | None = None
    order: str = ""  # its id, if the table has them. Each order is a use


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
    """Return the column's ids, with "" for an empty cell."""
    filled, found = rows.filled(role), [""] * len(rows)
    for row, text in zip(filled, rows.take(filled).ids(role).to_pylist(), strict=True):
        found[row] = unguarded(text)
    return found


def read_redemptions(given: Any) -> list[Redemption]:
    """Return the redemptions in a table or a list. Where there are codes, a row needs one."""
    if not isinstance(given, Table):
        texts = (user_id(each, "redeemed") for each in listed("redeemed", given))
        return [Redemption(f"redeemed, item {i}", {"any": t}) for i, t in enumerate(texts, 1)]
    found, sieve = [], given.parts[0].sieve
    counting = [
        *sieve.known,
        *(c for c, condition in sieve.conditions if condition.value in ("0", "1")),
    ]
    is_export = "fate" in sieve.roles and not sieve.known and not sieve.conditions
    for rows in given.batches():
        roles: list[str] = [
            role for role in ("code", "offer", "user", "any") if role in rows.columns
        ]
        rows = _with_a_code(rows, sieve) if "code" in roles else rows
        keys = (rows.titled(sieve.header[column]) for column in counting)
        counts = [[*map(plain_cell, rows.texts_or_gaps(key))] for key in keys]
        dates = _dates_of_use(given, rows)
        orders = _optional_ids(rows, "order") if "order" in rows.columns else [""] * len(rows)
        for row, cells in enumerate(zip(*(_optional_ids(rows, r) for r in roles), strict=True)):
            names = {role: cell for role, cell in zip(roles, cells, strict=True) if cell}
            if not names:
                raise InputError(f"{rows.where(row)}: the row names no code, offer or user")
            uses = [int(own[row]) for own in counts if re.fullmatch(r"\d{1,5}", own[row])]
            when = dates[row], orders[row]
            found.append(Redemption(rows.where(row), names, is_export, max([1, *uses]), *when))
    return found


def _dates_of_use(table: Table, rows: Rows) -> list[datetime.date | None]:
    title = dates_title(rows, table.kind.declared.ignored, also=table.kind.known)
    days = days_under(rows, title).tolist() if title else [math.nan] * len(rows)
    return [None if math.isnan(day) else date_of_day(day) for day in days]


def _with_a_code(rows: Rows, sieve: Sieve) -> Rows:
    """The rows that have a code. One that lacks it, yet says that it was used, is refused."""
    has_code = rows.is_filled("code")
    for column in sieve.known:
        title = sieve.header[column]
        for row, cell in enumerate(rows.shown(rows.titled(title)).to_pylist()):
            if not has_code[row] and sieve.known[column](cell):
                codes = rows.titles["code"]
                raise InputError(
                    f"{rows.where(row)}: {quoted(title)} says that a coupon was used, but "
                    f"{quoted(codes)} is empty. Export the codes too, or leave such rows out with "
                    f"{mention('where', f'redeemed:{codes}!=')}"
                )
    return rows.where_true(has_code)


def read_introductions(given: Any) -> list[Introduction]:
    if isinstance(given, Table):
        return [
            Introduction(rows.where(row), unguarded(agent), friend or None)
            for rows in given.batches()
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


def read_codes(given: Any) -> list[Code]:
    codes = []
    if not isinstance(given, Table):
        texts = (user_id(code, "codes").strip() for code in listed("codes", given))
        codes = [Code(f"codes, item {i}", text, None) for i, text in enumerate(texts, 1)]
    for rows in given.batches() if isinstance(given, Table) else ():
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


def read_contacts(given: Any) -> Contacts:
    """Return each user's other columns as text, and who is to be left alone."""
    if not isinstance(given, Table):
        raise InputError(f"contacts must be a file or a data frame, not a {type(given).__name__}")
    if not given.has_header:
        raise InputError(f"{given.name}: the contacts need a header, with a column `user`")
    first = given.parts[0].sieve
    others = [title for c, title in enumerate(first.header) if c != first.roles["user"]]
    others = [title for title in others if not re.fullmatch(r"column \d+|hidden row", title)]
    if len({*others}) < len(others):
        raise InputError(
            f"{given.name}: two columns are titled {quoted(max(others, key=others.count))}"
        )
    by_user: dict[str, tuple[str, ...]] = {}
    for rows in given.batches():
        columns = [rows.texts_or_gaps(rows.titled(title)) for title in others]
        for row, user in enumerate(rows.ids("user").to_pylist()):
            cells = tuple(column[row] for column in columns)
            if by_user.setdefault(user, cells) != cells:
                raise InputError(
                    f"{rows.where(row)}: user {quoted(user)} is repeated, with other details"
                )
    barred = {user: f"{line}: by {cause}" for user, (line, cause) in barred_users(given).items()}
    return Contacts(tuple(others), by_user, barred)
