"""Times as people write them, as days since 1970. The order of day and month is not guessed."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.rows import Rows

_DAY = 86_400
_THIS_CENTURY = (11_323, 47_482)  # 2001-01-01 and 2100-01-01
_ORDERS = {"day": ("%d %m %Y", "%d %m %y"), "month": ("%m %d %Y", "%m %d %y")}
_FORMS = _ORDERS | {"year": ("%y %m %d",)}
_SHORT_DATE = r"^\d\d[/.]\d\d?[/.]\d\d?\b"
_LESS_LIKELY_SPAN = 5  # times that of the same dates with the year first
_MONTHS = ("%b", "%B")
_CLEAR = (
    *("%Y %m %d", "%Y %m", "%m %Y"),
    *(f"%d {month} %Y" for month in _MONTHS),
    *(f"{month} %d %Y" for month in _MONTHS),
    *(f"%Y {month} %d" for month in _MONTHS),
    *(f"{month} %Y" for month in _MONTHS),
)
_BEFORE_CLOCK = r"[ T,]+(?:at )?"
_CLOCK = (
    rf"(?i)^(?P<date>.*?)(?:{_BEFORE_CLOCK}"
    r"(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)[.,]?\d*)?"
    r"[\s\pZ]*(?:(?P<half>[ap])\.?m\.?)?\s*(?:Z|UTC|GMT)?"
    r"(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?:\s*[(\[]?\pL[\pL_/ -]*[)\]]?)?)?$"  # a zone's name, which does not move the clock
)
_NUMBER = r"^-?\d+([.,]\d+)?$"
_NO_DATE = "{} is no date that can be read in one way only; write it like 2026-03-31"
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b")
# Whole columns of plain numbers in these ranges are no counts of days: (least, most, days in one).
_UNIX_UNITS = {
    "seconds since 1970": (1e8, 1e10, 1 / _DAY),
    "milliseconds since 1970": (1e11, 1e13, 1e-3 / _DAY),
    "microseconds since 1970": (1e14, 1e16, 1e-6 / _DAY),
    "nanoseconds since 1970": (1e17, 1e19, 1e-9 / _DAY),
}
_UNITS = {"years": (1900, 2100, 365.25)} | _UNIX_UNITS
_LARGE_NUMBER = r"^\d+([.,]\d+)?(e\+\d\d)?$"  # also as a float is printed

# Dates in digits only, whose order nothing shows: 05012026 and 260105.
_RUN_TOGETHER = (
    r"[0-3]?\d[0-3]\d(19|20)\d\d",
    r"\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])",
    r"[0-3]?\d(0[1-9]|1[0-2])[0-2]\d",
)
# So few rows, beyond a gap of so many days and so many lengths of the rest, have a wrong date.
_STRAY_SHARE, _STRAY_DAYS, _STRAY_LENGTHS = 0.02, 90, 2


@dataclass(frozen=True)
class Times:
    """One batch's column. Only all batches together can show how it is to be read."""

    readings: dict[str, Array]  # by what comes first
    first: str  # where it starts, and with what
    ends: dict[str, tuple[str, str]]  # each reading's earliest and latest cell
    are_numbers: bool = False
    faults: dict[str, str] = field(default_factory=dict)  # the cell that rules a reading out
    ambiguous: str | None = None  # the first cell whose readings differ
    year_first: tuple[float, float] = (
        np.nan,
        np.nan,
    )  # the range, if all can be read like 26/03/31

    @classmethod
    def of(cls, rows: Rows, in_utc: bool = True) -> "Times":
        """Return the readings of the column `time`. With `in_utc`, an offset moves the clock."""
        column = rows.decoded("time")

        def cell(row: int) -> str:
            return f"{rows.where(row)}: the time {quoted(column[row].as_py())}"

        def ends(readings: dict[str, Array]) -> dict[str, tuple[str, str]]:
            return {n: (cell(int(d.argmin())), cell(int(d.argmax()))) for n, d in readings.items()}

        def alike(days: Array, are_numbers: bool = False) -> "Times":
            rows.refuse_any(pa.array(~np.isfinite(days)), "time", "{} is not a date or a number")
            every = dict.fromkeys(_ORDERS, days)
            return cls(every, cell(0), ends(every), are_numbers)

        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            moments = column.to_numpy(zero_copy_only=False).astype("datetime64[s]")
            return alike(moments.astype(np.int64) / _DAY)
        if pa.types.is_floating(column.type):
            return alike(column.cast(pa.float64()).to_numpy(), True)
        text = rows.text("time")
        rows.refuse_any(pc.equal(text, ""), "time", "is empty")
        if all(pc.all(pc.match_substring_regex(own, _NUMBER)).as_py() for own in (text[:1], text)):
            return alike(pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy(), True)
        spelled = text.dictionary_encode()
        codes = spelled.indices.to_numpy()
        readings = {
            first: days[codes] for first, days in _readings(spelled.dictionary, in_utc).items()
        }
        unread = {first: np.isnan(days) for first, days in readings.items()}
        rows.refuse_any(pa.array(unread["day"] & unread["month"]), "time", _NO_DATE)
        differs = readings["day"] != readings["month"]
        return cls(
            readings if differs.any() else dict.fromkeys(_ORDERS, readings["day"]),
            cell(0),
            ends(readings),
            faults={first: cell(int(own.argmax())) for first, own in unread.items() if own.any()},
            ambiguous=cell(int(differs.argmax())) if differs.any() else None,
            year_first=_range_with_year_first(spelled.dictionary),
        )


