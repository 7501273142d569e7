"""Control variates on few runs: narrower intervals that still hold the mean."""

import numpy as np
import pytest

import imlib
from imlib.policies.catalog import policy
from imlib.simulation.forecast import Simulated
from imlib.simulation.planner import Planner
from imlib.simulation.spread import Sample


@pytest.mark.parametrize("runs", [4, 8, 16, 32])
def test_an_interval_holds_the_mean_however_few_the_runs(runs):
    random, held, widths = np.random.default_rng(runs), [], []
    for _ in range(500):
        controls = random.normal(size=(runs, 10))
        values = 7 + 20 * controls[:, 0] + random.normal(size=runs)
        sample = Sample(values, values, controls=controls)
        held.append(abs(sample.mean - 7) <= sample.half_width)
        widths.append(sample.half_width / Sample.of(values).half_width)
    assert 0.91 <= np.mean(held) <= 0.98
    assert np.median(widths) < 0.15


@pytest.mark.parametrize("slope", [0, 0.3, 1])
def test_a_difference_from_a_rival_with_fewer_runs_has_an_honest_interval(slope):
    random, held = np.random.default_rng(0), []
    for _ in range(500):
        own = 100 + 30 * random.normal(size=32)
        plan, theirs = Sample.of(own), slope * own[:8] + random.normal(size=8)
        rival = Sample(theirs, theirs, 0, (own[:8] - plan.mean)[:, None], plan.half_width)
        truths = (rival, 100 * slope), (plan - rival, 100 * (1 - slope))
        held.append([abs(each.mean - truth) <= each.half_width for each, truth in truths])
    assert all(0.92 <= share <= 0.98 for share in np.mean(held, axis=0))


@pytest.mark.slow
def test_a_rival_in_eight_of_the_plans_worlds_is_as_in_many():
    terms = {"price": 60, "margin": 0.7, "organic": 0.01, "discounts": [0.1, 0.25], "holdout": 0.2}
    terms["curve_points"] = {"default": {0.1: 0.04, 0.25: 0.07}}
    problem = imlib.Problem(None, range(20_000), 20_000, **terms)
    planner = Planner.of(problem, "pooled", 0, None, None)
    plan, coupon = Simulated.afresh(planner, 32), planner.varied(policy("coupon"), split=None)
    few, many = plan.paired_with(coupon, 8).objective, Simulated.afresh(coupon, 128).objective
    assert abs(few.mean - many.mean) < few.half_width < 0.15 * many.mean
    assert (plan.objective - few).mean == pytest.approx(plan.objective.mean - few.mean)
