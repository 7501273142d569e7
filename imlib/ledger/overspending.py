"""The chance that coupons cost more than the money left, from the distribution of their sum.

The distribution is built one offer at a time, on a grid of money. Costs that share a coarse enough
unit, as a menu's do, are exact. Others are rounded up, so the chance is never understated. Among
many offers, the gamma distribution with the sum's first three moments stands in for it.

Where the chances are in doubt and the offers many, the worlds are ranked by their expected cost,
and each of a few strata counts as its dearest.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from imlib.arrays import Array, distinct
from imlib.compiled import kernel
from imlib.ledger.costs import Charges
from imlib.ledger.many_uses import risks_of_uses
from imlib.request.money import SLACK
from imlib.response.asks import Counts
from imlib.response.chances import Chances
from imlib.response.shoppers import Scatter

_FEW_OFFERS = 256  # up to here the grid is fine; its work grows with the square of the offers
# So few offers are summed in every world. Strata would overstate the risk of twelve by a quarter.
_OFFERS_IN_EVERY_WORLD = 16
# Grid cells to the mean cost. Rounding up then adds about 0.05 % among few, and 1.6 % among many.
_FINE_CELLS, _COARSE_CELLS = 1024, 32
_CELLS_OF_ORDERS = 160  # to the money left: eight or more to a typical cost
_EXACT_STEPS = 128  # a menu of whole per cents has at most a hundred
_FEWEST_FOR_MOMENTS = 20  # redemptions. From there on, the gamma's tail is within a few per cent
_MOST_EXACT_WORK = 1e8  # offers times cells: a tenth of a second
_NEGLIGIBLE = 1e-15  # a chance that is dropped from the distribution's ends
_ROUNDING = 1 + 1e-9  # so that rounding cuts off no offer whose risk is exactly the allowed one
_NO_COUPONS = Chances.known(np.empty(0))
# Each stratum is about 0.3 standard deviations wide, up to the dearest of 512 worlds.
_STRATA = np.array(
    [0.3, 0.5, 0.62, 0.73, 0.82, 0.88, 0.93, 0.96, 0.98, 0.989, 0.994, 0.996, 0.998, 1]
)

# Takes the offers' chances in one world and the highest risk of interest. Returns the risk of an
# overrun after each offer.
Tail = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Room:
    """The `money` that is unspent, and the coupons that are out and may still claim some of it.

    `stakes` has what each of those would add, and `chances` its chance. With them and any new
    offers together, the chance of an overrun may never pass `most_risk`.
    """

    money: float
    most_risk: float = 0.0
    stakes: Array = field(default_factory=lambda: _NO_COUPONS.scales)
    chances: Chances | Counts = _NO_COUPONS
    scatter: Scatter | None = None  # how real costs vary around the stakes, if they do

    @property
    def uncommitted(self) -> float:
        """The money left if every coupon that is out is used. It is 0 if costs have no bound."""
        if self.scatter:
            return 0.0
        return self.money - float(self.stakes.sum()) if len(self.stakes) else self.money

    @property
    def plannable(self) -> float:
        """The money that a plan can count on.

        With no risk allowed it is `uncommitted`. Otherwise it is what is left on average.
        """
        if not self.most_risk:
            return self.uncommitted
        return self.money - float((self.stakes * self.chances.mean).sum())

    def affordable(
        self, charges: Charges, accepting: Chances | Counts, risk: float
    ) -> tuple[int, float]:
        """Return how many of these offers, in order, fit within `risk`, and the risk they add.

        Offers only ever add to the cost, so the risks that rounds add sum to the campaign's risk.
        """
        covered = int(np.searchsorted(np.cumsum(charges.most), self.uncommitted + SLACK, "right"))
        if covered == len(accepting.kinds) or risk <= 0:
            return covered, 0.0
        risks = self.risks(charges, accepting, self.most_risk)
        most = min(self.most_risk, risks[0] + risk) * _ROUNDING
        count = int(np.searchsorted(risks, most, side="right")) - 1
        if count <= covered:
            return covered, 0.0
        if count == len(accepting.kinds):
            return count, float(risks[count] - risks[0])
        # The grid and the worlds depend on the offers, so those that are kept must pass alone.
        return self.affordable(charges.take(slice(count)), accepting.take(slice(count)), risk)

    def risks(self, charges: Charges, accepting: Chances | Counts, most: float = 1.0) -> Array:
        """Return the chance of an overrun with the first 0, 1, 2 … offers, or 1 above `most`."""
        stakes = np.concatenate([self.stakes, charges.at_stake])
        certain = np.cumsum(charges.sending + charges.if_refused)
        left = self.money + SLACK - np.concatenate([np.zeros(len(self.stakes)), certain])
        if not stakes.any():
            return 1.0 * np.append(self.money < -SLACK, left[len(self.stakes) :] < 0)
        chances = self.chances.followed_by(accepting) if len(self.stakes) else accepting  # type: ignore[arg-type]
        worlds = _representative_worlds(chances, stakes)
        if isinstance(chances, Counts):
            costs = stakes / np.maximum(chances.limits, 1)
            unit = _common_unit(costs)
            each = (n * risks_of_uses(costs, unit, left, chances.more_than(w)) for w, n in worlds)
            return np.asarray(sum(each))[len(self.stakes) :]
        if self.scatter:
            tail = _tail_of_orders(stakes, left, self.scatter)
        else:
            tail = _tail_of_sums(stakes, left, self.money, len(worlds) > 1)
        risks = np.zeros(len(stakes) + 1)
        for world, share in worlds:
            risks += share * tail(chances.in_world(world), most * _ROUNDING / share)
        return risks[len(self.stakes) :]


def _tail_of_sums(stakes: Array, left: Array, money: float, is_in_doubt: bool) -> Tail:
    """Return the function that gives the risks of offers whose costs are fixed sums."""
    unit = _common_unit(stakes)
    cells = _FINE_CELLS if len(stakes) <= _FEW_OFFERS else _COARSE_CELLS
    grid = unit or stakes.mean() / cells
    is_many = len(stakes) > _FEW_OFFERS and money > _FEWEST_FOR_MOMENTS * stakes.mean()
    if is_many and (is_in_doubt or len(stakes) * money / grid > _MOST_EXACT_WORK):
        room = (left // unit + 0.5) * unit if unit else left
        return partial(_risks_by_moments, stakes, 1.0, 1.0, room)
    steps = np.ceil(stakes / grid - 1e-6).astype(np.int64)
    room = np.minimum(left // grid, steps.sum()).astype(np.int64)
    return partial(_risks, steps[:, None], np.ones(1), room)


def _tail_of_orders(stakes: Array, left: Array, scatter: Scatter) -> Tail:
    """Return the function that gives the risks of offers whose costs vary with the order.

    Costs are rounded to the nearest cell: they scatter over many, so the errors cancel.
    """
    typical = (stakes**2).sum() / stakes.sum()  # a few large baskets count as few offers
    if left[0] > _FEWEST_FOR_MOMENTS * typical:
        return partial(_risks_by_moments, stakes, scatter.moment(2), scatter.moment(3), left)
    grid = max(left[0], SLACK) / _CELLS_OF_ORDERS
    steps = np.round(np.outer(stakes / grid, scatter.factors)).clip(1, _CELLS_OF_ORDERS + 1)
    return partial(_risks, steps.astype(np.int64), scatter.weights, (left // grid).astype(np.int64))


def _common_unit(stakes: Array) -> float | None:
    """The largest sum of which every stake is a small multiple, if there is one."""
    sums = distinct(stakes[stakes > 0])
    if len(sums) > 2 * _EXACT_STEPS:
        return None
    units = sums[-1] / np.arange(1, _EXACT_STEPS + 1)
    steps = sums / units[:, None]
    fitting = units[(np.abs(steps - steps.round()) < 1e-7).all(axis=1)]
    return float(fitting[0]) if len(fitting) else None


def _representative_worlds(chances: Chances | Counts, stakes: Array) -> list[tuple[int, float]]:
    """A few worlds, each with the share of all worlds for which it stands."""
    costs = np.round(chances.summed(stakes))
    if costs.min() == costs.max() or len(stakes) <= _OFFERS_IN_EVERY_WORLD:
        _, worlds, counts = np.unique(costs, return_index=True, return_counts=True)
    else:
        ends = np.unique(np.ceil(_STRATA * len(costs)).astype(np.int64))
        worlds, counts = np.argsort(costs, kind="stable")[ends - 1], np.diff(ends, prepend=0)
    return [*zip(worlds.tolist(), (counts / len(costs)).tolist(), strict=True)]


@kernel
def _risks(steps: Array, weights: Array, room: Array, chances: Array, most: float) -> Array:
    """For each number of offers, the chance of an overrun. Beyond `most`, it is given as 1.

    With its chance, offer i adds one of the rising `steps[i]`, by their `weights`. The first i + 1
    may add up to `room[i]`.
    """
    risks = np.ones(len(steps) + 1)
    masses = np.zeros(max(room[0], 0) + steps.max() + 1)
    masses[0] = 1.0
    low = high = 0
    risks[0] = 0.0
    for offer in range(len(steps)):
        chance = chances[offer]
        for cell in range(high, low - 1, -1):
            moved = masses[cell] * chance
            masses[cell] -= moved
            for size in range(len(weights)):
                masses[cell + steps[offer, size]] += moved * weights[size]
        high += steps[offer, -1]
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


@kernel
def _risks_by_moments(
    stakes: Array, square: float, cube: float, room: Array, chances: Array, most: float
) -> Array:
    """Return what `_risks` does, by Wilson and Hilferty's approximation of a gamma distribution.

    `square` and `cube` are the second and third moments of a cost divided by its stake.
    """
    risks = np.ones(len(stakes) + 1)
    risks[0] = mean = variance = third = 0.0
    for offer in range(len(stakes)):
        stake, chance = stakes[offer], chances[offer]
        mean += stake * chance
        variance += stake**2 * chance * (square - chance)
        third += stake**3 * chance * (cube - 3 * square * chance + 2 * chance**2)
        gap, risk = room[offer] - mean, 0.0
        if gap <= 0 and gap * gap >= 5**2 * variance:  # five deviations over: a sure overrun
            break
        if gap * gap < 8**2 * variance:  # with eight to spare, the risk counts as 0
            deviations = gap / math.sqrt(variance)
            skew = max(third / (variance * math.sqrt(variance)), 1e-4)
            root = max(1 + skew * deviations / 2, 0.0) ** (1 / 3)
            risk = math.erfc((6 * (root - 1) / skew + skew / 6) / math.sqrt(2)) / 2
        if risk > most:
            break
        risks[offer + 1] = max(risk, risks[offer])
    return risks