def as_written(rows: Rows) -> Times:
    """Return the times of a column of dates, each on the day of its own time zone."""
    column = rows.decoded("time")
    if getattr(column.type, "tz", None):
        rows = replace(rows, columns={"time": pc.local_timestamp(column)})
    times = Times.of(rows, in_utc=False)
    if not times.are_numbers:
        return times
    days = _of_machine_times(times.readings["day"])
    rows.refuse_any(pa.array(np.isnan(days)), "time", _NO_DATE)
    return replace(times, readings=dict.fromkeys(_ORDERS, days), are_numbers=False)


def days_of(texts: pa.Array) -> Array:
    """Return the texts as days since 1970, with NaN for one that is no date or is ambiguous."""
    return _in_one_order(_readings(texts))


def date_of_day(day: float) -> date:
    """The date that is so many days after 1970-01-01."""
    return date(1970, 1, 1) + timedelta(int(day))


def day_of_date(when: date) -> int:
    return (when - date(1970, 1, 1)).days


def written_days(cells: pa.Array) -> Array:
    """Each cell's calendar day as it is written, whatever its offset. NaN where there is none.

    The cells may be of any type. A Unix time has no offset, so its day is that of UTC.
    """
    return np.floor(written_times(cells))


def written_times(cells: pa.Array, in_utc: bool = False) -> Array:
    """As `written_days`, with the clock as a fraction. With `in_utc`, an offset moves the clock."""
    coded = Rows("", {"time": cells}, None).shown("time").dictionary_encode()
    texts = coded.dictionary
    days = _in_one_order(_readings(texts, in_utc))
    is_number = np.asarray(pc.match_substring_regex(texts, _LARGE_NUMBER))
    numbers = pc.replace_substring(texts.filter(is_number), ",", ".").cast(pa.float64())
    days[is_number] = _of_machine_times(numbers.to_numpy())
    return days[coded.indices.to_numpy()]


def is_recent_date(text: str) -> bool:
    """Whether a cell is a time of this century, whichever of its day and month comes first.

    Tools write earlier and later ones for never, such as 1970-01-01 and 9999-12-31.
    """
    if re.fullmatch(_LARGE_NUMBER, text):
        days = _of_machine_times(np.array([float(text.replace(",", "."))])).tolist()
    else:
        date = re.split(rf"(?i){_BEFORE_CLOCK}\d\d?:\d\d", text)[0].replace("-", "/")
        days = [_day(date, first) for first in _ORDERS]
    return any(_THIS_CENTURY[0] < day < _THIS_CENTURY[1] for day in days)


def has_offset(text: str) -> bool:
    """Whether a time says how far it is from UTC."""
    return re.search(r"(?i):\d\d[\d.,\s]*(z\b|utc|gmt|[+-]\d)", text) is not None


