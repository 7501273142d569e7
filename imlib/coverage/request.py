"""One request for an index, and the sampling that the pilot and the stopping rule share."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.graph.influence import Influence
from imlib.graph.network import Graph
from imlib.model.audience import Values
from imlib.records import Z95
from imlib.response.chances import Chances, Groups
from imlib.sampling.cascade import WEIGHT, CascadesFromOffers
from imlib.sampling.coins import stream
from imlib.sampling.forward import ForwardWorlds
from imlib.sampling.organic import Organic
from imlib.sampling.reverse import ReverseSets

# Many cascades are drawn to find a rare large one. Beyond this spread they are large already, and
# slow, so their number falls in proportion, down to the fewest that still show a variance.
_LARGE_SPREAD, _FEWEST_CASCADES = 16_000, 16

Sampler = ForwardWorlds | ReverseSets
# Picks up to k positions in an index. Such a plan stands for the policy's when precision is judged.
Chooser = Callable[[Index, int], Array]


@dataclass(frozen=True)
class IndexRequest:
    graph: Graph
    engine: Engine
    settings: Sampling
    seed: int
    choose: Chooser
    candidates: Array  # ascending, and none of them blocked
    blocked: Array
    values: Values
    seeds: int  # about how many of them a plan will win
    organic_rate: float
    influence: Influence
    groups: Groups

    def sampler(self, name: str, purpose: str, candidates: Array) -> Sampler:
        key = stream(self.seed, purpose, name)
        organic = Organic.for_worlds(key, self.graph.num_nodes, self.organic_rate, self.groups)
        world = self.values, organic, self.influence
        if name == "forward":
            return ForwardWorlds(key, self.blocked, candidates, self.settings.cap // 4, *world)
        return ReverseSets(key, self.blocked, candidates, self.graph.num_nodes, *world)

    def reference_plan(self, index: Index) -> Array:
        """Each candidate's chance, 0 or 1, in the plan that `choose` picks on `index`."""
        chances = np.zeros(len(index))
        chances[self.choose(index, self.seeds)] = 1
        return chances

    def first_cascades(self, usual: int, spread: float) -> int:
        """How many cascades to draw at first: `usual`, or fewer if their `spread` is large."""
        return min(usual, max(_FEWEST_CASCADES, int(usual * _LARGE_SPREAD / (spread + 1))))

    def cascades(self, purpose: str, nodes: Array, samples: range) -> Array:
        """Return the incremental spread of each cascade from these nodes, in average users."""
        key, sure = stream(self.seed, purpose, "cascade"), Chances.known(np.ones(len(nodes)))
        organic = Organic.for_worlds(key, self.graph.num_nodes, self.organic_rate, self.groups)
        task = CascadesFromOffers(
            key,
            self.blocked,
            key,
            nodes,
            sure,
            values=self.values,
            organic=organic,
            influence=self.influence,
        )
        weights = self.engine.map(self.graph, task, samples)[:, WEIGHT]
        if organic:
            weights = (
                weights - self.engine.map(self.graph, task.without_offers(), samples)[:, WEIGHT]
            )
        return weights / self.values.mean

    def noise(self, sampler: str, spreads: Array) -> float:
        """The relative 95 % half-width that one sample gives a plan with these cascades."""
        mean = float(spreads.mean()) or 1.0
        if sampler == "forward":  # a world's total is distributed as a cascade is
            return Z95 * float(spreads.std()) / mean
        return Z95 * math.sqrt(max(self.graph.num_nodes * self.values.unevenness / mean - 1, 0))
