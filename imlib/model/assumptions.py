"""What is assumed of users' behaviour. The strength of influence comes with the graph's arcs."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from imlib.arrays import Array
from imlib.errors import check_number
from imlib.model.curves import CurvePoints
from imlib.model.pricing import Pricing

_MOST_ORGANIC = 0.99


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A value that never changes. Caches know it by its identity, so a new one finds them empty."""

    points: CurvePoints = field(default_factory=CurvePoints)
    curves: Mapping[str, str] = field(default_factory=dict)  # user -> the name of their curve
    agent_curves: Mapping[str, str] = field(default_factory=dict)  # in stage 1, where it differs
    organic: float | None = None  # None if it was not given, which counts as 0
    introduce_rate: float = 1.0

    @property
    def organic_rate(self) -> float:
        return self.organic or 0.0

    def curve_rows(self, users: Iterable[str], pricing: Pricing, stage: int = 2) -> Array:
        names = self.curves if stage == 2 else {**self.curves, **self.agent_curves}
        return self.points.rows(names, users, pricing)

    def accepting(self, persuaded: Array, stages: Array | int) -> Array:
        """The chance of acceptance. Those who would buy anyway take any stage 2 offer."""
        return persuaded + (1 - persuaded) * (self.organic_rate * (stages == 2))


def checked_rates(organic: Any, introduce_rate: Any = None) -> dict[str, float]:
    """Those that are given, as fields of `Assumptions`."""
    rates = {}
    if organic is not None:
        rates["organic"] = check_number("--organic", organic, 0, _MOST_ORGANIC)
    if introduce_rate is not None:
        rates["introduce_rate"] = check_number("--introduce-rate", introduce_rate, 0, 1)
    return rates
