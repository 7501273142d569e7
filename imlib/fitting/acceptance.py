"""Rising acceptance curves, from past answers.

An answer bounds a hidden threshold: it lies above the highest discount that was refused, and at or
below one that was accepted. A curve is the thresholds' distribution, which is even between knots.
Its masses are drawn by Gibbs sampling (Tanner and Wong, 1987). They have a Dirichlet prior whose
centre and weight all segments share, so a small one leans on the rest as far as they are alike.
Any segment may also be an exception, which leans on them very little.
"""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from scipy.special import digamma, gammaln

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.answers import PastOffer

Ladder = tuple[PastOffer, float, float]  # one of its offers, and the bounds of its threshold

MOST_KNOTS = 8  # of one segment's points; more follow a curve closer, each on fewer offers
# The prior odds that a segment or a group is unlike the rest. At 1 to 4, intervals miss one that is
# more often. Higher odds widen those of all small ones.
UNLIKE_LOG_ODDS = np.log(3 / 7)

# Segments share their knots, and up to this many discounts are each a knot. With only `MOST_KNOTS`,
# four segments with four discounts each had errors half as large again.
_MOST_SHARED_KNOTS = 24
_NEVER = 2.0  # the upper bound of a threshold that no offer met
_PRIOR = 0.5  # Jeffreys's
# A floor on the prior of each mass, so that no segment rules one out. Without it, a fit in which
# one small segment differs from five large ones took twice as long.
_LEAST_PRIOR = 0.1
_PRIOR_WEIGHTS = np.geomspace(1, 1000, 25)  # the prior's weight, in offers
# A segment may be unlike the rest, and then has the weight at this place: about 6 offers. Without
# that, large segments that agree leave a small one no room to differ.
_UNLIKE_WEIGHT = 6
# Where discounts outnumber the knots, bounds are rounded outwards to half a per cent. Unrounded,
# 12,000 offers at 600 discounts take twice as long, for an error that is a fifth smaller.
_STEPS = 200


