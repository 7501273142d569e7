"""Organic adopters: those who, in a world, adopt unprompted."""

from dataclasses import dataclass, field

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, is_in
from imlib.compiled import kernel
from imlib.response.chances import Chances, Groups
from imlib.sampling.buffers import grown
from imlib.sampling.coins import draw, uniform, uniforms

_APART = np.uint64(0x6A09E667F3BCC909)


@dataclass(frozen=True)
class Organic:
    """Each node adopts with `rate` times its group's ratio, or if it is `known`, with its own."""

    key: np.uint64
    num_nodes: int
    rate: float
    known: Array = field(default_factory=lambda: NOBODY)  # ascending
    known_rates: Array = field(default_factory=lambda: np.empty(0))
    groups: Groups = field(default_factory=Groups)

    @classmethod
    def for_worlds(
        cls, key: np.uint64, num_nodes: int, rate: float, groups: Groups
    ) -> "Organic | None":
        """For the worlds of `key`, and independent of their arcs. None if there are none."""
        return cls(key ^ _APART, num_nodes, rate, groups=groups) if rate else None

    def chances(self, nodes: Array) -> Chances:
        """Of nodes that are not known."""
        return Chances.by_kind(self.rate * self.groups.ratios, self.groups.of(nodes))

    def timing(self, sample: int, nodes: Array) -> Array:
        """How far into the period each of these adopts. It is 1 or more for one who does not."""
        rates = (
            self.rate * self.groups.ratios[sample % len(self.groups.ratios)][self.groups.of(nodes)]
        )
        own = is_in(nodes, self.known)
        rates[own] = self.known_rates[self.known.searchsorted(nodes[own])]
        return (uniforms(self.key, sample, nodes) + 1e-30) / np.clip(rates, 1e-300, 1)

    def adopters(self, samples: range) -> Ragged:
        stops = np.append(self.known[self.known < self.num_nodes], self.num_nodes)
        coins = self.key, samples.start, len(samples)
        return Ragged(*_adopters(*coins, self.rate, *self.groups, stops, self.known_rates))


@kernel
def _adopters(
    key: np.uint64,
    first: int,
    count: int,
    overall: float,
    ratios: Array,
    groups: Array,
    stops: Array,
    rates: Array,
) -> tuple[Array, Array]:
    """`stops` holds the nodes with their own `rates`, and then the number of nodes."""
    offsets, found, end = np.zeros(count + 1, np.int64), np.empty(0, np.int64), 0
    for sample in range(count):
        found = grown(found, end + stops[-1] + 1)
        sample_key, start = draw(key, first + sample), 0
        own = ratios[(first + sample) % len(ratios)]
        for part in range(len(stops)):
            if len(groups):
                for node in range(start, stops[part]):
                    found[end] = node
                    end += uniform(draw(sample_key, node)) < overall * own[groups[node]]
            elif overall > 0:
                rate = overall * own[0]
                for node in range(start, stops[part]):
                    found[end] = node
                    end += uniform(draw(sample_key, node)) < rate
            if part + 1 < len(stops):
                found[end] = stops[part]
                end += uniform(draw(sample_key, stops[part])) < rates[part]
            start = stops[part] + 1
        offsets[sample + 1] = end
    return offsets, found[:end]
