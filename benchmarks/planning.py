"""The speed, spread and memory of the non-adaptive policies."""

from functools import partial

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, median_seconds


def plan(case):
    problem = cases.problem(case, 50)
    imlib.Campaign(problem, "2cd").next_offers()
    forecast = imlib.forecast(problem, "2cd")
    assert forecast.high <= 1.02 * forecast.mean


def measure():
    times = [median_seconds(partial(plan, case)) for case in cases.FILES]
    detail = " + ".join(f"{each:.2f}" for each in times) + " s"
    ratio = sum(times) / cases.summed_yardstick()
    yield Figure("Index, `2cd` and forecast at B = 50 / summed Y", ratio, detail, at_most=0.5)

    for case in cases.FILES:
        for budget in (30, 50):
            policy = imlib.policy("cd", paper=True)
            ours = imlib.forecast(cases.problem(case, budget), policy, runs=20_000).mean
            ratio = ours / cases.published(case, "cd", budget)
            name = f"{case}, B = {budget}: `cd --paper` / published"
            yield Figure(name, ratio, f"{ours:.0f}", at_least=0.92, at_most=1.08)

    cells = [(case, budget) for case in cases.FILES for budget in (10, 50)]
    spreads = [imlib.forecast(cases.problem(*cell), "2cd", runs=5000).mean for cell in cells]
    yield cases.against_published("2cd", cells, spreads, at_least=1.4)
