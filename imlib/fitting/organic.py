"""Organic rates by group and over time, given which adoptions were organic.

A user's hazard is their group's times that of the *period*: a run of one item's ticks. So a launch
or a busy day is not taken for influence. Groups' hazards follow a gamma law, whose mean and spread
are fitted too, and which pulls a small group towards the rest.
"""

import math

import numpy as np
from scipy.special import gammaln

from imlib.arrays import Array
from imlib.fitting.acceptance import UNLIKE_LOG_ODDS
from imlib.fitting.adoptions import Adoptions
from imlib.fitting.slices import slice_sample

# Thirty adoptions tell a period's rate to within a fifth. More would blur a launch.
_IN_A_PERIOD = 30
# A tick with this many adoptions is a period of its own. Without that, three days of sale in a log
# with no influence give an α of 0.21, and not 0.01.
_ON_A_BUSY_TICK = 8
_PRIOR = 0.5  # Jeffreys's, for a count
_SPREADS = (0.01, 2.5)  # bounds on groups' deviation over their mean: from alike to wildly unlike
_USUAL_SPREAD = 0.25  # the mean of its exponential prior, by which it exceeds 1 once in fifty
_UNLIKE_SPREAD = 1.0  # of a group that is an exception; without it, a small one cannot differ
_LEVELS = (math.log(1e-9), math.log(20))  # bounds on the mean hazard: from nobody to everybody


class OrganicPosterior:
    """The state of the Gibbs sampler for the organic rates.

    `groups` has each node's group, or -1 if it is not watched. A *place* is a period and a group.
    The last of the `count` + 1 groups holds those who refused a coupon. By the model they do not
    buy anyway, but people do, so they have a rate that says nothing of the others'.
    """

    def __init__(self, seen: Adoptions, groups: Array, count: int, is_given: Array) -> None:
        periods, starts, self._lengths, self._items = _periods(seen)
        rows = np.flatnonzero(~is_given)
        keys = periods[rows] * (count + 1) + groups[seen.nodes[rows]]
        keys, own = np.unique(keys, return_inverse=True)
        self.places = np.zeros(len(is_given), np.int32)
        self.places[rows] = own
        self._periods, self._groups = np.divmod(keys, count + 1)
        self.adoptions = np.bincount(own, minlength=len(keys))
        left = (starts + self._lengths - 1)[periods[rows]] - seen.ticks[rows]
        self._left = np.bincount(own, left, len(keys))  # ticks of its period after each adoption
        self.sizes = np.bincount(groups[groups >= 0], minlength=count + 1)
        self._item_count = seen.item_count
        self._firsts = self._items.searchsorted(self._items)
        self._lasts = self._items.searchsorted(self._items, side="right") - 1
        self._shape = np.full(len(starts), seen.item_count / self._lengths.sum())
        self.level = (len(rows) + 1) / (self.sizes.sum() + 1) / seen.item_count
        self.spread = _USUAL_SPREAD
        self.hazards = np.full(count + 1, self.level)  # for one item, over the whole log

    @property
    def chances(self) -> Array:
        """For each place, the chance of an organic adoption in one tick."""
        return np.maximum(-np.expm1(-self._shape[self._periods] * self.hazards[self._groups]), 1e-8)

    def redraw(
        self, random: np.random.Generator, organic: Array, more: tuple[Array, Array]
    ) -> None:
        """Take one Gibbs step, given the number of `organic` adoptions in each place.

        `more` has each group's further adoptions and exposure, among those who had offers.
        """
        spared = self._left + organic * share_of_time_left(
            self._shape[self._periods] * self.hazards[self._groups]
        )
        after = np.zeros(len(self._shape))
        if len(self._shape) > 1:
            self._redraw_shape(random, organic, spared)
            passed = np.cumsum(self._shape * self._lengths)
            after = passed[self._lasts] - passed
        gone = self.adoptions * after[self._periods] + spared * self._shape[self._periods]
        exposures = self.sizes * self._item_count - np.bincount(self._groups, gone, len(self.sizes))
        exposures = np.maximum(exposures, 0) + np.append(more[1], 0)
        counts = np.bincount(self._groups, organic, len(self.sizes)) + np.append(more[0], 0)
        shapes, scales = np.full(len(counts), _PRIOR), np.ones(len(counts))
        if len(counts) > 2:
            self._redraw_law(random, counts[:-1], exposures[:-1])
            shapes[:-1] = self._drawn_shapes(random, counts[:-1], exposures[:-1])
            scales[:-1] = shapes[:-1] / self.level
        self.hazards = np.maximum(random.gamma(counts + shapes) / (exposures + scales), 1e-12)

    def _redraw_shape(self, random: np.random.Generator, organic: Array, spared: Array) -> None:
        own, count = self.hazards[self._groups], len(self._shape)
        leaving = np.bincount(self._periods, own * self.adoptions, count)
        before = np.cumsum(leaving) - leaving
        present = (self.hazards * self.sizes).sum() - (before - before[self._firsts])
        exposures = present * self._lengths - np.bincount(self._periods, own * spared, count)
        counts = np.bincount(self._periods, organic, count)
        shape = random.gamma(counts + _PRIOR) / np.maximum(exposures, self.hazards.mean() / 2)
        self._shape = shape * (self._item_count / (shape * self._lengths).sum())

    def _redraw_law(self, random: np.random.Generator, counts: Array, exposures: Array) -> None:
        """Draw the mean and the spread of the groups' hazards.

        The hazards themselves are integrated out, or they would hold both in place.
        """

        def fit(level: float, spread: float) -> float:
            return _log_likelihoods(counts, exposures, level, spread**-2).sum()

        def of_level(log_level: float) -> float:
            level = math.exp(log_level)
            return fit(level, self.spread) + _PRIOR * log_level - level

        self.level = math.exp(slice_sample(random, of_level, math.log(self.level), *_LEVELS))
        self.spread = slice_sample(
            random, lambda s: fit(self.level, s) - s / _USUAL_SPREAD, self.spread, *_SPREADS
        )

    def _drawn_shapes(self, random: np.random.Generator, counts: Array, exposures: Array) -> Array:
        """Return the shape of each group's prior: the law's, or a wide one for an exception."""
        usual, wide = self.spread**-2, max(self.spread, _UNLIKE_SPREAD) ** -2
        fits = [_log_likelihoods(counts, exposures, self.level, each) for each in (usual, wide)]
        is_unlike = random.logistic(size=len(counts)) < UNLIKE_LOG_ODDS + fits[1] - fits[0]
        return np.where(is_unlike, wide, usual)

    def among_items(self, organic: Array) -> float:
        """How much items' rates differ beyond chance, as a share of their mean."""
        counts = np.bincount(self._items[self._periods], organic, self._item_count)
        return math.sqrt(max(0, counts.var() - counts.mean())) / (counts.mean() or 1)


