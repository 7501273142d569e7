"""The first rounds of a real campaign that has no evidence: a small random trial."""

from dataclasses import replace

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.request.money import FULL
from imlib.response.response import Asked

SHARE_OF_THE_BUDGET = 0.2  # more would teach more, and leave less to spend on what it teaches
_SHARE_OF_THE_RISK = 1 / 2  # an even split between the pilot and all that follows it
_SHARE_OF_THE_ROUNDS = 1 / 3  # the others are kept for when the evidence has come
_WITHOUT_A_MENU = (0.2, 0.4, 0.6)  # of the highest discount that could pay


def pilot_round(
    problem: Problem, history: History, oracle: Oracle, rules: Rules, rounds: int
) -> Decision:
    """Return a round that tries each discount on random contacts, beside a control arm.

    It has as many contacts as a fifth of the budget allows.
    """
    if history.rounds >= max(1, int(rounds * _SHARE_OF_THE_ROUNDS)):
        return Decision()
    stage = 2 if problem.terms.direct or not rules.two_stage else 1
    is_free = history.can_seed if stage == 2 else history.can_recruit
    users = np.flatnonzero(
        is_free & problem.neighbourhood.is_accessible & (history.highest[stage] == 0)
    )
    users = users[np.argsort(oracle.uniforms("pilot", problem.neighbourhood.nodes[users]))]
    levels = _discounts_tried(problem)
    amounts = np.resize(levels, len(users))
    holdout = max(problem.terms.holdout, 1 / (len(levels) + 1)) if stage == 2 else 0.0
    asked = Asked(users, np.full(len(users), stage), amounts, 0 * amounts)
    charges = history.costs.of(stage, amounts, positions=users)
    accepting = history.response.redeeming(asked, holdout=holdout)
    kept_back = (1 - SHARE_OF_THE_BUDGET) * sum(history.budgets.values())
    whole, risk = history.rooms[BOTH_STAGES], history.risk_left * _SHARE_OF_THE_RISK
    rooms = replace(whole, money=whole.money - kept_back), history.rooms[stage]
    count = min(room.affordable(charges, accepting, risk)[0] for room in rooms)
    count, taken = whole.affordable(charges.take(slice(count)), accepting.take(slice(count)), risk)
    batch = Batch(stage, users[:count], amounts[:count], np.zeros(count))
    return Decision([batch], holdout=holdout, risk=taken)


def _discounts_tried(problem: Problem) -> Array:
    """Return the discounts of a pilot: the menu, or else three below the margin."""
    pricing = problem.pricing
    if pricing.menu:
        return np.array(pricing.menu)
    levels, highest = pricing.levels(20), min(pricing.top, (problem.terms.margin or 1) * FULL)
    return np.unique([levels[np.abs(levels - each * highest).argmin()] for each in _WITHOUT_A_MENU])
