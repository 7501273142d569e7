"""`a-greedy`, after Tong et al.: in each stage, one user at a time at full discount, by gain."""

from dataclasses import replace
from functools import partial

import numpy as np

from imlib.allocate.greedy import greedy_seeds
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.lazy import LazyGains, Options
from imlib.policies.policy import ONE_OFFER_AT_A_TIME, Policy
from imlib.request.curves import chances
from imlib.request.money import FULL

PUBLISHED_CHANCE = 0.6


def adaptive_greedy(paper: bool) -> Policy:
    rules = Rules(two_stage=True, fixed_chance=PUBLISHED_CHANCE if paper else None)
    decide = partial(_decide, rules.fixed_chance)
    return Policy(
        "a-greedy", decide, rules, paper, run_cost=ONE_OFFER_AT_A_TIME, full_discounts=True
    )


def _decide(
    fixed_chance: float | None, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    around, left, top = problem.neighbourhood, history.money_left, problem.pricing.top
    if left[2] < top:
        return Decision()
    everyone = len(around.nodes)
    by_stage = {
        stage: chances(curves, np.full(everyone, top / FULL))
        if fixed_chance is None
        else np.full(everyone, fixed_chance)
        for stage, curves in (
            (1, problem.response.curves.agent_rows),
            (2, problem.response.curves.rows),
        )
    }
    accepting = by_stage[2]
    offers_per_agent = max(1, history.budgets[2] // max(1, history.budgets[1]))

    def worth_as_agent(_: int, index: Index, friends: Array) -> list[float]:
        offered = np.zeros(len(friends))
        offered[greedy_seeds(index, offers_per_agent, accepting[friends])] = 1
        return [index.spread(offered * accepting[friends])]

    agents = Options(
        positions=history.recruitable,
        pool=around.all_friends,
        are_agents=True,
        gains=worth_as_agent,
    )
    seeds = replace(
        agents,
        positions=history.seedable,
        are_agents=False,
        gains=lambda _, index, __: [index.spread(np.ones(1))],
        first_row=everyone,
    )
    stages = {2: seeds} if history.has_seeded or left[1] < top else {1: agents, 2: seeds}
    for stage, options in stages.items():
        gains = LazyGains(problem, history, oracle, options)
        if found := gains.best(partial(np.take, by_stage[stage][:, None], axis=0)):
            position, _, gain = found
            offer = Batch(stage, np.array([position]), np.array([top]), np.array([gain]))
            return Decision([offer], gains.noted)
    return Decision()
