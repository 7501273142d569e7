"""`degree`, the practitioner's baseline: coupons for the best-connected accessible users."""

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.model.costs import Costs
from imlib.model.history import History
from imlib.model.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.model.response import Asked, Response
from imlib.policies.policy import Policy, a_round_for_each_stage


def best_connected() -> Policy:
    return Policy(
        "degree",
        _decide,
        Rules(two_stage=False),
        uses_index=False,
        full_discounts=True,
        plans_for=frozenset({"contact_cost", "overspend_risk", "learn"}),
    )


def by_degree(problem: Problem, positions: Array) -> Array:
    return positions[np.argsort(-problem.neighbourhood.degrees[positions], kind="stable")]


class Mailing:
    """One discount for `users`, as far down the list as the money and the risk allow."""

    def __init__(self, problem: Problem, history: History, users: Array, discount: int) -> None:
        amounts, sent = np.full(len(users), discount), 1 - problem.terms.holdout
        response, asked = Response(problem), Asked.to_adopt(users, amounts)
        persuading, accepting = response.persuading(asked), response.accepting(asked)
        charges = Costs(problem.terms).of(2, amounts)
        by_world = response.redeeming(asked, history.belief, holdout=problem.terms.holdout)
        count, _ = history.rooms[2].affordable(charges, by_world, history.risk_left)
        self.users, self.amounts = users[:count], amounts[:count]
        self.persuading = sent * persuading[:count]
        self.costs = sent * charges.expected(accepting)[:count]


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    def seed() -> Batch:
        users = by_degree(problem, history.seedable)
        mailing = Mailing(problem, history, users, problem.pricing.top)
        return Batch(2, mailing.users, mailing.amounts)

    return a_round_for_each_stage(history, seed)
