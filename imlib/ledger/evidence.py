"""What a campaign's offers have shown so far. Silence counts only up to the trusted date."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.ledger.offers import Fate, Offers
from imlib.response.calendar import Clock, Silence


class Seen(NamedTuple):
    """What is known of when each offer was taken, in days since it was sent.

    If `is_taken`, that was after `since` days and within `until`. Otherwise it was not taken within
    `until` days.

    An offer that `is_early` was taken after the trusted date, so it counts as unused until
    then. Without delays, every offer works for one day, which passes when it is answered.
    """

    offers: Offers
    is_taken: Array
    is_early: Array
    since: Array
    until: Array
    valid_days: Array

    @classmethod
    def of(cls, offers: Offers, clock: Clock | None) -> "Seen":
        """Return what these offers show. `clock` is None where everyone answers at once.

        Opt-outs are left out, since they say nothing of a curve.
        """
        fates = (Fate.ACCEPTED, Fate.REFUSED, Fate.CLOSED, *([Fate.OPEN] if clock else []))
        offers = offers.take(np.isin(np.arange(len(Fate.NAMES)), fates)[offers.fates])
        is_yes, one = offers.fates == Fate.ACCEPTED, np.ones(len(offers.fates), np.int64)
        if clock is None:
            return cls(offers, is_yes, one == 0, 0 * one, one, one)
        days, valid = silence_of(offers, clock.trusted)
        # Where some answers of a round are still out, those that came are no fair sample.
        is_out = ~is_yes & (offers.fates != Fate.REFUSED) & (days < valid)
        is_whole = (np.bincount(offers.rounds, is_out) == 0)[offers.rounds]
        known = np.where(is_whole, valid, days)
        dates = np.array([*(day for day in clock.reports if day <= clock.trusted), -1])
        reported = dates[np.searchsorted(dates[:-1], offers.answered_after, side="right")]
        since = (offers.answered_after - offers.sent_on).clip(0, valid)
        until = np.where(reported > offers.sent_on, reported - offers.sent_on, known).clip(0, valid)
        since[since == valid] = 0  # a yes after expiry says nothing of the delay
        is_taken = is_yes & (until > since)
        until = np.where(is_taken, until, known)
        return cls(offers, is_taken, is_yes & ~is_taken, since * is_taken, until, valid)

    def take(self, rows: Array) -> "Seen":
        return Seen(self.offers.take(rows), *(column[rows] for column in self[1:]))

    @property
    def silence(self) -> Silence:
        return Silence(self.until, self.valid_days)


def silence_of(offers: Offers, day: int) -> Silence:
    """Return the days for which each offer has been out by `day`, and the days that it works."""
    valid = offers.expires - offers.sent_on
    return Silence((day - offers.sent_on).clip(0, valid), valid)


class Ordering(NamedTuple):
    """The nodes of those who were sent a coupon, and of those who ordered, in the first `days`."""

    days: int
    offered: Array
    buyers: Array


@dataclass(frozen=True)
class Evidence:
    """All that a campaign can learn from.

    `watched` holds the adopters whose influence has run its course, ascending. `organic_shares`
    bounds the share of the period's organic buyers who are among them, from below and above. It is
    None if no list of adopters was complete.
    """

    seen: Seen
    watched: Array
    organic_shares: tuple[float, float] | None
    ordering: Ordering | None = None
