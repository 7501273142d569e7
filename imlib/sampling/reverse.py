"""Reverse-reachable sets (Borgs et al., 2014), cut down to the candidates that they hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import kernel
from imlib.graph.influence import AS_STORED, Influence
from imlib.model.audience import Values
from imlib.sampling.coins import uniforms
from imlib.sampling.machine import prefetch
from imlib.sampling.organic import Organic
from imlib.sampling.patterns import Patterns
from imlib.sampling.walk import Trace, Walk, WalkTask

_USERS_PER_CANDIDATE = 16  # with fewer, a table by node is smaller than the samples that it serves


@dataclass(frozen=True)
class ReverseSets(WalkTask[Patterns]):
    label = "Sampling RR sets"
    direction = "reverse"

    key: np.uint64
    blocked: Array
    candidates: Array  # sorted
    num_nodes: int
    values: Values = field(default_factory=Values)
    organic: Organic | None = None  # a set that holds an organic adopter does not count
    influence: Influence = AS_STORED

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, watched=self.candidates, influence=self.influence)

    @property
    def users_per_count(self) -> float:
        """How many average users one count stands for, if there were one sample."""
        return self.num_nodes / self.values.mean

    def starts(self, samples: range) -> Ragged:
        return roots(self.key, self.num_nodes, samples)

    def summarise(self, samples: range, found: Trace) -> Patterns:
        members, roots = self._positions(found.kept.values), self.starts(samples)
        weights = self.values.weights_of(roots.values)
        if self.organic:  # one coin for the set has the law of one for each member
            coins = uniforms(self.organic.key, 0, np.arange(samples.start, samples.stop))
            weights = weights * (coins < self._without_organic(self.organic, roots, found))
        return Patterns.tally(
            len(self.candidates),
            Ragged(found.kept.offsets, members),
            weights,
            int(found.sizes.sum()) + len(samples),
        )

    def _positions(self, nodes: Array) -> Array:
        if len(self.candidates) * _USERS_PER_CANDIDATE < self.num_nodes:
            return self.candidates.searchsorted(nodes).astype(np.int32)
        return self._position_by_node[nodes]

    @cached_property
    def _position_by_node(self) -> Array:
        positions = np.zeros(self.num_nodes, np.int32)
        positions[self.candidates] = np.arange(len(self.candidates))
        return positions

    def _without_organic(self, organic: Organic, roots: Ragged, found: Trace) -> Array:
        """Each set's chance of that. Members but its root and the candidates have the mean rate."""
        if not len(organic.groups.of_nodes):
            return (1 - organic.rate) ** found.sizes
        rates = organic.rate * organic.groups.ratios[0]
        sets = roots.values, *found.kept, found.sizes
        return _escaping(*sets, organic.groups.of_nodes, rates, organic.rate)

    def merge(self, parts: Sequence[Patterns]) -> Patterns:
        return Patterns.merge(parts)


@kernel
def _escaping(
    roots: Array,
    offsets: Array,
    kept: Array,
    sizes: Array,
    groups: Array,
    rates: Array,
    mean: float,
) -> Array:
    chances = np.empty(len(roots))
    for row, root in enumerate(roots):
        ahead = min(row + 16, len(roots) - 1)
        prefetch(groups, np.uint64(roots[ahead]))
        for place in range(offsets[ahead], offsets[ahead + 1]):
            prefetch(groups, np.uint64(kept[place]))
        chance, others = max(1 - rates[groups[root]], 0.0), sizes[row] - 1
        for place in range(offsets[row], offsets[row + 1]):
            if kept[place] != root:
                chance *= max(1 - rates[groups[kept[place]]], 0.0)
                others -= 1
        chances[row] = chance * (1 - mean) ** max(others, 0)
    return chances


def roots(key: np.uint64, count: int, samples: range) -> Ragged:
    """Every `count` samples root each node once, which is less noisy than random roots.

    The seeded offset makes any number of samples unbiased, and the golden stride spreads a partial
    pass over all ids.
    """
    stride = round(count * 0.6180339887498949)
    while math.gcd(stride, count) != 1:
        stride += 1
    first = (int(key) + samples.start * stride) % count
    steps = np.arange(len(samples) + 1)
    nodes = first + steps[:-1] * stride
    return Ragged(steps, nodes - nodes // count * count)  # several times as fast as NumPy's %
