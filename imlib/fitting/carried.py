"""Carries what campaigns have shown over into a fit for the next.

A curve keeps the shape that it had, and its level and its tilt are learned on a grid. Before each
campaign they may have drifted, so older evidence counts for less. Each offer counts by its user's
own keenness and organic rate, since a plan gives its discounts to unlike people. The withheld show
how far those organic rates were off.
"""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np
from scipy.special import logsumexp

from imlib.arrays import Array, is_in
from imlib.errors import InputError
from imlib.fitting.acceptance import knots_of
from imlib.fitting.carried_asks import asks_carried_over
from imlib.fitting.estimates import estimate_of, rounded, with_delays
from imlib.inputs.score_table import ScoreTable
from imlib.ledger.evidence import silence_of
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.messages import mention_call
from imlib.model.priors import STATED_ERROR
from imlib.model.problem import ORGANIC
from imlib.request.curves import DEFAULT, chance_table
from imlib.request.fit import Alpha, CurvePoint, Fit
from imlib.request.money import FULL
from imlib.request.request import MOST_ORGANIC
from imlib.response.belief import LEVEL_DRIFT, between_knots, distinct_columns, fitted_chances
from imlib.response.calendar import redeemed_by
from imlib.response.chances import WORLDS
from imlib.response.response import Asked

_LEVELS, _TILTS = np.linspace(-4, 4, 321), np.linspace(-1, 1, 21)  # a log, and a power of c
# One time in twenty a level jumps, as after a change in the shop, by about a factor of two. Without
# jumps, a fall to 0.4 times the rate is fitted with an error of 0.4 on the log scale, and not 0.1.
_JUMP_CHANCE, _JUMP_SIZE = 0.05, 0.7
_TILT_DRIFT = 0.05  # without it, a slope that has changed is fitted with a fifth more error
_STATED_ERRORS = (STATED_ERROR, 0.2)  # of a stated curve's level and tilt, as a plan has them
_FACTORS = np.linspace(-3, 3, 31)  # on the organic rates, in deviations
# Judgements of those rates' error on the log scale: where orders give them, where they are known
# in another way, and where they are not known.
_ERROR_WITH_ORDERS, _ERROR_IF_KNOWN, _ERROR_IF_UNKNOWN = 0.1, 0.5, 1.5
_LEAST_CHANCE = 1e-4  # keeps logarithms finite
_GUESSED_ORGANIC = 0.03  # the rate that a holdout scales, where nobody was believed to buy anyway
# Offers are grouped by their rates, in so many steps to a factor of e: sent ones, and the withheld.
_STEPS_OF_SENT, _STEPS_OF_WITHHELD = 4, 20


def carried_over(
    ledgers: Sequence[Ledger], base: Fit | None, seed: int, scores: ScoreTable | None = None
) -> Fit:
    """Return a fit that holds what these campaigns have shown. The earliest comes first.

    It starts from `base`, or else from what the first campaign assumed. `scores` take the place of
    the last campaign's, and get the level that was learned.
    """
    if any(each.problem.asks for each in ledgers):
        return asks_carried_over(ledgers, base)
    random, shown = np.random.default_rng([seed, 7]), [*map(_CouponEvidence.of, ledgers)]
    last = ledgers[-1]
    if not any(len(each.counts) for each in shown):
        raise InputError(
            "no coupon has an answer or has been out for a day, so they show no rate yet; say up "
            f"to which date the redemptions are reported, with {mention_call('next', as_of=None)}"
        )
    kept = base or last.problem.fit or Fit([], None, [])
    discounts = np.concatenate([each.discounts for each in shown])
    menu = np.array(last.problem.pricing.menu) / FULL
    knots = knots_of(np.concatenate([np.unique(discounts), kept.draws.knots, menu]))
    starts = _curves_of_a_fit(base, knots) if base else {}
    for ledger in ledgers:
        starts = _curves_assumed(ledger, knots) | starts
    curves, points, tried = {}, [], dict(kept.draws.tried)
    for name, start in sorted(starts.items()):
        own = [each.of_segment(name) for each in shown]
        curves[name] = drawn = _learned(start, knots, own, random)
        offered = np.concatenate([np.repeat(each.discounts, each.counts) for each in own])
        if span := [*tried.get(name, ()), *offered.tolist()]:
            tried[name] = [min(span), max(span)]
        counts = np.bincount(
            knots.searchsorted(offered - 1e-9).clip(max=len(knots) - 1), minlength=len(knots)
        )
        ends = rounded(np.quantile(drawn, [0.5, 0.025, 0.975], axis=0).T)
        points += [
            CurvePoint(name, knot, chance, low, high, count)
            for knot, (chance, low, high), count in zip(
                knots.tolist(), ends, counts.tolist(), strict=True
            )
        ]
    draws = replace(
        kept.draws,
        knots=knots.tolist(),
        curves={name: rounded(own, 6) for name, own in curves.items()},
        tried=tried,
        coupon_share=None,
        daily_orders=None,
        answers_of=None,
        adopters_of=None,
        is_of_this_season=None,
    )
    withheld = sum(each.withheld for each in shown)
    notes = [f"The control arm is the {withheld:,} offers that were withheld."] * bool(withheld)
    fit = replace(kept, curves=points, notes=notes, draws=draws, backtest=[])
    if last.response.delays and last.clock.today:
        fit = with_delays(fit, last.response.delays.by_world)
    fit = _with_organic(fit, ledgers, shown, random)
    return _with_scores(_with_word_of_mouth(fit, last), last, scores, base)


