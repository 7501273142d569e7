"""The response to an ask: a code that its contact shares, and that several friends may use.

Friends come as a Poisson process, at their pair's rate times the contact's own zeal. That is gamma,
so a few contacts bring most of them. Some would have come anyway, and they use the code too.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.response.belief import LEVEL_DRIFT
from imlib.response.chances import WORLDS
from imlib.response.pair_rates import TIMINGS, PairRates, share_come_by

# Of referred friends, those who would have come anyway, where nothing tells: from, and to.
UNKNOWN_SHARE = (0.1, 0.6)

_WORLDS_OF_A_MEAN = 4  # scaled to the mean of all, so they stand only for the bend at the limit


def more_than(means: Array, shapes: Array, most: int) -> Iterator[Array]:
    """The chances that negative binomial counts exceed 0, 1 … and `most` - 1."""
    exactly = (1 + means / shapes) ** -shapes
    beyond = 1 - exactly
    for count in range(most):
        yield beyond
        exactly = exactly * (shapes + count) / (count + 1) * means / (shapes + means)
        beyond = np.maximum(beyond - exactly, 0)


def expected_uses(means: Array, shapes: Array, most: int) -> Array:
    return np.asarray(sum(more_than(means, shapes, most)))


class Counts(NamedTuple):
    """How often codes will yet be used. It stands in for `Chances`, as shares of their limits.

    In world i, code j has friends with the mean `table[i, kinds[j]] * scales[j]`.
    """

    table: Array
    kinds: Array
    scales: Array
    shapes: Array
    limits: Array
    sent: Array  # the chance that it is not withheld

    def followed_by(self, other: "Counts") -> "Counts":
        kinds = np.concatenate([self.kinds, other.kinds + self.table.shape[1]])
        rest = map(np.concatenate, zip(self[2:], other[2:], strict=True))
        return Counts(np.hstack([self.table, other.table]), kinds, *rest)

    def take(self, offers: Array | slice) -> "Counts":
        return Counts(self.table, *(column[offers] for column in self[1:]))

    def more_than(self, world: int) -> Array:
        """Return the chance of more than k uses, with a row for each k and a column per code."""
        means, most = self.table[world, self.kinds] * self.scales, self.limits.max(initial=1)
        chances = np.array([*more_than(means, self.shapes, most)])
        return np.asarray(chances * self.sent * (np.arange(most)[:, None] < self.limits))

    @property
    def mean(self) -> Array:
        first = self.table[:_WORLDS_OF_A_MEAN]
        few = self._replace(
            table=first * self.table.mean(axis=0) / np.maximum(first.mean(axis=0), 1e-300)
        )
        uses = [few.more_than(world).sum(axis=0) for world in range(_WORLDS_OF_A_MEAN)]
        return np.asarray(np.mean(uses, axis=0) / np.maximum(self.limits, 1))

    def summed(self, stakes: Array) -> Array:
        """For each world, a figure that ranks it by the cost of these codes."""
        each = stakes / np.maximum(self.limits, 1) * self.scales
        return np.asarray(self.table @ np.bincount(self.kinds, each, self.table.shape[1]))


@cache
def _coins(columns: int) -> tuple[Array, Array]:
    """Return each world's normal numbers and two uniform ones, in antithetic pairs of worlds."""
    random = np.random.default_rng(33)
    normals, uniforms = random.normal(size=(WORLDS // 2, columns)), random.random((WORLDS // 2, 2))
    pairs = np.stack([normals, -normals], axis=1), np.stack([uniforms, 1 - uniforms], axis=1)
    return pairs[0].reshape(WORLDS, -1), pairs[1].reshape(WORLDS, -1)


@dataclass(frozen=True, eq=False)
class Asks:
    """What is believed of asks. Pairs are numbered by their cost, and contacts by position."""

    rates: PairRates
    max_uses: int
    valid_days: int
    anyway: float | None  # the rate with no ask, if the orders show it
    shares: tuple[float, float]  # or else what part of the mean rate that is, from and to
    zeal: Array  # each contact's mean
    shapes: Array
    ties: Array  # their known friends who are no customers
    known_share: float  # of an average contact's friends, those who are among their ties
    timings: Array = field(
        default_factory=lambda: np.zeros(TIMINGS)
    )  # the log of each one's weight
    lateness: Array = field(default_factory=lambda: np.ones(TIMINGS))  # each one's factor on rates
    joined: Array = field(
        default_factory=lambda: NOBODY
    )  # the nodes of those who have bought since

    @property
    def per_use(self) -> Array:
        """Each pair's cost, in money."""
        return np.asarray(self.rates.amounts.sum(axis=1))

    @cached_property
    def _by_ties(self) -> Array:
        is_tied = self.ties > 0
        usual = self.ties.sum() / max(1, np.count_nonzero(self.zeal))
        return self.known_share * self.ties / usual if is_tied.any() else 0.0 * self.ties

    @cached_property
    def weights(self) -> Array:
        """Each contact's friends, as a multiple of an average contact's."""
        strangers = 1 - self.known_share * self.ties.any()
        return np.asarray(self.zeal * (strangers + self._by_ties))

    @cached_property
    def tied(self) -> Array:
        """The share of each contact's friends who are among their ties."""
        return np.asarray(self.zeal * self._by_ties / np.maximum(self.weights, 1e-12))

    @cached_property
    def timing_weights(self) -> Array:
        weights = np.exp(self.timings - self.timings.max())
        return np.asarray(weights / weights.sum())

    @cached_property
    def timing_by_world(self) -> Array:
        order = np.argsort(share_come_by(self.valid_days).sum(axis=1), kind="stable")
        levels = _coins(len(self.per_use) + 1)[1][:, 0]
        return order[np.cumsum(self.timing_weights[order])[:-1].searchsorted(levels)]

    @cached_property
    def by_world(self) -> Array:
        """A row of the pairs' rates for each world."""
        drawn = self.rates.drawn(_coins(len(self.per_use) + 1)[0][:, 1:])
        return np.asarray(drawn * self.lateness[self.timing_by_world, None]).round(9)

    @cached_property
    def caused_by_world(self) -> Array:
        """For each world and pair, the share of a code's users who came only because of it."""
        normals, uniforms = _coins(len(self.per_use) + 1)
        if self.anyway is None:
            shares = np.interp(uniforms[:, 1], [0, 1], self.shares)
            anyway = shares * self.by_world.mean(axis=1)
        else:
            anyway = self.anyway * np.exp(LEVEL_DRIFT * normals[:, 0])
        return np.asarray(np.maximum(1 - anyway[:, None] / self.by_world, 0))

    @cached_property
    def mean_rates(self) -> Array:
        return np.asarray(self.by_world.mean(axis=0))

    @cached_property
    def caused(self) -> Array:
        return np.asarray((self.by_world * self.caused_by_world).mean(axis=0) / self.mean_rates)

    def uses(self, positions: Array, rates: Array) -> Array:
        """Return the mean uses of these contacts' codes at these rates. The arrays broadcast."""
        return expected_uses(self.weights[positions] * rates, self.shapes[positions], self.max_uses)

    def to_come(
        self, positions: Array, pairs: Array, days: Array, used: Array, holdout: float = 0.0
    ) -> Counts:
        """Return the further uses of codes that are `days` old, and were `used` so often."""
        kinds, own = np.unique(pairs * (self.valid_days + 1) + days, return_inverse=True)
        passed = share_come_by(self.valid_days)[:, kinds % (self.valid_days + 1)]
        rates = kinds // (self.valid_days + 1)
        table = self.by_world[:, rates] * (1 - passed[self.timing_by_world])
        weights, shapes = self.weights[positions], self.shapes[positions]
        due = weights * (self.mean_rates[rates] * (self.timing_weights @ passed))[own]
        scales = weights * (shapes + used) / (shapes + due)
        limits, sent = np.maximum(self.max_uses - used, 0), np.full(len(pairs), 1 - holdout)
        return Counts(table, own, scales, shapes + used, limits, sent)

    def of_new(self, positions: Array, pairs: Array, holdout: float = 0.0) -> Counts:
        return self.to_come(positions, pairs, 0 * pairs, 0 * pairs, holdout)
