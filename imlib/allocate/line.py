"""What a user's curve, and the offers that are allowed, imply for them or for a pair of users.

Amounts are in millionths. `imlib.request.curves` describes the rows of `curves`.
"""

import math
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel, leaf, leaf_kernel, routine
from imlib.request.curves import CAP, FIRST_KNOT, KNOTS, LINEAR, SQUARE, STEP
from imlib.request.money import FULL

Cubic = tuple[float, float, float, float]


@inline
def chance(curves: Array, user: Any, amount: Any) -> float:
    if curves[user, KNOTS]:
        return _chance_between_knots(curves, np.int64(user), np.int64(amount))
    discount = amount / FULL
    return discount * (curves[user, LINEAR] + curves[user, SQUARE] * discount)


@inline
def allowed(curves: Array, user: Any, amount: Any) -> Any:
    """The largest offer up to `amount` that may be made."""
    most, step = min(np.int64(amount), np.int64(curves[user, CAP])), np.int64(curves[user, STEP])
    if step == 1:
        return most
    if step:
        return most - most % step
    return np.int64(curves[user, _knot_from(curves, np.int64(user), most + 1, True)])


@leaf
def _knot_from(curves: Array, user: Any, amount: Any, before: bool) -> Any:
    """The column of the first knot from `amount` on, or of the last knot `before` it."""
    column, last = FIRST_KNOT + 2, FIRST_KNOT + 2 * np.int64(curves[user, KNOTS]) - 2
    while column <= last and curves[user, column] < amount:
        column += 2
    return column - 2 if before else min(column, last)


@leaf
def _chance_between_knots(curves: Array, user: Any, amount: Any) -> float:
    at = _knot_from(curves, user, amount, False)
    end, high = curves[user, at], curves[user, at + 1]
    share = (end - min(amount, end)) / (end - curves[user, at - 2])
    return high - (high - curves[user, at - 1]) * share


@routine
def all_chances(curves: Array, amounts: Array) -> Array:
    chances = np.empty(len(amounts))
    for user in range(len(amounts)):
        chances[user] = chance(curves, user, amounts[user])
    return chances


@kernel
def all_allowed(curves: Array, amounts: Array) -> Array:
    offers = np.empty(len(amounts), np.int64)
    for user in range(len(amounts)):
        offers[user] = allowed(curves, user, amounts[user])
    return offers


@inline
def best_amount(curves: Array, user: Any, gain: float, price: float, most: int) -> Any:
    """The allowed amount up to `most` that maximizes gain · p(c) - price · c."""
    if gain <= 0:
        return np.int64(0)
    if curves[user, KNOTS]:
        return _best_knot(curves, np.int64(user), gain, price, np.int64(most))
    linear, square = gain * curves[user, LINEAR] - price, gain * curves[user, SQUARE]
    if square < 0:
        peak = max(-linear / (2 * square) * FULL, 0.0) + curves[user, STEP] // 2
        return allowed(curves, user, min(peak, most))
    top = allowed(curves, user, most)
    return top * (linear + square * top / FULL > 0)


