"""α and the delay of influence, given which arcs were live.

An arc is live with α times its weight, and acts after a delay whose chances fall geometrically
over the ticks. One that has not acted may be dead, or still to come.

By the model, those who refused a coupon follow their friends like anyone. Real ones may not want
the product at all, which would make α look small. So their arcs have a factor of their own, which
is 1 unless the data say otherwise.
"""

import math

import numpy as np

from imlib.arrays import Array
from imlib.fitting.adoptions import LAG_CLASSES, WEIGHTS
from imlib.fitting.causes import Causes
from imlib.fitting.slices import slice_sample

_SURE = 1 - 1e-9  # stands for a chance of 1, so that the logarithm of failing is finite
_FACTORS = np.linspace(0.01, 1, 34)  # by which a refuser's arcs may be weaker, in steps of 0.03
# Odds of about ten to one that refusers follow their friends like anyone.
_FACTOR_PRIOR = np.log(np.where(_FACTORS == 1, 10 * len(_FACTORS), 1))
_FASTEST = 6.0  # the fall per tick, on the log scale: e^-6 leaves 0.25 % for later ticks


def acted_by(lags: Array | float, decay: Array | float, ticks: int) -> Array:
    """The share of the influence within a log of `ticks` that has acted after these lags."""
    return np.expm1(-decay * np.minimum(lags + 1, ticks)) / np.expm1(-decay * ticks)


class InfluencePosterior:
    def __init__(self, causes: Causes, weights: Array, ticks: int) -> None:
        own = LAG_CLASSES[:ticks]
        lags = np.bincount(own, np.arange(ticks)) / np.bincount(own)
        self._lags, self._full = lags[causes.lag_classes], weights[causes.weight_classes % WEIGHTS]
        self._weights, self._to_refusers = self._full, causes.weight_classes >= WEIGHTS
        self._arcs, self._ticks = causes.arcs, ticks
        self.alpha, self.decay, self.after_refusal = 0.5, 1.0, 1.0  # the warm-up forgets the start

    def _by(self, lags: Array, decay: float) -> Array:
        return _SURE * self._weights * acted_by(lags, decay, self._ticks)

    @property
    def firing(self) -> Array:
        """The chance that an arc of each kind acts at its lag, if it has not before."""
        before, now = (self.alpha * self._by(self._lags - back, self.decay) for back in (1, 0))
        return (now - before) / (1 - before)

    def redraw(self, random: np.random.Generator, live: Array) -> None:
        count, idle, waited = int(live.sum()), self._arcs - live, float((live * self._lags).sum())

        def of_decay(log_decay: float) -> float:
            decay = math.exp(log_decay)
            acting = count * math.log(acted_by(0, decay, self._ticks)) - decay * waited
            return acting + (np.log1p(-self.alpha * self._by(self._lags, decay)) * idle).sum()

        def of_alpha(alpha: float) -> float:
            return count * math.log(alpha) + (np.log1p(-alpha * reach) * idle).sum()

        if self._ticks > 1:
            bounds = math.log(0.5 / self._ticks), math.log(_FASTEST)
            self.decay = math.exp(slice_sample(random, of_decay, math.log(self.decay), *bounds))
        reach = self._by(self._lags, self.decay)
        self.alpha = slice_sample(random, of_alpha, self.alpha, 1e-9, 1)
        if (own := self._to_refusers).any():
            full = (
                _SURE
                * self.alpha
                * (self._full * acted_by(self._lags, self.decay, self._ticks))[own]
            )
            fits = (np.log1p(-np.outer(_FACTORS, full)) * idle[own]).sum(axis=1)
            fits += live[own].sum() * np.log(_FACTORS) + _FACTOR_PRIOR
            self.after_refusal = _FACTORS[(fits + random.gumbel(size=len(fits))).argmax()]
            self._weights = np.where(own, self._full * self.after_refusal, self._full)
