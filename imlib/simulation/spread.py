"""The expected spread and its intervals, from the outcomes of simulated runs."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.coverage.request import Z95
from imlib.model.audience import Audience
from imlib.sampling.cascade import ADOPTERS, WEIGHT

_LARGEST = 1e30  # one run has no interval, and JSON no infinity


@dataclass(frozen=True)
class Spread:
    """`mean` has the 95 % interval `low` to `high`. Nine outcomes in ten lie in `p05` to `p95`.

    These count adopters. With a price or values, `revenue` has the same in money, before discounts.
    """

    mean: float
    low: float
    high: float
    p05: float
    p95: float
    runs: int
    revenue: "Spread | None" = field(default=None, kw_only=True)


def summary(outcomes: Array, audience: Audience, num_nodes: int) -> dict[str, Any]:
    """The fields of a `Spread`, from each run's adopters and weight."""
    revenues = outcomes[:, WEIGHT] * audience.values.unit
    revenue = Spread(**statistics_of(revenues)) if audience.is_valued else None
    return statistics_of(outcomes[:, ADOPTERS], num_nodes) | {"revenue": revenue}


def objective(outcomes: Array, audience: Audience) -> Array:
    """Each run's result, in the audience's measure."""
    values = audience.values
    return outcomes[:, ADOPTERS] if values.are_even else outcomes[:, WEIGHT] * values.unit


def statistics_of(results: Array, most: float = _LARGEST) -> dict[str, Any]:
    mean, half_width = float(results.mean()), half_width_of(results)
    p05, p95 = np.quantile(results, [0.05, 0.95], method="inverted_cdf").tolist()
    low, high = max(0.0, mean - half_width), min(float(most), mean + half_width)
    return {
        "mean": mean,
        "low": low,
        "high": high,
        "p05": float(p05),
        "p95": float(p95),
        "runs": len(results),
    }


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
