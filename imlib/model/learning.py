"""What a running campaign's answers and adopters say of its assumptions.

Answers weigh each segment's curves exactly. Cascades weigh α by a quick approximation, which takes
the shortest chain of adopters for the true one; `calibrate --campaign` does without that.
"""

from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import NOBODY, Array, is_in
from imlib.graph.influence import arcs_from
from imlib.model.belief import Belief, Guesses, between_knots, distinct_columns
from imlib.model.chances import after_refusal
from imlib.model.money import FULL
from imlib.model.offers import Fate, Offers
from imlib.model.problem import Problem

_SLIP = 1e-4  # the chance of an answer or an adopter that the assumptions rule out
_STEPS = 200  # arcs are tallied by their probability, in steps of 1 / this on the square root


def answered(offers: Offers) -> Offers:
    """An offer that was closed counts as refused. An opt-out is no evidence on a curve."""
    fates = offers.fates
    return offers.take((fates == Fate.ACCEPTED) | (fates == Fate.REFUSED) | (fates == Fate.CLOSED))


def updated(problem: Problem, belief: Belief, offers: Offers, watched: Array = NOBODY) -> Belief:
    """`watched` holds the adopters whose influence has run its course."""
    offers = answered(offers)
    if belief.organic and len(offers.fates):
        belief = replace(belief, organic=belief.organic.given(_of_refusals(belief.organic, offers)))
    if len(watched) and (belief.influence or belief.organic):
        seen = Spreading.of(problem, offers, watched)
        if influence := belief.influence:
            belief = replace(belief, influence=influence.given(seen.of_influence(influence.values)))
        if organic := belief.organic:
            belief = replace(belief, organic=organic.given(seen.of_organic(organic.values)))
    if not len(offers.fates):
        return belief
    rate = belief.organic_rate if belief.organic else problem.assumptions.organic_rate
    segments, curves = belief.segments[offers.stages, offers.positions], {}
    for segment, (name, guesses) in enumerate(belief.curves.items()):
        own = offers.take(segments == segment)
        curves[name] = (
            _given_answers(belief, guesses, own, rate or 0) if len(own.fates) else guesses
        )
    return replace(belief, curves=curves)


def _takes_organic(offers: Offers) -> Array:
    return (offers.stages == 2) & (offers.refused == 0)


def _given_answers(belief: Belief, guesses: Guesses, offers: Offers, rate: float) -> Guesses:
    is_yes, takes_organic = offers.fates == Fate.ACCEPTED, _takes_organic(offers)
    amounts, refused = (-(-each // 5000) * 5000 for each in (offers.amounts, offers.refused))
    rows, kinds = distinct_columns(amounts, refused, takes_organic, is_yes)
    at = (between_knots(belief.knots, guesses.values, e[rows] / FULL) for e in (amounts, refused))
    chances = after_refusal(*at)
    chances += (1 - chances) * rate * takes_organic[rows]
    fits = np.where(is_yes[rows], chances, 1 - chances)
    return guesses.given((np.log(fits + _SLIP) * np.bincount(kinds)).sum(axis=1))


def _of_refusals(organic: Guesses, offers: Offers) -> Array:
    """Whoever buys anyway takes any coupon, so the share who took one bounds the rate."""
    is_yes = offers.fates[_takes_organic(offers)] == Fate.ACCEPTED
    yes, no = int(is_yes.sum()), int((~is_yes).sum())
    rates = np.clip(organic.values, max(yes / max(1, yes + no), 1e-12), 1 - 1e-12)
    return yes * np.log(rates) + no * np.log1p(-rates)


@dataclass(frozen=True)
class Spreading:
    """The arcs along which influence was seen to pass, or not to."""

    failed: Array  # probabilities of arcs to users who did not adopt
    failures: Array  # how many have each
    exposures: Array  # of each who adopted through a chain: the sum over the step before them
    unprompted: float  # adopters who began a chain without an offer
    background: float  # the share of all users who adopted outside the chains
    users: int

    @classmethod
    def of(cls, problem: Problem, offers: Offers, watched: Array) -> "Spreading":
        won = problem.neighbourhood.nodes[offers.positions[offers.accepted(2)]]
        parts = [(NOBODY, NOBODY, np.empty(0)), *arcs_from(problem.graph, watched)]
        sources, targets, chances = map(np.concatenate, zip(*parts, strict=True))
        sources, is_inner = watched.searchsorted(sources), is_in(targets, watched)
        inner = sources[is_inner], watched.searchsorted(targets[is_inner])
        depths = depths_from(np.flatnonzero(np.isin(watched, won)), *inner, len(watched))
        is_step = (depths[inner[0]] >= 0) & (depths[inner[1]] == depths[inner[0]] + 1)
        exposures = np.bincount(inner[1], chances[is_inner] * is_step, len(watched))
        is_open = ~is_inner & ~is_in(targets, np.union1d(won, problem.audience.customers))
        failed, failures = _tallied(chances[is_open & (depths[sources] >= 0)])
        # Of two friends who adopted outside the chains, one may have won the other.
        has_friend = np.bincount(inner[1], minlength=len(watched)) > 0
        unprompted = float(((depths < 0) * np.where(has_friend, 0.5, 1)).sum())
        users = len(problem.users) - len(problem.audience.customers)
        return cls(
            failed, failures, exposures[depths > 0], unprompted, np.sum(depths < 0) / users, users
        )

    def of_influence(self, factors: Array) -> Array:
        """The log likelihood of each factor on the stored arcs."""
        exposures, counts = _tallied(self.exposures)
        failing = np.maximum(1 - np.outer(factors, self.failed), _SLIP)
        escaping = np.maximum(1 - np.outer(factors, exposures), 0) * (1 - self.background)
        adopting = np.log(np.maximum(1 - escaping, _SLIP))
        return (np.log(failing) * self.failures).sum(axis=1) + (adopting * counts).sum(axis=1)

    def of_organic(self, rates: Array) -> Array:
        """The same of each rate. Any share of the organic adopters may have come yet, or none."""
        expected = np.maximum(rates * self.users, 1e-9)
        if not self.unprompted:
            return np.log(1 - np.expm1(-expected) / expected)
        from scipy.special import gammainc  # slow to load

        return np.log(gammainc(self.unprompted + 1, expected) / expected + 1e-300)


def _tallied(chances: Array) -> tuple[Array, Array]:
    steps = np.round(np.sqrt(chances) * _STEPS).astype(np.int64)
    counts = np.bincount(steps)
    return np.bincount(steps, chances)[counts > 0] / counts[counts > 0], counts[counts > 0]


def depths_from(seeds: Array, sources: Array, targets: Array, count: int) -> Array:
    """The length of the shortest chain from a seed, or -1."""
    depths, depth = np.full(count, -1), 0
    while len(seeds):
        depths[seeds] = depth
        seeds, depth = targets[(depths[sources] == depth) & (depths[targets] < 0)], depth + 1
    return depths
