"""The speed and spread of the adaptive policies."""

import statistics

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, seconds

CAMPAIGNS = 80


def one_campaign(policy, accessible="accessible.csv"):
    """CPU seconds for a whole campaign, index included, on each case: the median of three seeds."""

    def timed(case, seed):
        problem = cases.problem(case, 50, accessible)
        return seconds(lambda: imlib.forecast(problem, policy, seed, 1, engine=cases.ONE_THREAD))

    return [statistics.median(timed(case, seed) for seed in range(3)) for case in cases.FILES]


def in_seconds(times):
    return " + ".join(f"{each:.2f}" for each in times) + " s"


def measure():
    for policy in ("ada-mgs", "ada-cd"):
        imlib.forecast(cases.problem("wiki", 10), policy, runs=1)  # loads the kernels
    enumerating, descending = one_campaign("ada-mgs"), one_campaign("ada-cd")
    larger = one_campaign("ada-mgs", "accessible-1000.csv")
    base = sum(enumerating)
    name = "One `ada-mgs` campaign at B = 50 / summed Y"
    yield Figure(name, base / cases.summed_yardstick(), in_seconds(enumerating), at_most=0.2)
    yield Figure("`ada-cd` / `ada-mgs`", sum(descending) / base, in_seconds(descending), at_most=2)
    yield Figure("1,000 accessible users / 100", sum(larger) / base, in_seconds(larger), at_most=10)

    cells = [(case, budget) for case in cases.FILES for budget in (10, 50)]
    spreads = [imlib.forecast(cases.problem(*c), "ada-mgs", runs=CAMPAIGNS).mean for c in cells]
    yield cases.against_published("ada-mgs", cells, spreads, at_least=1)
