"""The offers, spending and buyers of each week."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.response.pair_rates import share_come_by
from imlib.simulation.outcomes import BUYERS, OFFERS, SPENT, WEEKS, Outcomes, by_week


@dataclass(frozen=True)
class Week:
    """Weeks count from 1. `buyers` are those who redeem a coupon, for whatever reason."""

    week: int
    start: str | None
    offers: float
    spent: float
    buyers: float


def expected_weeks(ledger: Ledger, outcomes: Outcomes) -> list[Week] | None:
    """What each week's offers bring is spread over the next weeks, by the mean delay."""
    problem = ledger.problem
    if problem.calendar is None:
        return None
    sums = outcomes.weeks / len(outcomes)
    if not outcomes.are_of_fixed_offers and sums[SPENT].any():  # less the runs' luck, as the total
        sums[[SPENT, BUYERS]] *= outcomes.spent.mean / sums[SPENT].sum()
    if problem.has_delays:
        days = 7 * np.arange(-(-problem.terms.valid_days // 7) + 1)
        shares = ledger.response.share_redeemed(days)
        if asks := ledger.believed_asks:
            by_day = share_come_by(asks.valid_days)[asks.timing_by_world].mean(axis=0)
            shares = by_day[np.minimum(days, asks.valid_days)]
        weekly = np.diff(shares)
        for row in (SPENT, BUYERS):
            sums[row] = np.convolve(sums[row], weekly)[:WEEKS]
    return _listed(ledger, sums, int(np.flatnonzero(sums.any(axis=0)).max(initial=-1)) + 1)


def actual_weeks(ledger: Ledger) -> list[Week]:
    """A redemption counts in the week in which it was reported. Weeks to come are left out."""
    offers, dates = ledger.offers, np.array([*ledger.clock.reports, 0])
    reported = dates[np.searchsorted(dates[:-1], offers.answered_after, side="right")] - 1
    days = np.maximum(np.maximum(reported, offers.answered_after), offers.sent_on)
    is_bought = (offers.fates == Fate.ACCEPTED) & (offers.stages == 2)
    paid = ledger.charges.paid(offers.fates)
    sums = by_week(days, 0 * paid, paid, is_bought)
    sums[OFFERS] = by_week(offers.sent_on, offers.fates != Fate.WITHHELD)[0]
    last = max(np.flatnonzero(sums.any(axis=0)).max(initial=-1), (ledger.clock.today - 1) // 7)
    ended = (offers.expires.max(initial=0) - 1) // 7
    return _listed(
        ledger, sums, int(min(last, max(ended, days.max(initial=0) // 7), WEEKS - 1)) + 1
    )


def _listed(ledger: Ledger, sums: Array, count: int) -> list[Week]:
    money = ledger.problem.pricing.money
    return [
        Week(
            week + 1,
            ledger.clock.date_of(7 * week),
            round(offers, 2),
            round(money(spent), 2),
            round(buyers, 2),
        )
        for week, (offers, spent, buyers) in enumerate(sums.T[:count].tolist())
    ]
