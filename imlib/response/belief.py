"""What is not known of the assumptions: weighted guesses, from which each world draws its own."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from imlib.arrays import Array
from imlib.graph.influence import Influence
from imlib.response.chances import WORLDS, Groups

_MIXER = np.uint64(0xBF58476D1CE4E5B9)  # from SplitMix64
# How far a rate's level drifts from one campaign to the next, on the log scale. It is a judgement:
# about as far as a season moves in two months.
LEVEL_DRIFT = 0.15
_LEVELS = np.linspace(-5, 5, 41)  # in standard deviations
_MOST_SHARED = 0.9  # a higher correlation would need finer levels
KNOWN = -1  # the segment of a user whose curve is not in doubt


@dataclass(frozen=True, eq=False)
class Guesses:
    """Values in rising order, each a number or a curve, with weights that add up to 1.

    World i takes the value at the quantile `levels[i]`. So what rose together in a fit still does
    after evidence has moved the weights. Where a value depends on the world's delay, `picks` has
    each world's row instead.
    """

    values: Array
    weights: Array
    levels: Array
    picks: Array | None = None

    @classmethod
    def of(cls, values: Array, weights: Array, levels: Array) -> "Guesses":
        order = np.argsort(sizes_of(values), kind="stable")
        order = order[weights[order] > 0]
        return cls(values[order], weights[order] / weights.sum(), levels)

    def given(self, log_likelihoods: Array) -> "Guesses":
        """Return the guesses reweighted by Bayes' rule, with one log-likelihood for each value."""
        scores = np.log(self.weights + 1e-300) + log_likelihoods
        weights = np.exp(scores - scores.max())
        return replace(self, weights=weights / weights.sum())

    def given_jointly_with(self, other: "Guesses", log_likelihoods: Array) -> "Guesses":
        """Return the guesses reweighted, where their likelihood depends on `other` too.

        `log_likelihoods` has a row for each value of `other`, which must be reweighted already.
        Each world draws its value given its own value of `other`.
        """
        scores = np.log(self.weights + 1e-300) + log_likelihoods
        weights = np.exp(scores - scores.max(axis=1, keepdims=True))
        weights /= weights.sum(axis=1, keepdims=True)
        ends = weights.cumsum(axis=1) + np.arange(len(weights))[:, None]
        picks = ends.ravel().searchsorted(other.rows + self.levels) - other.rows * len(self.values)
        overall = (weights * other.weights[:, None]).sum(axis=0)
        return replace(self, weights=overall, picks=picks.clip(0, len(self.values) - 1))

    def _rows_at(self, levels: Array | float) -> Array:
        return np.minimum(np.cumsum(self.weights).searchsorted(levels), len(self.values) - 1)

    def at(self, levels: Array | float) -> Array:
        """Return the values at these quantiles."""
        return self.values[self._rows_at(levels)]

    @cached_property
    def rows(self) -> Array:
        """Which value each world takes."""
        return self._rows_at(self.levels) if self.picks is None else self.picks

    @cached_property
    def by_world(self) -> Array:
        return self.values[self.rows]

    @cached_property
    def mean(self) -> Array:
        return (self.values.T * self.weights).sum(axis=-1)

    @cached_property
    def deviation(self) -> Array:
        return np.sqrt(((self.values - self.mean).T ** 2 * self.weights).sum(axis=-1))


def sizes_of(values: Array) -> Array:
    """Return the key by which guesses are sorted: a number itself, or the sum of a curve."""
    return values.reshape(len(values), -1).sum(axis=1)


def between_knots(knots: Array, curves: Array, discounts: Array) -> Array:
    """Each curve's chance at each discount. A curve stays level beyond its last knot."""
    right = knots.searchsorted(discounts).clip(1, len(knots) - 1)
    part = np.minimum((discounts - knots[right - 1]) / (knots[right] - knots[right - 1]), 1)
    return curves[..., right - 1] * (1 - part) + curves[..., right] * part


def fitted_chances(knots: ArrayLike, curves: ArrayLike, discounts: Array) -> Array:
    """Return `between_knots` for the curves of a fit, which leave out their start at (0, 0)."""
    return between_knots(np.append(0, knots), np.pad(curves, ((0, 0), (1, 0))), discounts)


