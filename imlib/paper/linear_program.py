"""`lp`: degree stands for influence. Agents by a rounded linear program, then the best friends."""

from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.relaxation import fractional_agents, systematic_sample
from imlib.policies.policy import Policy, a_round_for_each_stage

_ROUNDINGS = 64  # the best is kept; as published there is one
_WORTH_OF_NO_FRIENDS = 1e-3  # such a friend still adopts, which beats leaving the money unspent


def linear_program(paper: bool) -> Policy:
    decide = partial(_decide, 1 if paper else _ROUNDINGS)
    return Policy("lp", decide, Rules(two_stage=True), paper, uses_index=False, full_discounts=True)


def _decide(roundings: int, problem: Problem, history: History, oracle: Oracle) -> Decision:
    around, top = problem.neighbourhood, problem.pricing.top
    agents, seeds = (history.money_left[each] // top for each in (1, 2))
    if not seeds or not len(around.all_friends):
        return Decision()
    weights = np.maximum(around.degrees, _WORTH_OF_NO_FRIENDS) * ~history.barred

    def best_connected(positions: Array) -> Array:
        return positions[np.argsort(-weights[positions], kind="stable")[:seeds]]

    def worth(recruited: Array) -> float:
        return weights[best_connected(np.setdiff1d(around.friends_of(recruited), recruited))].sum()

    def at_full_discount(stage: int, chosen: Array) -> Batch:
        return Batch(stage, chosen, np.full(len(chosen), top))

    def recruit() -> Batch:
        users = history.recruitable
        friends, _ = around.friends_among(users, around.all_friends)
        fractions = fractional_agents(friends, weights[around.all_friends], agents, seeds)
        offsets = oracle.uniforms("rounding", np.arange(roundings))
        drawn = (users[systematic_sample(fractions, offset, agents)] for offset in offsets)
        return at_full_discount(1, max(drawn, key=worth))

    return a_round_for_each_stage(
        history, lambda: at_full_discount(2, best_connected(history.seedable)), recruit
    )
