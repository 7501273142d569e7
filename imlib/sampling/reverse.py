"""Reverse-reachable sets (Borgs et al., 2014), cut down to the candidates that they hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.graph.influence import AS_STORED, Influence
from imlib.model.audience import Values
from imlib.sampling.coins import uniforms
from imlib.sampling.organic import Organic
from imlib.sampling.patterns import Patterns
from imlib.sampling.walk import Trace, Walk, WalkTask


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
        members = np.searchsorted(self.candidates, found.kept.values).astype(np.int32)
        weights = self.values.weights_of(self.starts(samples).values)
        if self.organic:  # one coin for the set has the law of one for each member
            coins = uniforms(self.organic.key, 0, np.arange(samples.start, samples.stop))
            weights = weights * (coins < self._without_organic(self.organic, samples, found))
        return Patterns.tally(
            len(self.candidates),
            Ragged(found.kept.offsets, members),
            weights,
            int(found.sizes.sum()) + len(samples),
        )

    def _without_organic(self, organic: Organic, samples: range, found: Trace) -> Array:
        """Each set's chance of that. Members but its root and the candidates have the mean rate."""
        if not len(organic.groups.of_nodes):
            return (1 - organic.rate) ** found.sizes
        roots = self.starts(samples)
        known = roots.beside(
            found.kept.keeping(found.kept.values != roots.values[found.kept.owners()])
        )
        escaping = np.log1p(-np.minimum(organic.chances(known.values).in_world(0), 1 - 1e-12))
        own = np.exp(np.bincount(known.owners(), escaping, len(samples)))
        return own * (1 - organic.rate) ** np.maximum(found.sizes - known.sizes(), 0)

    def merge(self, parts: Sequence[Patterns]) -> Patterns:
        return Patterns.merge(parts)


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
    return Ragged(steps, (first + steps[:-1] * stride) % count)
