"""`degree`, the practitioner's baseline: coupons for the best-connected accessible users."""

import numpy as np

from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.offers import Batch, Decision, Terms
from imlib.model.problem import Problem
from imlib.policies.policy import Policy


def best_connected() -> Policy:
    return Policy("degree", _decide, Terms(two_stage=False), uses_index=False, full_discounts=True)


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    positions, top = history.seedable, problem.pricing.top
    order = np.argsort(-problem.neighbourhood.degrees[positions], kind="stable")
    chosen = positions[order[: 0 if history.rounds else history.money_left[2] // top]]
    return Decision([Batch(2, chosen, np.full(len(chosen), top))])
