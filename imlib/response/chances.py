"""Chances that may differ from one simulated world to the next."""

from typing import NamedTuple

import numpy as np

from imlib.arrays import Array

WORLDS = 512  # the draws of the assumptions; further runs reuse them with other random numbers
NEARLY_SURE = 0.999999  # stands for a chance of 1 where its complement is divided by


def after_refusal(now: Array, before: Array) -> Array:
    """Return the chance of accepting an offer, given that a lower one was refused.

    `now` and `before` are the curve's heights at the two discounts.
    """
    return (now - before) / np.maximum(1 - before, 1e-12)


def with_organic(persuaded: Array, anyway: Array | float) -> Array:
    """The chance of accepting, if the share `anyway` would buy without being persuaded."""
    return persuaded + (1 - persuaded) * anyway


class Chances(NamedTuple):
    """In world i, offer j has the chance `table[i % len(table), kinds[j]] * scales[j]`."""

    table: Array
    kinds: Array
    scales: Array

    @classmethod
    def known(cls, chances: Array) -> "Chances":
        return cls(np.ones((1, 1)), np.zeros(len(chances), np.int64), chances.astype(np.float64))

    @classmethod
    def by_kind(cls, table: Array, kinds: Array) -> "Chances":
        return cls(table, kinds, np.ones(len(kinds)))

    def followed_by(self, other: "Chances") -> "Chances":
        worlds = max(len(self.table), len(other.table))
        tables = [np.broadcast_to(t, (worlds, t.shape[1])) for t in (self.table, other.table)]
        return Chances(
            np.concatenate(tables, axis=1),
            np.concatenate([self.kinds, other.kinds + self.table.shape[1]]),
            np.concatenate([self.scales, other.scales]),
        )

    def take(self, offers: Array | slice) -> "Chances":
        return Chances(self.table, self.kinds[offers], self.scales[offers])

    def in_world(self, world: int) -> Array:
        return np.minimum(self.table[world % len(self.table)][self.kinds] * self.scales, 1)

    def times(self, factor: float) -> "Chances":
        return self._replace(scales=self.scales * factor)

    def summed(self, weights: Array) -> Array:
        """For each world, the sum of the offers' chances times their `weights`."""
        by_kind = np.bincount(self.kinds, weights * self.scales, self.table.shape[1])
        return (self.table * by_kind).sum(axis=1)

    @property
    def mean(self) -> Array:
        return np.minimum(self.table.mean(axis=0)[self.kinds] * self.scales, 1)


class Groups(NamedTuple):
    """Each group's organic rate as a multiple of the mean rate, with a row for each world."""

    ratios: Array = np.ones((1, 1))
    of_nodes: Array = np.empty(0, np.int32)  # empty if there is one group

    def of(self, nodes: Array) -> Array:
        if not len(self.of_nodes):
            return np.zeros(len(nodes), np.int64)
        return self.of_nodes[nodes].astype(np.int64)

    @property
    def on_average(self) -> "Groups":
        return self._replace(ratios=self.ratios.mean(axis=0, keepdims=True))
