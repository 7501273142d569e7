"""The chance that open offers cost more than the money left, from the distribution of their sum.

The distribution is built one offer at a time, on a grid of money. Costs that share a coarse enough
unit, as a menu's do, are exact. Others are rounded up, so the chance is never understated.
Where the chances are in doubt, the worlds are ranked by their expected cost, and each of a few
strata counts as its dearest.
"""

import math

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel
from imlib.model.chances import Chances
from imlib.model.costs import Charges
from imlib.model.money import SLACK

_FEW_OFFERS = 256
# Grid cells to the mean cost. Rounding up then adds about 0.05 % among few, and 1.6 % among many.
_FINE_CELLS, _COARSE_CELLS = 1024, 32
_EXACT_STEPS = 128
_NEGLIGIBLE = 1e-15  # a chance that is dropped from the distribution's ends
_EXCESS = 1.001
_STRATA = np.array([0.3, 0.55, 0.72, 0.83, 0.9, 0.94, 0.965, 0.98, 0.99, 0.996, 1])


def affordable(
    charges: Charges, accepting: Chances, money: float, risk: float
) -> tuple[int, float]:
    """How many of these offers, from the first on, keep within `risk`, and the risk they take."""
    covered = int(np.searchsorted(np.cumsum(charges.most), money + SLACK, side="right"))
    if covered == len(accepting.kinds) or risk <= 0:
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
    risks = np.zeros(len(steps) + 1)
    for world, share in _standing_for_all(accepting, at_stake):
        risks += share * _risks(steps, accepting.in_world(world), room, risk * _EXCESS / share)
    count = int(np.searchsorted(risks, risk * (1 + 1e-9), side="right")) - 1
    if count <= covered:
        return covered, 0.0
    if count == len(steps) or (is_exact and len(accepting.table) == 1):
        return count, float(risks[count])
    # The grid and the worlds depend on the offers, so those that are kept must pass on their own.
    kept = Charges(*(part[:count] for part in charges))
    return affordable(kept, accepting.take(slice(count)), money, risk)


def _standing_for_all(accepting: Chances, at_stake: Array) -> list[tuple[int, float]]:
    """A few worlds, each with the share of worlds among which it is the dearest."""
    stakes = np.bincount(accepting.kinds, at_stake, accepting.table.shape[1])
    order = np.argsort(np.round((accepting.table * stakes).sum(axis=1)), kind="stable")
    ends = np.unique(np.ceil(_STRATA * len(order)).astype(np.int64))
    shares = np.diff(ends, prepend=0) / len(order)
    return [*zip(order[ends - 1].tolist(), shares.tolist(), strict=True)]


@kernel
def _risks(steps: Array, chances: Array, room: Array, most: float) -> Array:
    """For each number of offers, the chance of an overrun. Beyond `most`, it is given as 1.

    Offer i adds `steps[i]` with its chance, and the first i + 1 may add up to `room[i]`.
    """
    risks = np.ones(len(steps) + 1)
    masses = np.zeros(max(room[0], 0) + steps.max() + 1)
    masses[0] = 1.0
    low = high = 0
    risks[0] = 0.0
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
        if risks[offer] + beyond > most:
            break
        risks[offer + 1] = min(1.0, risks[offer] + beyond)
    return risks
