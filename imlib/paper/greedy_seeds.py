"""`im`: classic influence maximization inside X. Greedy seeds, at full discount."""

import numpy as np

from imlib.allocate.greedy import greedy_seeds
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.policies.policy import Policy, a_round_for_each_stage
from imlib.request.curves import chances
from imlib.request.money import FULL


def influence_maximization(paper: bool) -> Policy:
    return Policy("im", _decide, Rules(two_stage=False), paper, full_discounts=True)


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    positions, budget, top = history.seedable, history.money_left[2], problem.pricing.top

    def seed() -> Batch:
        nodes = problem.neighbourhood.nodes[positions]
        index = oracle.index(nodes, budget / FULL, history.adopters)
        accepting = chances(
            problem.response.curves.rows[positions], np.full(len(positions), top / FULL)
        )
        seeds = positions[greedy_seeds(index, budget // top, accepting)]
        return Batch(2, seeds, np.full(len(seeds), top))

    return a_round_for_each_stage(history, seed) if budget >= top else Decision()
