"""`ada`: probe the user and discount of the highest gain per cost in X, watch, and repeat."""

import numpy as np

from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.lazy import LazyGains, Options
from imlib.paper.probing import best_probe, probe_rates
from imlib.policies.policy import ONE_OFFER_AT_A_TIME, Policy


def one_stage_probes(paper: bool) -> Policy:
    return Policy(
        "ada", _decide, Rules(two_stage=False, probes=True), paper, run_cost=ONE_OFFER_AT_A_TIME
    )


def _decide(problem: Problem, history: History, oracle: Oracle) -> Decision:
    around, rates = problem.neighbourhood, probe_rates(problem)
    options = Options(
        positions=history.seedable,
        pool=around.contacts,
        are_agents=False,
        gains=lambda _, index, __: [index.spread(np.ones(1))] * len(rates),
    )
    gains = LazyGains(problem, history, oracle, options)
    return best_probe(history, 2, rates, gains)