def distinct_columns(*columns: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct combination, and each row's index among them."""
    keys = np.zeros(len(columns[0]), np.uint64)
    for column in columns:  # a hash of 64 bits stands for the row, since one sort is far quicker
        keys = (keys ^ keys >> np.uint64(29)) * _MIXER + column.astype(np.int64).view(np.uint64)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, kinds


@dataclass(frozen=True, eq=False)
class Belief:
    """The guesses at every assumption that is uncertain.

    `segments[stage, position]` is the index of a user's curve in `curves`, or KNOWN.

    `influence` holds factors on the stored arcs, `organic` the mean rate of all users, and `delay`
    rows as `redeemed_by` takes them. Each is None if it is not in doubt. The curves in `stated` are
    guessed at around what was stated.
    """

    knots: Array  # discounts, from 0
    curves: Mapping[str, Guesses]
    segments: Array
    influence: Guesses | None = None
    organic: Guesses | None = None
    groups: Groups = field(default_factory=Groups)
    delay: Guesses | None = None
    stated: frozenset[str] = frozenset()

    @property
    def has_uncertain_rates(self) -> bool:
        return bool(self.curves or self.influence or self.organic)

    @cached_property
    def shared_levels(self) -> tuple[Array, list[Array]]:
        """Levels of the error that the curves share, as from a season or one person's guesses.

        Returns the levels' weights, and for each curve its guesses' weights at each level. This is
        a Gaussian copula, with the correlation that the curves have over the worlds.
        """
        guesses = [*self.curves.values()]
        if len(guesses) < 2:
            return np.ones(1), [own.weights[None, :] for own in guesses]
        from scipy.special import ndtri  # slow to load

        pairs = np.corrcoef([ndtri(own.levels) for own in guesses])
        shared = np.clip(pairs[np.triu_indices(len(pairs), 1)].mean(), 0, _MOST_SHARED)
        by_level = []
        for own in guesses:
            scores = ndtri((np.cumsum(own.weights) - own.weights / 2).clip(1e-9, 1 - 1e-9))
            misses = scores - np.sqrt(shared) * _LEVELS[:, None]
            weights = own.weights * np.exp((scores**2 - misses**2 / (1 - shared)) / 2) + 1e-300
            by_level.append(weights / weights.sum(axis=1, keepdims=True))
        of_levels = np.exp(-(_LEVELS**2) / 2)
        return of_levels / of_levels.sum(), by_level

    def deviations_by_world(self, top: float) -> Array:
        """Return a row for each world, with standardized measures of how high its rates are.

        The first column is the height of its curves up to the discount `top`. Every column has a
        mean of 0 and a standard deviation of 1.
        """
        sizes = np.bincount(self.segments[2] + 1, minlength=len(self.curves) + 1)[1:]
        usual = self.knots <= max(top, self.knots[1])
        curves = [
            own.by_world[:, usual] * size
            for own, size in zip(self.curves.values(), sizes, strict=True)
        ]
        heights = np.sum([np.full((WORLDS, usual.sum()), 1e-9), *curves], axis=0)
        level = np.log(heights.sum(axis=1))
        columns = [level, level**2, np.log(heights[:, -1]) - level]
        if self.influence and self.mean_influence:
            influence = self.influence.by_world
            columns = [level, influence, influence * level, *columns[1:], influence**2]
        columns += [self.organic.by_world] if self.organic else []
        table = np.stack(columns, axis=1)
        return (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), 1e-6)

    @cached_property
    def mean_influence(self) -> float | None:
        return _mean_unless_rare(self.influence)

    @property
    def strength(self) -> float:
        """The largest α of any draw, at which the graph is walked.

        Each world then drops arcs at random to reach its own α.
        """
        return 1.0 if self.influence is None else max(1.0, float(self.influence.values[-1]))

    @cached_property
    def influence_by_world(self) -> Influence:
        assert self.influence is not None
        factors = self.influence.by_world if self.mean_influence else np.zeros(1)
        return Influence.of(factors, self.strength)

    @cached_property
    def organic_rate(self) -> float | None:
        return _mean_unless_rare(self.organic)

    @cached_property
    def groups_by_world(self) -> Groups:
        """The groups, with each world's organic rates as multiples of the mean `organic_rate`."""
        if self.organic is None or not self.organic_rate:
            return self.groups
        own = self.organic.by_world[:, None] / self.organic_rate
        return self.groups._replace(ratios=own * self.groups.ratios)


def _mean_unless_rare(guesses: Guesses | None) -> float | None:
    """Return the mean of a rate, or 0 if its median is 0, or None without guesses."""
    if guesses is None:
        return None
    return float(guesses.mean) if guesses.at(0.5) else 0.0
