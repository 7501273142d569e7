"""When rounds go out, how long coupons work, and how soon those who are persuaded redeem.

Days are counted from the campaign's start. Time passes only when a user states a date.
"""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.request.terms import LATEST_MEDIAN, Terms

FOREVER = 1 << 30  # a day that never comes
MEDIAN, SHAPE = range(2)  # the columns of an array of delays


@dataclass(frozen=True)
class Calendar:
    """The timing of a campaign. `period` is the number of days to which the rates refer."""

    round_days: int
    valid_days: int
    period: int
    last_day: int  # on which a round may go out
    has_delays: bool  # otherwise everyone answers at once, and closing is refusing

    @classmethod
    def of(cls, terms: Terms, rounds: int) -> "Calendar | None":
        """Return the calendar, or None if offers are charged when sent and there is no start."""
        if terms.charge != "redeemed" and terms.start is None:
            return None
        period = terms.days or (rounds - 1) * terms.round_days + terms.valid_days
        last_day = terms.days - 1 if terms.days else FOREVER
        return cls(terms.round_days, terms.valid_days, period, last_day, terms.redeem_days != 0)

    def organic_share(self, days: Array | int) -> Array:
        """The share of those who buy anyway who do so within so many days of getting a coupon."""
        days = np.asarray(days)
        return np.minimum(days / self.period, 1) if self.has_delays else 1.0 * (days > 0)


class Silence(NamedTuple):
    """For each coupon, how many days it is known to have gone unused, and how many it works."""

    days: Array
    valid_days: Array

    def take(self, rows: Array) -> "Silence":
        return Silence(self.days[rows], self.valid_days[rows])


def redeemed_by(delays: Array, silence: Silence) -> Array:
    """The share of the persuaded who have redeemed by then: a row for each of the `delays`.

    The delay has Kumaraswamy's distribution over the days that a coupon works. A low shape puts
    redemptions on the first days with a long tail, and a high one puts them near the median.
    """
    shapes, valid = delays[:, SHAPE, None], np.maximum(silence.valid_days, 1)
    medians = np.minimum(delays[:, MEDIAN, None] / valid, LATEST_MEDIAN)
    powers = np.log(0.5) / np.log1p(-(medians**shapes))
    return 1 - (1 - np.minimum(silence.days / valid, 1) ** shapes) ** powers


@dataclass(frozen=True)
class Clock:
    """The dates that a campaign has been told. One without a `start` gets it with its first.

    Silence counts, and coupons expire, only up to the day `trusted`. That is `today`, unless the
    list of redemptions may have stalled.
    """

    start: str | None
    today: int = 0
    trusted: int = 0
    reports: tuple[int, ...] = ()  # ascending: the day that each report is known to reach
    alive: int | None = 0  # the list's last sign of life; None for one that has no date yet
    waits_until: int = 0

    @property
    def is_waiting(self) -> bool:
        return self.waits_until > self.today

    @property
    def last_report(self) -> int:
        return self.reports[-1] if self.reports else 0

    @property
    def has_new_answers(self) -> bool:
        """Whether answers have come since the last dated report."""
        return self.alive is None or self.alive > self.last_report

    def alive_by(self, day: int) -> int:
        """Return the last day, up to `day`, on which the list of redemptions showed life."""
        return day if self.alive is None else min(self.alive, day)

    def answered(self, latest: int | None) -> "Clock":
        """Return the clock after new answers. `latest` is their last day, if all are dated."""
        is_dated = latest is not None and self.alive is not None
        return replace(self, alive=max(self.alive or 0, (latest or 0) + 1) if is_dated else None)

    def at(self, day: int, trusted: int, is_confirmed: bool) -> "Clock":
        """Return the clock after a report up to `day`, whose silence counts up to `trusted`."""
        alive = day if is_confirmed else self.alive_by(day)
        reached = max(trusted, alive)
        reports = (*(each for each in self.reports if each < reached), reached)
        return replace(self, today=day, trusted=trusted, reports=reports, alive=alive)

    def back_to(self, day: int) -> "Clock":
        """Return the clock set back to `day`. Answers that came later count as undated again."""
        reports = tuple(each for each in self.reports if each <= day)
        alive = None if self.alive is None or self.alive > day else self.alive
        return Clock(self.start, day, min(self.trusted, day), reports, alive)

    def date_of(self, day: int) -> str | None:
        return self.start and (date.fromisoformat(self.start) + timedelta(int(day))).isoformat()

    def day_of(self, when: date) -> int:
        assert self.start is not None
        return (when - date.fromisoformat(self.start)).days
