"""Chances that may differ from one simulated world to the next."""

from typing import NamedTuple

import numpy as np

from imlib.arrays import Array

WORLDS = 512  # that differ in their assumptions; later ones repeat them with other luck


def after_refusal(now: Array, before: Array) -> Array:
    """The chance of an offer at the curve's height `now`, if one at `before` was refused."""
    return (now - before) / np.maximum(1 - before, 1e-12)


def with_organic(persuaded: Array, anyway: Array | float) -> Array:
    """The chance of accepting, if the share `anyway` would buy without being persuaded."""
    return persuaded + (1 - persuaded) * anyway


class Chances(NamedTuple):
    """In world i, offer j has the chance `table[i % len(table), kinds[j]]`."""

    table: Array
    kinds: Array

    @classmethod
    def known(cls, chances: Array) -> "Chances":
        return cls(chances.astype(np.float64)[None, :], np.arange(len(chances)))

    def take(self, offers: Array | slice) -> "Chances":
        return Chances(self.table, self.kinds[offers])

    def in_world(self, world: int) -> Array:
        return self.table[world % len(self.table), self.kinds]

    def times(self, factor: float) -> "Chances":
        return Chances(np.minimum(self.table * factor, 1), self.kinds)

    @property
    def mean(self) -> Array:
        return self.table.mean(axis=0)[self.kinds]


class Groups(NamedTuple):
    """How each group's organic rate stands to everyone's: a row for each world."""

    ratios: Array = np.ones((1, 1))
    of_nodes: Array = np.empty(0, np.int32)  # empty if there is one group

    def of(self, nodes: Array) -> Array:
        if not len(self.of_nodes):
            return np.zeros(len(nodes), np.int64)
        return self.of_nodes[nodes].astype(np.int64)
