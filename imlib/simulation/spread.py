"""A mean with its sampling error and the range of single outcomes, from simulated runs."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.records import OPTIONAL, Z95, Interval, Names, Shown, part_of, student_95

FEWEST_CONTROLLED = 4  # runs, to which one control can be fitted

_MOST_LEVERAGE = 2  # times the variance of a plain mean. Slopes that add more are too many
_LARGEST = 1e30  # one run has no interval, and JSON no infinity


@dataclass(frozen=True, repr=False)
class Spread(Interval):
    """The mean of `runs` simulated outcomes. Nine in ten of them lie between `p05` and `p95`.

    The adopters whom offers cause also have their `revenue`, if there is a price or values.
    """

    _headline: ClassVar[Names] = ("mean", "low", "high", "p05", "p95", "runs")

    p05: float
    p95: float
    runs: int
    revenue: "Spread | None" = field(default=None, kw_only=True, metadata=OPTIONAL)


@dataclass(frozen=True, repr=False, kw_only=True)
class Returns(Shown):
    """What offers bring. `spread` counts all who adopt, and its six numbers are attributes too.

    With a price or values, `revenue` has the same in money, before discounts. `incremental` counts
    those who would not have adopted without the offers. With a margin, `profit` is the margin on
    their revenue less all that is spent, and `chance_of_loss` is that of a profit below 0.
    """

    _headline: ClassVar[Names] = (*Spread._headline, "incremental", "profit")

    spread: Spread
    revenue: Spread | None
    incremental: Spread
    profit: Spread | None
    chance_of_loss: float | None

    mean = part_of("spread", "mean")
    low = part_of("spread", "low")
    high = part_of("spread", "high")
    p05 = part_of("spread", "p05")
    p95 = part_of("spread", "p95")
    runs = part_of("spread", "runs")


@dataclass(frozen=True)
class Sample:
    """One number for each run. Run i is the same world for every plan, so samples subtract.

    The mean comes from `steadied`: the values, with the luck of their cascades replaced by its
    mean over more worlds. `variance` is that mean's own. What `controls` explain is taken out too:
    they have a row for each run and a mean of 0 over all worlds, and the most telling come first.
    """

    values: Array
    steadied: Array
    variance: float = 0.0
    controls: Array | None = None
    control_error: float = 0.0  # as in `Outcomes`

    @classmethod
    def of(cls, values: Array) -> "Sample":
        return cls(values, values)

    def __sub__(self, other: "Sample") -> "Sample":
        """In the runs that both have. One with more runs or no controls borrows the other's."""
        both = slice(min(len(self.values), len(other.values)))
        mine, theirs = self._paired_with(other), other._paired_with(self)
        error = (mine.inherited - theirs.inherited) / Z95
        return Sample(
            self.values[both] - other.values[both],
            mine.values - theirs.values,
            self.variance + other.variance + error**2,
        )

    def _paired_with(self, other: "Sample") -> "_Settled":
        borrows = self.controls is None or len(other.values) < len(self.values)
        lender = other if borrows and other.controls is not None else self
        values = self.steadied[: len(other.values)]
        return _controlled(values, lender.controls, lender.control_error)

    def times(self, factor: float) -> "Sample":
        scaled = self.values * factor, self.steadied * factor, self.variance * factor**2
        return Sample(*scaled, self.controls, self.control_error)

    def plus(self, shift: float) -> "Sample":
        return replace(self, values=self.values + shift, steadied=self.steadied + shift)

    @cached_property
    def _settled(self) -> "_Settled":
        return _controlled(self.steadied, self.controls, self.control_error)

    @property
    def mean(self) -> float:
        return float(self._settled.values.mean())

    @property
    def half_width(self) -> float:
        values, inherited = self._settled
        return math.hypot(_half_width_of(values), Z95 * math.sqrt(self.variance), inherited)

    def spread(self, least: float = -_LARGEST, most: float = _LARGEST) -> Spread:
        """`least` and `most` are what no outcome can pass, as 0 for a count."""
        p05, p95 = np.quantile(self.values, [0.05, 0.95], method="inverted_cdf").tolist()
        low = max(float(least), self.mean - self.half_width)
        high = min(float(most), self.mean + self.half_width)
        return Spread(self.mean, low, high, float(p05), float(p95), len(self.values))


class _Settled(NamedTuple):
    values: Array
    inherited: float = 0.0  # the part of their mean's half-width that comes from a control's


def _controlled(values: Array, controls: Array | None, error: float) -> _Settled:
    """These values with the same expectation and less scatter: less what the controls explain."""
    runs = len(values)
    if controls is None or runs < FEWEST_CONTROLLED:
        return _Settled(values)
    sizes = controls[:runs].std(axis=0)
    controls = controls[:runs, sizes > 1e-9] / sizes[sizes > 1e-9]
    for count in range(min(controls.shape[1], runs // 2 - 1), 0, -1):
        means = controls[:, :count].mean(axis=0)
        centred = controls[:, :count] - means
        inverse = np.linalg.pinv(centred, rcond=1e-9)
        leverage = runs * float(np.square(means @ inverse).sum())
        if leverage <= _MOST_LEVERAGE or count == 1:
            slopes = inverse @ (values - values.mean())
            found = values - controls[:, :count] @ slopes
            # The slopes were fitted to these very runs, so their scatter is widened again.
            freedom = runs - 1 - round(float(np.trace(inverse @ centred)))
            widening = math.sqrt((runs - 1) / freedom * (1 + leverage))
            widening *= student_95(freedom) / student_95(runs - 1)
            inherited = float(slopes[0] / sizes[0] * error) if sizes[0] > 1e-9 else 0.0
            return _Settled((found.mean() + (found - found.mean()) * widening).round(9), inherited)
    return _Settled(values)


def _half_width_of(results: Array) -> float:
    if len(results) < 2:
        return math.inf
    return student_95(len(results) - 1) * float(results.std(ddof=1)) / math.sqrt(len(results))
