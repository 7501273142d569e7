"""The expected spread, from simulated runs that are added until the mean is precise enough."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.request import Z95
from imlib.errors import check_whole

_FREE_WORK = 1 << 21


@dataclass(frozen=True)
class Limits:
    """On the number of runs. Work is counted in visited nodes, or in what takes as long."""

    fewest: int
    most: int
    work_of_a_run: int

    @classmethod
    def of_cascades(cls, offers: int) -> "Limits":
        return cls(fewest=2000, most=10_000_000, work_of_a_run=1 + offers)


@dataclass(frozen=True)
class Spread:
    """`mean` has the 95 % interval `low` to `high`. Nine outcomes in ten lie in `p05` to `p95`."""

    mean: float
    low: float
    high: float
    p05: float
    p95: float
    runs: int

    @classmethod
    def of(cls, spreads: Array, most: float) -> "Spread":
        mean, half_width = float(spreads.mean()), half_width_of(spreads)
        p05, p95 = np.quantile(spreads, [0.05, 0.95], method="inverted_cdf")
        low, high = max(0.0, mean - half_width), min(float(most), mean + half_width)
        return cls(mean, low, high, float(p05), float(p95), len(spreads))


def check_runs(runs: int | None) -> int | None:
    return None if runs is None else check_whole("runs", runs, 1, 10**9)


def run_until_precise(
    play: Callable[[range], Array], runs: int | None, precision: float, limits: Limits
) -> Array:
    """The spread of each run. `runs` fixes their number; without it, `precision` does."""
    spreads = play(range(runs or limits.fewest))
    while runs is None and len(spreads) < limits.most:
        half_width, allowed = half_width_of(spreads), precision * float(spreads.mean())
        growth = 1.1 * (half_width / allowed) ** 2 if half_width > allowed else 0
        work = float(spreads.sum()) + limits.work_of_a_run * len(spreads)
        if work < _FREE_WORK:  # small outcomes are cheap, and may hide a rare large one
            growth = max(growth, 1.05 * _FREE_WORK / work)
        if not growth:
            break
        growth = min(8.0, growth)
        more = range(len(spreads), min(limits.most, math.ceil(len(spreads) * growth)))
        spreads = np.concatenate([spreads, play(more)])
    return spreads


def half_width_of(spreads: Array) -> float:
    if len(spreads) < 2:
        return math.inf
    return _student_95(len(spreads) - 1) * float(spreads.std(ddof=1)) / math.sqrt(len(spreads))


def _student_95(freedom: int) -> float:
    """Student's two-sided 95 % point, by Fisher's expansion; within 0.2 % from 3 degrees on."""
    if freedom < 3:
        return (12.706, 4.303)[freedom - 1]
    terms = (Z95, 2.37227, 2.82250, 2.55585, 1.58953)
    return sum(term / freedom**power for power, term in enumerate(terms))
