"""Forecasts beside the plan's own: the obvious alternative, other budgets, and a wrong model."""

from dataclasses import dataclass

from imlib.errors import InputError
from imlib.model.ledger import Ledger
from imlib.policies.catalog import policy
from imlib.simulation.forecast import Forecast, forecast_from
from imlib.simulation.planner import Planner
from imlib.simulation.world import Truth

_BUDGETS = (0.25, 0.5, 1.5, 2)
_INFLUENCE = (0.6, 0.8, 1.2)
_ACCEPTANCE = (0.5, 0.75, 1.25)


@dataclass(frozen=True)
class Exploration:
    budgets: dict[float, Forecast]
    scenarios: dict[str, Forecast]


def baseline(planner: Planner, runs: int | None) -> Forecast:
    """The same money in coupons for the best-connected accessible users."""
    simple = planner.varied(policy("degree"), split=None)
    return forecast_from(simple, simple.new_ledger(), runs)[0]


def check_explorable(planner: Planner) -> None:
    if not planner.oracle.engine.holds_whole(planner.oracle.graph):
        raise InputError("--explore needs the whole graph on each host; use --layout replicated")


def explore(planner: Planner, ledger: Ledger, runs: int | None) -> Exploration:
    """Each other budget is planned afresh. In each scenario the campaign in `ledger` goes on, and
    its policy still believes the model.
    """
    budgets = {}
    for factor in _BUDGETS:
        other = planner.varied(budget=factor * planner.problem.budget)
        budgets[other.problem.budget] = forecast_from(other, other.new_ledger(), runs)[0]
    alpha, truths = planner.problem.graph.facts.rule.alpha, {}
    for factor in _INFLUENCE:
        if not alpha:
            truths[f"Influence is {factor:.0%} of that assumed"] = Truth(influence=factor)
        elif (true := min(1.0, alpha * factor)) != alpha:
            truths[f"α is {true:.3g}, not {alpha:g}"] = Truth(influence=true / alpha)
    for factor in _ACCEPTANCE:
        truths[f"Acceptance is {factor:.0%} of that assumed"] = Truth(acceptance=factor)
    return Exploration(
        budgets, {name: forecast_from(planner, ledger, runs, t)[0] for name, t in truths.items()}
    )
