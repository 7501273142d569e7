"""`degree`, the practitioner's baseline: coupons for the best-connected accessible users."""

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Decision, Rules
from imlib.model.problem import Problem
from imlib.planner.mailing import Mailing
from imlib.policies.policy import Policy, is_yet_to_seed


def best_connected() -> Policy:
    return Policy(
        "degree",
        _decide,
        Rules(two_stage=False),
        uses_index=False,
        full_discounts=True,
        plans_for=frozenset({"contact_cost", "overspend_risk", "learn", "orders", "basket"}),
    )


def by_degree(problem: Problem, positions: Array) -> Array:
    return positions[np.argsort(-problem.neighbourhood.degrees[positions], kind="stable")]


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    if not is_yet_to_seed(history):
        return Decision()
    users = by_degree(problem, history.seedable)
    return Mailing(problem, history, users, problem.pricing.top).decision()
