"""Profit against budget, from campaigns that the planner plays in the forecast's own worlds."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.ledger.costs import Costs
from imlib.request.money import FULL, LARGEST_BUDGET
from imlib.simulation.forecast import Simulated
from imlib.simulation.miniature import simulation_of
from imlib.simulation.planner import Planner
from imlib.simulation.spread import FEWEST_CONTROLLED

_SHOWN = (0.2, 0.5)  # times the best budget
_WORK_OF_A_POINT, _MOST_RUNS = 1 / 6, 8  # as a share of routine work; `benchmarks/budgets.py`
# The best budget serves the highest redemption among so many: about the 97 % point.
_HIGH_WORLDS = 32
_NEARLY_ALL = 0.99  # of what that world earns with no limit
_FIRST_MARGIN = 1.2  # beyond what it spends. A risk of 1 % leaves about so much unspent


@dataclass(frozen=True)
class ProfitAt:
    budget: float
    profit: float


def profit_by_budget(plan: Simulated) -> tuple[float, list[ProfitAt]]:
    """The best budget, and the curve, which passes through the plan's own forecast."""
    planner = plan.simulation.planner
    own, ample = planner.problem.budget, _ample_budget(planner)
    runs = min(len(plan.outcomes), _MOST_RUNS, max(1, plan.runs_within(_WORK_OF_A_POINT)))
    if plan.outcomes.are_of_fixed_offers:  # a kernel draws their answers, and runs are cheap
        runs = len(plan.outcomes)

    def profit_with(budget: float) -> float:
        found = plan.paired_with(planner.with_budget(budget), runs).objective.mean
        luck = plan.objective.steadied[:runs].mean()
        # Too few runs to fit controls to are as lucky as the plan was in them.
        is_few = runs < FEWEST_CONTROLLED and luck > 0 and plan.objective.mean > 0
        return found * plan.objective.mean / luck if is_few else found

    best, forecast = _best_budget(plan, ample), plan.objective.mean
    most = best and (forecast if own >= best else profit_with(ample))
    if most <= 0:
        return 0.0, []
    profits = {round(best * share, 6): profit_with(best * share) for share in _SHOWN}
    profits |= dict.fromkeys((best, round(1.5 * best, 6)), most)
    # Sampling errors must not make more money earn less.
    profits = {b: (min if b < own else max)(each, forecast) for b, each in profits.items()}
    budgets = sorted({*profits, own})
    rising = np.maximum.accumulate([(profits | {own: forecast})[each] for each in budgets])
    return best, [ProfitAt(*each) for each in zip(budgets, rising.tolist(), strict=True)]


def _ample_budget(planner: Planner) -> float:
    """One that never binds: everyone's dearest offer, in every round."""
    problem = planner.problem
    everyone = np.arange(len(problem.neighbourhood.nodes))
    dearest = Costs.under(problem).of(
        2, np.full(len(everyone), problem.pricing.top), True, everyone
    )
    products = dearest.most.sum() / FULL * (planner.policy.rounds or 1)
    if asks := problem.asks:
        products = Costs.under(problem).of_asks(asks, np.full(len(everyone), -1)).most.sum() / FULL
    products *= problem.scatter.factors[-1] if problem.scatter else 1
    return min(float(products), LARGEST_BUDGET) * (problem.terms.price or 1)


def _best_budget(plan: Simulated, ample: float) -> float:
    """The least with which a world of high redemption earns as much as with no limit."""
    planner, controls = plan.simulation.planner, plan.outcomes.controls
    world = 0 if controls is None else int(controls[:_HIGH_WORLDS, 0].argmax())

    def played(budget: float) -> tuple[float, float]:
        """What that world spends and earns."""
        other = planner.with_budget(budget)
        simulation = simulation_of(other, other.new_ledger())
        outcomes = simulation.play(range(world, world + 1))
        if outcomes.are_of_fixed_offers:  # no controls tell which world is high, but runs are cheap
            outcomes = simulation.play(range(_HIGH_WORLDS))
        spent = planner.problem.pricing.money(outcomes.tallies.spent.max())
        return spent, simulation.valuation.profit(outcomes).steadied.mean()

    most_spent, most = played(ample)

    def is_enough(budget: float) -> bool:
        spent, profit = played(budget)
        return spent >= _NEARLY_ALL * most_spent or profit >= _NEARLY_ALL * most > 0

    if not most_spent:
        return 0.0
    low = high = _FIRST_MARGIN * most_spent
    while high < ample and not is_enough(high):  # as where every coupon keeps its whole reserve
        low, high = high, 2 * high
    while high > _FIRST_MARGIN * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return _rounded_up(high)


def _rounded_up(budget: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(budget)) - 1)
    return round(math.ceil(budget / unit) * unit, 6)
