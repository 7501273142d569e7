"""Slice sampling of one number within bounds (Neal, 2003). It needs no step size."""

from collections.abc import Callable

import numpy as np


def slice_sample(
    random: np.random.Generator,
    log_density: Callable[[float], float],
    now: float,
    low: float,
    high: float,
) -> float:
    floor = log_density(now) - random.exponential()
    while high - low > 1e-12:
        trial = random.uniform(low, high)
        if log_density(trial) >= floor:
            return trial
        low, high = (trial, high) if trial < now else (low, trial)
    return now
