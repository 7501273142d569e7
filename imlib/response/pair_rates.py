"""How many friends each pair of amounts brings, and how soon they come.

The logarithms of the pairs' rates are jointly normal, and alike where the amounts are alike. So
neighbouring pairs share their evidence, and a belief can be carried to another menu.
"""

from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.response.belief import LEVEL_DRIFT

# Before any evidence, an ask at amounts of 40 % and 30 % of an order brings this many friends more,
# give or take a factor of e. That is a judgement, and only sizes the pilot.
_USUAL_FRIENDS, _USUAL_AMOUNTS, _LEVEL_ERROR = 0.08, np.array([0.4, 0.3]), 1.0
# The powers of `give` and `get`, each between none and proportional.
_POWERS, _POWER_ERROR = np.array([0.6, 0.3]), 0.35
_BEND, _BEND_LENGTH = 0.2, 0.7  # how far rates may leave that plane, over a doubling of an amount
_OFFSET = 0.1  # of an order, added to each amount so that a reward of 0 has a logarithm
_STEPS = 12  # of Newton's method, each of at most a factor of e

# When friends come: a share evenly over a code's life, and the rest at a rate that fades or grows.
_EVEN, _FADING = (own.ravel() for own in np.meshgrid([0.15, 0.5], [-1.5, 0.01, 1, 2, 3, 5, 8, 13]))
TIMINGS = len(_EVEN)


@cache
def share_come_by(valid_days: int) -> Array:
    """By timing and day, the share of a code's friends who have come."""
    passed = np.linspace(0, 1, valid_days + 1)
    fading = np.expm1(-np.outer(_FADING, passed)) / np.expm1(-_FADING)[:, None]
    return np.asarray(np.outer(_EVEN, passed) + (1 - _EVEN)[:, None] * fading)


class Brought(NamedTuple):
    """For each ask: the friends that it has brought, and those it would have at a rate of 1."""

    pairs: Array
    friends: Array
    exposures: Array
    shapes: Array  # of the gamma distribution of its contact's zeal


@dataclass(frozen=True, eq=False)
class PairRates:
    """A joint normal belief about the logarithm of each pair's rate.

    A rate counts all who would use an average contact's code, if it had no limit.
    """

    amounts: Array  # a row for each pair: give and get, in money
    mean: Array
    covariance: Array

    @classmethod
    def unknown(cls, amounts: Array, order: float, anyway: float) -> "PairRates":
        """Return the prior. `order` is a usual one in money, and `anyway` the rate with no ask."""
        points = np.log((amounts / order + _OFFSET) / (_USUAL_AMOUNTS + _OFFSET))
        distances = ((points[:, None] - points) ** 2).sum(axis=2)
        bends = _BEND**2 * np.exp(-distances / (2 * _BEND_LENGTH**2))
        covariance = _LEVEL_ERROR**2 + _POWER_ERROR**2 * points @ points.T + bends
        return cls(amounts, np.log(anyway + _USUAL_FRIENDS * np.exp(points @ _POWERS)), covariance)

    def carried_to(self, amounts: Array, order: float, anyway: float) -> "PairRates":
        """Return what this belief implies for another menu of pairs."""
        if np.array_equal(amounts, self.amounts):
            return self
        count = len(self.mean)
        both = PairRates.unknown(np.vstack([self.amounts, amounts]), order, anyway)
        old, new = slice(count), slice(count, None)
        weights = both.covariance[new, old] @ np.linalg.pinv(both.covariance[old, old], 1e-9)
        mean = both.mean[new] + weights @ (self.mean - both.mean[old])
        unexplained = both.covariance[new, new] - weights @ both.covariance[old, new]
        return PairRates(amounts, mean, unexplained + weights @ self.covariance @ weights.T)

    def drifted(self) -> "PairRates":
        return replace(self, covariance=self.covariance + LEVEL_DRIFT**2)

    def given(self, seen: Brought) -> "PairRates":
        """Return the posterior by Laplace's approximation. Each count is negative binomial."""
        logs, count = self.mean, len(self.mean)
        for _ in range(_STEPS):
            due = seen.exposures * np.exp(logs)[seen.pairs]
            trust = seen.shapes / (seen.shapes + due)
            slopes = np.bincount(seen.pairs, trust * (seen.friends - due), count)
            bending = trust * due * (seen.shapes + seen.friends) / (seen.shapes + due)
            weights = np.bincount(seen.pairs, bending, count)
            covariance = np.linalg.solve(np.eye(count) + self.covariance * weights, self.covariance)
            best = self.mean + covariance @ (slopes + weights * (logs - self.mean))
            logs = logs + (best - logs).clip(-1, 1)
        return PairRates(self.amounts, logs.round(9), ((covariance + covariance.T) / 2).round(12))

    def drawn(self, normals: Array) -> Array:
        """A row of rates for each row of standard normal numbers."""
        sizes, axes = np.linalg.eigh(self.covariance)
        root = (
            axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
        )  # the one root that has no sign to flip
        return np.asarray(np.exp(self.mean + normals @ root))
