"""Forecasts: the mean of simulated campaigns, to a stated precision."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from imlib.model.ledger import Ledger
from imlib.model.money import SLACK
from imlib.records import Names
from imlib.simulation.advice import caveats
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.outcomes import Outcomes
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation
from imlib.simulation.rare_outcomes import steadied
from imlib.simulation.runs import check_runs, run_until_precise
from imlib.simulation.spread import Sample, Spread
from imlib.simulation.world import AS_ASSUMED, Truth


@dataclass(frozen=True, repr=False)
class Forecast(Spread):
    """The spread, and the means of the money spent, the agents won and the rounds taken.

    `recruiting` is the part of `spent` that goes to agents. `caveats` name the defaults that the
    forecast rests on.
    """

    _headline: ClassVar[Names] = (*Spread._headline, "spent")

    spent: float
    agents: float
    rounds: float
    recruiting: float = field(kw_only=True)
    chance_of_overspending: float = field(default=0.0, kw_only=True)
    caveats: tuple[str, ...] = field(default=(), kw_only=True)


@dataclass(frozen=True)
class Simulated:
    """A campaign, and what each of its runs came to."""

    simulation: Simulation
    outcomes: Outcomes

    @classmethod
    def of(
        cls, planner: Planner, ledger: Ledger, runs: int | None, truth: Truth = AS_ASSUMED
    ) -> "Simulated":
        """The whole campaign, given all that `ledger` holds."""
        runs, precision = check_runs(runs), planner.oracle.settings.precision
        if not ledger.done:
            check_affordable(planner, runs)
        simulation = Simulation(planner, ledger, truth)
        outcomes = run_until_precise(simulation.play, runs, precision, simulation.limits)
        is_plain = runs is None and truth == AS_ASSUMED
        return cls(simulation, steadied(simulation, outcomes) if is_plain else outcomes)

    @classmethod
    def afresh(cls, planner: Planner, runs: int | None, truth: Truth = AS_ASSUMED) -> "Simulated":
        return cls.of(planner, planner.new_ledger(), runs, truth)

    @property
    def objective(self) -> Sample:
        return self.simulation.valuation.objective(self.outcomes)

    @property
    def forecast(self) -> Forecast:
        simulation, tallies = self.simulation, self.outcomes.tallies
        problem, fixed = simulation.planner.problem, simulation.fixed
        money, budget = problem.pricing.money, simulation.start.budget
        return Forecast(
            **simulation.valuation.summary(self.outcomes),
            spent=money(fixed.expected_cost if fixed else float(tallies.spent.mean())),
            recruiting=money(float(tallies.recruiting.mean())),
            agents=float(tallies.agents.mean()),
            rounds=float(tallies.rounds.mean()),
            chance_of_overspending=float(np.mean(tallies.spent > budget + SLACK)),
            caveats=caveats(problem.graph, problem.assumptions, problem.neighbourhood.ids),
        )
