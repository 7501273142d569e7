"""`coupon`, the best simple plan: one discount for the n best accessible users.

Those are the best-connected, or where users' curves or values differ, those who are worth the most
for their cost. It tries every discount with every n that the budget and the risk allow.
"""

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Decision, Rules
from imlib.model.problem import Problem
from imlib.planner.best_connected import by_degree
from imlib.planner.mailing import Mailing
from imlib.policies.policy import MONEY_OPTIONS, Policy, is_yet_to_seed
from imlib.request.money import FULL
from imlib.response.response import Asked

_LEVELS = 20  # without a menu, a plain coupon is a multiple of 5 %


def plain_coupon() -> Policy:
    return Policy("coupon", _decide, Rules(two_stage=False), plans_for=MONEY_OPTIONS | {"learn"})


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    if not is_yet_to_seed(history):
        return Decision()
    users, money = history.seedable, history.money_left[2]
    index = oracle.index(problem.neighbourhood.nodes[users], money / FULL, history.adopters)
    connected, alone = by_degree(problem, users), index.gains_alone
    do_differ = bool(problem.scores) or len(problem.response.curves.kinds(2, users)[0]) > 1
    do_differ |= not problem.audience.values.are_even
    best, best_worth = Decision(), 0.0
    for discount in problem.pricing.levels(_LEVELS):
        ranked = _by_worth(problem, history, users, alone, discount) if do_differ else connected
        mailing = Mailing(problem, history, ranked, discount)
        gains = index.added_in_turn(users.searchsorted(mailing.users), mailing.persuading)
        worths = np.cumsum(np.concatenate([[0], gains - problem.least_gain * mailing.costs / FULL]))
        count = int(worths.argmax())
        if worths[count] > best_worth:
            best, best_worth = mailing.decision(count), worths[count]
    return best


def _by_worth(
    problem: Problem, history: History, users: Array, gains: Array, discount: int
) -> Array:
    """Return the users in falling order of this discount's profit per unit of budget."""
    response, asked = problem.response, Asked.to_adopt(users, np.full(len(users), discount))
    charges = history.costs.of(2, asked.amounts, positions=users)
    costs = charges.expected(response.accepting(asked))
    profits = response.persuading(asked) * gains - problem.least_gain * costs / FULL
    used = costs if problem.terms.overspend_risk else charges.most
    return users[np.argsort(-profits / np.maximum(used, 1e-9), kind="stable")]
