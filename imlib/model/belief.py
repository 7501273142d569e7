"""What is not known of the assumptions: weighted guesses, from which each world draws its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from imlib.arrays import Array
from imlib.graph.influence import Influence
from imlib.model.chances import Groups

KNOWN = -1  # the segment of a user whose curve is not in doubt


@dataclass(frozen=True, eq=False)
class Guesses:
    """Values in rising order, each a number or a curve, with weights that add up to 1.

    World i takes the value at the quantile `levels[i]`. So what rose together in a fit still does
    after evidence has moved the weights.
    """

    values: Array
    weights: Array
    levels: Array

    @classmethod
    def of(cls, values: Array, weights: Array, levels: Array) -> "Guesses":
        order = np.argsort(sizes_of(values), kind="stable")
        order = order[weights[order] > 0]
        return cls(values[order], weights[order] / weights.sum(), levels)

    def given(self, log_likelihoods: Array) -> "Guesses":
        scores = np.log(self.weights + 1e-300) + log_likelihoods
        weights = np.exp(scores - scores.max())
        return replace(self, weights=weights / weights.sum())

    def at(self, levels: Array | float) -> Array:
        rows = np.cumsum(self.weights).searchsorted(levels)
        return self.values[np.minimum(rows, len(self.values) - 1)]

    @cached_property
    def by_world(self) -> Array:
        return self.at(self.levels)

    @cached_property
    def mean(self) -> Array:
        return (self.values.T * self.weights).sum(axis=-1)

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(((self.values - self.mean).T ** 2 * self.weights).sum(axis=-1))


def sizes_of(values: Array) -> Array:
    return values.reshape(len(values), -1).sum(axis=1)


def between_knots(knots: Array, curves: Array, discounts: Array) -> Array:
    """Each curve's chance at each discount. A curve stays level beyond its last knot."""
    right = knots.searchsorted(discounts).clip(1, len(knots) - 1)
    part = np.minimum((discounts - knots[right - 1]) / (knots[right] - knots[right - 1]), 1)
    return curves[..., right - 1] * (1 - part) + curves[..., right] * part


def distinct_columns(*columns: Array) -> tuple[Array, Array]:
    """The first row of each distinct combination, and for each row which of them it is."""
    kinds = np.zeros(len(columns[0]), np.int64)
    for column in columns:
        _, firsts, kinds = np.unique(
            kinds << 32 | column.astype(np.int64) + 1, return_index=True, return_inverse=True
        )
    return firsts, kinds


@dataclass(frozen=True, eq=False)
class Belief:
    """`segments[stage, position]` numbers a user's curve among `curves`, or is KNOWN.

    `influence` holds factors on the stored arcs, and `organic` the mean rate of all users. Each is
    None if it is not in doubt.
    """

    knots: Array  # discounts, from 0
    curves: Mapping[str, Guesses]
    segments: Array
    influence: Guesses | None = None
    organic: Guesses | None = None
    groups: Groups = field(default_factory=Groups)

    @property
    def strength(self) -> float:
        """Thinning only lowers, so arcs are walked as strong as any guess needs them."""
        return 1.0 if self.influence is None else max(1.0, float(self.influence.values[-1]))

    @cached_property
    def influence_by_world(self) -> Influence:
        factors = np.ones(1) if self.influence is None else self.influence.by_world
        return Influence.of(factors, self.strength)

    @cached_property
    def organic_rate(self) -> float | None:
        """The mean. A rate that most worlds lack counts as none."""
        if self.organic is None:
            return None
        return float(self.organic.mean) if self.organic.at(0.5) else 0.0

    @cached_property
    def groups_by_world(self) -> Groups:
        """With each world's own rate in its ratios, which then stand to `organic_rate`."""
        if self.organic is None or not self.organic_rate:
            return Groups()
        own = self.organic.by_world[:, None] / self.organic_rate
        return self.groups._replace(ratios=own * self.groups.ratios)
