"""A programme's figures by period, and their sums, whose intervals hold at every look."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Any, ClassVar

import pyarrow as pa

from imlib.campaign.measuring import Measurement
from imlib.programme.chronicle import Chronicle, Entry
from imlib.records import UNLISTED, Z95, Interval, Names, Shown
from imlib.simulation.model_checks import Learned

_LEVEL = 0.05  # the chance that the running interval ever misses, as for all 95 % intervals
# The mixture's variance, as a share of the first period's. The interval then spans 3.0 to 3.3
# standard errors each way through the first two years, where one single look takes 1.96.
_MIXING = 0.5


@dataclass(frozen=True)
class Period:
    """`end` is its last day. It is measured once its coupons have expired.

    `total_profit` is the sum up to it. `is_test` says that no coupon was expected to pay.
    """

    start: str
    end: str
    budget: float
    is_test: bool
    sent: int
    withheld: int
    used: int
    spent: float
    incremental: Interval | None
    revenue: Interval | None
    profit: Interval | None
    total_profit: Interval | None
    learned: list[Learned]


@dataclass(frozen=True, repr=False)
class Programme(Shown):
    """`incremental`, `revenue` and `profit` are sums over the periods that have been measured.

    Their intervals hold however often they are looked at, and so are wider than a period's own.
    """

    _headline: ClassVar[Names] = ("date", "spent", "profit")
    _listed = "periods"

    date: str
    periods: list[Period]
    spent: float
    incremental: Interval | None
    revenue: Interval | None
    profit: Interval | None
    notes: list[str]


@dataclass(frozen=True, repr=False)
class Day(Programme):
    """`mail` has what is to be sent on this `date`, and `cancel` the new codes to cancel.

    `offers` and `cancelled` count their rows. The folder keeps them as `mail_file` and
    `cancel_file`.
    """

    _headline: ClassVar[Names] = ("date", "offers", "cancelled", "spent", "profit")

    offers: int
    cancelled: int
    mail_file: str | None
    cancel_file: str | None
    mail: pa.Table = field(metadata=UNLISTED)
    cancel: pa.Table = field(metadata=UNLISTED)


def running_sum(intervals: Sequence[Interval]) -> Interval | None:
    """By Robbins' normal mixture, which bounds a sum of fair errors at all times at once."""
    if not intervals:
        return None
    reaches = [max(each.mean - each.low, each.high - each.mean) for each in intervals]
    variances = [(reach / Z95) ** 2 for reach in reaches if reach]
    mean, reach = sum(each.mean for each in intervals), 0.0
    if variances:
        mixing = _MIXING * variances[0]
        both = sum(variances) + mixing
        reach = math.sqrt(both * math.log(both / (mixing * _LEVEL**2)))
    return Interval(*(round(each, 4) for each in (mean, mean - reach, mean + reach)))


def _sums(found: Sequence[Measurement | None]) -> dict[str, Any]:
    return {
        name: running_sum([own for each in found if each and (own := getattr(each, name))])
        for name in ("incremental", "revenue", "profit")
    }


def figures_of(chronicle: Chronicle) -> dict[str, Any]:
    """The fields of a `Programme`, but its date. The notes say what they assume."""
    entries = chronicle.periods
    measured = [each.measured for each in entries]
    periods = [_period(e, _sums(measured[: n + 1])["profit"]) for n, e in enumerate(entries)]
    spent = round(sum(each.spent for each in entries), 8)
    assumed = [each.notes[0] for each in measured if each and each.is_assumed]
    return {"periods": periods, "spent": spent, "notes": assumed[-1:], **_sums(measured)}


def _period(entry: Entry, total: Interval | None) -> Period:
    found, last = entry.measured, date.fromisoformat(entry.end) - timedelta(1)
    return Period(
        *(entry.start, last.isoformat(), entry.budget, entry.is_test),
        *(entry.sent, entry.withheld, entry.used, entry.spent),
        incremental=found.incremental if found else None,
        revenue=found.revenue if found else None,
        profit=found.profit if found else None,
        total_profit=total if found and found.profit else None,
        learned=entry.learned,
    )


def together(found: Sequence[Measurement], notes: Sequence[str]) -> Measurement:
    """These periods as one measurement."""
    sums = _sums(found)
    caused = sums["incremental"]
    return Measurement(
        **sums,
        shows_effect=bool(caused and caused.low > 0) and not any(e.is_assumed for e in found),
        is_assumed=any(each.is_assumed for each in found),
        adopters=sum(each.adopters for each in found),
        spent=round(sum(each.spent for each in found), 8),
        campaigns=[counts for each in found for counts in each.campaigns],
        notes=[*dict.fromkeys([*notes, *(note for each in found for note in each.notes)])],
    )
