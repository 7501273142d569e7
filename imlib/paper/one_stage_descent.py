"""`cd`: the whole budget spread over X by coordinate descent (Algorithm 1)."""

from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.descent import descend, descend_as_published
from imlib.policies.policy import Policy, a_round_for_each_stage
from imlib.request.money import FULL

PUBLISHED_PAIRS = 50


def one_stage_descent(paper: bool) -> Policy:
    pairs = PUBLISHED_PAIRS if paper else None
    return Policy("cd", partial(_decide, pairs), Rules(two_stage=False), paper)


def descend_over(
    problem: Problem, oracle: Oracle, pairs: int | None, budget: int, index: Index, positions: Array
) -> Array:
    """The amounts for `positions`: converged, or as published with so many random `pairs`."""
    return descend_for_each(pairs, problem, oracle, np.array([budget]), index, positions)[0]


def descend_for_each(
    pairs: int | None,
    problem: Problem,
    oracle: Oracle,
    budgets: Array,
    index: Index,
    positions: Array,
) -> Array:
    curves = problem.response.curves.rows[positions]
    if pairs is None:
        return np.array([descend(index, curves, budget) for budget in budgets.tolist()])
    degrees = problem.neighbourhood.degrees[positions]
    uniforms = oracle.uniforms("pairs", np.arange(2 * pairs), sample=2)
    return descend_as_published(index, curves, degrees, budgets, uniforms)


def _decide(pairs: int | None, problem: Problem, history: History, oracle: Oracle) -> Decision:
    def seed() -> Batch:
        positions, budget = history.seedable, history.money_left[2]
        nodes = problem.neighbourhood.nodes[positions]
        index = oracle.index(nodes, budget / FULL, history.adopters)
        amounts = descend_over(problem, oracle, pairs, budget, index, positions)
        return Batch.of_allocation(2, positions, amounts)

    return a_round_for_each_stage(history, seed)
