"""Rough estimates of what simulating a campaign costs.

They only cap the number of runs, and decide whether a forecast is refused as too slow.
"""

import math
from dataclasses import replace

from imlib.errors import InputError
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.response.chances import WORLDS
from imlib.simulation.planner import Planner
from imlib.simulation.runs import FEWEST_HEAVY_RUNS, MOST_WORK, Limits

_FEWEST_ADAPTIVE_RUNS = 100  # they put five in each tail of the likely range
_FEWEST_STATIC_RUNS = 1000  # a policy that watches no cascade is cheap, and gets ten times as many
_MOST_ADAPTIVE_RUNS, _MOST_STATIC_RUNS = 10_000, 100_000  # backstops, beside the cap on work
# The work of one run, in visited users. These err on the slow side: with 100 to 4,000 contacts on
# ca-CondMat, `pooled` is 2 to 9 times as quick as they say, and `rf` 2 to 18 times.
_STATIC_WORK, _STATIC_WORK_PER_USER = 1000, 20
_ADAPTIVE_WORK, _WORK_PER_CANDIDATE, _WORK_PER_ARC, _WORK_PER_ADOPTER = 25_000, 500, 100, 400
_MOST_CANDIDATES = 20_000  # that count as work, since the planner shortlists a large neighbourhood
_MINUTES_PER_PARTITIONED_WALK = 0.5  # each watched cascade is dozens of shuffles
_RUNS_OF_ASKS = 64  # their mean is then good to 5 %, and the rates themselves to about 15 %
# Judgements of what nobody means to wait for: on one core, and on a cluster.
_MOST_CPU_HOURS, _MOST_CLUSTER_MINUTES = 2, 60
# The friends whom a run weighs grow with the budget, and a small budget counts as so many products.
_SHORTLISTED_FRIENDS_PER_PRODUCT, _FEWEST_PRODUCTS = 2500, 50
# With this many contacts, a forecast that takes more minutes than this must be asked for.
_VERY_MANY_CONTACTS, _MOST_MINUTES_FOR_THEM = 50_000, 2
_RUNS_OF_A_PLAN = 80  # with so many contacts, and those of the verdict included
_SECONDS_BEFORE_THE_RUNS = 30  # of such a plan, apart from its simulated runs


def limits_of(problem: Problem, is_adaptive: bool) -> Limits:
    """Return the fewest and the most runs of a forecast, and the work of one in visited users."""
    users, around = len(problem.users), problem.neighbourhood
    if not is_adaptive:
        work = _STATIC_WORK + _STATIC_WORK_PER_USER * len(around.nodes)
        return Limits(_FEWEST_STATIC_RUNS, _MOST_STATIC_RUNS, users, work)
    candidates, arcs = min(len(around.nodes), _MOST_CANDIDATES), len(around.friends.values)
    work = _ADAPTIVE_WORK + _WORK_PER_CANDIDATE * candidates + _WORK_PER_ARC * arcs
    limits = Limits(_FEWEST_ADAPTIVE_RUNS, _MOST_ADAPTIVE_RUNS, users, work, _WORK_PER_ADOPTER)
    if problem.asks:
        return replace(limits, fewest=_RUNS_OF_ASKS, most=_RUNS_OF_ASKS)
    if not problem.response.has_uncertain_rates:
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
    if not oracle.engine.holds_whole(oracle.graph):
        walks = cost.walks + cost.walks_per_product * products
        minutes = _MINUTES_PER_PARTITIONED_WALK * max(1, walks)
        if minutes * (runs or _FEWEST_ADAPTIVE_RUNS) > _MOST_CLUSTER_MINUTES:
            raise InputError(
                f"a forecast of {policy.name} on a partitioned graph would take hours: about "
                f"{minutes:g} minutes of shuffles for each run. Add "
                f"{mention('forecast', False, of='plan')} or a small {mention('runs')}, use "
                f"{mention('layout', 'replicated', of='SparkEngine')} on hosts that can hold the "
                f"graph, or plan {mention('policy', '2cd')}"
            )
    elif not (runs and is_asked):
        weighed = min(near, _SHORTLISTED_FRIENDS_PER_PRODUCT * max(products, _FEWEST_PRODUCTS))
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
