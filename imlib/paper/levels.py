"""Allocates a few levels of discount: Algorithm 5 (greedy) and Algorithm 6 (enumeration).

The paper's levels are one half and one. A user holds one discount, and raising it costs the
difference. Every step takes all gains afresh: on a convex curve a raise can be worth more than the
first level.
"""

from typing import Any, NamedTuple

import numpy as np

from imlib.allocate.separable import ascending
from imlib.arrays import Array
from imlib.compiled import kernel, leaf, routine
from imlib.coverage.index import Cover, Index, gain, new_state, reset
from imlib.request.curves import chance_table
from imlib.sampling.patterns import member_hash

MOST_WORK = 100_000_000  # entries of the index, for one enumeration

_OFFERS_IN_A_START = 3  # as in Algorithm 6
_TIE = 1e-9  # results that differ by a smaller share differ only by rounding
_REMEMBERED_GAINS = 1 << 15  # 256 KiB of floats; it changes only the time


class _Memo(NamedTuple):
    """Starts and budgets meet the same levels again and again, so results are kept by a hash."""

    cover: Cover
    state: Array
    table: Array
    keys: Array
    results: Array  # the gains, and then the spread


def _by_level(curves: Array, discounts: Array) -> tuple[Array, Array]:
    """Each user's chance at each level, and the levels' costs. Level 0 is no offer."""
    costs = np.concatenate([[0], discounts])
    return chance_table(curves, costs), costs


def greedy_levels(index: Index, curves: Array, discounts: Array, budgets: Array) -> Array:
    """A row of amounts for each budget: the better of gain-per-cost greedy and the best offer."""
    table, costs = _by_level(curves, discounts)
    return costs[_for_each(index.cover, table, costs, _usable(budgets, discounts), -1)[0]]


def enumerated_levels(
    index: Index, curves: Array, discounts: Array, budgets: Array
) -> tuple[Array, bool]:
    """Return a row of amounts for each budget, and whether the cap on work cut a search short.

    Unless it did, each row is at least as good as greedy from any start of up to three offers.
    """
    table, costs = _by_level(curves, discounts)
    passes = MOST_WORK // (index.size + 50 + len(index) * (len(discounts) - 2) * len(discounts))
    levels, is_cut = _for_each(index.cover, table, costs, _usable(budgets, discounts), passes)
    return costs[levels], is_cut


def _usable(budgets: Array, discounts: Array) -> Array:
    """The budgets less what no sum of discounts can use, which sharpens the bounds."""
    return budgets - budgets % np.gcd.reduce(discounts)


@kernel
def _for_each(
    cover: Cover, table: Array, costs: Array, budgets: Array, passes: int
) -> tuple[Array, bool]:
    """Return a row of levels for each budget, and whether a search used up its `passes`.

    With `passes` below 0, nothing is enumerated.
    """
    slots = _REMEMBERED_GAINS // (len(table) + 16) + 1
    keys, results = np.zeros(slots, np.uint64), np.empty((slots, len(table) + 1))
    memo = _Memo(cover, new_state(cover), table, keys, results)
    levels, best = np.zeros((len(budgets), len(table)), np.int64), np.zeros(len(table), np.int64)
    _, alone = _spread_and_gains(memo, best)
    is_cut = False
    for row, money in enumerate(budgets):
        if row == 0 or money != budgets[row - 1]:
            best = _greedy_or_single(memo, costs, alone, money)
            if passes >= 0:
                best, left = _enumerate(memo, costs, alone, best, money, passes)
                is_cut |= left <= 0
        for user in range(len(best)):
            levels[row, user] = best[user]
    return levels, is_cut


@routine
def _spread_and_gains(memo: _Memo, levels: Array) -> tuple[float, Array]:
    """The spread of `levels`, in counts, and every user's gain there."""
    cover, state, table, keys, results = memo
    accepting, key = np.empty(len(levels)), np.uint64(1)
    for user in range(len(levels)):
        accepting[user] = table[user, levels[user]]
        if levels[user]:
            key += member_hash(user * table.shape[1] + levels[user])
    slot = key % np.uint64(len(keys))
    if keys[slot] != key:
        keys[slot], results[slot, -1] = key, reset(cover, state, accepting)
        for user in range(len(levels)):
            results[slot, user] = gain(cover, state, user, accepting[user])
    return results[slot, -1], results[slot, :-1].copy()


