"""Monte Carlo cascades. Each gives a row: how many users adopt, and their weight together."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, distinct, is_in
from imlib.compiled import kernel
from imlib.graph.influence import AS_STORED, Influence
from imlib.graph.thresholds import Model
from imlib.model.audience import Values
from imlib.response.chances import Chances
from imlib.sampling.coins import draw, uniform
from imlib.sampling.organic import Organic
from imlib.sampling.walk import Trace, Walk, WalkTask

ADOPTERS, WEIGHT = range(2)
_WORLDS_AT_A_TIME, _ADOPTERS_AT_A_TIME = 64, 1 << 20  # they bound memory, and change no answer


@dataclass(frozen=True)
class Cascades(WalkTask[Array]):
    """From the organic adopters, if there are any. Subclasses add those who accept an offer."""

    label = "Running cascades"
    direction = "forward"

    key: np.uint64
    blocked: Array
    values: Values = field(default_factory=Values, kw_only=True)
    model: Model = field(default="ic", kw_only=True)
    organic: Organic | None = field(default=None, kw_only=True)
    influence: Influence = field(default=AS_STORED, kw_only=True)
    with_arcs: int | None = field(default=None, kw_only=True)  # the nodes below this, if not all
    repeats: int = field(default=1, kw_only=True)  # samples for each run, that differ in their arcs

    @cached_property
    def walk(self) -> Walk:
        watched = None if self.values.are_even else self.values.nodes
        return Walk(self.key, self.blocked, watched, model=self.model, influence=self.influence)

    def accepting(self, samples: range) -> Ragged:
        return Ragged(np.zeros(len(samples) + 1, np.int64), NOBODY)

    def _adopting_first(self, samples: range) -> Ragged:
        runs = range(samples.start // self.repeats, -(-samples.stop // self.repeats))
        first = self.accepting(runs)
        first = first.followed_by(self.organic.adopters(runs)) if self.organic else first
        if self.repeats == 1:
            return first
        return first.take(np.arange(samples.start, samples.stop) // self.repeats - runs.start)

    def repeated(self, times: int) -> "Cascades":
        """Run i becomes `times` samples, from i * `times` on, with the same starts and strength."""
        kept = tuple(np.repeat(self.influence.kept, times).tolist())
        return replace(self, repeats=times, influence=replace(self.influence, kept=kept))

    def starts(self, samples: range) -> Ragged:
        first = self._adopting_first(samples)
        return first if self.with_arcs is None else first.keeping(first.values < self.with_arcs)

    def without_arcs(self, samples: range) -> Array:
        """The rows of the users whom `starts` leaves out. They adopt, and pass nothing on."""
        parts, blocked = [], np.sort(self.blocked)
        organic = self.organic.rate * self.organic.num_nodes if self.organic else 0
        step = int(np.clip(_ADOPTERS_AT_A_TIME / (organic + 1), 1, _WORLDS_AT_A_TIME))
        for start in samples[::step]:
            some = range(start, min(start + step, samples.stop))
            first = self._adopting_first(some)
            first = first.keeping((first.values >= self.with_arcs) & ~is_in(first.values, blocked))
            pairs = distinct(first.owners() << 32 | first.values)
            sizes = np.bincount(pairs >> 32, minlength=len(some))
            weights = Ragged.of_sizes(sizes, self.values.weights_of(pairs & 0xFFFFFFFF)).sums()
            parts.append(np.stack([sizes, weights], axis=1))
        return np.concatenate(parts).astype(np.int64)

    def without_offers(self) -> "Cascades":
        """The same worlds, if there were no campaign."""
        return Cascades(**{each.name: getattr(self, each.name) for each in fields(Cascades)})

    def summarise(self, samples: range, found: Trace) -> Array:
        weights = self.values.default * found.sizes
        if not self.values.are_even:
            beyond = self.values.weights_of(found.kept.values) - self.values.default
            weights += Ragged(found.kept.offsets, beyond).sums()
        return np.stack([found.sizes, weights], axis=1)

    def merge(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts)


@dataclass(frozen=True)
class CascadesFromOffers(Cascades):
    """In each world, every one of `nodes` starts the cascade with their own chance."""

    thresholds: np.uint64
    nodes: Array
    chances: Chances

    def accepting(self, samples: range) -> Ragged:
        drawn = _accepting(self.thresholds, samples.start, len(samples), self.nodes, *self.chances)
        return Ragged(*drawn)

    def summed_over_accepted(self, amounts: Array, samples: range, share: float) -> Array:
        """For each world, the sum of the `amounts` of the offers that are accepted in it.

        This `share` of the organic adopters use their offer.
        """
        if not amounts.any():
            return np.zeros(len(samples))
        organic = self.organic or Organic(self.thresholds, 0, 0.0)
        coins = self.thresholds, organic.key, samples.start, len(samples)
        anyway = organic.chances(self.nodes)
        return _summed(
            *coins, self.nodes, *self.chances, anyway.table * share, anyway.kinds, amounts
        )


@dataclass(frozen=True)
class CascadesFromSeeds(Cascades):
    """World `first` + i starts from row i of `seeds`. Later worlds take the rows again in turn."""

    first: int
    seeds: Ragged

    def accepting(self, samples: range) -> Ragged:
        rows = np.arange(samples.start, samples.stop) - self.first
        return self.seeds.take(rows % (len(self.seeds.offsets) - 1))


@dataclass(frozen=True)
class WatchedCascade(Cascades):
    """Whom `seeds` win, in the one world that it is run on. Nodes may be repeated."""

    label = "Watching a cascade"

    seeds: Array

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, keeps_arcs=True, influence=self.influence)

    def accepting(self, samples: range) -> Ragged:
        return Ragged.of_sizes([len(self.seeds)], self.seeds)

    def summarise(self, samples: range, found: Trace) -> Array:
        return found.kept.values & 0xFFFFFFFF


@kernel
def _accepting(
    key: np.uint64, first: int, count: int, nodes: Array, table: Array, kinds: Array, scales: Array
) -> tuple[Array, Array]:
    offsets = np.zeros(count + 1, np.int64)
    seeds = np.empty(count * len(nodes) + 1, np.int64)
    end = 0
    for sample in range(count):
        sample_key, chances = draw(key, first + sample), table[(first + sample) % len(table)]
        for i in range(len(nodes)):
            seeds[end] = nodes[i]
            end += uniform(draw(sample_key, nodes[i])) < chances[kinds[i]] * scales[i]
        offsets[sample + 1] = end
    return offsets, seeds[:end]


@kernel
def _summed(
    key: np.uint64,
    organic_key: np.uint64,
    first: int,
    count: int,
    nodes: Array,
    table: Array,
    kinds: Array,
    scales: Array,
    organic_table: Array,
    groups: Array,
    amounts: Array,
) -> Array:
    sums = np.zeros(count)
    for sample in range(count):
        own, organic = draw(key, first + sample), draw(organic_key, first + sample)
        chances = table[(first + sample) % len(table)]
        rates = organic_table[(first + sample) % len(organic_table)]
        for i in range(len(nodes)):
            is_persuaded = uniform(draw(own, nodes[i])) < chances[kinds[i]] * scales[i]
            is_organic = uniform(draw(organic, nodes[i])) < rates[groups[i]]
            sums[sample] += amounts[i] * (is_persuaded | is_organic)
    return sums
