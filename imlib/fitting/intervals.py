"""The 95 % intervals of one trial's effects, or of several trials' together."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.fitting.effect import Effect, Effects
from imlib.fitting.redrawing import critical_value
from imlib.records import Z95, Interval, student_95

# Friends get a test of their own. It is strict, since its false claims add to the direct test's.
_FALSE_CLAIMS_ON_FRIENDS = 0.0025
# Beyond this, one term of that series is no good. Without the cap, the upper end comes 4 % closer
# at a holdout of 5 %.
_MOST_SKEW = 0.3


@dataclass(frozen=True)
class Bounded:
    """A trial's effects, with the most that its adopters allow."""

    effects: Effects
    most: float


def intervals_of(
    estimates: Sequence[Bounded], is_small: bool, less: float = 0.0
) -> tuple[Interval, Interval]:
    """Return the intervals of the whole effect, `less` a cost, and of the direct effect."""
    whole, direct = _summed(estimates, is_small)
    return _rounded(whole - less), _rounded(direct)


def _summed(estimates: Sequence[Bounded], is_small: bool) -> tuple[Array, Array]:
    """The mean and the ends of the whole effect, and of the direct one.

    With too few offers to show an error, they are all that the adopters allow.
    """
    most = sum(each.most for each in estimates)
    found = _interval([each.effects.whole for each in estimates])
    direct = _interval([each.effects.direct for each in estimates])
    if is_small:
        whole, own = (np.array([np.clip(each[0], 0, most), 0, most]) for each in (found, direct))
        return whole, own
    chance = critical_value(np.sum([each.effects.by_chance for each in estimates], axis=0))
    normal = direct[0] - direct[1]
    below = _reach_below(direct[0], normal, chance)
    direct[1] = direct[0] - below
    found[1] = found[0] - math.sqrt((found[0] - found[1]) ** 2 + below**2 - normal**2)
    if direct[1] > 0:  # buyers were won, and their word of mouth can only add to them
        found = np.maximum(found, direct)
    elif _shows_effect_on_friends(estimates):  # as where a user passes their coupon on
        found = _interval([each.effects.near for each in estimates])
    else:
        found[1] = min(found[1], 0)
    return np.minimum(found, most), np.minimum(direct, most)


def _shows_effect_on_friends(estimates: Sequence[Bounded]) -> bool:
    draws = np.sum([each.effects.friends_by_chance for each in estimates], axis=0)
    score = sum(each.effects.friends_score for each in estimates)
    return bool(draws.any()) and score > critical_value(draws, _FALSE_CLAIMS_ON_FRIENDS)


def _reach_below(mean: float, normal: float, chance: float) -> float:
    """How far the interval reaches below `mean`. It leaves out 0 only if `mean` is above `chance`.

    The smaller the true effect, the more of the buyers would have bought anyway, and the larger
    the error. As in Wilson's interval, its square runs from `normal`'s at `mean` to
    `chance`'s at 0.
    """
    widest = max(normal, chance)
    if mean <= widest:
        return widest
    slope = (widest**2 - normal**2) / mean
    return slope / 2 + math.sqrt(slope**2 / 4 + normal**2)


def _rounded(interval: Array) -> Interval:
    """Return the interval without its last digits, which depend on the graph's shards."""
    return Interval(*(round(float(each), 4) + 0.0 for each in interval))


def _interval(effects: list[Effect]) -> Array:
    """Return the mean and the ends of the sum of these independent effects."""
    mean, variance = sum(each.mean for each in effects), sum(each.variance for each in effects)
    spreading = sum(each.variance**2 / each.freedom for each in effects)
    margin = student_95(variance**2 / spreading) * math.sqrt(variance) if variance else 0.0
    # The withheld can have spent far more than usual, but not far less. So the upper end comes
    # closer, by Cornish and Fisher's term. `_reach_below` looks after the other.
    skew = min(0.0, sum(each.third for each in effects)) / variance**1.5 if variance else 0.0
    closer = min(-skew, _MOST_SKEW) * (2 * Z95**2 + 1) / 6 * math.sqrt(variance)
    return np.array([mean, mean - margin, mean + margin - closer])
