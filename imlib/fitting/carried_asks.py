"""Carries what referral campaigns have shown over into a fit, which spares the next its pilot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imlib.errors import InputError, counted
from imlib.fitting.estimates import rounded
from imlib.ledger.friends import learned_of_asks
from imlib.ledger.ledger import Ledger
from imlib.messages import mention_call
from imlib.request.fit import Fit, FittedAsks
from imlib.response.asks import Asks

# A campaign passes on so much of its evidence on when friends come. With none, the next one's early
# rates are three times as far off. With all, it is slower to see that the timing has changed.
_KEPT_OF_THE_TIMING = 0.25


def asks_carried_over(ledgers: Sequence[Ledger], base: Fit | None) -> Fit:
    """Return a fit of these campaigns, the earliest first, starting from what that one assumed."""
    if not any(each.rounds and each.clock.trusted for each in ledgers):
        raise InputError(
            "no ask has been out for a day, so they show no rate yet; bring the orders with "
            f"{mention_call('next', orders=None)}"
        )
    known: Asks | None = None
    for ledger in ledgers:
        asks, price = ledger.problem.assumptions.asks, ledger.problem.terms.price or 1
        if asks is None:
            raise InputError("these campaigns have both asks and coupons; fit each kind alone")
        if known:
            rates = known.rates.carried_to(asks.rates.amounts, price, asks.anyway or 0).drifted()
            timings = _KEPT_OF_THE_TIMING * known.timings
            asks = replace(asks, rates=rates, timings=timings, known_share=known.known_share)
        known = learned_of_asks(asks, ledger.offers, ledger.friends, ledger.clock.trusted)
    assert known is not None
    lateness = np.log(known.lateness[known.timing_by_world])
    fitted = FittedAsks(
        amounts=known.rates.amounts.tolist(),
        mean=rounded(known.rates.mean + lateness.mean(), 6),
        covariance=rounded(known.rates.covariance + lateness.var(), 9),
        timings=rounded(_KEPT_OF_THE_TIMING * (known.timings - known.timings.max()), 4),
        known_share=round(float(known.known_share), 6),
        anyway=known.anyway and known.anyway / known.valid_days,
    )
    kept = base or ledgers[-1].problem.fit or Fit([], None, [])
    friends = counted(sum(len(each.friends.offers) for each in ledgers), "new customer")
    notes = [f"What each pair of amounts brings is fitted to {friends} who used a code."]
    return replace(kept, notes=notes, draws=replace(kept.draws, asks=fitted))
