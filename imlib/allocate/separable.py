"""Spreads a budget as if users did not overlap: each has a fixed gain, and money has one price.

This gives descent its start, and tells it which pairs of users are worth a move.
"""

import numpy as np

from imlib.allocate.line import allowed, best_amount, best_split, gentlest_fall, steepest_rise
from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.request.money import FULL

_PARTNERS_TRIED = 6  # givers for each taker, cheapest first; each costs a line search


@kernel
def fill_at_one_price(curves: Array, gains: Array, budget: int) -> Array:
    """The amounts at the lowest price of money that the budget can pay for."""
    most = min(budget, FULL)
    cheap, dear = 0.0, 0.0
    for user in range(len(gains)):
        dear = max(dear, gains[user] * steepest_rise(curves, user, np.int64(0)))
    for _ in range(32):
        price = (cheap + dear) / 2
        demand = 0
        for user in range(len(gains)):
            demand += best_amount(curves, user, gains[user], price, most)
        cheap, dear = (price, dear) if demand > budget else (cheap, price)
    amounts = np.empty(len(gains), np.int64)
    left = budget
    for user in range(len(gains)):
        wanted = best_amount(curves, user, gains[user], dear, most)
        amounts[user] = allowed(curves, user, min(left, wanted))
        left -= amounts[user]
    for user in range(len(gains)):  # those who are indifferent at this price take the rest
        wanted = best_amount(curves, user, gains[user], cheap, most)
        more = allowed(curves, user, min(amounts[user] + left, wanted)) - amounts[user]
        amounts[user] += more
        left -= more
    return amounts


@kernel
def promising_pairs(curves: Array, gains: Array, amounts: Array, least: float) -> Array:
    """Disjoint (taker, giver) pairs, steepest first, whose move would gain more than `least`."""
    rises, falls = np.empty(len(gains)), np.empty(len(gains))
    for user in range(len(gains)):
        rises[user] = -gains[user] * steepest_rise(curves, user, amounts[user])
        fall = gains[user] * gentlest_fall(curves, user, amounts[user])
        falls[user] = fall if amounts[user] > 0 else np.inf
    givers = ascending(falls)
    paired = np.zeros(len(gains), np.bool_)
    pairs = np.empty((len(gains) // 2, 2), np.int64)
    count = first_free = 0
    for taker in ascending(rises):
        while first_free < len(givers) and paired[givers[first_free]]:
            first_free += 1
        best, best_gain, tried = -1, least, 0
        for giver in givers[first_free:]:
            if paired[taker] or falls[giver] >= -rises[taker] or tried == _PARTNERS_TRIED:
                break
            if not paired[giver] and giver != taker:
                tried += 1
                _, _, gained = best_split(
                    curves, amounts, taker, giver, (gains[taker], gains[giver], 0.0)
                )
                if gained > best_gain:
                    best, best_gain = giver, gained
        if best >= 0:
            pairs[count, 0], pairs[count, 1] = taker, best
            paired[taker] = paired[best] = True
            count += 1
    return pairs[:count]


@routine
def ascending(values: Array) -> Array:
    """A stable argsort, by merging. numba's own takes seconds to compile."""
    order, spare = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
    for position in range(len(values)):
        order[position] = position
    width = 1
    while width < len(values):
        for start in range(0, len(values), 2 * width):
            left = start
            right = middle = min(start + width, len(values))
            stop = min(middle + width, len(values))
            for position in range(start, stop):
                if right == stop or (left < middle and values[order[left]] <= values[order[right]]):
                    spare[position] = order[left]
                    left += 1
                else:
                    spare[position] = order[right]
                    right += 1
        order, spare, width = spare, order, 2 * width
    return order