def _log_likelihoods(counts: Array, exposures: Array, level: float, shape: float) -> Array:
    """Return each group's log-likelihood, up to a constant, if its hazard follows a gamma law."""
    rising = gammaln(counts + shape) - gammaln(shape) + shape * math.log(shape / level)
    return rising - (counts + shape) * np.log(exposures + shape / level)


def share_of_time_left(hazards: Array) -> Array:
    """Return the mean share of an interval that follows an event in it, at these hazards."""
    hazards = np.clip(hazards, 1e-4, 30)
    return 1 - 1 / hazards + 1 / np.expm1(hazards)


def _periods(seen: Adoptions) -> tuple[Array, Array, Array, Array]:
    """Each adoption's period, and each period's first tick, length and item."""
    sizes, rows = np.diff(seen.bounds), np.arange(len(seen.ticks))
    is_first = np.zeros(len(rows), bool)
    is_first[seen.bounds[:-1]] = True
    opens_tick = is_first | (np.diff(seen.ticks, prepend=0) != 0)
    opening, ticks = np.maximum.accumulate(rows * opens_tick), np.cumsum(opens_tick) - 1
    is_busy = np.bincount(ticks)[ticks] >= _ON_A_BUSY_TICK
    parts = (opening - np.repeat(seen.bounds[:-1], sizes)) // _IN_A_PERIOD
    parts = np.minimum(parts, np.repeat(np.maximum(sizes // _IN_A_PERIOD - 1, 0), sizes))
    is_new = (
        is_first | (np.diff(parts, prepend=0) != 0) | opens_tick & (is_busy | np.roll(is_busy, 1))
    )
    firsts = np.flatnonzero(is_new)
    items, lasts = np.cumsum(is_first[firsts]) - 1, np.append(firsts[1:], len(rows)) - 1
    # The ticks between two periods go to the one that is not busy.
    is_fixed = is_first[firsts] | is_busy[firsts]
    starts = np.where(is_fixed, seen.ticks[firsts], seen.ticks[firsts - 1] + 1)
    is_closed = np.append(is_first[firsts[1:]], True) | is_busy[firsts]
    stops = np.where(is_closed, seen.ticks[lasts] + 1, np.roll(starts, -1))
    return np.cumsum(is_new) - 1, starts, stops - starts, items
