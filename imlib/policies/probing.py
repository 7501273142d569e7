"""The choice of a probe, which `ada` and the adaptive two-stage policies share."""

import numpy as np

from imlib.arrays import Array
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Decision
from imlib.policies.lazy import LazyGains

RATES = np.arange(1, 11) * (FULL // 10)


def best_probe(history: History, stage: int, places: Array, gains: LazyGains) -> Decision:
    """The affordable probe of the highest gain per cost. Its gain is that if it is accepted."""
    higher = history.highest[stage, places, None] < RATES
    found = gains.best((higher & (history.money_left[stage] >= RATES)) / RATES)
    if found is None:
        return Decision()
    place, column = found
    return Decision([Batch(stage, np.array([place]), RATES[column : column + 1])], gains.noted)
