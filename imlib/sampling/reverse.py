"""Reverse-reachable sets (Borgs et al., 2014), cut down to the candidates that they hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array, Ragged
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

    @property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, watched=self.candidates)

    @property
    def users_per_count(self) -> int:
        """What one count stands for, if there were one sample."""
        return self.num_nodes

    def starts(self, samples: range) -> Ragged:
        """Every n samples root each node once, which is less noisy than random roots.

        The seeded offset makes any number of samples unbiased, and the golden stride spreads a
        partial pass over all ids.
        """
        count = self.num_nodes
        stride = round(count * 0.6180339887498949)
        while math.gcd(stride, count) != 1:
            stride += 1
        first = (int(self.key) + samples.start * stride) % count
        steps = np.arange(len(samples) + 1)
        return Ragged(steps, (first + steps[:-1] * stride) % count)

    def summarise(self, samples: range, found: Trace) -> Patterns:
        members = np.searchsorted(self.candidates, found.kept.values).astype(np.int32)
        return Patterns.tally(
            len(self.candidates),
            Ragged(found.kept.offsets, members),
            np.ones(len(samples), np.int64),
            int(found.sizes.sum()) + len(samples),
        )

    def merge(self, parts: Sequence[Patterns]) -> Patterns:
        return Patterns.merge(parts)