@dataclass(frozen=True)
class _CouponEvidence:
    """One campaign's coupons, grouped by kind, and what its holdout says of their organic rates."""

    names: Array  # of their curves
    discounts: Array
    refused: Array  # the highest that their users had refused before
    reach: Array  # their keenness, times the share of the persuaded who have redeemed by now
    anyway: Array  # a row for each factor: the chance of a use on an order that came anyway
    counts: Array
    taken: Array
    factors: Array
    log_weights: Array  # of the factors
    withheld: int  # of whom it is known whether they bought

    @classmethod
    def of(cls, ledger: Ledger) -> "_CouponEvidence":
        problem, response, seen = ledger.problem, ledger.response, ledger.evidence.seen
        is_buyers_curve = (seen.offers.stages == 2) | (not problem.assumptions.agent_curves)
        seen = seen.take((seen.until > 0) & is_buyers_curve)
        if problem.has_delays:  # used or not, each has had so many days
            days = silence_of(seen.offers, ledger.clock.trusted).days
            seen = seen._replace(until=np.maximum(seen.until, days))
        asked, passed = seen.offers.asked, np.ones(len(seen.until))
        if response.delays:
            rows, kinds = distinct_columns(*seen.silence)
            passed = redeemed_by(response.delays.by_world, seen.silence.take(rows)).mean(0)[kinds]
        factors, log_weights, withheld = _organic_factors(ledger)
        rates = _organic_rates(ledger, seen.offers.asked, withheld > 0)
        reach = response.curves.keenness(*asked[:3]) * passed
        names, numbers = problem.curve_names[2]
        steps = (np.round(_STEPS_OF_SENT * np.log(own + _LEAST_CHANCE)) for own in (reach, rates))
        rows, kinds = distinct_columns(
            numbers[asked.positions], asked.amounts, seen.offers.refused, seen.until, *steps
        )
        counts = np.bincount(kinds)
        reach, rates = (np.bincount(kinds, own) / counts for own in (reach, rates))
        return cls(
            np.array(names, object)[numbers[asked.positions[rows]]],
            asked.amounts[rows] / FULL,
            seen.offers.refused[rows] / FULL,
            reach,
            np.minimum(
                response.within(np.outer(factors, rates), seen.until[rows]), 1 - _LEAST_CHANCE
            ),
            counts,
            np.bincount(kinds, seen.is_taken),
            *(factors, log_weights, withheld),
        )

    def of_segment(self, name: str) -> "_CouponEvidence":
        """Return one segment's coupons. The default curve gets all, unless it is a segment too."""
        rows = (self.names == name) | (name == DEFAULT and DEFAULT not in self.names)
        by_kind = "names", "discounts", "refused", "reach", "counts", "taken"
        own = {name: getattr(self, name)[rows] for name in by_kind}
        return replace(self, anyway=self.anyway[:, rows], **own)

    def log_likelihoods(self, knots: Array, curves: Array) -> Array:
        """Return each curve's log-likelihood, averaged over the factors on the organic rates."""
        found = np.empty((len(self.factors), len(curves)))
        chances, before = (fitted_chances(knots, curves, c) for c in (self.discounts, self.refused))
        chances = np.maximum(chances - before, 0) / np.maximum(1 - before, _LEAST_CHANCE)
        unmoved = np.maximum(1 - chances * self.reach, _LEAST_CHANCE)
        silent = np.log(unmoved) @ (self.counts - self.taken)
        is_used = self.taken > 0
        for row, anyway in enumerate(self.anyway):
            used = (
                np.log1p(-unmoved[:, is_used] * (1 - anyway[is_used]) + 1e-12) @ self.taken[is_used]
            )
            found[row] = used + silent + np.log1p(-anyway) @ (self.counts - self.taken)
        return np.asarray(logsumexp(found + self.log_weights[:, None], axis=0))


