"""What a pilot costs and when it will have told the rates, for a verdict of "test"."""

from dataclasses import dataclass

import numpy as np

from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.planner.pilot import SHARE_OF_THE_BUDGET
from imlib.request.money import FULL


@dataclass(frozen=True)
class Pilot:
    """Round 1 sends `offers` at these `discounts`, and withholds `control` more.

    `most_cost` is the share of the budget that the campaign keeps to until it has both rates,
    within its risk. The first answers count on `first_results`, and the last coupon expires on
    `results_by`.
    """

    offers: int
    control: int
    discounts: list[float]
    most_cost: float
    first_results: str | None
    results_by: str | None


def pilot_of(ledger: Ledger) -> Pilot | None:
    """None before round 1, and where the money allows no offer."""
    problem, offers = ledger.problem, ledger.offers.take(ledger.offers.rounds == 1)
    if not problem.has_pilot or not len(offers.fates):
        return None
    control, clock = int((offers.fates == Fate.WITHHELD).sum()), ledger.clock
    return Pilot(
        offers=len(offers.fates) - control,
        control=control,
        discounts=(np.unique(offers.amounts) / FULL).tolist(),
        most_cost=round(problem.budget * SHARE_OF_THE_BUDGET, 8),
        first_results=clock.date_of(ledger.days[0] + problem.terms.round_days),
        results_by=clock.date_of(offers.expires[0]),
    )
