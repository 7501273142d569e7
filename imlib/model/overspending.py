"""The chance that open offers cost more than the money left, from the distribution of their sum.

The distribution is built one offer at a time, on a grid of money. Costs that share a coarse enough
unit, as a menu's do, are exact. Others are rounded up, so the chance is never understated.
"""

import math

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.model.costs import Charges
from imlib.model.money import SLACK

_FEW_OFFERS = 256
# Grid cells to the mean cost. Rounding up then adds about 0.05 % among few, and 1.6 % among many.
_FINE_CELLS, _COARSE_CELLS = 1024, 32
_EXACT_STEPS = 128
_NEGLIGIBLE = 1e-15  # a chance that is dropped from the distribution's ends


def affordable(charges: Charges, accepting: Array, money: float, risk: float) -> tuple[int, float]:
    """How many of these offers, from the first on, keep within `risk`, and the risk they take."""
    covered = int(np.searchsorted(np.cumsum(charges.most), money + SLACK, side="right"))
    if covered == len(accepting) or risk <= 0:
        return covered, 0.0
    at_stake = np.ceil(charges.if_accepted - charges.if_refused - SLACK).astype(np.int64)
    cells = _FINE_CELLS if len(at_stake) <= _FEW_OFFERS else _COARSE_CELLS
    divisor = max(1, int(np.gcd.reduce(at_stake)))
    # A menu of whole per cents has at most a hundred steps, and is always exact.
    is_exact = at_stake.max() <= _EXACT_STEPS * divisor
    unit = divisor if is_exact else max(divisor, math.ceil(at_stake.mean() / cells))
    room = (money + SLACK - np.cumsum(charges.sending + charges.if_refused)) // unit
    steps = -(-at_stake // unit)
    room = np.minimum(room, steps.sum()).astype(np.int64)
    count, taken = _within_risk(steps, accepting.astype(np.float64), room, risk * (1 + 1e-9))
    if count <= covered:
        return covered, 0.0
    if count == len(steps) or is_exact:
        return count, taken
    # The grid depends on the offers, so those that are kept must pass on their own grid too.
    return affordable(Charges(*(part[:count] for part in charges)), accepting[:count], money, risk)


@kernel
def _within_risk(steps: Array, chances: Array, room: Array, risk: float) -> tuple[int, float]:
    """Offer i adds `steps[i]` with its chance, and the first i + 1 may add up to `room[i]`."""
    masses = np.zeros(max(room[0], 0) + steps.max() + 1)
    masses[0] = 1.0
    low = high = 0
    over = 0.0
    for offer in range(len(steps)):
        step, chance = steps[offer], chances[offer]
        for cell in range(high, low - 1, -1):
            moved = masses[cell] * chance
            masses[cell] -= moved
            masses[cell + step] += moved
        high += step
        beyond = 0.0
        while high >= low and (high > room[offer] or masses[high] < _NEGLIGIBLE):
            beyond += masses[high] * (high > room[offer])
            masses[high] = 0.0
            high -= 1
        while low < high and masses[low] < _NEGLIGIBLE:
            low += 1
        if over + beyond > risk:
            return offer, over
        over += beyond
    return len(steps), over
