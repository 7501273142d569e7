"""Fits a rising acceptance curve to past answers.

An answer bounds a hidden threshold: it lies above the highest discount that was refused, and at or
below one that was accepted. The curve is the thresholds' distribution, which is even between knots.
Its masses have a Dirichlet prior, and are drawn by Gibbs sampling (Tanner and Wong, 1987).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.answers import PastOffer

MOST_KNOTS = 8

_NEVER = 2.0  # the upper bound of a threshold that no offer met
_PRIOR = 0.5
_CHAINS, _WARM_UP, _KEPT = 8, 200, 400


@dataclass(frozen=True)
class Point:
    discount: float
    chance: float
    low: float  # of a 95 % credible interval
    high: float
    offers: int  # above the knot before, and up to this one


def fit_curve(offers: Sequence[PastOffer], probe_stage: int | None, seed: int) -> list[Point]:
    """A user's offers of `probe_stage` meet one threshold. Any other offer meets its own."""
    discounts = np.array([offer.discount for offer in offers])
    knots = _knots(discounts)
    edges = np.concatenate([[0], knots, [_NEVER]])
    bounds, repeats = np.unique(list(_bounds(offers, probe_stage)), axis=0, return_counts=True)
    overlaps = np.minimum(bounds[:, 1:], edges[1:]) - np.maximum(bounds[:, :1], edges[:-1])
    draws = _masses(np.maximum(overlaps, 0) / np.diff(edges), repeats, seed).cumsum(axis=1)[:, :-1]
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    counts = np.bincount(np.searchsorted(knots, discounts), minlength=len(knots))
    columns = (
        np.round(each, 6).tolist() for each in (knots, draws.mean(axis=0), low, high, counts)
    )
    return [Point(*row) for row in zip(*columns, strict=True)]


def _knots(discounts: Array) -> Array:
    """Each discount that was offered, or if there are many, some that divide the offers evenly."""
    distinct = np.unique(discounts)
    if len(distinct) <= MOST_KNOTS:
        return distinct
    shares = np.arange(1, MOST_KNOTS + 1) / MOST_KNOTS
    return np.unique(np.quantile(discounts, shares, method="inverted_cdf"))


def _bounds(offers: Sequence[PastOffer], probe_stage: int | None) -> Iterable[tuple[float, float]]:
    ladders: dict[str | int, tuple[float, float]] = {}
    for row, offer in enumerate(offers):
        key = offer.user if offer.stage == probe_stage else row
        low, high = ladders.get(key, (0, _NEVER))
        bound = (
            (low, min(high, offer.discount)) if offer.accepted else (max(low, offer.discount), high)
        )
        if bound[0] >= bound[1]:
            raise InputError(
                f"{offer.where}: user {quoted(offer.user)} refused {bound[0]:g} but accepted "
                f"{bound[1]:g} in stage {offer.stage}; if these were separate campaigns, leave "
                "out the stage column"
            )
        ladders[key] = bound
    return ladders.values()


def _masses(overlaps: Array, repeats: Array, seed: int) -> Array:
    """Posterior draws of the chance that a threshold falls between each two edges."""
    random, draws = np.random.default_rng(seed), []
    masses = np.ones((_CHAINS, overlaps.shape[1]))
    for _ in range(_WARM_UP + _KEPT):
        weights = overlaps * masses[:, None, :]
        counts = random.multinomial(repeats, weights / weights.sum(axis=2, keepdims=True))
        masses = random.gamma(counts.sum(axis=1) + _PRIOR) + 1e-300
        draws.append(masses / masses.sum(axis=1, keepdims=True))
    return np.concatenate(draws[_WARM_UP:])
