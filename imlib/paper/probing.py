"""The choice of a probe, which `ada` and the adaptive two-stage policies share."""

import numpy as np

from imlib.arrays import Array
from imlib.ledger.history import History
from imlib.ledger.offers import Batch, Decision
from imlib.model.problem import Problem
from imlib.paper.lazy import LazyGains


def probe_rates(problem: Problem) -> Array:
    """0.1, 0.2 … 1, as far as they are allowed."""
    return problem.pricing.levels(10)


def best_probe(history: History, stage: int, rates: Array, gains: LazyGains) -> Decision:
    """The affordable probe of the highest gain per cost. Its gain is that if it is accepted."""
    per_cost = (rates <= history.money_left[stage]) / rates
    found = gains.best(lambda users: (history.highest[stage, users, None] < rates) * per_cost)
    if found is None:
        return Decision()
    position, column, gain = found
    probe = Batch(stage, np.array([position]), rates[column : column + 1], np.array([gain]))
    return Decision([probe], gains.noted)
