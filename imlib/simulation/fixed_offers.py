"""Offers to adopt that are the same in every world, so that kernels can draw the answers too."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.graph.thresholds import Model
from imlib.ledger.costs import Charges
from imlib.model.problem import Problem
from imlib.response.chances import Chances, with_organic
from imlib.response.response import Asked
from imlib.sampling.cascade import Cascades, CascadesFromOffers
from imlib.sampling.organic import Organic
from imlib.simulation.outcomes import Outcomes, Tallies, by_week
from imlib.simulation.runs import Limits
from imlib.simulation.world import AS_ASSUMED, Truth, truth_key


@dataclass(frozen=True)
class FixedOffers:
    problem: Problem
    engine: Engine
    seed: int
    asked: Asked
    charges: Charges
    truth: Truth = AS_ASSUMED
    model: Model = "ic"

    @cached_property
    def nodes(self) -> Array:
        return self.problem.neighbourhood.nodes[self.asked.positions]

    @cached_property
    def _persuading(self) -> Chances:
        return self.problem.response.persuading_by_world(self.asked).times(self.truth.acceptance)

    @property
    def organic_rate(self) -> float:
        return self.problem.assumptions.organic_rate * self.truth.organic

    @property
    def _organic(self) -> Organic:
        key, users = truth_key(self.seed, "organic"), len(self.problem.users)
        return Organic(key, users, self.organic_rate, groups=self.problem.assumptions.groups)

    @property
    def limits(self) -> Limits:
        return Limits.of_cascades(len(self.problem.users), len(self.nodes)).among(self.organic_rate)

    @property
    def _accepting(self) -> Array:
        anyway = self._organic.chances(self.nodes).mean * self.problem.response.coupon_share
        return with_organic(self._persuading.mean, anyway)

    @property
    def expected_cost(self) -> float:
        return float(self.charges.expected(self._accepting).sum())

    def play(self, runs: range) -> Outcomes:
        problem = self.problem
        task = CascadesFromOffers(
            key=truth_key(self.seed, "arcs"),
            blocked=problem.audience.customers,
            thresholds=truth_key(self.seed, "thresholds", 2),
            nodes=self.nodes,
            chances=self._persuading,
            values=problem.audience.values,
            model=self.model,
            organic=self._organic if self.organic_rate else None,
            influence=problem.assumptions.on_arcs_by_world,
        )
        totals, caused = with_and_without(self.engine, problem, task, runs, self.truth)
        spent = task.summed_over_accepted(
            self.charges.at_stake, runs, problem.response.coupon_share
        )
        spent += self.charges.expected(np.zeros(1)).sum()
        none, one = (np.broadcast_to(count, len(runs)) for count in (0, 1))
        sums = len(self.nodes), self.expected_cost, self._accepting.sum()
        weeks = by_week(np.zeros(1, np.int64), *np.array(sums)[:, None]) * len(runs)
        return Outcomes(totals, caused, Tallies(spent, none, none, one, none), weeks=weeks)


def with_and_without(
    engine: Engine, problem: Problem, task: Cascades, runs: range, truth: Truth
) -> tuple[Array, Array]:
    """All who adopt in each world, and those of them who would not without the offers."""
    graph, users = problem.graph, len(problem.users)
    totals = truth.cascades(engine, graph, task, runs, users)
    if task.organic is None:
        return totals, totals
    return totals, totals - truth.cascades(engine, graph, task.without_offers(), runs, users)