def _in_one_order(readings: dict[str, Array]) -> Array:
    """The reading that fits every date. If both do, or neither, only the days that they share."""
    day, month = readings["day"], readings["month"]
    needs_month, needs_day = np.isnan(day) & ~np.isnan(month), np.isnan(month) & ~np.isnan(day)
    if needs_month.any() != needs_day.any():
        return month if needs_month.any() else day
    return np.where(day == month, day, np.nan)


def _of_machine_times(numbers: Array) -> Array:
    """Unix times, and stamps such as 20260331. NaN for any other number."""
    days = np.full(len(numbers), np.nan)
    for low, high, length in _UNIX_UNITS.values():
        fits = (low <= numbers) & (numbers <= high)
        days[fits] = numbers[fits] / round(1 / length)  # so that midnight is a whole number
    for digits in (8, 12, 14):
        years = numbers / 10 ** (digits - 4)
        fits = (years >= 1900) & (years < 2101)
        days[fits] = _of_stamps(numbers[fits].astype(np.int64), digits)
    return days


def _range_with_year_first(texts: pa.Array) -> tuple[float, float]:
    if not pc.all(pc.match_substring_regex(texts, _SHORT_DATE)).as_py():
        return np.nan, np.nan
    dates = pc.unique(pc.extract_regex(texts, f"(?P<date>{_SHORT_DATE})").field("date"))
    days = np.array([_day(date, "year") for date in dates.to_pylist()])
    return days.min(), days.max()


def _readings(texts: pa.Array, in_utc: bool = True) -> dict[str, Array]:
    """Return the texts as days, with the day first and with the month first. A failure is NaN."""
    parts = pc.extract_regex(pc.replace_substring(texts, "\n", " "), _CLOCK)

    def number(name: str) -> Array:
        return pc.utf8_lpad(parts.field(name), 1, "0").cast(pa.int64()).to_numpy()

    def says(name: str, text: str) -> Array:
        return np.asarray(pc.equal(pc.utf8_lower(parts.field(name)), text))

    hours, is_of_twelve = number("hour"), ~says("half", "")
    is_valid = (hours <= np.where(is_of_twelve, 12, 24)) & (number("minute") < 60)
    hours = np.where(is_of_twelve, hours % 12 + 12 * says("half", "p"), hours)
    ahead = (60 * number("hours") + number("minutes")) * (1 - 2 * says("sign", "-"))
    seconds = 60 * (60 * hours + number("minute") - (ahead if in_utc else 0)) + number("second")
    dates = parts.field("date").dictionary_encode()
    codes, spellings = dates.indices.to_numpy(), dates.dictionary.to_pylist()
    return {
        first: np.where(
            is_valid, np.array([_day(s, first) for s in spellings])[codes] + seconds / _DAY, np.nan
        )
        for first in _ORDERS
    }


@lru_cache(maxsize=1 << 15)
def _day(text: str, first: str) -> float:
    if re.fullmatch(r"\d\d-\d\d?-\d\d?", text):  # the year may be at either end
        return np.nan
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b|\bof\b", "", _WEEKDAY.sub("", text.lower()))
    words = " ".join(re.findall(r"[^\W\d_]+|\d+", text.replace("sept ", "sep ")))
    for form in (*_CLEAR, "%d %b %y", *_FORMS[first]):
        try:
            return (datetime.strptime(words, form) - datetime(1970, 1, 1)).days
        except ValueError:
            continue
    return np.nan


def in_days(parts: Sequence[Times]) -> tuple[Array, list[str]]:
    """The whole column, and notes on how it was read."""
    first, notes = _day_or_month_first(parts)
    days = np.concatenate([part.readings[first] for part in parts])
    if parts[0].are_numbers:
        days, notes = _of_numbers(days, parts[0].first)
    _refuse_strays(days, parts, first)
    return days, notes


def which_comes_first(parts: Sequence[Times]) -> tuple[str, list[str]]:
    """Return "day" or "month" and notes on the reading, and refuse dates of another century."""
    if not parts:
        return "day", []
    first, notes = _day_or_month_first(parts)
    days = np.unique(np.concatenate([part.readings[first] for part in parts]))
    for end, day in enumerate((days[0], days[-1])):
        if not _THIS_CENTURY[0] < day < _THIS_CENTURY[1]:
            own = next(part for part in parts if day in part.readings[first])
            raise InputError(f"{own.ends[first][end]} is not in this century; correct or remove it")
    return first, notes