@leaf
def _best_step(
    table: Array, costs: Array, levels: Array, gains: Array, money: int, lean: float
) -> tuple[int, int]:
    """Return the user and the level of the affordable raise with the best gain per cost.

    On a linear curve a short step ties with a long one, and the sign of `lean` decides.
    """
    best_user, best_level, best_rate = -1, 0, 0.0
    for user in range(len(levels)):
        current = levels[user]
        for level in range(current + 1, len(costs)):
            cost = costs[level] - costs[current]
            rate = gains[user] * (table[user, level] - table[user, current]) / cost
            if cost <= money and rate * (1 + lean * (level - current)) > best_rate:
                best_user, best_level = user, level
                best_rate = rate * (1 + lean * (level - current))
    return best_user, best_level


@routine
def _complete(
    memo: _Memo,
    costs: Array,
    start: tuple[Array, float, Array],
    money: int,
) -> tuple[Array, float, int]:
    """From levels, their spread and their gains, add the best step until none affordable gains.

    Returns the better result of leaning either way, its spread, and the passes that both take.
    """
    table, levels, spread, gains = memo.table, start[0].copy(), start[1], start[2]
    best, best_spread, passes, made = levels, -1.0, 0, 1
    fork, has_forked = (levels, spread, gains, money, made), False
    for lean in (-_TIE, _TIE):
        while True:
            user, level = _best_step(table, costs, levels, gains, money, lean)
            if not has_forked and (user, level) != _best_step(
                table, costs, levels, gains, money, _TIE
            ):
                fork, has_forked = (levels.copy(), spread, gains, money, made), True
            if user < 0:
                break
            money -= costs[level] - costs[levels[user]]
            levels[user], made = level, made + 1
            spread, gains = _spread_and_gains(memo, levels)
        if not has_forked:
            return levels, spread, 2 * made
        if spread > best_spread:
            best, best_spread = levels, spread
        passes += made
        levels, spread, gains, money, made = fork
    return best, best_spread, passes


@routine
def _greedy_or_single(memo: _Memo, costs: Array, alone: Array, money: int) -> Array:
    table, single = memo.table, np.zeros(len(alone), np.int64)
    greedy, spread, _ = _complete(memo, costs, (single, 0.0, alone), money)
    best_spread, best_user, best_level = 0.0, -1, 0
    for user in range(len(table)):
        for level in range(len(costs)):
            if costs[level] <= money and alone[user] * table[user, level] > best_spread:
                best_spread, best_user, best_level = alone[user] * table[user, level], user, level
    if best_user >= 0:
        single[best_user] = best_level
    return greedy if spread > best_spread else single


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


@routine
def _enumerate(
    memo: _Memo,
    costs: Array,
    alone: Array,
    best: Array,
    money: int,
    passes: int,
) -> tuple[Array, int]:
    """A depth-first search over starts, which drops each that cannot beat the `best` so far."""
    table, offers, losses = memo.table, len(costs) - 1, np.empty(len(alone))
    best_spread, _ = _spread_and_gains(memo, best)
    for user in range(len(alone)):
        losses[user] = -alone[user]
    users = ascending(losses)  # the best first, in case the cap is reached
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
        spread, gains = _spread_and_gains(memo, levels)
        ceilings = _ceilings(table, costs, levels, gains, left)
        passes -= 1
        if spread + ceilings[0] <= best_spread * (1 + _TIE):
            continue
        items, after = offers * len(users), offers * (start[1] // offers + 1)
        for item in range(items - 1, after - 1 if size < _OFFERS_IN_A_START else items, -1):
            user, level = users[item // offers], item % offers + 1
            if costs[level] <= left and gains[user] > 0:
                stack.append((size + 1, item, start[1], start[2]))
                bounds.append(spread + gains[user] * table[user, level] + ceilings[level])
        levels, spread, made = _complete(memo, costs, (levels, spread, gains), left)
        passes -= made
        if spread > best_spread:
            best, best_spread = levels, spread
    return best, passes if len(stack) else 1
