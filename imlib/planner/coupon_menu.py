"""The offers that a buyer can get, each with its chance of persuading and its expected cost.

Users who answer alike and cost the same are of one kind, and share a row of the table.
"""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.costs import Charges, Costs
from imlib.model.problem import Problem
from imlib.planner.offer_table import OfferTable, expected_costs
from imlib.request.money import FULL
from imlib.response.belief import distinct_columns
from imlib.response.response import Asked


@dataclass(frozen=True)
class CouponMenu:
    amounts: Array  # by level
    kinds: Array  # by position
    # The rest are in products, by kind and level.
    persuading: Array
    cost: Array
    rows: Array  # by kind, its row in `most`
    most: Array  # the cost if accepted; for a percentage, on the user's usual order
    least_gain: float

    @classmethod
    def of(cls, problem: Problem, oracle: Oracle, costs: Costs, has_agents: bool) -> "CouponMenu":
        # Steps of 5 %, and single per cents below the first.
        amounts = np.unique([0, *problem.pricing.levels(100)[:4], *problem.pricing.levels(20)])
        some, kinds, needs_agent = oracle.remember_for_good(
            ("kinds of friend", has_agents), lambda: _kinds(problem, has_agents)
        )
        if costs.baskets is None:  # a row without an agent, and one with
            rows = needs_agent.astype(np.int64)
            charges = costs.of(2, amounts[None, :], np.array([[False], [True]]))
        else:
            rows = np.arange(len(some))
            charges = costs.of(2, amounts[None, :], needs_agent[:, None], some[:, None])
        for each in charges:  # in place, as each may have a row for every contact
            each *= (amounts > 0) / FULL
        charges = Charges(*np.broadcast_arrays(*charges))
        persuading, cost = oracle.remember(
            ("offer table", has_agents, costs.dearness),
            lambda: _chances_and_costs(problem, some, rows, amounts, charges),
        )
        return cls(amounts, kinds, persuading, cost, rows, charges.most, problem.least_gain)

    def table(self, positions: Array, held: float = 0.0) -> OfferTable:
        """Return the table of offers for these positions.

        An offer takes its expected cost out of the budget, plus the share `held` of the gap between
        that and the most that it can cost.
        """
        use = self.most[self.rows] if held else self.cost
        if 0 < held < 1:
            use = self.cost + held * (use - self.cost)
        return OfferTable(
            self.kinds[positions], self.amounts, self.persuading, self.cost, use, self.least_gain
        )


def _kinds(problem: Problem, has_agents: bool) -> tuple[Array, Array, Array]:
    """Return one position of each kind, each position's kind, and which kinds need an agent."""
    is_direct = problem.terms.direct or not has_agents
    needs_agent = ~(problem.neighbourhood.is_accessible & is_direct)
    organic_ratios = problem.response.organic_ratios.view(np.int64)
    columns = [problem.curve_names[2][1], needs_agent, organic_ratios]
    if problem.shoppers:
        some = kinds = np.arange(len(needs_agent))
    elif problem.scores is None:
        some, kinds = distinct_columns(*columns)
    else:  # whoever has a score is a kind of their own, and these stay in their order
        scored = np.flatnonzero(problem.scores.is_scored)
        others = np.flatnonzero(~problem.scores.is_scored)
        firsts, alike = distinct_columns(*(column[others] for column in columns))
        some, kinds = np.append(scored, others[firsts]), np.empty(len(needs_agent), np.int64)
        kinds[scored], kinds[others] = np.arange(len(scored)), len(scored) + alike
    return some, kinds, needs_agent[some]


def _chances_and_costs(
    problem: Problem, positions: Array, rows: Array, amounts: Array, charges: Charges
) -> tuple[Array, Array]:
    """By position and amount: the chance of persuading, and the expected cost."""
    response, sent = problem.response, 1 - problem.terms.holdout
    persuading = response.curves.chances_at(positions, 2, amounts)
    anyway = response.using_anyway(Asked.to_adopt(positions, 0 * positions))
    sending, at_stake = sent * charges.expected(np.zeros(1)), sent * charges.at_stake
    cost = expected_costs(persuading, anyway, rows, sending, at_stake)
    persuading *= sent
    return persuading, cost
