"""Offers to adopt that are the same in every world, so that kernels can draw the answers too."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.graph.thresholds import Model
from imlib.model.assumptions import Assumptions
from imlib.model.audience import Audience
from imlib.model.chances import Chances, with_organic
from imlib.model.costs import Charges
from imlib.sampling.cascade import Cascades, CascadesFromOffers
from imlib.sampling.organic import Organic
from imlib.simulation.outcomes import Outcomes, Tallies
from imlib.simulation.runs import Limits
from imlib.simulation.world import AS_ASSUMED, Truth, truth_key


@dataclass(frozen=True)
class FixedOffers:
    graph: Graph
    engine: Engine
    seed: int
    audience: Audience
    assumed: Assumptions
    nodes: Array
    persuading: Chances  # each offer's chance, among those who would not buy anyway
    charges: Charges
    truth: Truth = AS_ASSUMED
    model: Model = "ic"

    @property
    def organic_rate(self) -> float:
        return self.assumed.organic_rate * self.truth.organic

    @property
    def _organic(self) -> Organic:
        key, users = truth_key(self.seed, "organic"), self.graph.num_nodes
        return Organic(key, users, self.organic_rate, groups=self.assumed.groups)

    @property
    def limits(self) -> Limits:
        return Limits.of_cascades(self.graph.num_nodes, len(self.nodes)).among(self.organic_rate)

    @property
    def expected_cost(self) -> float:
        persuading = self.persuading.mean
        accepting = with_organic(persuading, self._organic.chances(self.nodes).mean)
        return float(self.charges.expected(accepting).sum())

    def play(self, runs: range) -> Outcomes:
        task = CascadesFromOffers(
            key=truth_key(self.seed, "arcs"),
            blocked=self.audience.customers,
            thresholds=truth_key(self.seed, "thresholds", 2),
            nodes=self.nodes,
            chances=self.persuading,
            values=self.audience.values,
            model=self.model,
            organic=self._organic if self.organic_rate else None,
            influence=self.assumed.on_arcs_by_world,
        )
        totals, caused = with_and_without(self.engine, self.graph, task, runs, self.truth)
        sure, at_stake = self.charges.expected(np.zeros(1)), self.charges.if_accepted
        spent = sure.sum() + task.summed_over_accepted(at_stake - self.charges.if_refused, runs)
        none, one = (np.broadcast_to(count, len(runs)) for count in (0, 1))
        return Outcomes(totals, caused, Tallies(spent, none, none, one, none))


def with_and_without(
    engine: Engine, graph: Graph, task: Cascades, runs: range, truth: Truth
) -> tuple[Array, Array]:
    """All who adopt in each world, and those of them who would not without the offers."""
    totals = truth.cascades(engine, graph, task, runs)
    if task.organic is None:
        return totals, totals
    return totals, totals - truth.cascades(engine, graph, task.without_offers(), runs)
