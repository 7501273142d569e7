"""What a running campaign's answers and adopters say of its assumptions.

Answers weigh each segment's curves and the delay together. Cascades weigh α by a quick
approximation, which takes the shortest chain of adopters for the true one; `calibrate --campaign`
does without that.
"""

from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import NOBODY, Array, is_in
from imlib.graph.influence import arcs_from
from imlib.ledger.evidence import Evidence, Ordering, Seen
from imlib.ledger.offers import Offers
from imlib.model.problem import Problem
from imlib.response.belief import KNOWN, Belief, Guesses, distinct_columns
from imlib.response.calendar import Silence, redeemed_by
from imlib.response.response import may_be_organic

_SLIP = 1e-4  # the chance of an answer or an adopter that the assumptions rule out
_STEPS = 200  # arcs are tallied by their probability, in steps of 1 / this on the square root
# Later rounds reach other people in other weeks. So however many redeem, a rate is never known
# better than from so many redemptions: to 5 %, which is also about the step between two guesses.
# Without this limit or that on buyers, the profit of `benchmarks/money.py` moves by 0.5 % or less.
# Its rates never drift, which is what the limits guard the budget against.
_MOST_REDEMPTIONS = 400
_MOST_BUYERS = 100  # the same for the organic rate, whose list of buyers is seldom exact
_AMOUNT_STEP = 5000  # half a per cent, in millionths
# Of two friends who adopted outside the chains, one may have won the other, so each counts as half.
# Counted whole, campaigns without evidence spend 3 % less and earn 1 % less (20 of that benchmark).
_WEIGHT_WITH_A_FRIEND = 0.5


def updated(
    problem: Problem,
    belief: Belief,
    evidence: Evidence,
    fitted: tuple[Evidence | None, Evidence | None] = (None, None),
) -> Belief:
    """Return the belief, reweighted by the evidence.

    `fitted` has the answers and adopters that the belief already holds through a fit. They are not
    counted twice.
    """
    old_answers, old_adopters = fitted
    influence, organic = _fits_to_adopters(problem, belief, evidence)
    if old_adopters:
        before = _fits_to_adopters(problem, belief, old_adopters)
        influence, organic = influence - before[0], organic - before[1]
    belief = replace(
        belief,
        influence=belief.influence and belief.influence.given(influence),
        organic=belief.organic and belief.organic.given(organic),
    )
    if not len(evidence.seen.until):
        return belief
    fits = _fits_to_answers(problem, belief, evidence.seen)
    if old_answers:
        for segment, before_ in _fits_to_answers(problem, belief, old_answers.seen).items():
            fits[segment] = fits.get(segment, 0) - before_
    return _given_answers(belief, fits)


def _given_answers(belief: Belief, fits: dict[int, Array]) -> Belief:
    """Return the belief with its curves and delay reweighted by the log-likelihoods `fits`.

    The curves are independent only at a given level of what they share. Taken for independent
    outright, many that are all too low would pass for quick redemptions, and overspend.
    """
    of_levels, by_level = belief.shared_levels
    # For each segment, the log-likelihood of each delay (a row) with each level (a column).
    scores = {
        segment: fit if segment == KNOWN else _log_of_sums(fit, by_level[segment].T)
        for segment, fit in fits.items()
    }
    joint = sum(scores.values(), np.log(of_levels)[None, :])
    delay = belief.delay and belief.delay.given(_log_of_sums(joint, np.ones(len(of_levels))))
    curves = dict(belief.curves)
    for segment, (name, own) in enumerate(belief.curves.items()):
        by_the_others = _log_of_sums(joint - scores.get(segment, 0), by_level[segment])
        fit = fits.get(segment, 0) + by_the_others - np.log(of_levels @ by_level[segment] + 1e-300)
        curves[name] = own.given_jointly_with(delay, fit) if delay else own.given(fit[0])
    return replace(belief, curves=curves, delay=delay)


def _log_of_sums(logs: Array, weights: Array) -> Array:
    """Return log(exp(logs) @ weights), without an underflow."""
    best = logs.max(axis=1, keepdims=True)
    sums = np.exp(logs - best) @ weights.reshape(len(weights), -1)
    return np.asarray(best + np.log(sums + 1e-300)).reshape(len(logs), *weights.shape[1:])


