"""What a holdout will cost, and the smallest effect that it can show."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imlib.fitting.effect import FEWEST_IN_AN_ARM, Effect, Trial
from imlib.sampling.cascade import ADOPTERS
from imlib.simulation.forecast import Simulated
from imlib.simulation.spread import Spread, student_95

_SHARE_OF_RUNS, _FEWEST_RUNS = 1 / 4, 25  # a paired difference needs fewer than a forecast
_TRIALS = 3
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
    whole = Simulated.afresh(planner.varied(terms=replace(terms, holdout=0.0)), runs)
    caused = [each.sample(each.caused, ADOPTERS) for each in (whole.outcomes, outcomes)]
    return HoldoutPlan(
        share=terms.holdout,
        withheld=float(outcomes.tallies.withheld.mean()),
        adopters_lost=(caused[0] - caused[1]).spread(),
        profit_lost=(whole.objective - plan.objective).spread() if terms.margin else None,
        smallest_effect=_smallest_effect(plan),
    )


def _smallest_effect(plan: Simulated) -> float | None:
    """From measuring a few simulated campaigns as the real one will be measured."""
    simulation, outcomes, found = plan.simulation, plan.outcomes, []
    for run in range(min(_TRIALS, len(outcomes))):
        ledger, adopters = simulation.finished(run)
        trial = Trial(ledger)
        if min(trial.arms) < FEWEST_IN_AN_ARM:
            return None
        found.append([_showing(effect) for effect in trial.effects(adopters)])
    whole, direct = np.mean(found, axis=0)
    # An effect also shows if its direct part does, which is a known share of it.
    runs = range(min(len(outcomes), _FEWEST_RUNS))
    alone = simulation.thinned(outcomes, runs, 0).caused[:, ADOPTERS].sum()
    share = alone / max(1, outcomes.caused[: len(runs), ADOPTERS].sum())
    return round(float(min(whole, direct / share) if share > 0 else whole), 3)


def _showing(effect: Effect) -> float:
    return (student_95(effect.freedom) + _POWER) * math.sqrt(effect.variance)
