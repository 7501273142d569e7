"""`rf`: B1 random agents, then B2 random friends of theirs, all at full discount."""

import numpy as np

from imlib.coverage.oracle import Oracle
from imlib.model.history import History
from imlib.model.offers import Batch, Decision, Terms
from imlib.model.problem import Problem
from imlib.policies.policy import Policy


def random_friends(paper: bool) -> Policy:
    return Policy(
        "rf", _decide, Terms(two_stage=True), paper, uses_index=False, full_discounts=True
    )


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    around, top = problem.neighbourhood, problem.pricing.top
    stage = len(history.rounds) + 1
    if stage > 2 or not len(around.all_friends) or history.money_left[2] < top:
        return Decision()
    positions = around.accessible if stage == 1 else history.seedable
    order = np.argsort(oracle.uniforms("rf", around.nodes[positions], stage), kind="stable")
    chosen = positions[order[: history.money_left[stage] // top]]
    return Decision([Batch(stage, chosen, np.full(len(chosen), top))])