def _organic_rates(ledger: Ledger, asked: Asked, is_checked: bool) -> Array:
    """Return the believed organic rates, or a guess if they are 0 and a holdout `is_checked`."""
    rates = ledger.response.organic_rates(asked)
    return rates if rates.any() or not is_checked else _GUESSED_ORGANIC * (asked.stages == 2)


def _organic_factors(ledger: Ledger) -> tuple[Array, Array, int]:
    """Return factors on the organic rates, their log weights, and how many withheld offers tell."""
    problem, response, books = ledger.problem, ledger.response, ledger.books
    numbers = np.flatnonzero(ledger.offers.fates == Fate.WITHHELD)
    offers, nodes = ledger.offers.take(numbers), ledger.nodes_of(numbers)
    period = problem.calendar.period if problem.calendar else 1
    # Each counts from their own round, since a round is chosen from those who have not bought yet.
    if books.last_day is not None and problem.has_repeats:
        firsts = np.array([books.bought_on.get(node, np.inf) for node in nodes.tolist()])
        days = (books.last_day - offers.sent_on) * (firsts >= offers.sent_on)
        bought = firsts < books.last_day
    else:
        is_dated = problem.has_delays and ledger.clock.today > 0
        days = ledger.clock.today - offers.sent_on if is_dated else np.full(len(nodes), period)
        days, bought = days * (ledger.seen_through > 0), is_in(nodes, ledger.adopters)
    offers, days, bought = offers.take(days > 0), days[days > 0], bought[days > 0]
    if not len(days):
        return np.ones(1), np.zeros(1), 0
    is_known = ORGANIC not in problem.missing and response.organic_rates(offers.asked).any()
    error = (
        _ERROR_WITH_ORDERS
        if problem.has_repeats
        else _ERROR_IF_KNOWN
        if is_known
        else _ERROR_IF_UNKNOWN
    )
    sending = 1 - np.array([0, *ledger.holdouts])[offers.rounds]
    weights = sending / (1 - sending)  # each stands for so many who were sent theirs
    weights *= weights.sum() / (weights**2).sum()
    rates = _organic_rates(ledger, offers.asked, True)
    steps = np.round(_STEPS_OF_WITHHELD * np.log(rates + _LEAST_CHANCE))
    rows, kinds = distinct_columns(steps, days)
    yes, no = (np.bincount(kinds, weights * own) for own in (bought, ~bought))
    logs = np.linspace(-8, 8, 801)
    intensities = np.outer(np.exp(logs), rates[rows])
    chances = (
        response.within(intensities, days[rows])
        if problem.has_repeats
        else intensities * days[rows] / period
    )
    chances = chances.clip(1e-9, 1 - _LEAST_CHANCE)
    # One time in twenty the rates are far off, so that a large holdout always has the last word.
    prior = np.logaddexp(
        -((logs / error) ** 2) / 2,
        np.log(_JUMP_CHANCE * error / _ERROR_IF_UNKNOWN) - (logs / _ERROR_IF_UNKNOWN) ** 2 / 2,
    )
    scores = np.log(chances) @ yes + np.log1p(-chances) @ no + prior
    shares = np.exp(scores - logsumexp(scores))
    mean = shares @ logs
    deviation = np.sqrt(shares @ (logs - mean) ** 2)
    log_weights = -(_FACTORS**2) / 2
    return np.exp(mean + deviation * _FACTORS), log_weights - logsumexp(log_weights), len(days)


def _curves_of_a_fit(fit: Fit, knots: Array) -> dict[str, Array]:
    curves = fit.draws.curves.items()
    return {name: fitted_chances(fit.draws.knots, drawn, knots) for name, drawn in curves}


def _curves_assumed(ledger: Ledger, knots: Array) -> dict[str, Array]:
    """Draws of each curve, as the campaign began. One that was certain has a single row."""
    assumed, found = ledger.problem.assumptions, {}
    for name in {DEFAULT, *ledger.problem.curve_names[2][0]}:
        if assumed.belief and name in assumed.belief.curves:
            drawn = assumed.belief.curves[name].by_world
            found[name] = between_knots(assumed.belief.knots, drawn, knots)
        else:
            found[name] = chance_table(assumed.points.row_of(name), np.round(knots * FULL))
    return found