def _fits_to_answers(problem: Problem, belief: Belief, seen: Seen) -> dict[int, Array]:
    """By segment, the log-likelihood of each delay (a row) with each curve (a column)."""
    response, asked = problem.response, seen.offers.asked
    asked = asked._replace(amounts=_rounded_up(asked.amounts), refused=_rounded_up(asked.refused))
    timing = seen.is_taken, seen.since, seen.until, seen.valid_days
    rows, kinds = distinct_columns(*response.grouping_columns(asked, belief), *timing)
    counts, early = np.bincount(kinds), np.bincount(kinds, seen.is_early)
    anyway = np.bincount(kinds, response.organic_rates(asked, belief)) / counts
    keenness = np.bincount(kinds, problem.response.curves.keenness(*asked[:3])) / counts
    segments, fits = belief.segments[asked.stages[rows], asked.positions[rows]], {}
    for segment in np.unique(segments).tolist():
        if segment == KNOWN and not belief.delay:
            continue
        own = segments == segment
        chances = response.by_guess(belief, segment, asked.take(rows[own]), keenness[own])
        answers = _Answers(seen.take(rows[own]), counts[own], early[own], anyway[own])
        fits[segment] = answers.log_likelihoods(problem, belief.delay, chances)
    return fits


def _rounded_up(amounts: Array) -> Array:
    """Return the amounts rounded up to half a per cent, so that few kinds of offer are left."""
    return -(-amounts // _AMOUNT_STEP) * _AMOUNT_STEP


@dataclass(frozen=True)
class _Answers:
    """Offers grouped by kind.

    For each kind it has one offer, their number, how many are early, and their organic rate.
    """

    seen: Seen
    counts: Array
    early: Array
    anyway: Array

    def log_likelihoods(self, problem: Problem, delay: Guesses | None, chances: Array) -> Array:
        """Return the log-likelihood of each delay (a row) with each curve (a column).

        `chances` has a row for each curve, with the chance that each offer persuades.
        """
        seen, counts = self.seen, self.counts

        def by(days: Array) -> tuple[Array, Array]:
            """The chance of a yes within these days, as a slope on `chances` and a base."""
            organic = problem.response.within(self.anyway, days)
            silence = Silence(days, seen.valid_days)
            persuaded = redeemed_by(delay.values, silence) if delay else (days > 0)[None, :]
            return persuaded * (1 - organic), organic

        def summed(slopes: Array, bases: Array, rows: Array) -> Array:
            fits = slopes[:, None, rows] * chances[:, rows] + bases[rows]
            return np.einsum("dcr,r->dc", np.log(fits + _SLIP * 1e-2), counts[rows].astype(float))

        (slope, base), (slope_before, base_before) = by(seen.until), by(seen.since)
        is_silent, is_final = ~seen.is_taken & (seen.until > 0), seen.until == seen.valid_days
        fits = summed(slope - slope_before, base - base_before, seen.is_taken)
        fits += summed(-slope, 1 - base, is_silent & ~is_final)
        fits += summed(-slope[:1], 1 - base, is_silent & is_final)
        if early := self.early.sum():
            # Nobody knows how long these took, so they only rule out rates that are too low.
            whole_slope, whole_base = by(seen.valid_days)
            waiting = counts * ~seen.is_taken
            expected = np.einsum("dr,cr->dc", (whole_slope - slope) * waiting, chances)
            expected = np.clip(expected + ((whole_base - base) * waiting).sum(), 1e-9, early)
            fits += early * np.log(expected / early) + early - expected
        return fits / (1 + (counts[seen.is_taken].sum() + early) / _MOST_REDEMPTIONS)


def _fits_to_adopters(problem: Problem, belief: Belief, evidence: Evidence) -> tuple[Array, Array]:
    """The log-likelihoods of the guesses at the influence, and of those at the organic rate."""
    influence, organic = np.zeros(1), np.zeros(1)
    is_once = not problem.has_repeats
    if belief.organic and evidence.ordering:
        organic = _fits_to_orders(problem, belief.organic.values, evidence.ordering)
    if belief.organic and is_once and len(evidence.seen.until):
        organic = _fits_to_refusals(problem, belief.organic.values, evidence.seen)
    if evidence.organic_shares and (belief.influence or (belief.organic and is_once)):
        found = Spreading.of(problem, evidence.seen.offers, evidence.watched)
        if belief.influence:
            influence = found.of_influence(belief.influence.values)
        if belief.organic and is_once:
            organic = organic + found.of_organic(belief.organic.values, *evidence.organic_shares)
    return influence, organic


def _fits_to_orders(problem: Problem, rates: Array, seen: Ordering) -> Array:
    """The log-likelihood of each organic rate, by how many of those without a coupon ordered."""
    repeats = problem.assumptions.repeats
    assert repeats is not None
    counts = np.ones(len(repeats.orders), bool)
    counts[seen.offered] = counts[problem.audience.customers] = False
    ratios, users = _tallied(repeats.orders[counts] / max(repeats.rate, 1e-12))
    chances = problem.response.within(np.outer(rates, ratios), np.array(seen.days))
    buyers, expected = counts[seen.buyers].sum(), (chances * users).sum(axis=1)
    variance = (chances * (1 - chances) * users).sum(axis=1) + buyers**2 / _MOST_BUYERS + 1
    return np.asarray(-((buyers - expected) ** 2) / variance / 2 - np.log(variance) / 2)


def _fits_to_refusals(problem: Problem, rates: Array, seen: Seen) -> Array:
    """Return the log-likelihood of each organic rate, by the coupons that went unused.

    Whoever buys anyway uses a coupon that works, so the share who used one bounds the rate.
    """
    asked = seen.offers.asked
    own = may_be_organic(asked)
    yes = int((seen.is_taken | seen.is_early)[own].sum())
    exposures = (
        problem.response.organic_share(seen.until)
        * problem.response.organic_ratios[asked.positions]
    )
    if (no := exposures[own].sum() - yes) <= 0:
        return np.zeros(len(rates))
    rates = np.clip(rates, max(yes / (yes + no), 1e-12), 1 - 1e-12)
    return yes * np.log(rates) + no * np.log1p(-rates)


@dataclass(frozen=True)
class Spreading:
    """The arcs along which influence was seen to pass, or not to."""

    failed: Array  # probabilities of arcs to users who did not adopt
    failures: Array  # how many have each
    exposures: Array  # for each adopter in a chain, the summed arcs from those one step earlier
    unprompted: float  # adopters who began a chain without an offer
    background: float  # the share of all users who adopted outside the chains
    users: int

    @classmethod
    def of(cls, problem: Problem, offers: Offers, watched: Array) -> "Spreading":
        won = problem.neighbourhood.nodes[offers.positions[offers.accepted(2)]]
        parts = [
            (NOBODY, NOBODY, np.empty(0)),
            *arcs_from(problem.graph, watched[watched < problem.graph.num_nodes]),
        ]
        sources, targets, chances = map(np.concatenate, zip(*parts, strict=True))
        sources, is_inner = watched.searchsorted(sources), is_in(targets, watched)
        inner = sources[is_inner], watched.searchsorted(targets[is_inner])
        depths = depths_from(np.flatnonzero(np.isin(watched, won)), *inner, len(watched))
        is_step = (depths[inner[0]] >= 0) & (depths[inner[1]] == depths[inner[0]] + 1)
        exposures = np.bincount(inner[1], chances[is_inner] * is_step, len(watched))
        is_open = ~is_inner & ~is_in(targets, np.union1d(won, problem.audience.customers))
        failed, failures = _tallied(chances[is_open & (depths[sources] >= 0)])
        has_friend = np.bincount(inner[1], minlength=len(watched)) > 0
        unprompted = float(((depths < 0) * np.where(has_friend, _WEIGHT_WITH_A_FRIEND, 1)).sum())
        users = len(problem.users) - len(problem.audience.customers)
        return cls(
            failed, failures, exposures[depths > 0], unprompted, np.sum(depths < 0) / users, users
        )

    def of_influence(self, factors: Array) -> Array:
        """The log-likelihood of each factor on the stored arcs."""
        exposures, counts = _tallied(self.exposures)
        failing = np.maximum(1 - np.outer(factors, self.failed), _SLIP)
        escaping = np.maximum(1 - np.outer(factors, exposures), 0) * (1 - self.background)
        adopting = np.log(np.maximum(1 - escaping, _SLIP))
        return (np.log(failing) * self.failures).sum(axis=1) + (adopting * counts).sum(axis=1)

    def of_organic(self, rates: Array, least: float, most: float) -> Array:
        """The log-likelihood of each organic rate, if a share in this range has bought so far."""
        from scipy.special import gammainc  # slow to load

        weight = 1 / (1 + self.unprompted / _MOST_BUYERS)
        count, expected = self.unprompted * weight, np.maximum(rates * self.users, 1e-9) * weight
        if not least and not count:  # the list may leave organic buyers out altogether
            return np.log(1 - np.expm1(-expected) / expected)
        if least == most:
            return count * np.log(expected) - expected * most
        within = gammainc(count + 1, expected * most) - gammainc(count + 1, expected * least)
        return np.log(np.maximum(within, 0) / expected + 1e-300)


def _tallied(chances: Array) -> tuple[Array, Array]:
    """Return the mean and the count of each bin of these chances, leaving out empty bins."""
    steps = np.round(np.sqrt(chances) * _STEPS).astype(np.int64)
    counts = np.bincount(steps)
    return np.bincount(steps, chances)[counts > 0] / counts[counts > 0], counts[counts > 0]


def depths_from(seeds: Array, sources: Array, targets: Array, count: int) -> Array:
    """Return each node's distance from the nearest seed along these arcs, or -1 if unreached."""
    depths, depth = np.full(count, -1), 0
    while len(seeds):
        depths[seeds] = depth
        seeds, depth = targets[(depths[sources] == depth) & (depths[targets] < 0)], depth + 1
    return depths