@leaf
def _best_knot(curves: Array, user: Any, gain: float, price: float, most: Any) -> Any:
    best, best_profit = np.int64(0), 0.0
    for knot in range(1, np.int64(curves[user, KNOTS])):
        amount = np.int64(curves[user, FIRST_KNOT + 2 * knot])
        offer, accepting = amount, curves[user, FIRST_KNOT + 2 * knot + 1]
        if curves[user, STEP] > 1 or amount > min(most, curves[user, CAP]):
            offer = allowed(curves, user, min(amount + curves[user, STEP] // 2, most))
            accepting = chance(curves, user, offer)
        if gain * accepting - price * offer / FULL > best_profit:
            best, best_profit = offer, gain * accepting - price * offer / FULL
        if amount >= most:
            break
    return best


@leaf
def steepest_rise(curves: Array, user: Any, amount: Any) -> float:
    """The most chance that a unit of money can add. On a convex curve it takes a long step."""
    cap, square = curves[user, CAP], curves[user, SQUARE]
    if amount >= cap:
        return 0.0
    steepest = curves[user, LINEAR] + square * (amount + (cap if square > 0 else amount)) / FULL
    now = chance(curves, user, amount)
    for knot in range(np.int64(curves[user, KNOTS])):
        to = min(curves[user, FIRST_KNOT + 2 * knot], cap)
        if to > amount:
            steepest = max(steepest, (chance(curves, user, to) - now) / (to - amount) * FULL)
    return steepest


@leaf
def gentlest_fall(curves: Array, user: Any, amount: Any) -> float:
    """The least chance that taking back a unit of money can cost."""
    square = curves[user, SQUARE]
    if not curves[user, KNOTS]:
        return curves[user, LINEAR] + square * amount / FULL * (1 if square > 0 else 2)
    gentlest, now = np.inf, chance(curves, user, amount)
    for knot in range(np.int64(curves[user, KNOTS])):
        to, accepting = curves[user, FIRST_KNOT + 2 * knot], curves[user, FIRST_KNOT + 2 * knot + 1]
        if to < amount:
            gentlest = min(gentlest, (now - accepting) / (amount - to) * FULL)
    return gentlest


@leaf_kernel
def best_split(
    curves: Array, amounts: Array, one: int, other: int, gains: tuple[float, float, float]
) -> tuple[int, int, float]:
    """The best amounts for two users out of what both hold, and what moving there gains.

    With `gains` = (a, b, o), the two bring a·p + b·q - o·p·q at chances p and q. Between knots that
    is a quartic on the line, so the optimum is at a knot or at a root of a cubic.
    """
    total = amounts[one] + amounts[other]
    low, high = total - allowed(curves, other, total), allowed(curves, one, total)
    now = _value(curves, one, other, gains, amounts[one], amounts[other])
    best, best_rest, best_value = amounts[one], amounts[other], now
    step = np.int64(curves[one, STEP])
    start = min(low, high) if step else 0
    while True:
        p0, p1, p2, _, own_end = _piece(curves, one, start + 1)
        r0, r1, r2, their_start, _ = _piece(curves, other, total - start)
        stop = max(start, min(high, own_end, total - their_start))
        t = total / FULL
        q0, q1, q2 = r0 + t * (r1 + r2 * t), -r1 - 2 * r2 * t, r2
        a, b, o = gains[0] - gains[2] * q0, gains[1] - gains[2] * p0, gains[2]
        slope = (
            a * p1 + b * q1,
            2 * (a * p2 + b * q2 - o * p1 * q1),
            -3 * o * (p1 * q2 + p2 * q1),
            -4 * o * p2 * q2,
        )
        first, second = _turning_points(slope)
        stops = (start, _within(first, start, stop), _within(second, start, stop), stop)
        for part in range(3):
            peak = _peak(slope, stops[part], stops[part + 1])
            for wanted in (stops[part], peak, min(peak + step, high), stops[part + 1]):
                amount = allowed(curves, one, wanted)
                rest = allowed(curves, other, total - amount)
                value = _value(curves, one, other, gains, amount, rest)
                if value > best_value:
                    best, best_rest, best_value = amount, rest, value
        if stop >= high or stop == start:
            return best, best_rest, best_value - now
        start = stop


@leaf
def _piece(curves: Array, user: Any, amount: Any) -> tuple[float, float, float, Any, Any]:
    """The polynomial that holds just below `amount`, and from where to where it does."""
    if not curves[user, KNOTS]:
        return 0.0, curves[user, LINEAR], curves[user, SQUARE], np.int64(0), np.int64(FULL)
    at = _knot_from(curves, user, amount, False)
    start, end, low = curves[user, at - 2], curves[user, at], curves[user, at - 1]
    slope = (curves[user, at + 1] - low) / (end - start)
    return low - slope * start, slope * FULL, 0.0, np.int64(start), np.int64(end)


@inline
def _value(
    curves: Array, one: int, other: int, gains: tuple[float, float, float], amount: int, rest: int
) -> float:
    p, q = chance(curves, one, amount), chance(curves, other, rest)
    return gains[0] * p + gains[1] * q - gains[2] * p * q


@inline
def _turning_points(cubic: Cubic) -> tuple[float, float]:
    """Two ascending points between which, and beyond which, the cubic is monotone."""
    c, b, a = cubic[1], 2 * cubic[2], 3 * cubic[3]
    root = math.sqrt(max(b * b - 4 * a * c, 0.0))
    half = -(b + math.copysign(root, b)) / 2
    first = half / a if a != 0 else 0.0
    second = c / half if half != 0 else 0.0
    return min(first, second), max(first, second)


@inline
def _within(discount: float, low: int, high: int) -> int:
    return int(min(max(discount * FULL, low), high))


@inline
def _cubic_at(cubic: Cubic, amount: int) -> float:
    x = amount / FULL
    return cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3]))


@inline
def _peak(slope: Cubic, low: int, high: int) -> int:
    """Where a monotone slope falls through zero, or `low` if it does not."""
    if not _cubic_at(slope, low) > 0 >= _cubic_at(slope, high):
        return low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _cubic_at(slope, middle) > 0 else (low, middle)
    return low