def _learned(
    start: Array, knots: Array, shown: Sequence[_CouponEvidence], random: np.random.Generator
) -> Array:
    """Return draws of a curve after these campaigns, given the draws `start` from before them."""
    logs = np.log(np.maximum(start, _LEAST_CHANCE))
    shape, sizes = logs.mean(axis=0), np.log(knots) - np.log(knots).mean()
    tilts = (logs - shape) @ sizes / max(sizes @ sizes, 1e-9)
    errors = ((logs - shape).mean(axis=1).std(), tilts.std()) if len(start) > 1 else _STATED_ERRORS
    levels, tilts = (own.ravel() for own in np.meshgrid(_LEVELS, _TILTS, indexing="ij"))

    def curves_at(levels: Array, tilts: Array) -> Array:
        chances = np.exp(shape + levels[:, None] + np.outer(tilts, sizes))
        return np.maximum.accumulate(np.minimum(chances, 1), axis=1)

    def blurring(grid: Array, deviation: float) -> Array:
        steps = np.exp(-(((grid[:, None] - grid) / max(deviation, 0.01)) ** 2) / 2)
        return np.asarray(steps / steps.sum(axis=0))

    own_level, own_tilt = (
        blurring(g, d)[:, len(g) // 2] for g, d in zip((_LEVELS, _TILTS), errors, strict=True)
    )
    weights, candidates = np.outer(own_level, own_tilt), curves_at(levels, tilts)
    drifting = (1 - _JUMP_CHANCE) * blurring(_LEVELS, LEVEL_DRIFT) + _JUMP_CHANCE * blurring(
        _LEVELS, _JUMP_SIZE
    )
    for each in (each for each in shown if len(each.counts)):
        weights = drifting @ weights @ blurring(_TILTS, _TILT_DRIFT).T
        scores = np.log(weights + 1e-300) + each.log_likelihoods(knots, candidates).reshape(
            weights.shape
        )
        weights = np.exp(scores - logsumexp(scores))
    cells = random.choice(weights.size, WORLDS, p=weights.ravel() / weights.sum())
    steps = (np.ptp(grid[:2]) * random.uniform(-0.5, 0.5, WORLDS) for grid in (_LEVELS, _TILTS))
    return curves_at(levels[cells] + next(steps), tilts[cells] + next(steps))


def _with_word_of_mouth(fit: Fit, last: Ledger) -> Fit:
    belief, stored = last.believed.assumptions.belief, last.problem.graph.facts.rule.alpha
    if not (belief and belief.influence and belief.mean_influence and stored):
        return fit
    drawn = np.minimum(belief.influence.by_world.ravel() * stored, 1)
    alpha = replace(fit.alpha or Alpha(0, 0, 0, 0, 0, 0), **asdict(estimate_of(drawn)))
    return replace(fit, alpha=alpha, draws=replace(fit.draws, alpha=rounded(drawn, 6)))


def _with_organic(
    fit: Fit,
    ledgers: Sequence[Ledger],
    shown: Sequence[_CouponEvidence],
    random: np.random.Generator,
) -> Fit:
    """Return the fit with the organic rate of the latest holdout, or else the known one."""
    pairs = [*zip(ledgers, shown, strict=True)]
    ledger, own = next((pair for pair in reversed(pairs) if pair[1].withheld), pairs[-1])
    problem, rate = ledger.problem, ledger.believed.assumptions.organic_rate
    if not own.withheld and (
        fit.draws.everyone or ORGANIC in ledger.missing or not problem.is_real
    ):
        return fit
    factors = random.choice(own.factors, WORLDS, p=np.exp(own.log_weights))
    rate = rate or _GUESSED_ORGANIC * bool(own.withheld)
    hazards = -np.log1p(-np.minimum(rate * factors, MOST_ORGANIC))
    estimate = estimate_of(-np.expm1(-hazards))
    draws = replace(fit.draws, everyone=rounded(hazards, 10), unseen=rounded(hazards, 10))
    days = float(problem.calendar.period) if problem.calendar else None
    return replace(fit, organic=estimate, days=days, draws=draws)


def _with_scores(fit: Fit, last: Ledger, given: ScoreTable | None, base: Fit | None) -> Fit:
    """Return the fit with the users' scores, scaled to the rates that were learned."""
    table = given or last.problem.request.scores or (base.score_table if base else None)
    if table is None:
        return replace(fit, score_table=None, draws=replace(fit.draws, scores_hash=None))
    none = table.chances[:, :1]
    added = (table.chances[:, 1:] - none) / np.maximum(1 - none, 1e-12)
    learned = _curves_of_a_fit(fit, table.discounts[1:])[DEFAULT].mean(axis=0)
    added = np.minimum(added * learned / np.maximum(np.maximum(added, 0).mean(axis=0), 1e-12), 1)
    if fit.organic and none.any():
        none = np.minimum(none * fit.organic.estimate / none.mean(), 1 - _LEAST_CHANCE)
    chances = np.hstack([none, (none + (1 - none) * added).clip(0, 1)]).round(6)
    scores = ScoreTable(table.name, table.users, table.discounts, chances, is_fitted=True)
    return replace(
        fit, score_table=scores, draws=replace(fit.draws, scores_hash=scores.fingerprint)
    )
