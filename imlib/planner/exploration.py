"""What a policy assumes in one round of a campaign that learns, and what it spends on that."""

import math
from dataclasses import replace

import numpy as np

from imlib.graph.influence import Influence
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision
from imlib.model.problem import Problem, varied
from imlib.request.request import MOST_ORGANIC
from imlib.response.belief import Guesses

# In the first round each curve is raised by so many of its deviations, and in the last by none. So
# a segment is tried before it is written off, and the less is known of it, the more. Without it,
# the shop of `benchmarks/money.py` earns 5 % less where twice as many redeem as was stated.
_OPTIMISM = 0.5
# With so many rounds or more, the first sends one coupon in four. More would teach more, and leave
# less money for when the rates are known.
_ROUNDS_FOR_A_SAMPLE, _ONE_IN = 3, 4
# Each α and organic rate needs an index of its own, so they move in steps: (ratio, offset).
# Finer steps follow the evidence more closely, and sample more indexes.
_ALPHA_STEPS, _ORGANIC_STEPS = (1.4, 0.05), (2.0, 0.005)


def as_learned(problem: Problem, history: History, rounds: int | None) -> Problem:
    """Return the problem under the current belief, with its curves raised in early rounds."""
    start, now = problem.assumptions, history.response.assumptions.belief
    if start.belief is None or now is None:
        return problem
    left = (rounds - 1 - history.rounds) / max(1, rounds - 1) if rounds else 0
    return varied(problem, assumptions=start.believing(now, _OPTIMISM * max(0, left)))


def to_sample_under(problem: Problem, history: History) -> tuple[float, Influence]:
    """Return the organic rate and the influence under which to sample this round's index.

    Where an index is costly, they change only once some cascades have been seen to finish.
    """
    start = problem.assumptions
    before, now = start.belief, history.response.assumptions.belief
    if before is None or now is None:
        return start.organic_rate, start.on_arcs
    if start.on_arcs.is_none and not now.mean_influence:  # then an index costs nothing
        return now.organic_rate or 0.0, start.on_arcs
    if len(history.adopters) == len(history.unwatched):
        return start.organic_rate, start.on_arcs
    rate = _stepped(start.organic_rate, before.organic, now.organic, *_ORGANIC_STEPS)
    ratio, offset = _ALPHA_STEPS
    offset /= problem.graph.facts.rule.alpha or 1
    influence = _stepped(start.influence, before.influence, now.influence, ratio, offset)
    return min(rate, MOST_ORGANIC), replace(start, influence=min(influence, now.strength)).on_arcs


def as_sample(decision: Decision, history: History, rounds: int | None) -> Decision:
    """Return the decision, cut in a first round to a sample of coupons from all levels of gain."""
    if history.rounds or (rounds or 0) < _ROUNDS_FOR_A_SAMPLE:
        return decision

    def sampled(batch: Batch) -> Batch:
        if batch.stage == 1 or batch.gains is None:  # a probe that is refused costs nothing
            return batch
        rows = np.argsort(-batch.gains, kind="stable")[::_ONE_IN]
        return Batch(2, batch.positions[rows], batch.amounts[rows], batch.gains[rows])

    return replace(decision, batches=[*map(sampled, decision.batches)])


def _stepped(
    start: float, before: Guesses | None, now: Guesses | None, ratio: float, offset: float
) -> float:
    """Return `start`, moved by whole steps of `ratio` about as far as the median has moved."""
    if before is None or now is None:
        return start
    steps = round(math.log((now.at(0.5) + offset) / (before.at(0.5) + offset), ratio))
    return max(0.0, (start + offset) * ratio**steps - offset) if steps else start
