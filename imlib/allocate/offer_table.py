"""Allocates offers whose cost is not simply their discount: each comes from a table of levels.

An offer is worth gain · persuading − floor · cost, where `floor` is the gain that a unit of money
must bring to return itself. It takes `use` out of the budget, which lies between its expected cost
and the most that it can cost, as the risk of overspending allows.
"""

import heapq
from typing import Any, NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel
from imlib.coverage.index import Cover, Index, change, gain, new_state, reset


class OfferTable(NamedTuple):
    """By kind of user and level. Level 0 is no offer, and money is in products."""

    kinds: Array  # of each candidate
    amounts: Array  # of each level, in millionths
    persuading: Array
    cost: Array
    use: Array
    floor: float


@inline
def best_level(table: OfferTable, user: Any, gain: float, price: float) -> tuple[int, float]:
    """The most profitable level when the budget's shadow price is `price`, and that profit."""
    kind, best, best_profit = table.kinds[user], 0, 0.0
    for level in range(1, len(table.amounts) if gain > 0 else 0):
        paid = table.floor * table.cost[kind, level] + price * table.use[kind, level]
        profit = gain * table.persuading[kind, level] - paid
        if profit > best_profit:
            best, best_profit = level, profit
    return best, best_profit


def greedy_offers(index: Index, table: OfferTable, budget: float) -> Array:
    """Each candidate's level: the steps up that pay most for their use, while any pays and fits."""
    return _greedy(index.cover, table, index.scale, budget * (1 + 1e-12))


@inline
def _best_step(
    table: OfferTable, user: Any, current: Any, gain: float, budget: float
) -> tuple[float, int]:
    kind, best, best_rate = table.kinds[user], 0, 0.0
    for level in range(current + 1, len(table.amounts)):
        use = table.use[kind, level] - table.use[kind, current]
        profit = gain * (table.persuading[kind, level] - table.persuading[kind, current])
        profit -= table.floor * (table.cost[kind, level] - table.cost[kind, current])
        if use <= budget and profit > best_rate * use and profit > 0:
            best, best_rate = level, profit / max(use, 1e-12)
    return best_rate, best


@kernel
def _greedy(cover: Cover, table: OfferTable, scale: float, budget: float) -> Array:
    levels, state = np.zeros(len(table.kinds), np.int64), new_state(cover)
    reset(cover, state, np.zeros(len(levels)))
    heap = [(-np.inf, user) for user in range(len(levels))]  # a rate can only have fallen
    while len(heap):
        _, user = heapq.heappop(heap)
        kind, current = table.kinds[user], levels[user]
        own = scale * gain(cover, state, user, table.persuading[kind, current])
        rate, level = _best_step(table, user, current, own, budget)
        if not level:
            continue
        if not len(heap) or (-rate, user) <= heap[0]:
            before, after = table.persuading[kind, current], table.persuading[kind, level]
            change(cover, state, user, before, after)
            budget -= table.use[kind, level] - table.use[kind, current]
            levels[user] = level
        heapq.heappush(heap, (-rate, user))
    return levels
