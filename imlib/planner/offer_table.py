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

_NOBODY = (np.inf, 0)  # comes after every user in the queue
_CRUMBS = 1e-5  # the search stops when less than this share of the budget is left


class OfferTable(NamedTuple):
    """The possible offers, by kind of user and level. Level 0 is none, and money is in products."""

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


@kernel
def expected_costs(
    persuading: Array, anyway: Array, rows: Array, certain: Array, at_stake: Array
) -> Array:
    """Return the expected cost of an offer, by kind and level.

    `rows` gives each kind's row in `certain`, which is paid in any case, and in `at_stake`, which
    an acceptance adds.
    """
    costs = np.empty(persuading.shape)
    for kind in range(len(costs)):
        for level in range(persuading.shape[1]):
            accepting = persuading[kind, level] + (1 - persuading[kind, level]) * anyway[kind]
            costs[kind, level] = (
                certain[rows[kind], level] + accepting * at_stake[rows[kind], level]
            )
    return costs


def greedy_offers(index: Index, table: OfferTable, budget: float) -> Array:
    """Return each candidate's level, chosen greedily.

    It takes the step up with the most profit per unit of budget, while any step pays and fits.
    """
    budget *= 1 + 1e-12
    rates = _first_rates(table, index.gains_alone, budget)
    users = np.flatnonzero(rates)
    users = users[np.argsort(-rates[users], kind="stable")]
    return _greedy(index.cover, table, index.scale, budget, users, rates[users])


@inline
def _best_step(
    table: OfferTable, user: Any, current: Any, gain: float, budget: float
) -> tuple[float, int]:
    """Return the profit per unit of budget of a user's best step up, and the level it reaches."""
    kind, best, best_rate = table.kinds[user], 0, 0.0
    for level in range(current + 1, len(table.amounts)):
        use = table.use[kind, level] - table.use[kind, current]
        profit = gain * (table.persuading[kind, level] - table.persuading[kind, current])
        profit -= table.floor * (table.cost[kind, level] - table.cost[kind, current])
        if use <= budget and profit > best_rate * use and profit > 0:
            best, best_rate = level, profit / max(use, 1e-12)
    return best_rate, best


@kernel
def _first_rates(table: OfferTable, gains: Array, budget: float) -> Array:
    rates = np.empty(len(gains))
    for user in range(len(gains)):
        rates[user] = _best_step(table, user, 0, gains[user], budget)[0]
    return rates


@kernel
def _greedy(
    cover: Cover, table: OfferTable, scale: float, budget: float, users: Array, rates: Array
) -> Array:
    """Return each candidate's level, by lazy greedy selection.

    `users` are sorted by their first `rates`. One whose rate has been recomputed waits in a heap.
    Rates only fall, so an old rate is an upper bound.
    """
    levels, state = np.zeros(len(table.kinds), np.int64), new_state(cover)
    reset(cover, state, np.zeros(len(levels)))
    heap, turn, crumbs = [_NOBODY], 0, _CRUMBS * budget
    while budget >= crumbs and (turn < len(users) or len(heap) > 1):
        if _entry(users, rates, turn) < heap[0]:
            user, turn = users[turn], turn + 1
        else:
            user = heapq.heappop(heap)[1]
        kind, current = table.kinds[user], levels[user]
        own = scale * gain(cover, state, user, table.persuading[kind, current])
        rate, level = _best_step(table, user, current, own, budget)
        is_best = (-rate, user) <= heap[0] and (-rate, user) <= _entry(users, rates, turn)
        if level and is_best:
            before, after = table.persuading[kind, current], table.persuading[kind, level]
            change(cover, state, user, before, after)
            budget -= table.use[kind, level] - table.use[kind, current]
            levels[user] = level
            rate, level = _best_step(table, user, level, own, budget)
        if level:
            heapq.heappush(heap, (-rate, user))
    return levels


@inline
def _entry(users: Array, rates: Array, turn: int) -> tuple[float, int]:
    """Return the heap key of the next user in the sorted list."""
    return (-rates[turn], users[turn]) if turn < len(users) else _NOBODY
