"""All that `plan` and `status` say of the future, as results."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.coverage.stopping import Quality
from imlib.model.ledger import Ledger
from imlib.records import fields_of
from imlib.simulation.forecast import Expected, Forecast, Simulated
from imlib.simulation.holdout import HoldoutPlan, holdout_plan
from imlib.simulation.model_checks import untried_advice
from imlib.simulation.notes import idle_money_advice, precision_advice, sampling_advice
from imlib.simulation.planner import Planner
from imlib.simulation.spread import Spread
from imlib.simulation.verdict import Verdict, verdict_on

_MOST_BINS = 40


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    counts: list[int]


@dataclass(frozen=True, kw_only=True)
class Projection:
    """The parts of a `Forecast`, which are None if it was left out, and what follows from it.

    `outcomes` is a histogram of the spread or the revenue, and `caused` one of the objective. The
    verdict is given only for a campaign in which nothing has happened yet.
    """

    spread: Spread | None = None
    revenue: Spread | None = None
    incremental: Spread | None = None
    profit: Spread | None = None
    chance_of_loss: float | None = None
    chance_of_overspending: float | None = None
    expected: Expected | None = None
    outcomes: Histogram | None = None
    caused: Histogram | None = None
    verdict: Verdict | None = None
    holdout: HoldoutPlan | None = None
    caveats: list[str] = field(default_factory=list)
    index: Quality | None = None
    notes: list[str] = field(default_factory=list)

    def as_forecast(self) -> Forecast:
        return Forecast(**{each.name: getattr(self, each.name) for each in fields(Forecast)})


def unprojected(planner: Planner) -> Projection:
    """Without a forecast, there is only the sampling to tell of."""
    oracle = planner.oracle
    return Projection(index=next(iter(oracle.qualities), None), notes=sampling_advice(oracle))


def projection_of(planner: Planner, ledger: Ledger, runs: int | None) -> Projection:
    """From `ledger` on."""
    own = Simulated.of(planner, ledger, runs)
    forecast, sampled = own.forecast, unprojected(planner)
    more: dict[str, Any] = fields_of(forecast) | {"caveats": [*forecast.caveats]}
    precision, has_organic = planner.oracle.settings.precision, own.simulation.limits.has_organic
    notes = [*sampled.notes, *precision_advice(forecast, runs, precision, has_organic)]
    if ledger.is_fresh:
        more |= {"verdict": verdict_on(own, runs), "holdout": holdout_plan(own)}
        notes += untried_advice(own.simulation.finished(0)[0]) if planner.problem.fit else []
        notes += idle_money_advice(planner, forecast.spent)
    return Projection(
        **more,
        outcomes=_histogram(own.simulation.valuation.total(own.outcomes).values),
        caused=_histogram(own.objective.values),
        index=sampled.index,
        notes=notes,
    )


def _histogram(results: Array) -> Histogram:
    bins: Any = min(_MOST_BINS, max(5, round(1.5 * len(results) ** 0.5)))
    if results.dtype.kind == "i":  # whole bins, or some would hold more counts than others
        width = int(np.ptp(results)) // bins + 1
        bins = np.arange(results.min(), results.max() + width + 1, width) - 0.5
    counts, edges = np.histogram(results, bins)
    return Histogram(edges.tolist(), counts.tolist())
