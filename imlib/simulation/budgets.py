"""Profit against budget, from what a first round expects of the campaign with each sum.

No campaign is simulated for this. The index gives the curve's shape, and the forecast its height.
"""

import math
from dataclasses import dataclass

import numpy as np

from imlib.allocate.shadow_price import Prices
from imlib.arrays import Array
from imlib.graph.influence import NO_INFLUENCE
from imlib.model.history import History, history_of
from imlib.model.money import FULL
from imlib.model.response import Asked, Response
from imlib.policies.pooled_round import PooledRound, candidates
from imlib.simulation.planner import Planner

_NEARLY_ALL = 0.998  # of the most profit. Simulated campaigns then fall about 1 % short of theirs
_PRICED = (0.01, 0.03, 0.08, 0.2, 0.35, 0.5, 0.75)  # shares of the money that could be used
_SHOWN = (0.125, 0.25, 0.5, 0.75, 1, 1.5)  # times the best budget
_DEVIATIONS = 2.5  # of the redemptions' cost, which a risk of about 1 % keeps unspent
_USERS_FOR_LEVELS = 1000


@dataclass(frozen=True)
class ProfitAt:
    budget: float
    profit: float


def profit_by_budget(planner: Planner, profit: float) -> tuple[float, list[ProfitAt]]:
    """The best budget, and the curve. `profit` is the forecast at the plan's own budget."""
    problem, history = planner.problem, history_of(planner.new_ledger())
    price = problem.terms.price or 1
    used, earned = _path(planner, history)
    if earned[-1] <= 0:
        return 0.0, []
    levels, held_for = _levels(planner, history)

    def expected(budgets: Array) -> Array:
        usable = _usable(planner, budgets / price)[:, None] / held_for
        return (levels * np.interp(usable, used, earned)).mean(axis=1) * price

    tried = np.geomspace(1e-2, 1e3, 500) * used[-1] * price
    profits = expected(tried)
    best = _rounded_up(float(tried[(profits >= _NEARLY_ALL * profits[-1]).argmax()]))
    budgets = np.unique([problem.budget, *(round(best * share, 6) for share in _SHOWN)])
    profits = _through(expected(budgets), int(budgets.searchsorted(problem.budget)), profit)
    return best, [ProfitAt(*each) for each in zip(budgets.tolist(), profits.tolist(), strict=True)]


def _through(profits: Array, own: int, forecast: float) -> Array:
    """The curve, bent to meet the forecast.

    An error under a tight budget says little of the top.
    """
    below, top = max(profits[own], 1e-12), profits[-1]
    beyond = (profits - below) / max(top - below, 1e-12)
    shares = np.where(profits <= below, profits / below, 1 - beyond * (1 - below / top))
    bent = profits + (forecast - profits[own]) * shares
    bent[own:] = np.maximum.accumulate([forecast, *bent[own + 1 :]])
    return bent


def _path(planner: Planner, history: History) -> tuple[Array, Array]:
    """Rising sums of money, and the profit that each earns if the rates are as assumed.

    Both are in products. The last sum pays for every offer that returns more than it costs.
    """
    problem, policy, assumed = planner.problem, planner.policy, planner.problem.assumptions
    if not len(candidates(problem, policy.rules.two_stage)):
        return np.zeros(1), np.zeros(1)
    influence = assumed.on_arcs if policy.uses_index else NO_INFLUENCE
    oracle = planner.oracle.under(assumed.organic_rate, influence)
    view = PooledRound(problem, history, oracle, policy.rounds or 1, policy.rules.two_stage)
    most = view.priced_with(math.inf)
    found = [*(view.priced_with(share * most.used[0]) for share in _PRICED), most]
    used = np.array([0, *(each.used[0] / FULL for each in found)])
    earned = np.array([0, *(_earned(each, problem.least_gain) for each in found)])
    return np.maximum.accumulate(used), np.maximum.accumulate(earned)


def _earned(prices: Prices, least_gain: float) -> float:
    """In products. A friend's profit is in adopters, and has the price of money taken off."""
    offering = float((prices.uses * prices.reaching).sum()) / FULL
    won = float((prices.profits * prices.reaching).sum()) + prices.price * offering
    return won / least_gain - (prices.used[0] / FULL - offering)


def _levels(planner: Planner, history: History) -> tuple[Array, Array]:
    """By world: how redemption stands to the mean, and the level that money is held back for."""
    problem, terms = planner.problem, planner.problem.terms
    users = problem.neighbourhood.accessible
    users = users[:: len(users) // _USERS_FOR_LEVELS + 1]
    menu = problem.pricing.levels(20)
    asked = Asked.to_adopt(users, np.full(len(users), menu[len(menu) // 2]))
    chances = Response(problem).redeeming(asked, history.belief).summed(np.ones(len(users)))
    levels = chances / chances.mean() if chances.any() else np.ones(1)
    if terms.learn and planner.policy.adaptive:
        return levels, levels
    if not terms.overspend_risk:
        return levels, np.ones(1)
    return levels, np.quantile(levels, [1 - terms.overspend_risk])


def _usable(planner: Planner, budgets: Array) -> Array:
    """Under a risk, less a margin for the luck of who redeems."""
    if not planner.problem.terms.overspend_risk:
        return budgets
    menu = planner.problem.pricing.levels(20)
    margin = _DEVIATIONS * math.sqrt(menu[len(menu) // 2] / FULL)
    return (np.sqrt(budgets + margin**2 / 4) - margin / 2) ** 2


def _rounded_up(budget: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(budget)) - 1)
    return round(math.ceil(budget / unit) * unit, 6)
