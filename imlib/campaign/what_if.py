"""Forecasts beside the plan's own: the obvious alternative, other budgets, and a wrong model."""

from dataclasses import dataclass

from imlib.campaign.forecast import Forecast, forecast_from
from imlib.campaign.setting import Setting
from imlib.campaign.world import Truth
from imlib.errors import InputError
from imlib.model.ledger import Ledger
from imlib.policies.catalog import policy

_BUDGETS = (0.25, 0.5, 1.5, 2)
_INFLUENCE = (0.6, 0.8, 1.2)
_ACCEPTANCE = (0.5, 0.75, 1.25)


@dataclass(frozen=True)
class Exploration:
    budgets: dict[float, Forecast]
    scenarios: dict[str, Forecast]


def baseline(setting: Setting, runs: int | None) -> Forecast:
    """The same money in coupons for the best-connected accessible users."""
    simple = setting.varied(policy("degree"), split=None)
    return forecast_from(simple, simple.new_ledger(), runs)[0]


def check_explorable(setting: Setting) -> None:
    if not setting.oracle.engine.holds_whole(setting.oracle.graph):
        raise InputError("--explore needs the whole graph on each host; use --layout replicated")


def explore(setting: Setting, ledger: Ledger, runs: int | None) -> Exploration:
    """Each other budget is planned afresh. In each scenario the campaign in `ledger` goes on, and
    its policy still believes the model.
    """
    budgets = {}
    for factor in _BUDGETS:
        other = setting.varied(budget=factor * setting.problem.budget)
        budgets[other.problem.budget] = forecast_from(other, other.new_ledger(), runs)[0]
    alpha, truths = setting.problem.graph.facts.rule.alpha, {}
    for factor in _INFLUENCE:
        if not alpha:
            truths[f"Influence is {factor:.0%} of that assumed"] = Truth(influence=factor)
        elif (true := min(1.0, alpha * factor)) != alpha:
            truths[f"α is {true:.3g}, not {alpha:g}"] = Truth(influence=true / alpha)
    for factor in _ACCEPTANCE:
        truths[f"Acceptance is {factor:.0%} of that assumed"] = Truth(acceptance=factor)
    return Exploration(
        budgets, {name: forecast_from(setting, ledger, runs, t)[0] for name, t in truths.items()}
    )
