"""How many runs to simulate: until the mean is precise enough, within a cap on work.

Work is counted in visited users, or in what takes as long, so the clock changes no answer.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from imlib.coverage.settings import DEFAULT_PRECISION
from imlib.errors import check_whole
from imlib.host import check_fits
from imlib.messages import mention
from imlib.sampling.cascade import ADOPTERS
from imlib.simulation.outcomes import Outcomes

FEWEST_HEAVY_RUNS = 16  # the fewest worlds that are spread evenly over the priors

_WORK_PER_SECOND = 1 << 25  # of one core, roughly
FREE_WORK = 1 << 21  # a sixteenth of a second, which nobody notices
# Judgements of how long one will wait: for the fewest runs, and for the precision.
_ROUTINE_WORK = 16 * _WORK_PER_SECOND
MOST_WORK = 128 * _WORK_PER_SECOND  # at the default precision
# With control variates, the error of few runs overstates how many are needed, so up to here their
# number grows slowly. Otherwise plans in money on wiki-Vote take 1.6 times the runs.
_MANY_RUNS, _SLOW_GROWTH, _GROWTH = 100, 1.4, 8.0
_MARGIN = 1.1  # on the runs that the error calls for, so that one more batch is usually the last
_NEARLY_ALL = 0.9  # of a number of runs; the rest is not worth another batch
_BYTES_PER_RUN = 128  # about 16 numbers of `Outcomes`
_FEWEST_CASCADES, _MOST_CASCADES = 2000, 10_000_000  # 100 in each tail, and a backstop
_NODES_PER_WORK = 8  # drawing whether a user is organic takes an eighth of a visit


@dataclass(frozen=True)
class Limits:
    fewest: int
    most: int
    num_nodes: int
    work_of_a_run: int
    work_of_an_adopter: int = 1
    has_organic: bool = False
    fewest_heavy: int = FEWEST_HEAVY_RUNS

    @classmethod
    def of_cascades(cls, num_nodes: int, offers: int) -> "Limits":
        return cls(_FEWEST_CASCADES, _MOST_CASCADES, num_nodes, 1 + offers)

    def among(self, organic_rate: float) -> "Limits":
        """With organic adopters, whose world is walked with the offers and without."""
        if not organic_rate:
            return self
        background = 2 * self.num_nodes * (2 * organic_rate + 1 / _NODES_PER_WORK)
        return replace(self, work_of_a_run=self.work_of_a_run + int(background), has_organic=True)

    def work(self, adopters: float) -> float:
        return self.work_of_a_run + self.work_of_an_adopter * adopters

    def routine_runs(self, adopters: float) -> int:
        """How many runs take no more than routine work."""
        return int(_ROUTINE_WORK / self.work(adopters))

    def fewest_with(self, adopters: float) -> int:
        """`fewest`, unless runs with so many adopters are heavy."""
        return min(self.fewest, max(self.fewest_heavy, self.routine_runs(adopters)))


def check_runs(runs: int | None) -> int | None:
    if runs is not None:
        runs = check_whole("runs", runs, 1, 10**9)
        check_fits(f"keeping {runs:,} runs", runs * _BYTES_PER_RUN, f"lower {mention('runs')}")
    return runs


def run_until_precise(
    play: Callable[[range], Outcomes], runs: int | None, precision: float, limits: Limits
) -> Outcomes:
    """The outcome of each run. `runs` fixes their number; without it, `precision` does."""
    outcomes = play(range(runs or limits.fewest_with(limits.num_nodes)))
    while runs is None and (wanted := _wanted(outcomes, precision, limits)) > len(outcomes):
        outcomes = Outcomes.join([outcomes, play(range(len(outcomes), wanted))])
    return outcomes


def _wanted(outcomes: Outcomes, precision: float, limits: Limits) -> int:
    """How many runs to have next. Each error is relative to its column's mean absolute value."""
    results = outcomes.caused if limits.has_organic else outcomes.totals
    adopters, done = float(results[:, ADOPTERS].mean()), len(outcomes)
    if done < _NEARLY_ALL * limits.fewest_with(adopters):
        return limits.fewest_with(adopters)
    miss = max(
        outcomes.sample(results, column).half_width / (precision * np.abs(each).mean() or 1)
        for column, each in enumerate(results.T)
    )
    growth = _MARGIN * miss**2 if miss > 1 else 0
    work = limits.work(adopters)
    if done * work < FREE_WORK:  # small outcomes are cheap, and may hide a rare large one
        growth = max(growth, 1.05 * FREE_WORK / (done * work))
    affordable = MOST_WORK * max(1, (DEFAULT_PRECISION / precision) ** 2) / work
    if done > _NEARLY_ALL * affordable:
        return done
    most_growth = _GROWTH if outcomes.controls is None or done > _MANY_RUNS else _SLOW_GROWTH
    return math.ceil(min(done * min(most_growth, growth), limits.most, affordable))
