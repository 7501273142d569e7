"""A list of buyers, without the purchases from before an experiment began."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import compress
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.inputs.opened import Table
from imlib.inputs.questions import if_day_of_assignment
from imlib.inputs.row_dates import checked_days_under, dates_title, days_under, holds_dates
from imlib.inputs.rows import Rows
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.tables import user_table
from imlib.inputs.times import date_of_day, day_of_date
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.texts import Texts


@dataclass(frozen=True)
class Starts:
    """The day since 1970 from which purchases count: for anyone, and for those with their own."""

    first: int
    by_user: Mapping[str, int] = field(default_factory=dict)

    @classmethod
    def on(cls, start: str | None) -> "Starts | None":
        return None if start is None else cls(day_of_date(date.fromisoformat(start)))

    def of(self, users: list[str]) -> Array:
        return np.array([self.by_user.get(unmarked(user), self.first) for user in users], np.int64)


def buyers_of(given: Any, starts: Starts | None) -> UserTable:
    """Return the users of a table or a list who bought since their start. Undated rows count."""
    table = user_table("adopted", given)
    if starts is None or not isinstance(given, Table):
        return table
    since: set[str] = set()
    for rows in given.batches():
        rows = rows.where_true(rows.is_filled("user"))
        users = rows.ids("user").to_pylist()
        if title := dates_title(rows, given.kind.declared.ignored):
            is_early = checked_days_under(rows, title) < starts.of(users)
            users = [user for user, early in zip(users, is_early, strict=True) if not early]
        else:
            _ask_about_earlier_dates(given, rows, starts)
        since.update(users)
    kept = table.keeping(Texts.of(since).rows_of(table.users) >= 0)
    if len(kept.users) == len(table.users):
        return table
    earlier = counted(len(table.users) - len(kept.users), "user")
    when = "they were assigned" if starts.by_user else date_of_day(starts.first).isoformat()
    note = f"{table.name}: Left out {earlier} who bought only before {when}."
    return replace(kept, doubts=[*table.doubts, note])


def share_buying_again(given: Any, starts: Starts | None) -> float:
    """Return the share of buyers with several orders. Without order ids, a day counts as one."""
    orders: set[tuple[str, object]] = set()
    for number, rows in enumerate(given.batches() if isinstance(given, Table) else ()):
        rows = rows.where_true(rows.is_filled("user"))
        users, title = rows.ids("user").to_pylist(), dates_title(rows, given.kind.declared.ignored)
        keys: list[Any] = [(number, row) for row in range(len(rows))]
        counts = np.ones(len(rows), bool)
        if title:
            days = days_under(rows, title)
            keys, counts = (
                np.nan_to_num(days).tolist(),
                ~(days < (starts.of(users) if starts else 0)),
            )
        if "order" in rows.columns:
            keys = rows.shown("order").to_pylist()
        orders.update(compress(zip(users, keys, strict=True), counts))
    each = Counter(user for user, _ in orders)
    return sum(count > 1 for count in each.values()) / max(1, len(each))


def _ask_about_earlier_dates(table: Table, rows: Rows, starts: Starts) -> None:
    """Refuse a column with dates before the start, until the user says what they are.

    One such as `Created at` may date the purchase, or only the customer's account.
    """
    sieve = table.parts[0].sieve
    for title in (sieve.header[column] for column in (*sieve.open, *sieve.known)):
        if title in rows.titles.values() and holds_dates(rows, title):
            for row in np.flatnonzero(days_under(rows, title) < starts.first)[:1].tolist():
                raise InputError(
                    f"{rows.where(row)}: the date in {quoted(title)} is before the start on "
                    f"{date_of_day(starts.first)}. If it is that of the purchase, give "
                    f"{mention('columns', f'adopted:time={title}')}, or else "
                    f"{mention('ignore', title)}"
                )


def ask_about_later_assignments(assigned: Table, buyers: Any) -> None:
    """Refuse a trial with no start, if purchases precede all the dates of one of its columns.

    That column may hold the start. The dates of signing up, and the like, begin before the
    purchases and are not asked about.
    """
    if not isinstance(buyers, Table):
        return
    ignored = buyers.kind.declared.ignored
    bought = _earliest((rows, dates_title(rows, ignored)) for rows in buyers.batches())
    sieve, batches = assigned.parts[0].sieve, assigned.batches()
    for title in (sieve.header[column] for column in sieve.open):
        dated = (r for r in batches if title in r.titles.values() and holds_dates(r, title))
        first = _earliest((rows, title) for rows in dated)
        if bought < first:
            raise InputError(
                f"{assigned.name}: the dates in {quoted(title)} begin on {date_of_day(first)}, and "
                f"{buyers.name} has earlier purchases. {if_day_of_assignment(title)}"
            )


def _earliest(columns: Iterable[tuple[Rows, str | None]]) -> float:
    """The first day under these titles, or NaN if there is none."""
    days = [days_under(rows, title) for rows, title in columns if title]
    return float(np.fmin.reduce(np.concatenate([[np.nan], *days])))
