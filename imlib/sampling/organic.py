"""Organic adopters: those who, in a world, adopt unprompted."""

from dataclasses import dataclass, field

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, is_in
from imlib.compiled import kernel
from imlib.sampling.coins import draw, uniform, uniforms

_APART = np.uint64(0x6A09E667F3BCC909)


@dataclass(frozen=True)
class Organic:
    """Each node adopts with the chance `rate`, or if it is one of `known`, with its own."""

    key: np.uint64
    num_nodes: int
    rate: float
    known: Array = field(default_factory=lambda: NOBODY)  # ascending
    known_rates: Array = field(default_factory=lambda: np.empty(0))

    @classmethod
    def beside(cls, key: np.uint64, num_nodes: int, rate: float) -> "Organic | None":
        """For the worlds of `key`, and independent of their arcs. None if there are none."""
        return cls(key ^ _APART, num_nodes, rate) if rate else None

    def among(self, sample: int, nodes: Array) -> Array:
        rates = np.full(len(nodes), self.rate)
        own = is_in(nodes, self.known)
        rates[own] = self.known_rates[self.known.searchsorted(nodes[own])]
        return uniforms(self.key, sample, nodes) < rates

    def adopters(self, samples: range) -> Ragged:
        stops = np.append(self.known[self.known < self.num_nodes], self.num_nodes)
        drawn = _adopters(self.key, samples.start, len(samples), self.rate, stops, self.known_rates)
        return Ragged(*drawn)


@kernel
def _adopters(
    key: np.uint64, first: int, count: int, rate: float, stops: Array, rates: Array
) -> tuple[Array, Array]:
    """`stops` holds the nodes with their own `rates`, and then the number of nodes."""
    offsets, found, end = np.zeros(count + 1, np.int64), np.empty(0, np.int64), 0
    for sample in range(count):
        if end + stops[-1] + 1 > len(found):
            larger = np.empty(2 * end + stops[-1] + 1, np.int64)
            for i in range(end):
                larger[i] = found[i]
            found = larger
        sample_key, start = draw(key, first + sample), 0
        for part in range(len(stops)):
            for node in range(start, stops[part]):
                found[end] = node
                end += uniform(draw(sample_key, node)) < rate
            if part + 1 < len(stops):
                found[end] = stops[part]
                end += uniform(draw(sample_key, stops[part])) < rates[part]
            start = stops[part] + 1
        offsets[sample + 1] = end
    return offsets, found[:end]
