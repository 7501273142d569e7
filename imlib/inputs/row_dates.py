"""The dates of a list's own rows: when each was bought, redeemed or assigned."""

from collections.abc import Iterable

import numpy as np
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import TIME_TITLES, plain_title
from imlib.inputs.times import written_days
from imlib.messages import mention

_LIKE_A_DATE = r"^\d+[-/.]\d+[-/.]\d+"
# A spreadsheet counts days from 1900. Under a date's title, such a number must not pass unseen.
_OR_A_SERIAL = _LIKE_A_DATE + r"|^[345]\d{4}([.,]\d+)?$"


def dates_title(rows: Rows, ignored: Iterable[str], also: Iterable[str] = ()) -> str | None:
    """The column that `--column time=` names, or else the first with a known title and dates."""
    if "time" in rows.titles:
        return rows.titles["time"]
    by_plain_title = {plain_title(title): title for title in rows.titles.values()}
    passed_over = {*map(plain_title, ignored)}
    for known in (*also, *TIME_TITLES):
        title = by_plain_title.get(known)
        if title and known not in passed_over and holds_dates(rows, title, _OR_A_SERIAL):
            return title
    return None


def holds_dates(rows: Rows, title: str, pattern: str = _LIKE_A_DATE) -> bool:
    """Return whether the column's first filled cell is written like a date."""
    cells = rows.shown(rows.titled(title))
    first = cells.filter(pc.not_equal(cells, ""))[:1]
    is_written_so = pc.any(pc.match_substring_regex(first, pattern)).as_py()
    return len(first) > 0 and (is_written_so or not np.isnan(written_days(first)).all())


def days_under(rows: Rows, title: str) -> Array:
    """Each row's day since 1970, as it is written. NaN where its cell is empty or unclear."""
    return written_days(rows.columns[rows.titled(title)]) if len(rows) else np.empty(0)


def checked_days_under(rows: Rows, title: str) -> Array:
    """As `days_under`, but a cell that is filled must be clear."""
    key, days = rows.titled(title), days_under(rows, title)
    for row in np.flatnonzero(np.isnan(days) & rows.is_filled(key))[:1].tolist():
        cell = quoted(rows.shown(key)[row].as_py())
        raise InputError(
            f"{rows.where(row)}: {cell} is no date that can be read in one way only; write it "
            f"like 2026-03-31, or pass over the dates with {mention('ignore', title)}"
        )
    return days
