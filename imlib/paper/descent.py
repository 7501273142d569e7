"""Coordinate descent on an index (Algorithm 1): move money between two users to the exact optimum.

`descend` starts from the best allocation at one price of money, picks its pairs by gradient and
runs until no move gains. `descend_as_published` starts even and tries a few random pairs.
"""

import math
from typing import Any

import numpy as np

from imlib.allocate.line import all_allowed, all_chances, allowed, best_split, chance, steepest_rise
from imlib.allocate.separable import ascending, fill_at_one_price, promising_pairs
from imlib.arrays import Array
from imlib.compiled import kernel, leaf, routine
from imlib.coverage.index import Cover, Index, all_gains, change, gain, new_state, overlap, reset
from imlib.request.money import FULL

TOLERANCE = 2e-5  # a sweep that gains less than this share of the spread is the last

_MOST_SWEEPS = 500  # only a backstop, since the tolerance ends the descent
# Spread is not concave, so pairs picked by gradient can stop at a local optimum. On a small index
# it costs little to try every pair then, and on a tiny one to start from each user in turn too.
_SMALL_WORK = 100_000
_TINY_USERS = 8
# A start is dropped once every amount is this near to a better optimum. That saves `ada-cd` a fifth
# of its time on wiki-Vote and ca-CondMat, at the same spread.
_SAME_PEAK = FULL // 10


def descend(index: Index, curves: Array, budget: int) -> Array:
    """Each candidate's amount, in millionths. Money that would gain nothing is left unspent."""
    cover, thorough = index.cover, bool(len(index) * index.size <= _SMALL_WORK)
    best = _priced_start(cover, curves, budget)
    best_spread = _converge(cover, curves, best, budget, thorough, (best, 0.0))
    if thorough and len(best) <= _TINY_USERS:
        for amounts in np.diag(all_allowed(curves, np.full(len(best), budget))):
            spread = _converge(cover, curves, amounts, budget, thorough, (best, best_spread))
            if spread > best_spread * (1 + TOLERANCE):
                best, best_spread = amounts, spread
    return best


def even_start(curves: Array, degrees: Array, budget: int) -> Array:
    """The paper's start: the budget spread evenly over the ⌈1.5·B⌉ users of highest degree.

    B counts the largest offers that are allowed, and so does the start if no smaller one is.
    """
    return _even_starts(curves, np.argsort(-degrees, kind="stable"), np.array([budget]))[0]


