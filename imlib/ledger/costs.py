"""What an offer costs. The ledger, the policies and the simulations all ask here.

Costs are in millionths of a product. They are floats, since a fee is no whole number of those, but
discounts alone add up exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.ledger.offers import Fate
from imlib.model.problem import Problem
from imlib.request.money import FULL
from imlib.request.pricing import Pricing
from imlib.request.terms import Terms
from imlib.response.asks import Asks


class Charges(NamedTuple):
    """For each offer: what sending it costs, and what its answer adds."""

    sending: Array
    if_accepted: Array
    if_refused: Array

    @property
    def most(self) -> Array:
        return self.sending + self.if_accepted

    @property
    def at_stake(self) -> Array:
        """What an acceptance costs beyond a refusal."""
        return self.if_accepted - self.if_refused

    def take(self, rows: Array | slice) -> "Charges":
        return Charges(*(column[rows] for column in self))

    def expected(self, accepting: Array) -> Array:
        return self.sending + self.if_refused + accepting * self.at_stake

    def paid(self, fates: Array) -> Array:
        """Return what each offer has cost so far, given its fate."""
        unused = (fates == Fate.REFUSED) | (fates == Fate.CLOSED) | (fates == Fate.OPTED_OUT)
        answer = self.if_accepted * (fates == Fate.ACCEPTED) + self.if_refused * unused
        return answer + self.sending * (fates != Fate.WITHHELD)

    def reserved(self, fates: Array) -> Array:
        return self.if_accepted * (fates == Fate.OPEN)

    def exposed(self, fates: Array) -> Array:
        """Return what each offer that ended unanswered would add, if its coupon were still used."""
        ended = (fates == Fate.CLOSED) | (fates == Fate.OPTED_OUT)
        return self.at_stake * ended + self.if_accepted * (fates == Fate.WITHDRAWN)


@dataclass(frozen=True, eq=False)
class Costs:
    terms: Terms
    probe_stage: int | None = None
    baskets: Array | None = None  # by position, in products, where a percentage is taken of these
    dearness: float = 1.0  # what coupons have really cost so far, divided by their estimated cost

    @classmethod
    def under(cls, problem: Problem, probe_stage: int | None = None) -> "Costs":
        if not problem.has_own_costs or problem.shoppers is None:
            return cls(problem.terms, probe_stage)
        baskets = problem.shoppers.baskets[problem.neighbourhood.nodes]
        return cls(problem.terms, probe_stage, baskets / (problem.terms.price or 1))

    @cached_property
    def _pricing(self) -> Pricing:
        return Pricing.of(self.terms)

    def millionths(self, money: float) -> float:
        return money / (self.terms.price or 1) * FULL

    @property
    def refusals_are_free(self) -> bool:
        """Whether a refused offer costs no discount in any stage. A refused probe never does."""
        return self.terms.charge == "redeemed"

    def of(
        self,
        stages: Array | int,
        amounts: Array,
        has_agent: Array | bool = False,
        positions: Array | None = None,
    ) -> Charges:
        """Return the charges of these offers.

        `has_agent` marks the stage 2 offers that go through an agent, who is then rewarded. Without
        `positions`, every user's order is taken to equal the price.
        """
        discounts = self._pricing.face_values(amounts) * self.dearness
        if self.baskets is not None and positions is not None:
            discounts = discounts * self.baskets[positions]
        is_paid_anyway = (stages != self.probe_stage) & (not self.refusals_are_free)
        return Charges(
            sending=np.full(discounts.shape, self.millionths(self.terms.contact_cost)),
            if_accepted=discounts + self.millionths(self.terms.agent_reward) * has_agent,
            if_refused=discounts * is_paid_anyway,
        )

    def of_asks(self, asks: Asks, pairs: Array) -> Charges:
        """Return the charges of these asks. `if_accepted` is the cost if a code is used up."""
        most = self.millionths(1.0) * asks.per_use[pairs] * asks.max_uses * self.dearness
        return Charges(
            np.full(len(pairs), self.millionths(self.terms.contact_cost)), most, 0 * most
        )

    def __str__(self) -> str:
        if self.refusals_are_free:
            return "An offer costs its discount only if it is accepted."
        return (
            "An offer costs its discount, accepted or not. Only a probe, which a higher offer may "
            "follow, is free when refused."
        )
