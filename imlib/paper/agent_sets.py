"""What a set of agents is worth: the spread that stage 2 can buy among their friends.

Stage 1 needs this for thousands of sets, so there are two inner allocators. `PricedSets` holds each
friend's gain fixed and values a set in a microsecond. `SolvedSets` runs stage 2 on the index.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.allocate.line import best_amount, chance, steepest_rise
from imlib.arrays import Array, Ragged
from imlib.compiled import inline, kernel, routine
from imlib.coverage.index import Index
from imlib.request.curves import chances
from imlib.request.money import FULL

_PRICES = 64  # 0, and a geometric grid in steps of 16 %; valuing a set takes a pass over them
_LOWEST_PRICE = 1e-4  # of the highest
_WORK_OF_A_CALL = 20_000  # Python's overhead, in the steps of about a nanosecond that `work` counts


@dataclass(frozen=True)
class SecondStage:
    """Possible agents are numbered from 0, and their friends are positions in `index`."""

    index: Index
    curves: Array  # of the friends
    budget: int
    friends: Ragged  # of each agent
    as_friend: Array  # each agent's own position in `index`, or -1; an agent gets no stage 2 offer

    def reached(self, agents: Array) -> Array:
        is_reached = np.zeros(len(self.index) + 1, bool)
        is_reached[self.friends.take(agents).values] = True
        is_reached[self.as_friend[agents]] = False
        return np.flatnonzero(is_reached[:-1])


class PricedSets:
    """Values a set of agents by the dual of stage 2, as if friends did not overlap.

    At the price λ, a friend's profit is the most of gain·p(c) - λ·c. A set is worth the least, over
    λ, of λ·B2 plus its friends' profits.
    """

    def __init__(self, stage: SecondStage, gains: Array) -> None:
        self._stage = stage
        self._costs, self._profits, self._chances = _price_tables(stage.curves, gains, stage.budget)
        self.work = 0

    def gains(self, sets: Array, agents: Array) -> Array:
        """What each of `agents` adds, on average, to the rows of the boolean matrix `sets`."""
        stage = self._stage
        sizes = stage.friends.sizes() + 1
        self.work += _PRICES * int(sets.sum(0) @ sizes + len(sets) * sizes[agents].sum())
        self.work += sets.size + _WORK_OF_A_CALL
        return _priced_gains(
            sets, agents, *stage.friends, stage.as_friend, self._profits, self._costs
        )

    def mean_chances(self, sets: Array) -> Array:
        """How likely each friend is to get an offer and accept it."""
        stage = self._stage
        tables = (self._profits, self._costs, self._chances)
        return _mean_chances(sets, *stage.friends, stage.as_friend, *tables)


class SolvedSets:
    """Values a set of agents by running stage 2 on the index.

    `allocate` is that stage: it takes an index and its positions, and returns their amounts.
    """

    def __init__(self, stage: SecondStage, allocate: Callable[[Index, Array], Array]) -> None:
        self._stage, self._allocate = stage, allocate
        self._values: dict[bytes, float] = {}
        self.work = 0

    def gains(self, sets: Array, agents: Array) -> Array:
        distinct, repeats = np.unique(sets, axis=0, return_counts=True)
        gains = np.zeros(len(agents))
        for members, repeat in zip(distinct, repeats, strict=True):
            value = self.value(members)
            for position, agent in enumerate(agents):
                other = members.copy()
                other[agent] ^= True
                gains[position] += (
                    repeat * (self.value(other) - value) * (1 if other[agent] else -1)
                )
        return gains / len(sets)

    def value(self, members: Array) -> float:
        key = np.packbits(members).tobytes()
        self.work += _WORK_OF_A_CALL // 20
        if key not in self._values:
            stage = self._stage
            positions = stage.reached(np.flatnonzero(members))
            index = stage.index.restricted(stage.index.nodes[positions])
            discounts = self._allocate(index, positions) / FULL
            self._values[key] = index.spread(chances(stage.curves[positions], discounts))
            self.work += self.work_of_a_value(stage)
        return self._values[key]

    @staticmethod
    def work_of_a_value(stage: SecondStage) -> int:
        return 10 * _WORK_OF_A_CALL + 10 * stage.index.size


@kernel
def _price_tables(curves: Array, gains: Array, budget: int) -> tuple[Array, Array, Array]:
    """For each price: the budget's cost, and every friend's profit and chance of accepting."""
    highest = 0.0
    for friend in range(len(gains)):
        highest = max(highest, gains[friend] * steepest_rise(curves, friend, np.int64(0)))
    costs = np.empty(_PRICES)
    profits = np.empty((len(gains), _PRICES), np.float32)
    accepting = np.empty((len(gains), _PRICES), np.float32)
    for step in range(_PRICES):
        price = highest * _LOWEST_PRICE ** (step / (_PRICES - 2)) * (step < _PRICES - 1)
        costs[step] = price * budget / FULL
        for friend in range(len(gains)):
            amount = best_amount(curves, friend, gains[friend], price, min(budget, FULL))
            accepts = chance(curves, friend, amount)
            accepting[friend, step] = accepts
            profits[friend, step] = gains[friend] * accepts - price * amount / FULL
    return costs, profits, accepting


_IS_AGENT = 1 << 30  # taken off a friend's count of agents, which keeps it negative


@routine
def _toggle(
    agent: int,
    sign: Any,
    offsets: Array,
    friends: Array,
    as_friend: Array,
    profits: Array,
    reach: Array,
    totals: Array,
) -> None:
    """Add an agent (sign 1) or remove one (sign -1). A friend counts while `reach` is positive."""
    for friend in friends[offsets[agent] : offsets[agent + 1]]:
        _shift(friend, sign, profits, reach, totals)
    if as_friend[agent] >= 0:
        _shift(as_friend[agent], -sign * _IS_AGENT, profits, reach, totals)


@inline
def _shift(friend: int, by: int, profits: Array, reach: Array, totals: Array) -> None:
    counted = np.int64(reach[friend] + by > 0) - np.int64(reach[friend] > 0)
    reach[friend] += by
    if counted:
        for step in range(_PRICES):
            totals[step] += counted * np.float64(profits[friend, step])


@inline
def _cheapest(totals: Array) -> int:
    best = 0
    for step in range(_PRICES):
        if totals[step] < totals[best]:
            best = step
    return best


@routine
def _gather(
    members: Array, offsets: Array, friends: Array, as_friend: Array, profits: Array, costs: Array
) -> tuple[Array, Array]:
    reach, totals = np.zeros(len(profits), np.int64), costs.copy()
    for agent in range(len(members)):
        if members[agent]:
            _toggle(agent, np.int64(1), offsets, friends, as_friend, profits, reach, totals)
    return reach, totals


@kernel
def _priced_gains(
    sets: Array,
    agents: Array,
    offsets: Array,
    friends: Array,
    as_friend: Array,
    profits: Array,
    costs: Array,
) -> Array:
    gains = np.zeros(len(agents))
    for row in range(len(sets)):
        reach, totals = _gather(sets[row], offsets, friends, as_friend, profits, costs)
        value = totals[_cheapest(totals)]
        for position, agent in enumerate(agents):
            sign = -1 if sets[row, agent] else 1
            _toggle(agent, sign, offsets, friends, as_friend, profits, reach, totals)
            difference = totals[_cheapest(totals)] - value
            if abs(difference) > 1e-9 * value:  # else it is rounding, and no reason to pay
                gains[position] += sign * difference / len(sets)
            _toggle(agent, -sign, offsets, friends, as_friend, profits, reach, totals)
    return gains


@kernel
def _mean_chances(
    sets: Array,
    offsets: Array,
    friends: Array,
    as_friend: Array,
    profits: Array,
    costs: Array,
    accepting: Array,
) -> Array:
    means = np.zeros(len(profits))
    for row in range(len(sets)):
        reach, totals = _gather(sets[row], offsets, friends, as_friend, profits, costs)
        step = _cheapest(totals)
        for friend in range(len(means)):
            means[friend] += (reach[friend] > 0) * accepting[friend, step] / len(sets)
    return means
