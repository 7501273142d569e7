"""Allocates a few levels of discount: Algorithm 5 (greedy) and Algorithm 6 (enumeration).

The paper's levels are one half and one. A user holds one discount, and raising it costs the
difference. Every step takes all gains afresh: on a convex curve a raise can be worth more than the
first level.
"""

from typing import Any

import numpy as np

from imlib.allocate.separable import ascending
from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.coverage.index import Cover, Index, all_gains, new_state, reset
from imlib.model.curves import chance_table

MOST_WORK = 100_000_000  # entries of the index, for one enumeration

_START = 3
_TIE = 1e-9


def _by_level(curves: Array, discounts: Array) -> tuple[Array, Array]:
    """Each user's chance at each level, and the levels' costs. Level 0 is no offer."""
    costs = np.concatenate([[0], discounts])
    return chance_table(curves, costs), costs


def greedy_levels(index: Index, curves: Array, discounts: Array, budget: int) -> Array:
    """The better of gain-per-cost greedy and the best single offer."""
    table, costs = _by_level(curves, discounts)
    return costs[_greedy_or_single(index.cover, table, costs, budget)]


def enumerated_levels(
    index: Index, curves: Array, discounts: Array, budget: int
) -> tuple[Array, bool]:
    """At least as good as greedy from every start of up to three offers, unless the second result
    says that the cap on work cut the enumeration short.
    """
    table, costs = _by_level(curves, discounts)
    usable = budget - budget % int(np.gcd.reduce(discounts))  # which sharpens the bounds
    passes = MOST_WORK // (index.size + 50 + len(index) * (len(discounts) - 2) * len(discounts))
    levels, passes_left = _enumerate(index.cover, table, costs, usable, passes)
    return costs[levels], passes_left <= 0


@routine
def _weigh(cover: Cover, state: Array, table: Array, levels: Array) -> tuple[float, Array]:
    """The spread of `levels`, in counts, and every user's gain there."""
    accepting = np.empty(len(levels))
    for user in range(len(levels)):
        accepting[user] = table[user, levels[user]]
    return reset(cover, state, accepting), all_gains(cover, state, accepting)


@routine
def _complete(
    cover: Cover, state: Array, table: Array, costs: Array, levels: Array, money: int, lean: float
) -> tuple[float, int]:
    """Add the best step per cost until none that is affordable gains. Returns the spread and the
    passes made. On a linear curve a short step ties with a long one, and `lean` settles that.
    """
    passes = 0
    while True:
        spread, gains = _weigh(cover, state, table, levels)
        passes += 1
        best_user, best_level, best_rate = -1, 0, 0.0
        for user in range(len(levels)):
            current = levels[user]
            for level in range(current + 1, len(costs)):
                cost = costs[level] - costs[current]
                rate = gains[user] * (table[user, level] - table[user, current]) / cost
                if cost <= money and rate * (1 + lean * (level - current)) > best_rate:
                    best_user, best_level = user, level
                    best_rate = rate * (1 + lean * (level - current))
        if best_user < 0:
            return spread, passes
        money -= costs[best_level] - costs[levels[best_user]]
        levels[best_user] = best_level


@kernel
def _greedy_or_single(cover: Cover, table: Array, costs: Array, money: int) -> Array:
    state = new_state(cover)
    best = np.zeros(len(table), np.int64)
    _, gains = _weigh(cover, state, table, best)
    best_spread, best_user, best_level = 0.0, -1, 0
    for user in range(len(table)):
        for level in range(len(costs)):
            if costs[level] <= money and gains[user] * table[user, level] > best_spread:
                best_spread, best_user, best_level = gains[user] * table[user, level], user, level
    if best_user >= 0:
        best[best_user] = best_level
    for lean in (-_TIE, _TIE):
        levels = np.zeros(len(table), np.int64)
        spread, _ = _complete(cover, state, table, costs, levels, money, lean)
        if spread > best_spread:
            best, best_spread = levels, spread
    return best


@routine
def _ceilings(table: Array, costs: Array, levels: Array, gains: Array, money: int) -> Array:
    """For each level, a bound on what `money` less its cost could add, since gains only fall.

    It is the fractional knapsack over the steps of each user's concave hull.
    """
    rates, lengths = np.empty(table.size), np.empty(table.size, np.int64)
    steps = 0
    for user in range(len(levels)):
        current = levels[user]
        while current < len(costs) - 1:
            steepest, to = -1.0, current + 1
            for level in range(current + 1, len(costs)):
                slope = (table[user, level] - table[user, current]) / (
                    costs[level] - costs[current]
                )
                if slope >= steepest:
                    steepest, to = slope, level
            rates[steps], lengths[steps] = -gains[user] * steepest, costs[to] - costs[current]
            steps, current = steps + 1, to
    order = ascending(rates[:steps])
    ceilings = np.zeros(len(costs))
    for level in range(len(costs)):
        left = money - costs[level]
        for step in order:
            if left <= 0:
                break
            ceilings[level] -= rates[step] * min(left, lengths[step])
            left -= lengths[step]
    return ceilings


@kernel
def _enumerate(
    cover: Cover, table: Array, costs: Array, money: int, passes: int
) -> tuple[Array, int]:
    """A depth-first search over starts, which drops each that cannot beat the best so far."""
    state, offers = new_state(cover), len(costs) - 1
    best = _greedy_or_single(cover, table, costs, money)
    best_spread, _ = _weigh(cover, state, table, best)
    _, alone = _weigh(cover, state, table, np.zeros(len(table), np.int64))
    for user in range(len(alone)):
        alone[user] = -alone[user]
    users = ascending(alone)  # the best first, in case the cap is reached
    # A start is its size, then up to three items: a position in `users` and a level, as one number.
    stack: Any = [(0, -1, -1, -1)]
    bounds = [np.inf]
    while len(stack) and passes > 0:
        start = stack.pop()
        size = start[0]
        if bounds.pop() <= best_spread * (1 + _TIE):
            continue
        levels, left = np.zeros(len(table), np.int64), money
        for item in start[1:]:
            if item >= 0:
                levels[users[item // offers]] = item % offers + 1
                left -= costs[item % offers + 1]
        spread, gains = _weigh(cover, state, table, levels)
        ceilings = _ceilings(table, costs, levels, gains, left)
        passes -= 1
        if spread + ceilings[0] <= best_spread * (1 + _TIE):
            continue
        items, after = offers * len(users), offers * (start[1] // offers + 1)
        for item in range(items - 1, after - 1 if size < _START else items, -1):
            user, level = users[item // offers], item % offers + 1
            if costs[level] <= left and gains[user] > 0:
                stack.append((size + 1, item, start[1], start[2]))
                bounds.append(spread + gains[user] * table[user, level] + ceilings[level])
        for lean in (-_TIE, _TIE):
            completed = levels.copy()
            spread, made = _complete(cover, state, table, costs, completed, left, lean)
            passes -= made
            if spread > best_spread:
                best, best_spread = completed, spread
    return best, passes if len(stack) else 1
