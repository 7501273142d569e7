"""Allocates discounts of one half or one: Algorithm 5 (greedy) and Algorithm 6 (enumeration).

Money is counted in halves. A user holds one discount, and raising it costs the difference. Every
step takes all gains afresh: on a convex curve the raise can be worth more than the first half.
"""

from typing import Any

import numpy as np

from imlib.allocate.separable import ascending
from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.coverage.index import Cover, Index, all_gains, new_state, reset
from imlib.model.curves import chances
from imlib.model.money import FULL

HALF = FULL // 2
MOST_WORK = 100_000_000  # entries of the index, for one enumeration

_START = 3
_TIE = 1e-9


def _by_level(curves: Array) -> Array:
    """Each user's chance of accepting no, one and two halves."""
    return np.stack([chances(curves, np.full(len(curves), c)) for c in (0, 0.5, 1)], axis=1)


def greedy_halves(index: Index, curves: Array, budget: int) -> Array:
    """The better of gain-per-cost greedy and the best single offer."""
    return HALF * _greedy_or_single(index.cover, _by_level(curves), budget // HALF)


def enumerated_halves(index: Index, curves: Array, budget: int) -> tuple[Array, bool]:
    """At least as good as greedy from every start of up to three offers, unless the second result
    says that the cap on work cut the enumeration short.
    """
    passes = MOST_WORK // (index.size + 50)
    levels, passes_left = _enumerate(index.cover, _by_level(curves), budget // HALF, passes)
    return HALF * levels, passes_left <= 0


@routine
def _weigh(cover: Cover, state: Array, table: Array, levels: Array) -> tuple[float, Array]:
    """The spread of `levels`, in counts, and every user's gain there."""
    accepting = np.empty(len(levels))
    for user in range(len(levels)):
        accepting[user] = table[user, levels[user]]
    return reset(cover, state, accepting), all_gains(cover, state, accepting)


@routine
def _complete(
    cover: Cover, state: Array, table: Array, levels: Array, halves: int, lean: float
) -> tuple[float, int]:
    """Add the best step per cost until none that is affordable gains. Returns the spread and the
    passes made. On a linear curve a half ties with a whole, and `lean` settles that.
    """
    passes = 0
    while True:
        spread, gains = _weigh(cover, state, table, levels)
        passes += 1
        best_user, best_level, best_rate = -1, 0, 0.0
        for user in range(len(levels)):
            for level in range(levels[user] + 1, min(2, levels[user] + halves) + 1):
                cost = level - levels[user]
                rate = gains[user] * (table[user, level] - table[user, levels[user]]) / cost
                if rate * (1 + lean * cost) > best_rate:
                    best_user, best_level, best_rate = user, level, rate * (1 + lean * cost)
        if best_user < 0:
            return spread, passes
        halves -= best_level - levels[best_user]
        levels[best_user] = best_level


@kernel
def _greedy_or_single(cover: Cover, table: Array, halves: int) -> Array:
    state = new_state(cover)
    best = np.zeros(len(table), np.int64)
    _, gains = _weigh(cover, state, table, best)
    level, best_spread, best_user = min(2, halves), 0.0, -1
    for user in range(len(table)):
        if gains[user] * table[user, level] > best_spread:
            best_spread, best_user = gains[user] * table[user, level], user
    if best_user >= 0:
        best[best_user] = level
    for lean in (-_TIE, _TIE):
        levels = np.zeros(len(table), np.int64)
        spread, _ = _complete(cover, state, table, levels, halves, lean)
        if spread > best_spread:
            best, best_spread = levels, spread
    return best


@routine
def _ceilings(table: Array, levels: Array, gains: Array, halves: int) -> Array:
    """For each number of halves, a bound on what they could add, since gains only fall."""
    steps = np.zeros(2 * len(levels))
    for user in range(len(levels)):
        first, second = table[user, 1], table[user, 2] - table[user, 1]
        if levels[user] == 0:
            mean = (first + second) / 2
            steps[2 * user] = -gains[user] * max(first, mean)
            steps[2 * user + 1] = -gains[user] * min(second, mean)
        elif levels[user] == 1:
            steps[2 * user] = -gains[user] * second
    order = ascending(steps)
    ceilings = np.zeros(halves + 1)
    for taken in range(halves):
        ceilings[taken + 1] = ceilings[taken] - (steps[order[taken]] if taken < len(order) else 0)
    return ceilings


@kernel
def _enumerate(cover: Cover, table: Array, halves: int, passes: int) -> tuple[Array, int]:
    """A depth-first search over starts, which drops each that cannot beat the best so far."""
    halves = min(halves, 2 * len(table))
    state = new_state(cover)
    best = _greedy_or_single(cover, table, halves)
    best_spread, _ = _weigh(cover, state, table, best)
    _, alone = _weigh(cover, state, table, np.zeros(len(table), np.int64))
    for user in range(len(alone)):
        alone[user] = -alone[user]
    users = ascending(alone)  # the best first, in case the cap is reached
    # A start is its size, then up to three items: twice a place in `users`, plus one if whole.
    stack: Any = [(0, -1, -1, -1)]
    bounds = [np.inf]
    while len(stack) and passes > 0:
        start = stack.pop()
        size = start[0]
        if bounds.pop() <= best_spread * (1 + _TIE):
            continue
        levels, left = np.zeros(len(table), np.int64), halves
        for item in start[1:]:
            if item >= 0:
                levels[users[item // 2]] = item % 2 + 1
                left -= item % 2 + 1
        spread, gains = _weigh(cover, state, table, levels)
        ceilings = _ceilings(table, levels, gains, left)
        passes -= 1
        if spread + ceilings[left] <= best_spread * (1 + _TIE):
            continue
        after = 2 * (start[1] // 2 + 1)
        for item in range(2 * len(users) - 1, after - 1 if size < _START else 2 * len(users), -1):
            user, cost = users[item // 2], item % 2 + 1
            if cost <= left and gains[user] > 0:
                stack.append((size + 1, item, start[1], start[2]))
                bounds.append(spread + gains[user] * table[user, cost] + ceilings[left - cost])
        for lean in (-_TIE, _TIE):
            completed = levels.copy()
            spread, made = _complete(cover, state, table, completed, left, lean)
            passes -= made
            if spread > best_spread:
                best, best_spread = completed, spread
    return best, passes if len(stack) else 1
