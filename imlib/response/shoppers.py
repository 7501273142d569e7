"""Users as a shop knows them: what a percentage is taken of, and how often they order anyway."""

from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from imlib.arrays import Array
from imlib.request.habits import Habits
from imlib.response.chances import NEARLY_SURE

# A promotion borrows about a third of its bump from other weeks (van Heerde, Leeflang and Wittink,
# Marketing Science 2004). The deviation spans from none of it to most.
BORROWED = (0.3, 0.25)

_DEVIATIONS = np.arange(-2.5, 4.6, 0.5)  # the upper tail is the one that breaks a budget


@dataclass(frozen=True, eq=False)
class Scatter:
    """An order is its user's basket times one of these `factors`, whose mean is 1."""

    factors: Array
    weights: Array

    @classmethod
    def log_normal(cls, variance: float) -> "Scatter | None":
        if variance < 1e-6:
            return None
        edges = [NormalDist().cdf(each + 0.25) for each in _DEVIATIONS[:-1]]
        factors, weights = np.exp(_DEVIATIONS * variance**0.5), np.diff([0, *edges, 1])
        return cls(factors / (factors * weights).sum(), weights)

    def moment(self, power: int) -> float:
        return float((self.factors**power * self.weights).sum())

    def at(self, coins: Array) -> Array:
        """Return the factor that each uniform random number in `coins` draws."""
        return self.factors[np.cumsum(self.weights)[:-1].searchsorted(coins)]


@dataclass(frozen=True, eq=False)
class Shoppers:
    """Each user's usual order, and how often they order. Arrays are by node.

    Without past orders there are only `baskets`, which are then the users' values. With `rates`,
    people order repeatedly. A coupon that persuades then adds an order, even for a regular buyer.
    The share `borrowed` of such orders is only moved from other weeks.
    """

    baskets: Array  # in money
    scatter: Scatter | None = None
    rates: Array | None = None  # of orders in a day, with no offer
    borrowed: tuple[float, float] = field(default=BORROWED)  # a mean and a deviation

    @classmethod
    def of(cls, habits: Habits, nodes: Array, count: int, contacts: Array) -> "Shoppers":
        """Return the habits of all `count` users. `nodes` has each table row's node, or -1."""
        shop, rows = habits.shop, np.flatnonzero(nodes >= 0)

        def by_node(own: Array, others: float) -> Array:
            found = np.full(count, others)
            found[nodes[rows]] = own[rows]
            return found

        orders = by_node(habits.counts, 0.0)
        # A user's usual order is itself uncertain, the more so the fewer orders it rests on.
        variances = (
            shop.between * shop.within / np.maximum(orders * shop.between + shop.within, 1e-12)
        )
        variances = np.where(orders > 0, variances, shop.between)
        scatter = Scatter.log_normal(
            shop.within + (variances[contacts].mean() if len(contacts) else 0)
        )
        rates = None
        if shop.days:
            # No order in all those days leaves half of one, by Jeffreys' prior. And all who have
            # none cannot together order more often than newcomers come.
            newcomer = min(0.5 / shop.days, shop.newcomers / max(1, int((orders == 0).sum())))
            rates = by_node(habits.rates, newcomer)
        return cls(by_node(habits.baskets, shop.first_basket), scatter, rates)

    @cached_property
    def mean_borrowed(self) -> float:
        return min(self.borrowed[0], 1.0)

    def borrowed_in_world(self, level: float) -> float:
        """Return the borrowed share at the quantile `level`. Below 0, coupons start a habit."""
        return min(self.borrowed[0] + self.borrowed[1] * NormalDist().inv_cdf(level), 1.0)


def chances_of_ordering(orders: Array) -> Array:
    """Return the chance of at least one order, where `orders` are expected (Poisson)."""
    return np.minimum(-np.expm1(-orders), NEARLY_SURE)


def with_mean_chance(orders: Array, chance: float) -> Array:
    """Return the expected orders, scaled so that the share `chance` of users orders at all."""
    orders, low, high = orders + 1e-9, 0.0, 1e12
    for _ in range(90 if chance else 0):
        middle = (low + high) / 2
        low, high = (
            (middle, high)
            if chances_of_ordering(orders * middle).mean() < chance
            else (low, middle)
        )
    return orders * low


@dataclass(frozen=True, eq=False)
class Repeats:
    """By node, the orders that come anyway in the period, while the mean organic rate is `rate`."""

    orders: Array
    rate: float
