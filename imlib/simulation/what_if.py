"""Forecasts beside the plan's own: at other budgets, and in worlds where the model is wrong."""

from dataclasses import dataclass
from typing import ClassVar

from imlib.errors import InputError
from imlib.ledger.ledger import Ledger
from imlib.messages import mention
from imlib.records import Names, Shown, fields_of, html_table
from imlib.request.request import MOST_ORGANIC
from imlib.simulation.forecast import Forecast, Simulated
from imlib.simulation.planner import Planner
from imlib.simulation.projection import Projection
from imlib.simulation.world import Truth

# Multiples of what was assumed, each a row of the table. They change no plan.
_BUDGETS = (0.25, 0.5, 1.5, 2)
_INFLUENCE = (0.6, 0.8, 1.2)
_ACCEPTANCE = (0.5, 0.75, 1.25)
_ORGANIC = (0.5, 2)


@dataclass(frozen=True, kw_only=True)
class AtBudget(Forecast):
    budget: float


@dataclass(frozen=True, kw_only=True)
class InScenario(Forecast):
    scenario: str


@dataclass(frozen=True, repr=False)
class Exploration(Shown):
    """Each of `budgets` is planned afresh. In each of `scenarios` the campaign goes on, and its
    policy still believes the model.
    """

    _headline: ClassVar[Names] = ("budgets", "scenarios")

    budgets: list[AtBudget]
    scenarios: list[InScenario]

    def _repr_html_(self) -> str:
        cases: list[tuple[str, Forecast]] = [
            (f"The budget is {e.budget:g}", e) for e in self.budgets
        ]
        cases += [(each.scenario, each) for each in self.scenarios]
        keys = ("spread", "incremental", "profit")
        rows = [
            [name, *(getattr(getattr(f, key), "mean", None) for key in keys)] for name, f in cases
        ]
        return html_table("Exploration", ("what if", *keys), rows)


def check_explorable(planner: Planner) -> None:
    if not planner.oracle.engine.holds_whole(planner.oracle.graph):
        raise InputError(
            f"{mention('explore', True)} does not apply to a partitioned graph; use "
            f"{mention('layout', 'replicated', of='SparkEngine')}"
        )


def explore(
    planner: Planner, ledger: Ledger, runs: int | None, own: Projection | None = None
) -> Exploration:
    """`own` is the forecast of the whole campaign at its own budget, if there is one already."""
    check_explorable(planner)
    if planner.problem.has_pilot:
        raise InputError(
            f"{mention('explore', True)} does not apply to a campaign that began with a pilot"
        )
    budget = planner.problem.budget
    others = [factor * budget for factor in _BUDGETS]
    if own and own.best_budget and own.best_budget > max(others):
        others.append(own.best_budget)
    budgets = {
        each: Simulated.afresh(planner.varied(budget=each), runs).forecast for each in others
    }
    budgets[budget] = own.as_forecast() if own else Simulated.afresh(planner, runs).forecast
    scenarios = {
        name: Simulated.of(planner, ledger, runs, truth).forecast
        for name, truth in _truths(planner).items()
    }
    return Exploration(
        [AtBudget(budget=each, **fields_of(budgets[each])) for each in sorted(budgets)],
        [InScenario(scenario=name, **fields_of(each)) for name, each in scenarios.items()],
    )


def _truths(planner: Planner) -> dict[str, Truth]:
    alpha, truths = planner.problem.alpha, {}
    for factor in _INFLUENCE if planner.oracle.has_influence else ():
        if not alpha:
            truths[f"Influence is {factor:.0%} of that assumed"] = Truth(influence=factor)
        elif (true := min(1.0, alpha * factor)) != alpha:
            truths[f"α is {true:.3g}, not {alpha:.3g}"] = Truth(influence=true / alpha)
    for factor in _ACCEPTANCE:
        truths[f"Acceptance is {factor:.0%} of that assumed"] = Truth(acceptance=factor)
    rate = planner.problem.assumptions.organic_rate
    for factor in _ORGANIC if rate else ():
        true = min(MOST_ORGANIC, factor * rate)
        truths[f"{true:.1%} buy anyway, not {rate:.1%}"] = Truth(organic=true / rate)
    return truths
