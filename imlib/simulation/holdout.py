"""What a holdout will cost, and the smallest effect that it can show."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imlib.fitting.effect import FEWEST_IN_AN_ARM, Trial
from imlib.fitting.redrawing import critical_value, null_draws
from imlib.sampling.cascade import ADOPTERS
from imlib.simulation.forecast import Simulated
from imlib.simulation.spread import Spread

_SHARE_OF_RUNS, _FEWEST_RUNS = 1 / 8, 12  # a paired difference needs fewer than a forecast
_FEWEST_HEAVY_RUNS = 4  # the fewest to which a control variate can be fitted
_WORK_OF_THE_COST, _WORK_OF_TRIALS = 1 / 2, 1 / 10  # as shares of routine work
_TRIALS, _HALVINGS = 3, 14  # campaigns that give the arms' sizes; steps that find a rate to 0.01 %
_PRIOR_OFFERS = 100  # the assumed organic rate counts as so many withheld offers
_POWER = 0.8416  # the normal quantile of 80 %


@dataclass(frozen=True)
class HoldoutPlan:
    """`adopters_lost` and `profit_lost` are against the same plan without a holdout.

    An effect of `smallest_effect` adopters shows in four campaigns of five. It is None if too few
    offers are withheld to show any.
    """

    share: float
    withheld: float
    adopters_lost: Spread
    profit_lost: Spread | None
    smallest_effect: float | None


def holdout_plan(plan: Simulated) -> HoldoutPlan | None:
    planner, outcomes = plan.simulation.planner, plan.outcomes
    terms = planner.problem.terms
    if not terms.holdout:
        return None
    runs = min(len(outcomes), max(_FEWEST_RUNS, int(len(outcomes) * _SHARE_OF_RUNS)))
    runs = min(runs, max(_FEWEST_HEAVY_RUNS, plan.runs_within(_WORK_OF_THE_COST)))
    whole = plan.paired_with(planner.varied(terms=replace(terms, holdout=0.0)), runs)
    caused = [each.sample(each.caused, ADOPTERS) for each in (whole.outcomes, outcomes)]
    return HoldoutPlan(
        share=terms.holdout,
        withheld=float(outcomes.tallies.withheld.mean()),
        adopters_lost=(caused[0] - caused[1]).spread(),
        profit_lost=(whole.objective - plan.objective).spread() if terms.margin else None,
        smallest_effect=None if planner.problem.asks else _smallest_effect(plan),
    )


def _smallest_effect(plan: Simulated) -> float | None:
    """By `measure`'s test, on arms like those of a few simulated campaigns."""
    simulation, outcomes, found = plan.simulation, plan.outcomes, []
    for run in range(min(_TRIALS, len(outcomes), max(1, plan.runs_within(_WORK_OF_TRIALS)))):
        ledger, adopters = simulation.finished(run)
        trial = Trial.of(ledger)
        found.append([*trial.arms, np.isin(trial.withheld, adopters).sum()])
    withheld, sent, _ = np.mean(found, axis=0) * simulation.weight
    if np.min(found, axis=0)[:2].min() * simulation.weight < FEWEST_IN_AN_ARM:
        return None
    offers, _, bought = np.sum(found, axis=0)
    organic = simulation.planner.problem.assumptions.organic_rate
    anyway = (bought + _PRIOR_OFFERS * organic) / (offers + _PRIOR_OFFERS)
    if not _shows(withheld, sent, anyway, 1.0):
        return None
    low, high = anyway, 1.0
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if _shows(withheld, sent, anyway, middle) else (middle, high)
    # The test is on those who had an offer, and they are a known share of the whole effect.
    runs = range(min(len(outcomes), _FEWEST_RUNS))
    alone = simulation.thinned(outcomes, runs, 0).caused[:, ADOPTERS].sum()
    share = alone / max(1, outcomes.caused[: len(runs), ADOPTERS].sum())
    return round(float((high - anyway) * sent / (share or 1)), 3)


def _shows(withheld: float, sent: float, anyway: float, buying: float) -> bool:
    """Whether four campaigns in five show an effect, if these shares buy in the two arms."""
    offers = withheld + sent
    buyers, sending = withheld * anyway + sent * buying, sent / offers
    scores = np.array([1, 0]) - buyers / offers
    counts = np.round([buyers, offers - buyers])
    chance = critical_value(null_draws(scores, np.full(2, sending), counts=counts)) / (
        withheld * sending
    )
    error = math.sqrt(buying * (1 - buying) / sent + anyway * (1 - anyway) / withheld)
    return buying - anyway - _POWER * error > chance
