"""`2cd`: descent over X on what the agents will be worth, then over their friends (Algorithm 2)."""

from functools import partial

import numpy as np

from imlib import progress
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.paper.agent_sets import SecondStage
from imlib.paper.one_stage_descent import descend_over
from imlib.paper.recruit import (
    FirstStage,
    recruit,
    recruit_as_published,
    scenario_count,
    stratified,
)
from imlib.policies.policy import Policy, a_round_for_each_stage
from imlib.request.money import FULL

PUBLISHED_PAIRS = 10
_PUBLISHED_SCENARIOS = 64  # each costs a run of stage 2
# So few can answer in 4,096 ways, and remembering stage 2 for each saves a forecast over a third of
# its time. With more, it only fills memory.
_FEW_ASKED = 12


def two_stage_descent(paper: bool) -> Policy:
    pairs = PUBLISHED_PAIRS if paper else None
    return Policy("2cd", partial(_decide, pairs), Rules(two_stage=True), paper)


def _decide(pairs: int | None, problem: Problem, history: History, oracle: Oracle) -> Decision:
    stages = (partial(each, pairs, problem, history, oracle) for each in (_seed, _recruit))
    return a_round_for_each_stage(history, *stages)


def _friends(problem: Problem, history: History) -> Array:
    around = problem.neighbourhood
    return around.all_friends[~np.isin(around.nodes[around.all_friends], history.adopters)]


def _recruit(pairs: int | None, problem: Problem, history: History, oracle: Oracle) -> Batch:
    around, budget = problem.neighbourhood, history.money_left[2]
    users, friends = history.recruitable, _friends(problem, history)
    friends = friends[~history.barred[friends]]
    if not (len(users) and len(friends) and all(history.money_left.values())):
        return Batch(1, users[:0], users[:0])
    index = oracle.index(around.nodes[friends], budget / FULL, history.adopters)
    second = SecondStage(
        index, problem.response.curves.rows[friends], budget, *around.friends_among(users, friends)
    )
    scenarios = min(scenario_count(len(users)), _PUBLISHED_SCENARIOS if pairs else np.inf)
    uniforms = [
        oracle.uniforms("scenario", around.nodes[users], row) for row in range(int(scenarios))
    ]
    first = FirstStage(
        problem.response.curves.agent_rows[users],
        history.money_left[1],
        stratified(np.array(uniforms)),
    )

    def allocate(reached: Index, at: Array) -> Array:
        return descend_over(problem, oracle, pairs, budget, reached, friends[at])

    with progress.step("Choosing agents"):
        if pairs is None:
            amounts = recruit(first, second)
        else:
            coins = oracle.uniforms("pairs", np.arange(2 * pairs), sample=1)
            amounts = recruit_as_published(first, second, around.degrees[users], coins, allocate)
    return Batch.of_allocation(1, users, amounts)


def _seed(pairs: int | None, problem: Problem, history: History, oracle: Oracle) -> Batch:
    around, budget, positions = problem.neighbourhood, history.money_left[2], history.seedable
    known = (history.asked.tobytes(), history.adopters.tobytes())

    def friends_of_those_asked() -> Index:
        friends = around.nodes[_friends(problem, history)]
        everyone = oracle.index(friends, budget / FULL, history.adopters)
        return everyone.restricted(
            np.intersect1d(friends, around.nodes[around.friends_of(history.asked)])
        )

    def solve() -> Array:
        # A forecast solves this for hundreds of agent sets, so cut the index down once for all.
        index = oracle.remember(("2cd friends", budget, known), friends_of_those_asked)
        reached = index.restricted(around.nodes[positions])
        return descend_over(problem, oracle, pairs, budget, reached, positions)

    if len(history.asked) > _FEW_ASKED:  # no set of agents comes twice
        return Batch.of_allocation(2, positions, solve())
    key = ("2cd offers", pairs, budget, known, positions.tobytes())
    return Batch.of_allocation(2, positions, oracle.remember(key, solve))
