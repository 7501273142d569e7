"""The most profitable rising ladder of probes for one user, by dynamic programming.

A user's *worth* is what winning them brings, in money. With k probes left after they refused c0,
U_k(c0) = max over c > c0 of (p(c) - p(c0)) · (worth - c) + U_(k-1)(c), or 0 for not asking.
A fee for sending the probe takes (1 - p(c0)) · fee off that.
"""

import math
from typing import NamedTuple

import numpy as np

from imlib.allocate.line import chance
from imlib.arrays import Array
from imlib.compiled import inline, kernel
from imlib.request.money import FULL

LONGEST = 12  # probes to one user; the tables and the time to fill them grow with it

# Worths are tabulated in steps of 5 %, from the smallest probe to 100 products.
_WORTHS = 192
_LEAST_WORTH, _MOST_WORTH = 0.01, 100.0
_PER_LOG = (_WORTHS - 1) / math.log(_MOST_WORTH / _LEAST_WORTH)


class Ladders(NamedTuple):
    """The best next probe in every state, and what follows from it.

    Each array is indexed by curve, probes left, row of the worth, and the level last refused.
    """

    next_level: Array  # 0 for not asking
    winning: Array  # the chance that the rest of the ladder wins the user
    cost: Array  # what it is expected to cost
    least_worth: float  # below it, nobody is asked


@inline
def worth_row(worth: float) -> int:
    """Return the row of the tables that is nearest to this worth."""
    if worth <= _LEAST_WORTH:
        return 0
    return min(int(math.log(worth / _LEAST_WORTH) * _PER_LOG + 0.5), _WORTHS - 1)


def best_ladders(curves: Array, amounts: Array, probes: int, fees: Array) -> Ladders:
    """Return the best ladders of up to `probes` probes, for every curve and worth.

    Level i is a probe of `amounts[i]`. The amounts rise from 0, and there are at most 127. `fees`
    holds what sending each costs, in products.
    """
    shape = (len(curves), probes + 1, _WORTHS, len(amounts))
    tables = np.zeros(shape, np.int8), np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    _fill(curves, amounts, fees, *tables)
    # A probe must cost less than the worth, which is rounded to its row.
    return Ladders(*tables, float(amounts[1]) / FULL * math.exp(-1 / _PER_LOG))


@kernel
def _fill(
    curves: Array, amounts: Array, fees: Array, next_level: Array, winning: Array, cost: Array
) -> None:
    accepting = np.empty(len(amounts))
    for curve in range(len(curves)):
        for level in range(len(amounts)):
            accepting[level] = chance(curves, curve, amounts[level])
        for row in range(1, _WORTHS):
            worth = _LEAST_WORTH * math.exp(row / _PER_LOG)
            profits = np.zeros(len(amounts))
            for left in range(1, next_level.shape[1]):
                for refused in range(len(amounts)):  # rising, so higher levels still hold U_(k-1)
                    best, best_profit = 0, 0.0
                    for level in range(refused + 1, len(amounts)):
                        won = accepting[level] - accepting[refused]
                        profit = won * (worth - amounts[level] / FULL) + profits[level]
                        profit -= (1 - accepting[refused]) * fees[level]
                        if won > 0 and profit > best_profit:
                            best, best_profit = level, profit
                    profits[refused] = best_profit
                    if best:
                        now = (accepting[best] - accepting[refused]) / (1 - accepting[refused])
                        here, later = (curve, left, row, refused), (curve, left - 1, row, best)
                        next_level[here] = best
                        winning[here] = now + (1 - now) * winning[later]
                        paid = now * amounts[best] / FULL + fees[best]
                        cost[here] = paid + (1 - now) * cost[later]
