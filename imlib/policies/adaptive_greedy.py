"""`a-greedy`, after Tong et al.: in each stage, one user at a time at full discount, by gain."""

from dataclasses import replace
from functools import partial

import numpy as np

from imlib.allocate.greedy import greedy_seeds
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.curves import chances
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Decision, Terms
from imlib.model.problem import Problem
from imlib.policies.lazy import LazyGains, Options
from imlib.policies.policy import Policy

PUBLISHED_CHANCE = 0.6


def adaptive_greedy(paper: bool) -> Policy:
    terms = Terms(two_stage=True, fixed_chance=PUBLISHED_CHANCE if paper else None)
    decide = partial(_decide, terms.fixed_chance)
    return Policy("a-greedy", decide, terms, paper, adaptive=True, full_discounts=True)


def _decide(
    fixed_chance: float | None, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    around, left, top = problem.neighbourhood, history.money_left, problem.pricing.top
    if left[2] < top:
        return Decision()
    everyone = len(around.nodes)
    accepting = chances(problem.curve_rows, np.full(everyone, top / FULL))
    if fixed_chance is not None:
        accepting = np.full(everyone, fixed_chance)
    offers_per_agent = max(1, history.budgets[2] // max(1, history.budgets[1]))

    def worth_as_agent(index: Index, friends: Array) -> list[float]:
        offered = np.zeros(len(friends))
        offered[greedy_seeds(index, offers_per_agent, accepting[friends])] = 1
        return [index.spread(offered * accepting[friends])]

    agents = Options(
        positions=np.flatnonzero(history.can_recruit),
        pool=around.all_friends,
        users=lambda position: history.new_among(around.friends.row(position)),
        gains=worth_as_agent,
    )
    seeds = replace(
        agents,
        positions=history.seedable,
        users=lambda position: np.array([position]),
        gains=lambda index, _: [index.spread(np.ones(1))],
        first_row=everyone,
    )
    recruiting = left[1] >= top and not history.highest[2].any()
    for stage, options in [(1, agents)] * recruiting + [(2, seeds)]:
        gains = LazyGains(problem, history, oracle, options)
        if found := gains.best(accepting[options.positions, None]):
            position, _, gain = found
            offer = Batch(stage, np.array([position]), np.array([top]), np.array([gain]))
            return Decision([offer], gains.noted)
    return Decision()
