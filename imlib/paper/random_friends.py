"""`rf`: B1 random agents, then B2 random friends of theirs, all at full discount."""

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.policies.policy import Policy, a_round_for_each_stage


def random_friends(paper: bool) -> Policy:
    return Policy(
        "rf", _decide, Rules(two_stage=True), paper, uses_index=False, full_discounts=True
    )


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    around, top = problem.neighbourhood, problem.pricing.top

    def at_random(stage: int, positions: Array) -> Batch:
        order = np.argsort(oracle.uniforms("rf", around.nodes[positions], stage), kind="stable")
        chosen = positions[order[: history.money_left[stage] // top]]
        return Batch(stage, chosen, np.full(len(chosen), top))

    if not len(around.all_friends) or history.money_left[2] < top:
        return Decision()
    return a_round_for_each_stage(
        history, lambda: at_random(2, history.seedable), lambda: at_random(1, history.recruitable)
    )