def _day_or_month_first(parts: Sequence[Times]) -> tuple[str, list[str]]:
    for part in (part for part in parts if part.are_numbers != parts[0].are_numbers):
        raise InputError(
            f"{part.first} is not written like the first; use dates or numbers, not both"
        )
    faults = {first: fault for part in reversed(parts) for first, fault in part.faults.items()}
    ambiguous = next((part.ambiguous for part in parts if part.ambiguous), None)
    if len(faults) == len(_ORDERS):
        raise InputError(
            f"{faults['day']} has the month first, but {faults['month']} has the day first"
        )
    if ambiguous and not faults:
        raise InputError(
            f"{ambiguous} is ambiguous: no row shows whether the day or the month comes first; "
            "write dates like 2026-03-31"
        )
    first = "month" if "day" in faults else "day"
    days = np.concatenate([part.readings[first] for part in parts])
    if np.ptp(days) > _LESS_LIKELY_SPAN * (np.ptp([part.year_first for part in parts]) + 1):
        raise InputError(_NO_DATE.format(parts[0].first))
    return first, [f"Dates are read with the {first} first."] * bool(faults)


def _refuse_strays(days: Array, parts: Sequence[Times], first: str) -> None:
    """Raise an `InputError` for a few dates that lie far from all others.

    One placeholder such as 1970-01-01 would stretch the log, and so shrink every rate.
    """
    if len(days) < 10:  # too few to tell a stray date from the rest
        return
    few, last = max(1, int(_STRAY_SHARE * len(days))), len(days) - 1
    ordered = np.partition(days, [few, last - few])
    least = max(_STRAY_DAYS, _STRAY_LENGTHS * (ordered[last - few] - ordered[few]))
    for end, outer in enumerate((ordered[: few + 1], ordered[last - few :])):
        if (gap := np.diff(np.sort(outer)).max()) > least:
            row = days.argmax() if end else days.argmin()
            part = parts[int(np.sum(np.cumsum([len(p.readings[first]) for p in parts]) <= row))]
            raise InputError(
                f"{part.ends[first][end]} is over {gap:,.0f} days {'after' if end else 'before'} "
                "nearly all others, and would distort every rate; correct or remove such rows"
            )


def _of_numbers(numbers: Array, first: str) -> tuple[Array, list[str]]:
    least, most = numbers.min(), numbers.max()
    for digits in (6, 8, 12, 14):
        if 1900 <= least / 10 ** (digits - 4) <= most / 10 ** (digits - 4) < 2101:
            days = _of_stamps(numbers.astype(np.int64), digits)
            if not np.isnan(days).any():
                return days, ["Times are read as dates, with the year first."]
    for unit, (low, high, length) in _UNITS.items():
        if low <= least <= most <= high:
            return numbers * length, [f"Times are read as {unit}."]
    if least > 1e4 and most > 1e5:  # a spreadsheet's day numbers are smaller
        texts = pa.array(np.unique(numbers)).cast(pa.string())
        for form in _RUN_TOGETHER:
            if pc.all(pc.match_substring_regex(texts, f"^{form}$")).as_py():
                raise InputError(_NO_DATE.format(first))
    return numbers, ["Times are plain numbers, and count as days."]


def _of_stamps(stamps: Array, digits: int) -> Array:
    """Return stamps from 202603 to 20260331143000 as days, with NaN where there is no such time."""
    stamps = (stamps * 100 + 1) * 10**6 if digits == 6 else stamps * 10 ** (14 - digits)
    dates, codes = np.unique(stamps // 10**6, return_inverse=True)
    days = np.array([_day(f"{t[:4]} {t[4:6]} {t[6:]}", "day") for t in map(str, dates.tolist())])
    hours, minutes, seconds = (stamps // unit % 100 for unit in (10**4, 100, 1))
    is_valid = (hours <= 24) & (minutes < 60) & (seconds <= 60)
    return np.where(is_valid, days[codes] + (3600 * hours + 60 * minutes + seconds) / _DAY, np.nan)
