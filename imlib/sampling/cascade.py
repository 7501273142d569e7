"""Monte Carlo cascades. Each gives a row: how many users adopt, and their weight together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import kernel
from imlib.graph.thresholds import Model
from imlib.model.audience import Values
from imlib.sampling.coins import draw, uniform
from imlib.sampling.walk import Trace, Walk, WalkTask

ADOPTERS, WEIGHT = range(2)


@dataclass(frozen=True)
class _Cascades(WalkTask[Array]):
    label = "Running cascades"
    direction = "forward"

    key: np.uint64
    blocked: Array
    values: Values = field(default_factory=Values, kw_only=True)
    model: Model = field(default="ic", kw_only=True)

    @cached_property
    def walk(self) -> Walk:
        watched = None if self.values.are_even else self.values.nodes
        return Walk(self.key, self.blocked, watched, model=self.model)

    def summarise(self, samples: range, found: Trace) -> Array:
        weights = self.values.default * found.sizes
        if not self.values.are_even:
            beyond = self.values.weights_of(found.kept.values) - self.values.default
            weights += Ragged(found.kept.offsets, beyond).sums()
        return np.stack([found.sizes, weights], axis=1)

    def merge(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts)


@dataclass(frozen=True)
class CascadesFromOffers(_Cascades):
    """In each world, every one of `nodes` starts the cascade with their own chance."""

    thresholds: np.uint64
    nodes: Array
    chances: Array

    def starts(self, samples: range) -> Ragged:
        drawn = _accepting(self.thresholds, samples.start, len(samples), self.nodes, self.chances)
        return Ragged(*drawn)


@dataclass(frozen=True)
class CascadesFromSeeds(_Cascades):
    """World `first` + i starts from row i of `seeds`."""

    first: int
    seeds: Ragged

    def starts(self, samples: range) -> Ragged:
        return self.seeds.take(np.arange(samples.start, samples.stop) - self.first)


@dataclass(frozen=True)
class WatchedCascade(_Cascades):
    """Who adopts after `seeds`, in the one world that it is run on. Nodes may be repeated."""

    label = "Watching a cascade"

    seeds: Array

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, keeps_arcs=True)

    def starts(self, samples: range) -> Ragged:
        return Ragged.of_sizes([len(self.seeds)], self.seeds)

    def summarise(self, samples: range, found: Trace) -> Array:
        return found.kept.values & 0xFFFFFFFF


@kernel
def _accepting(
    key: np.uint64, first: int, count: int, nodes: Array, chances: Array
) -> tuple[Array, Array]:
    offsets = np.zeros(count + 1, np.int64)
    seeds = np.empty(count * len(nodes) + 1, np.int64)
    end = 0
    for sample in range(count):
        sample_key = draw(key, first + sample)
        for i in range(len(nodes)):
            seeds[end] = nodes[i]
            end += uniform(draw(sample_key, nodes[i])) < chances[i]
        offsets[sample + 1] = end
    return offsets, seeds[:end]
