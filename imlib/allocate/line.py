"""What the shape of an acceptance curve implies for one user, or for money moved between two.

Amounts are in millionths. `curves[user]` is (a, b), with p(c) = a·c + b·c².
"""

import math
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel, routine
from imlib.model.money import FULL


@inline
def chance(curves: Array, user: Any, amount: Any) -> float:
    discount = amount / FULL
    return discount * (curves[user, 0] + curves[user, 1] * discount)


@routine
def all_chances(curves: Array, amounts: Array) -> Array:
    chances = np.empty(len(amounts))
    for user in range(len(amounts)):
        chances[user] = chance(curves, user, amounts[user])
    return chances


@inline
def best_amount(curves: Array, user: Any, gain: float, price: float, most: int) -> int:
    """The amount up to `most` that maximizes gain · p(c) - price · c."""
    linear, square = gain * curves[user, 0] - price, gain * curves[user, 1]
    if gain <= 0:
        return 0
    if square < 0:
        return int(min(max(-linear / (2 * square) * FULL, 0.0), most))
    return most if linear + square * most / FULL > 0 else 0


@inline
def steepest_rise(curves: Array, user: Any, amount: Any) -> float:
    """The most chance that a unit of money can add. On a convex curve it takes a long step."""
    if amount >= FULL:
        return 0.0
    discount = amount / FULL
    return curves[user, 0] + curves[user, 1] * (discount + (1 if curves[user, 1] > 0 else discount))


@inline
def gentlest_fall(curves: Array, user: Any, amount: int) -> float:
    """The least chance that taking back a unit of money can cost."""
    return curves[user, 0] + curves[user, 1] * amount / FULL * (1 if curves[user, 1] > 0 else 2)


@kernel
def best_split(
    curves: Array, amounts: Array, one: int, other: int, gains: tuple[float, float, float]
) -> tuple[int, float]:
    """The best amount for `one` out of what both hold, and what moving there gains.

    With `gains` = (a, b, o), the two bring a·p + b·q - o·p·q at chances p and q. On the line that
    is a quartic, so the optimum is at an end or at a root of a cubic.
    """
    total = amounts[one] + amounts[other]
    low, high = max(0, total - FULL), min(total, FULL)
    a, b, o = gains
    p1, p2, t = curves[one, 0], curves[one, 1], total / FULL
    q0, q2 = t * (curves[other, 0] + curves[other, 1] * t), curves[other, 1]
    q1 = -curves[other, 0] - 2 * q2 * t
    slope = (
        a * p1 + b * q1 - o * p1 * q0,
        2 * (a * p2 + b * q2 - o * (p1 * q1 + p2 * q0)),
        -3 * o * (p1 * q2 + p2 * q1),
        -4 * o * p2 * q2,
    )
    first, second = _turning_points(slope)
    stops = (low, _within(first, low, high), _within(second, low, high), high)
    now = _value(curves, one, other, total, gains, amounts[one])
    best, best_value = amounts[one], now
    for piece in range(3):
        peak = _peak(slope, stops[piece], stops[piece + 1])
        for amount in (stops[piece], peak, min(peak + 1, high), stops[piece + 1]):
            value = _value(curves, one, other, total, gains, amount)
            if value > best_value:
                best, best_value = amount, value
    return best, best_value - now


@inline
def _value(
    curves: Array, one: int, other: int, total: int, gains: tuple[float, float, float], amount: int
) -> float:
    p, q = chance(curves, one, amount), chance(curves, other, total - amount)
    return gains[0] * p + gains[1] * q - gains[2] * p * q


@inline
def _turning_points(cubic: tuple[float, float, float, float]) -> tuple[float, float]:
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
def _cubic_at(cubic: tuple[float, float, float, float], amount: int) -> float:
    x = amount / FULL
    return cubic[0] + x * (cubic[1] + x * (cubic[2] + x * cubic[3]))


@inline
def _peak(slope: tuple[float, float, float, float], low: int, high: int) -> int:
    """Where a monotone slope falls through zero, or `low` if it does not."""
    if not _cubic_at(slope, low) > 0 >= _cubic_at(slope, high):
        return low
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if _cubic_at(slope, middle) > 0 else (low, middle)
    return low