@kernel
def _even_starts(curves: Array, order: Array, budgets: Array) -> Array:
    amounts, top = np.zeros((len(budgets), len(order)), np.int64), 1
    for user in order:
        top = max(top, allowed(curves, user, FULL))
    for row, budget in enumerate(budgets):
        for count in (math.ceil(3 * budget / (2 * top)), budget // top):
            total = 0
            for user in order[:count]:
                amounts[row, user] = allowed(curves, user, budget // min(count, len(order)))
                total += amounts[row, user]
            if total:
                break
    return amounts


def random_pairs(uniforms: Array, count: int) -> Array:
    """One pair of different users, out of `count`, for every two uniforms."""
    if count < 2:
        return np.empty((0, 2), np.int64)
    first = (uniforms[0::2] * count).astype(np.int64)
    second = (first + 1 + (uniforms[1::2] * (count - 1)).astype(np.int64)) % count
    return np.stack([first, second], axis=1)


def descend_as_published(
    index: Index, curves: Array, degrees: Array, budgets: Array, uniforms: Array
) -> Array:
    """A row of amounts for each budget."""
    starts = _even_starts(curves, np.argsort(-degrees, kind="stable"), budgets)
    pairs = random_pairs(uniforms, len(index))
    for amounts in starts:
        move_pairs(index.cover, curves, amounts, pairs)
    return starts


@kernel
def move_pairs(cover: Cover, curves: Array, amounts: Array, pairs: Array) -> None:
    state, chances = new_state(cover), all_chances(curves, amounts)
    reset(cover, state, chances)
    for pair in range(len(pairs)):
        _move(cover, state, curves, amounts, chances, pairs[pair, 0], pairs[pair, 1])


@kernel
def _priced_start(cover: Cover, curves: Array, budget: int) -> Array:
    """The amounts at one price of money, as if users did not overlap."""
    state, nobody = new_state(cover), np.zeros(len(curves))
    reset(cover, state, nobody)
    return fill_at_one_price(curves, all_gains(cover, state, nobody), budget)


@kernel
def _converge(
    cover: Cover,
    curves: Array,
    amounts: Array,
    budget: int,
    thorough: bool,
    peak: tuple[Array, float],
) -> float:
    """Improve `amounts` in place. Returns their spread, in counts.

    It stops early just below a `peak`, which is amounts that have converged and their spread.
    """
    state, chances = new_state(cover), all_chances(curves, amounts)
    spread, stalled = reset(cover, state, chances), False
    for _ in range(_MOST_SWEEPS):
        before, spread_before = amounts.copy(), spread
        gains = all_gains(cover, state, chances)
        _use_spare_money(cover, state, curves, amounts, chances, gains, budget)
        least = TOLERANCE * spread / len(amounts)
        pairs = promising_pairs(curves, gains, amounts, least)
        for pair in range(len(pairs)):
            _move(cover, state, curves, amounts, chances, pairs[pair, 0], pairs[pair, 1])
        for one in range(len(amounts) if stalled else 0):
            for other in range(one):
                _move(cover, state, curves, amounts, chances, one, other)
        spread = reset(cover, state, chances)
        if spread < peak[1] and _distance(amounts, peak[0]) < _SAME_PEAK:
            break
        if spread < spread_before:  # a product underflowed on a very long pattern
            for user in range(len(amounts)):
                amounts[user] = before[user]
            return spread_before
        tried_all, stalled = stalled, spread - spread_before <= TOLERANCE * spread
        if stalled and (tried_all or not thorough):
            break
    return spread


@leaf
def _distance(amounts: Array, others: Array) -> int:
    most = 0
    for user in range(len(amounts)):
        most = max(most, abs(amounts[user] - others[user]))
    return most


@routine
def _use_spare_money(
    cover: Cover,
    state: Array,
    curves: Array,
    amounts: Array,
    chances: Array,
    gains: Array,
    budget: int,
) -> None:
    """Take money back from those who gain nothing, and give what is free to the steepest."""
    rises = np.empty(len(amounts))
    for user in range(len(amounts) - 1, -1, -1):
        if amounts[user] and gains[user] <= 0 and gain(cover, state, user, chances[user]) <= 0:
            _set(cover, state, curves, amounts, chances, user, np.int64(0))
        budget -= amounts[user]
        rises[user] = -gains[user] * steepest_rise(curves, user, amounts[user])
    if budget > 0:
        for user in ascending(rises):
            more = allowed(curves, user, amounts[user] + budget) - amounts[user]
            helps = chance(curves, user, amounts[user] + more) > chances[user]
            if helps and gain(cover, state, user, chances[user]) > 0:
                _set(cover, state, curves, amounts, chances, user, amounts[user] + more)
                budget -= more


@leaf
def _move(
    cover: Cover, state: Array, curves: Array, amounts: Array, chances: Array, one: int, other: int
) -> None:
    if amounts[one] + amounts[other] in (0, 2 * FULL):
        return
    shared = overlap(cover, state, one, other, chances)
    gains = (
        gain(cover, state, one, chances[one]) + shared * chances[other],
        gain(cover, state, other, chances[other]) + shared * chances[one],
        shared,
    )
    amount, rest, gained = best_split(curves, amounts, one, other, gains)
    if gained > 0:
        _set(cover, state, curves, amounts, chances, one, amount)
        _set(cover, state, curves, amounts, chances, other, rest)


@leaf
def _set(
    cover: Cover, state: Array, curves: Array, amounts: Array, chances: Array, user: int, to: Any
) -> None:
    after = chance(curves, user, to)
    change(cover, state, user, chances[user], after)
    amounts[user], chances[user] = to, after
