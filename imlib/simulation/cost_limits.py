"""What simulating a campaign costs, roughly. The constants are fitted to the benchmarks."""

import math
from dataclasses import replace

from imlib.errors import InputError
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.response.chances import WORLDS
from imlib.simulation.planner import Planner
from imlib.simulation.runs import FEWEST_HEAVY_RUNS, MOST_WORK, Limits

_FEWEST_ADAPTIVE_RUNS = 100  # they put five in each tail of the likely range
_MINUTES_PER_PARTITIONED_WALK = 0.5  # times here only decide whether a forecast is refused
_RUNS_OF_ASKS = 64  # their mean is then good to 5 %, and the rates themselves to about 15 %
_MOST_CPU_HOURS = 2  # a judgement of what nobody means to wait for without having asked
_SHORTLISTED_FRIENDS_PER_PRODUCT = 2500  # the shortlist's size, in the estimate of a run's time
# With this many contacts, a forecast that takes more minutes than this must be asked for.
_VERY_MANY_CONTACTS, _MOST_MINUTES_FOR_THEM = 50_000, 2
_RUNS_OF_A_PLAN = 80  # with so many contacts, and those of the verdict included
_SECONDS_BEFORE_THE_RUNS = 30  # of such a plan, apart from its simulated runs


def limits_of(problem: Problem, is_adaptive: bool) -> Limits:
    """The fewest and the most runs of a forecast, and the work of one in visited users."""
    users, around = len(problem.users), problem.neighbourhood
    if not is_adaptive:
        return Limits(1000, 100_000, users, 1000 + 20 * len(around.nodes))
    work = 25_000 + 500 * min(len(around.nodes), 20_000) + 100 * len(around.friends.values)
    limits = Limits(_FEWEST_ADAPTIVE_RUNS, 10_000, users, work, work_of_an_adopter=400)
    if problem.asks:
        return replace(limits, fewest=_RUNS_OF_ASKS, most=_RUNS_OF_ASKS)
    if not problem.response.doubts_rates:
        return limits
    # The first 16 or 32 worlds are spread evenly, and more than WORLDS would repeat them.
    fewest = FEWEST_HEAVY_RUNS * (2 if 2 * FEWEST_HEAVY_RUNS * work <= MOST_WORK else 1)
    return replace(limits, fewest=fewest, fewest_heavy=fewest, most=WORLDS)


def check_affordable(planner: Planner, runs: int | None, is_asked: bool = True) -> None:
    """Refuse a forecast that takes too long. `is_asked` is false for `runs` of imlib's choice."""
    problem, oracle, policy = planner.problem, planner.oracle, planner.policy
    cost = policy.run_cost
    if cost is None or (not planner.watches and cost.walks):
        return
    near = len(problem.neighbourhood.nodes)
    products = math.ceil(problem.pricing.products(problem.budget))
    if not oracle.engine.holds_whole(oracle.graph):  # each watched cascade is dozens of shuffles
        walks = cost.walks + cost.walks_per_product * products
        minutes = _MINUTES_PER_PARTITIONED_WALK * max(1, walks)
        if minutes * (runs or _FEWEST_ADAPTIVE_RUNS) > 60:
            raise InputError(
                f"a forecast of {policy.name} on a partitioned graph would take hours: about "
                f"{minutes:g} minutes of shuffles for each run. Add "
                f"{mention('forecast', False, of='plan')} or a small {mention('runs')}, use "
                f"{mention('layout', 'replicated', of='SparkEngine')} on hosts that can hold the "
                f"graph, or plan {mention('policy', '2cd')}"
            )
    elif not (runs and is_asked):
        weighed = min(near, _SHORTLISTED_FRIENDS_PER_PRODUCT * max(products, 50))
        seconds = cost.seconds_per_product + cost.seconds_per_product_and_friend * weighed
        seconds *= min(products, near)
        advice = (
            f"Add {mention('forecast', False, of='plan')}, say how many {mention('runs')} you "
            f"will wait for, or plan {mention('policy', 'pooled')}"
        )
        if seconds * (runs or FEWEST_HEAVY_RUNS) > 3600 * _MOST_CPU_HOURS:
            raise InputError(
                f"a forecast of {policy.name} at this budget would take hours: about "
                f"{seconds / 60:,.0f} minutes of one core for each run. {advice}"
            )
        contacts = len(problem.neighbourhood.accessible)
        minutes = (_SECONDS_BEFORE_THE_RUNS + seconds * (runs or _RUNS_OF_A_PLAN)) / 60
        if contacts >= _VERY_MANY_CONTACTS and minutes > _MOST_MINUTES_FOR_THEM:
            raise InputError(
                f"a forecast of {policy.name} for {contacts:,} accessible users would take about "
                f"{minutes:,.0f} minutes of one core: {seconds:.0f} s for each run. {advice}"
            )
