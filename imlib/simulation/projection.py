"""All that `plan` and `status` say of the future, as results."""

from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.coverage.stopping import Quality
from imlib.ledger.events import Closed, Ended
from imlib.ledger.ledger import Ledger
from imlib.policies.listing import DEFAULT_POLICY
from imlib.policies.policy import Policy
from imlib.records import fields_of
from imlib.simulation.budgets import ProfitAt, profit_by_budget
from imlib.simulation.forecast import Expected, Forecast, Simulated
from imlib.simulation.holdout import HoldoutPlan, holdout_plan
from imlib.simulation.model_checks import untried_advice
from imlib.simulation.notes import idle_money_advice, precision_advice, sampling_advice
from imlib.simulation.outcomes import Valuation
from imlib.simulation.pilots import pilot_of
from imlib.simulation.planner import Planner
from imlib.simulation.spread import Spread
from imlib.simulation.verdict import (
    COUPON,
    NOTHING,
    TEST,
    Verdict,
    described_simply,
    verdict_from_here,
    verdict_on,
)
from imlib.simulation.weeks import Week, expected_weeks

_MOST_BINS = 40  # of a histogram, so that its bars stay apart on the page
_HOLDOUT_OF_A_TEST = 0.25  # a judgement: it has 3/4 of the information that even arms have
_RUNS_OF_NO_CAMPAIGN = 100  # they only count those who buy anyway


@dataclass(frozen=True)
class Histogram:
    edges: list[float]
    counts: list[int]


@dataclass(frozen=True, kw_only=True)
class Projection:
    """The parts of a `Forecast`, which are None if it was left out, and what follows from it.

    `outcomes` is a histogram of the spread or the revenue, and `caused` one of the objective. The
    verdict is given for a campaign in which nothing has happened yet, or which began with a pilot.
    With a margin, `by_budget` has the profit at other budgets, and beyond `best_budget` more money
    earns nothing.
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
    expected_weeks: list[Week] | None = None
    verdict: Verdict | None = None
    best_budget: float | None = None
    by_budget: list[ProfitAt] | None = None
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


class Kept(NamedTuple):
    """The campaign that a verdict calls for. One that `is_idle` makes no offer."""

    planner: Planner
    projection: Projection
    is_idle: bool = False


def without_evidence(planner: Planner, ledger: Ledger, missing: tuple[str, ...]) -> Projection:
    """No figure of buyers or profit is given while a rate is missing."""
    measure = Valuation.of(planner.problem).measure
    verdict = Verdict(TEST, measure, reason=[*missing], pilot=pilot_of(ledger))
    return replace(unprojected(planner), verdict=verdict)


def projection_of(planner: Planner, ledger: Ledger, runs: int | None) -> Projection:
    """From `ledger` on."""
    if ledger.missing:
        return without_evidence(planner, ledger, ledger.missing)
    own, verdict = Simulated.of(planner, ledger, runs), None
    if ledger.is_fresh and not ledger.done:
        verdict = verdict_on(own, runs)[0]
    elif planner.problem.has_pilot and not ledger.done:
        stopped = ledger.copy()
        stopped.apply(Closed(stopped.open_offers))
        stopped.apply(Ended())
        verdict = verdict_from_here(own, Simulated.of(planner, stopped, len(own.outcomes)))
    return _described(own, runs, verdict, ledger)


def kept_campaign(planner: Planner, runs: int | None, own_list: Policy | None = None) -> Kept:
    """Of a real campaign under the default policy, the one that is kept is the verdict's."""
    problem, own = planner.problem, Simulated.afresh(planner, runs)
    listed = Simulated.afresh(planner.varied(own_list, split=None), runs) if own_list else None
    (verdict, rival), ledger = verdict_on(own, runs, listed), planner.new_ledger()
    may_switch = (
        problem.is_real and planner.policy.name == DEFAULT_POLICY and not planner.policy.is_own
    )
    if verdict.choice == TEST and not problem.terms.holdout:
        planner = planner.varied(terms=replace(problem.terms, holdout=_HOLDOUT_OF_A_TEST))
        own, ledger = Simulated.afresh(planner, runs), planner.new_ledger()
    elif verdict.choice == NOTHING and may_switch:
        ledger.apply(Ended())
        idle = Simulated.of(planner, ledger, min(len(own.outcomes), _RUNS_OF_NO_CAMPAIGN))
        found = _described(idle, len(idle.outcomes), verdict, ledger)
        if problem.terms.margin:
            best, curve = profit_by_budget(own)
            found = replace(found, best_budget=best, by_budget=curve)
        return Kept(planner, found, is_idle=True)
    elif verdict.choice == COUPON and may_switch and rival is not listed:
        planner = rival.simulation.planner
        own, ledger = Simulated.afresh(planner, runs), planner.new_ledger()  # to its own precision
        verdict = replace(verdict, coupon=described_simply(own))
    return Kept(planner, _described(own, runs, verdict, ledger))


def _described(
    own: Simulated, runs: int | None, verdict: Verdict | None, ledger: Ledger
) -> Projection:
    planner, forecast = own.simulation.planner, own.forecast
    more: dict[str, Any] = fields_of(forecast) | {"caveats": [*forecast.caveats]}
    precision, has_organic = planner.oracle.settings.precision, own.simulation.limits.has_organic
    sampled = unprojected(planner)
    notes = [*sampled.notes, *precision_advice(forecast, runs, precision, has_organic)]
    if ledger.is_fresh and not ledger.done:
        more["holdout"] = holdout_plan(own)
        if forecast.profit and not planner.policy.is_own:
            more["best_budget"], more["by_budget"] = profit_by_budget(own)
        notes += untried_advice(own.simulation.finished(0)[0]) if planner.problem.fit else []
        notes += idle_money_advice(planner, forecast.spent)
    return Projection(
        **more,
        outcomes=_histogram(own.simulation.valuation.total(own.outcomes).values),
        caused=_histogram(own.objective.values),
        expected_weeks=expected_weeks(ledger, own.outcomes),
        verdict=verdict,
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
