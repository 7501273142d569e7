"""A campaign's calendar, as a result shows it."""

from dataclasses import dataclass

import numpy as np

from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.simulation.weeks import Week, actual_weeks


@dataclass(frozen=True)
class SentRound:
    round: int
    send_on: str | None
    expires: str | None
    offers: int


@dataclass(frozen=True)
class Schedule:
    """`days` is the period that the rates refer to, and `weeks` what has happened in each.

    Dates are None in a campaign from before the calendar, until it is told one.
    """

    start: str | None
    as_of: str | None
    round_days: int
    valid_days: int
    days: int
    rounds: list[SentRound]
    weeks: list[Week]


def schedule_of(ledger: Ledger) -> Schedule | None:
    calendar, clock, offers = ledger.problem.calendar, ledger.clock, ledger.offers
    if calendar is None:
        return None
    sent = np.bincount(offers.rounds[offers.fates != Fate.WITHHELD], minlength=ledger.rounds + 1)
    firsts = offers.rounds.searchsorted(np.arange(1, ledger.rounds + 1))
    rounds = [
        SentRound(
            number,
            clock.date_of(offers.sent_on[first]),
            clock.date_of(offers.expires[first]),
            int(sent[number]),
        )
        for number, first in enumerate(firsts.tolist(), 1)
    ]
    return Schedule(
        clock.start,
        clock.date_of(clock.today) if clock.reports else None,
        *(calendar.round_days, calendar.valid_days, calendar.period, rounds, actual_weeks(ledger)),
    )


def next_date(ledger: Ledger) -> str | None:
    """When the open round closes, a wait ends, or else the last coupon expires."""
    day = ledger.next_change
    return None if day is None else ledger.clock.date_of(day)
