"""How soon coupons are redeemed, from the dates of past offers or from a campaign."""

from itertools import product

import numpy as np

from imlib.arrays import Array
from imlib.request.terms import Terms
from imlib.response.calendar import Silence, redeemed_by
from imlib.response.chances import WORLDS

# A grid of medians in days, in steps of 7 %, and of shapes.
_MEDIANS, _SHAPES = np.geomspace(0.25, 60, 80), np.geomspace(0.5, 4, 9)
# More delays count as this many, since the next campaign's will differ. Without the limit, 10,000
# delays leave the median's 95 % interval no width at all.
_MOST_DELAYS = 400
# The least chance of any day, so that one wrong date cannot rule out a shape. Without it, one delay
# of 60 days among 200 of about 3 lowers the fitted shape from 2.0 to 0.8.
_STRAY = 1e-4


def drawn_delays(days: Array, seed: int) -> Array:
    """Draws of the median and the shape, from the whole days that each redemption took."""
    distinct, counts = np.unique(np.round(days), return_counts=True)
    valid = np.full(len(distinct), max(Terms().valid_days, distinct[-1] + 1))
    delays = np.array([*product(_MEDIANS[valid[0] > _MEDIANS], _SHAPES)])
    before, after = (
        redeemed_by(delays, Silence((distinct + half).clip(0), valid)) for half in (-0.5, 0.5)
    )
    fits = np.log(after - before + _STRAY) @ counts / (1 + len(days) / _MOST_DELAYS)
    weights = np.exp(fits - fits.max())
    return np.random.default_rng([seed, 4]).choice(delays, WORLDS, p=weights / weights.sum())
