"""Forecasts: the mean of simulated campaigns, to a stated precision."""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from imlib.errors import InputError
from imlib.ledger.ledger import Ledger
from imlib.messages import mention
from imlib.records import UNLISTED, Names, fields_of, part_of
from imlib.request.money import SLACK
from imlib.sampling.cascade import ADOPTERS
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.miniature import simulation_of
from imlib.simulation.notes import caveats
from imlib.simulation.outcomes import Outcomes
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation
from imlib.simulation.rare_outcomes import steadied
from imlib.simulation.runs import check_runs, run_until_precise
from imlib.simulation.spread import Returns, Sample
from imlib.simulation.world import AS_ASSUMED, Truth


@dataclass(frozen=True)
class Expected:
    """Means over the runs. `recruiting` is the part of `spent` that goes to agents."""

    spent: float
    recruiting: float
    agents: float
    rounds: float


@dataclass(frozen=True, repr=False, kw_only=True)
class Forecast(Returns):
    """A whole campaign. The four numbers of `expected` are attributes too.

    `caveats` name the defaults that the forecast rests on.
    """

    _headline: ClassVar[Names] = (*Returns._headline, "spent")

    chance_of_overspending: float
    expected: Expected
    caveats: tuple[str, ...] = field(default=(), metadata=UNLISTED)

    spent = part_of("expected", "spent")
    recruiting = part_of("expected", "recruiting")
    agents = part_of("expected", "agents")
    rounds = part_of("expected", "rounds")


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
        if planner.problem.has_pilot and ledger.missing:
            raise InputError(
                "there is no forecast until the pilot has told how many redeem and how many buy "
                f"anyway; report them, or state them with {mention('curve_points')} and "
                f"{mention('organic')}"
            )
        if not ledger.done:
            check_affordable(planner, runs)
        simulation = simulation_of(planner, ledger, truth)
        outcomes = run_until_precise(simulation.play, runs, precision, simulation.limits)
        is_plain = runs is None and truth == AS_ASSUMED
        return cls(simulation, steadied(simulation, outcomes) if is_plain else outcomes)

    @classmethod
    def afresh(cls, planner: Planner, runs: int | None) -> "Simulated":
        return cls.of(planner, planner.new_ledger(), runs)

    def runs_within(self, share: float) -> int:
        """How many runs as heavy as these take this share of routine work."""
        adopters = float(self.outcomes.caused[:, ADOPTERS].mean()) / self.simulation.weight
        return int(share * self.simulation.limits.routine_runs(adopters))

    def paired_with(self, planner: Planner, runs: int) -> "Simulated":
        """Another plan in the first of the same worlds.

        If they are fewer, this plan's result shows how lucky each is, and is the first control.
        """
        other = Simulated.afresh(planner, runs)
        own, theirs = self.objective, other.outcomes
        if runs >= len(self.outcomes) or theirs.controls is None:
            return other
        controls = np.column_stack([own.steadied[:runs] - own.mean, theirs.controls])
        outcomes = replace(theirs, controls=controls, control_error=own.half_width)
        return replace(other, outcomes=outcomes)

    @property
    def objective(self) -> Sample:
        return self.simulation.valuation.objective(self.outcomes)

    @property
    def forecast(self) -> Forecast:
        simulation, tallies = self.simulation, self.outcomes.tallies
        problem, fixed = simulation.planner.problem, simulation.fixed
        money, budget = problem.pricing.money, simulation.start.budget
        return Forecast(
            **fields_of(simulation.valuation.returns(self.outcomes)),
            expected=Expected(
                spent=money(fixed.expected_cost if fixed else self.outcomes.spent.mean),
                recruiting=money(float(tallies.recruiting.mean())),
                agents=float(tallies.agents.mean()),
                rounds=float(tallies.rounds.mean()),
            ),
            chance_of_overspending=float(np.mean(tallies.spent > budget + SLACK)),
            caveats=caveats(problem),
        )
