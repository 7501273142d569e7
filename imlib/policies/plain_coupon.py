"""`coupon`, the best simple plan: one discount for the n best-connected accessible users.

It tries every discount with every n that the budget and the risk allow, on the index.
"""

import numpy as np

from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.policies.best_connected import Mailing, by_degree
from imlib.policies.policy import MONEY_OPTIONS, Policy, a_round_for_each_stage

_LEVELS = 20  # without a menu, a plain coupon is a multiple of 5 %


def plain_coupon() -> Policy:
    return Policy("coupon", _decide, Rules(two_stage=False), plans_for=MONEY_OPTIONS)


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    return a_round_for_each_stage(history, lambda: _best_coupon(problem, history, oracle))


def _best_coupon(problem: Problem, history: History, oracle: Oracle) -> Batch:
    users, money = history.seedable, history.money_left[2]
    index = oracle.index(problem.neighbourhood.nodes[users], money / FULL, history.adopters)
    ranked = by_degree(problem, users)
    best, best_worth = Batch(2, ranked[:0], ranked[:0]), 0.0
    for discount in problem.pricing.levels(_LEVELS):
        mailing = Mailing(problem, history, ranked, discount)
        gains = index.added_in_turn(users.searchsorted(mailing.users), mailing.persuading)
        worths = np.cumsum(np.concatenate([[0], gains - problem.least_gain * mailing.costs / FULL]))
        count = int(worths.argmax())
        if worths[count] > best_worth:
            best, best_worth = Batch(2, ranked[:count], mailing.amounts[:count]), worths[count]
    return best
