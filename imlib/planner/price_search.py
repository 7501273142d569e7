"""Searches for the lowest price at which a cost, which falls as the price rises, fits a budget.

Steps that grow bracket the price. For a large audience the cost is smooth, and a straight line on
the log scale then narrows the bracket quickly. If a step fails to halve the error, it bisects.
"""

import math

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, routine

# A search is a few numbers: the price to try next, the bracket's ends, their costs, and so on.
PRICE, IS_OVER, _CHEAP, _DEAR, _CHEAP_COST, _DEAR_COST, _STEP, _MISS, _IS_LAST = range(9)

_TOLERANCE = 1.01  # the bracket's last ratio: finer than the 2 % to which gains are sampled
_NEARLY_ALL = 0.98  # of the budget: about as near as a price within the tolerance comes
_INSIDE = 0.05  # of the bracket: a try stays so far from its ends, so that it always narrows


@routine
def new_search(price: float, step: float) -> Array:
    """Return a search that starts at `price`, and first moves by the factor `step`."""
    search = np.zeros(_IS_LAST + 1)
    search[PRICE], search[_STEP], search[_DEAR], search[_MISS] = price, step, np.inf, np.inf
    return search


@inline
def is_close(cost: float, budget: float) -> bool:
    """Return whether the cost uses nearly all of the budget, and no more."""
    return _NEARLY_ALL * budget <= cost <= budget and cost > 0


@routine
def advance_search(search: Array, cost: float, budget: float, least: float, most: float) -> None:
    """Record the `cost` at the search's price, and then set the next price or end the search."""
    if cost > budget:
        search[_CHEAP], search[_CHEAP_COST] = search[PRICE], cost
    else:
        search[_DEAR], search[_DEAR_COST] = search[PRICE], cost
    cheap, dear = search[_CHEAP], search[_DEAR]
    if search[_IS_LAST] or is_close(cost, budget) or dear <= least or cheap >= most:
        search[IS_OVER] = True
    elif cheap == 0 or dear == np.inf:
        step = search[_STEP]
        search[PRICE] = min(cheap * step, most) if cheap else max(dear / step, least)
        search[_STEP] = step * step
    elif dear > cheap * _TOLERANCE:
        search[PRICE] = cheap * (dear / cheap) ** _share_of_bracket(search, cost, budget)
    elif cost > budget:
        search[PRICE] = dear
    elif cost > 0:
        search[IS_OVER] = True
    else:  # where one step overshoots the budget, taking it beats spending nothing
        search[PRICE], search[_IS_LAST] = cheap, True


@inline
def _share_of_bracket(search: Array, cost: float, budget: float) -> float:
    """Return where to try next, from 0 at the bracket's cheap end to 1 at its dear end."""
    if search[_DEAR_COST] <= 0:
        return 0.5
    aim = budget * (1 + _NEARLY_ALL) / 2
    miss_before, search[_MISS] = search[_MISS], abs(math.log(cost / aim))
    if search[_MISS] > miss_before / 2:
        return 0.5
    over = math.log(search[_CHEAP_COST] / aim)
    return min(max(over / math.log(search[_CHEAP_COST] / search[_DEAR_COST]), _INSIDE), 1 - _INSIDE)
