"""`pooled`: one budget, and a hard limit on rounds.

Every round but the last probes each accessible user with the next step of their ladder, at the
price of money that the rest of the campaign implies. The last rounds also make offers: first to the
strongest friends reached so far, whose cascades then show what the others would still add.

This module plans where an offer costs its discount and the budget is to be spent.
`pooled_market` does where it is not so.
"""

from functools import partial

import numpy as np

from imlib.allocate.descent import descend
from imlib.allocate.shadow_price import REACHED
from imlib.coverage.oracle import Oracle
from imlib.model.curves import chances
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.policies.policy import PLANNED_OPTIONS, Policy, RunCost
from imlib.policies.pooled_market import MarketRound, needs_market
from imlib.policies.pooled_round import PooledRound, candidates


def pooled(rounds: int) -> Policy:
    return Policy(
        "pooled",
        partial(_decide, rounds),
        Rules(two_stage=True, probes=True, pools=True),
        run_cost=RunCost(walks=5),
        plans_for=PLANNED_OPTIONS,
        rounds=rounds,
    )


def _decide(rounds: int, problem: Problem, history: History, oracle: Oracle) -> Decision:
    if history.rounds >= rounds or not history.money_left[2] or not len(candidates(problem)):
        return Decision()
    if needs_market(problem):
        return MarketRound(problem, history, oracle, rounds).decide()
    view = PooledRound(problem, history, oracle, rounds)
    left, waves, money = view.rounds_left, view.waves, history.money_left
    index, expected = view.survey()
    probes = view.probes(expected)
    if len(probes.positions) and left > waves:
        return Decision([probes])
    # The plan for all who are reached, of which this wave sends its share.
    planned = int(expected.amounts[view.standing == REACHED].sum())
    budget = int(money[2] * view.stretch)
    budget = min(planned, budget) if len(probes.positions) else budget
    free = view.money_beside(int(probes.amounts.sum()))
    positions, curves = history.seedable, problem.curve_rows[history.seedable]
    reached = view.restricted(index, positions)
    amounts = descend(reached, curves, budget)
    if not len(probes.positions) and amounts.max(initial=0) > free:  # or nothing would be sent
        amounts = descend(reached, curves, free)
    if left > 1:
        amounts[np.isin(positions, probes.positions)] = 0  # a user has one open offer at a time
        order = np.argsort(-reached.gains(np.zeros(len(positions))), kind="stable")
        totals = np.cumsum(amounts[order])
        # Where a refusal frees its money, only an offer that is sent early can pay for another.
        parts = 1 if view.costs.refusals_are_free else min(left, max(2, waves))
        amounts[order[(totals - amounts[order] >= amounts.sum() / parts) | (totals > free)]] = 0
    gains = reached.gains(chances(curves, amounts / FULL))
    return Decision([probes, Batch.of_allocation(2, positions, amounts, gains)])