class Curves:
    """The state of the Gibbs sampler for the curves of all segments.

    All of a user's offers in `probe_stage` meet one threshold, and any other offer meets its own.
    `groups` gives users' groups, of which there are `count`. An unlisted user has the mean organic
    rate.
    """

    def __init__(
        self,
        segments: Sequence[Sequence[PastOffer]],
        probe_stage: int | None,
        groups: Mapping[str, int],
        count: int,
    ) -> None:
        discounts = np.array([offer.discount for offers in segments for offer in offers])
        self.knots = knots_of(discounts, _MOST_SHARED_KNOTS)
        edges = np.concatenate([[0], self.knots, [_NEVER]])
        rows = [
            (segment, low, high, groups.get(offer.user, count) if offer.stage == 2 else -1)
            for segment, offers in enumerate(segments)
            for offer, low, high in _bounds(offers, probe_stage)
        ]
        table = np.array(rows)
        if len(np.unique(discounts)) > len(self.knots):  # few classes make a step quick
            table[:, 1], table[:, 2] = (
                np.floor(table[:, 1] * _STEPS) / _STEPS,
                np.ceil(table[:, 2] * _STEPS) / _STEPS,
            )
        classes, self._repeats = np.unique(table, axis=0, return_counts=True)
        bounds, self._bound_of = np.unique(classes[:, :3], axis=0, return_inverse=True)
        self._segments, self._groups = bounds[:, 0].astype(np.int64), classes[:, 3].astype(np.int64)
        overlaps = np.minimum(bounds[:, 2:], edges[1:]) - np.maximum(bounds[:, 1:2], edges[:-1])
        self._overlaps = np.maximum(overlaps, 0) / np.diff(edges)
        self._may_be_organic = (self._groups >= 0) & (classes[:, 1] == 0)
        self.offered = np.bincount(self._groups + 1, self._repeats, count + 2)[1:-1]
        self._masses = np.full((len(segments), len(edges) - 1), 1 / (len(edges) - 1))
        self._centre = self._masses[0]

    @property
    def chances(self) -> Array:
        """Each segment's chance of acceptance at each knot."""
        return self._masses.cumsum(axis=1)[:, :-1]

    @property
    def shares(self) -> Array:
        """Each group's share of the offers."""
        return (self.offered + 1e-9) / (self.offered + 1e-9).sum()

    def redraw(self, random: np.random.Generator, rates: Array) -> Array:
        """Take one Gibbs step, and return how many of each group's acceptances were organic.

        Those are no evidence on a curve. `rates` has each group's organic rate, and then the mean.
        """
        weights = self._overlaps * self._masses[self._segments]
        sums, anyway = weights.sum(axis=1), rates[self._groups] * self._may_be_organic
        shares = anyway / (anyway + (1 - anyway) * sums[self._bound_of])
        organic = random.binomial(self._repeats, shares)
        repeats = np.bincount(self._bound_of, self._repeats - organic).astype(np.int64)
        counts = np.zeros(self._masses.shape)
        np.add.at(counts, self._segments, random.multinomial(repeats, weights / sums[:, None]))
        if len(counts) > 1:
            self._masses = _dirichlet(random, counts + self._shared_prior(random, counts))
        else:
            self._masses = _drawn_alone(random, counts[0])[None]
        return np.bincount(self._groups + 1, organic, len(rates) + 1)[1:-1]

    def _shared_prior(self, random: np.random.Generator, counts: Array) -> Array:
        """Draw the centre and the weights, and return each segment's prior."""
        priors = np.outer(_PRIOR_WEIGHTS, self._centre) + _LEAST_PRIOR
        totals = priors.sum(axis=1, keepdims=True)
        fits = (gammaln(priors[:, None] + counts) - gammaln(priors[:, None])).sum(axis=2)
        fits += gammaln(totals) - gammaln(totals + counts.sum(axis=1))
        if_unlike = fits[_UNLIKE_WEIGHT] + UNLIKE_LOG_ODDS
        either = np.logaddexp(fits, if_unlike)
        shared = (either.sum(axis=1) + random.gumbel(size=len(fits))).argmax()
        is_unlike = random.random(len(counts)) < np.exp(if_unlike - either[shared])
        chosen = np.where(is_unlike, _UNLIKE_WEIGHT, shared)
        prior = priors[chosen]
        # How many of its counts each segment took from the centre, on average (Teh et al., 2006).
        taken = (prior - _LEAST_PRIOR) * (digamma(prior + counts) - digamma(prior))
        self._centre = _drawn_alone(random, taken.sum(axis=0))
        return np.outer(_PRIOR_WEIGHTS[chosen], self._centre) + _LEAST_PRIOR


def _drawn_alone(random: np.random.Generator, counts: Array) -> Array:
    """Draw the masses of a curve that leans on no other. The last is of those who never accept.

    Its height and its shape have separate priors. One prior for all masses would add half an
    acceptance for each knot, and so raise a low curve the more, the more discounts were tried.
    """
    height = _dirichlet(random, np.array([counts[:-1].sum(), counts[-1]]) + _PRIOR)
    return np.append(height[0] * _dirichlet(random, counts[:-1] + _PRIOR), height[1])


def _dirichlet(random: np.random.Generator, weights: Array) -> Array:
    masses = random.gamma(weights) + 1e-12
    return np.asarray(masses / masses.sum(axis=-1, keepdims=True))


def knots_of(discounts: Array, most: int = MOST_KNOTS) -> Array:
    """Return the distinct discounts, or `MOST_KNOTS` quantiles if there are over `most`."""
    distinct = np.unique(discounts)
    if len(distinct) <= most:
        return distinct
    shares = np.arange(1, MOST_KNOTS + 1) / MOST_KNOTS
    return np.unique(np.quantile(discounts, shares, method="inverted_cdf"))


def _bounds(offers: Sequence[PastOffer], probe_stage: int | None) -> Iterable[Ladder]:
    ladders: dict[str | int, Ladder] = {}
    for row, offer in enumerate(offers):
        key = offer.user if offer.stage == probe_stage else row
        _, low, high = ladders.get(key, (offer, 0, _NEVER))
        bound = (
            (low, min(high, offer.discount)) if offer.accepted else (max(low, offer.discount), high)
        )
        if bound[0] >= bound[1]:
            raise InputError(
                f"{offer.where}: user {quoted(offer.user)} refused {bound[0]:g} but accepted "
                f"{bound[1]:g} in stage {offer.stage}; if these were separate campaigns, leave "
                "out the stage column"
            )
        ladders[key] = offer, *bound
    return ladders.values()
