"""What each offer of a round adds if it is accepted, where the policy has not said so itself."""

from dataclasses import replace

import numpy as np

from imlib.arrays import Array, is_in
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision
from imlib.model.problem import Problem
from imlib.paper.agent_sets import PricedSets, SecondStage
from imlib.paper.recruit import scenario_count, stratified
from imlib.policies.policy import Policy
from imlib.request.money import FULL
from imlib.response.response import Asked

_TURNS = 4  # of Frank and Wolfe's method, as for the planner's shadow prices


def with_gains(
    problem: Problem, policy: Policy, history: History, oracle: Oracle, decision: Decision
) -> Decision:
    around = problem.neighbourhood

    def index_over(positions: Array) -> Index:
        nodes = around.nodes[positions]
        if len(history.adopters) or not policy.uses_index or policy.is_own:
            return oracle.quick_index(nodes, history.adopters)
        pool = around.all_friends if policy.rules.two_stage else history.seedable
        planned_on = oracle.index(around.nodes[pool], history.budgets[2] / FULL)
        if not is_in(nodes, planned_on.nodes).all():
            return oracle.quick_index(nodes, history.adopters)
        return planned_on.restricted(nodes)

    def completed(batch: Batch) -> Batch:
        if batch.gains is not None or not len(batch.positions):
            return batch
        order = np.argsort(batch.positions)
        positions, amounts = batch.positions[order], batch.amounts[order]
        refused = history.highest[batch.stage, positions]
        asked = Asked(positions, np.full(len(positions), batch.stage), amounts, refused)
        accepting = problem.response.fixed_at(policy.rules.fixed_chance).persuading(asked)
        if batch.stage == 2:
            return Batch(2, positions, amounts, index_over(positions).gains(accepting))
        friends = history.new_among(around.friends_of(positions))
        lists = around.friends_among(positions, friends)
        budget = history.money_left[2]
        second = SecondStage(
            index_over(friends), problem.response.curves.rows[friends], budget, *lists
        )
        coins = range(scenario_count(len(positions)))
        thresholds = [oracle.uniforms("scenario", around.nodes[positions], row) for row in coins]
        worths = _worths_of_agents(second, stratified(np.array(thresholds)) < accepting)
        return Batch(1, positions, amounts, worths)

    return replace(decision, batches=[completed(batch) for batch in decision.batches])


def _worths_of_agents(second: SecondStage, sets: Array) -> Array:
    """What each agent's new friends add to the best use of the stage 2 budget, over these sets."""
    accepting = np.zeros(len(second.index))
    for turn in range(_TURNS):
        priced = PricedSets(second, second.index.gains(accepting.clip(0, 0.99)))
        accepting += 2 / (turn + 2) * (priced.mean_chances(sets) - accepting)
    return priced.gains(sets, np.arange(sets.shape[1]))
