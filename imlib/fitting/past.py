"""Past offers and adoptions, and the `Fit` that they give."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.fitting.acceptance import Curves, knots_of
from imlib.fitting.arms import control_rates, refuse_falling_rates
from imlib.fitting.chain import run_chains
from imlib.fitting.checks import convergence
from imlib.fitting.delays import drawn_delays
from imlib.fitting.design import Design
from imlib.fitting.estimates import estimate_of, rounded, with_delays
from imlib.fitting.past_design import blocks_of, cluster_inflation
from imlib.fitting.population import ObservedNetwork, Population
from imlib.fitting.targeting import PastTest, targeting
from imlib.inputs.answers import PastOffer
from imlib.inputs.features import Features
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.messages import mention
from imlib.request.curves import DEFAULT, MOST_CURVES, curve_name
from imlib.request.fit import CurvePoint, Draws, Fit
from imlib.request.money import FULL
from imlib.response.belief import fitted_chances
from imlib.response.calendar import Silence, redeemed_by
from imlib.response.chances import WORLDS

_FEW_OFFERS = 30  # a curve on fewer gets a note: so many tell a rate of a half to ±18 points


@dataclass(frozen=True)
class Past:
    offers: list[PastOffer]
    segments: Mapping[str, str]
    lists_everyone: bool  # whether `segments` is meant to
    probe_stage: int | None = 1
    network: ObservedNetwork | None = None
    notes: list[str] = field(default_factory=list)
    is_a_trial: bool = False  # its discounts are taken to be random within each segment
    delays: Array | None = None  # draws of the median and the shape, from a campaign
    factors: Array | None = None  # on the curves, for each of those draws
    features: Features | None = None
    coupon_share: float = 1.0  # of those who bought anyway, who could use their coupon
    design: Design | None = None  # of the offers to adopt, in their order
    days: float | None = None  # over which the rates were seen


def answered_offers(ledger: Ledger, stages: tuple[int, ...]) -> tuple[list[PastOffer], Array]:
    """Return the offers as yes or no, and a factor on their rates for each draw of the delay.

    A coupon that still works has had only a share of its chance. So only as many of the silent ones
    count as refused as make the share of yeses that which is to be expected in the end.
    """
    ids, seen = ledger.problem.neighbourhood.ids, ledger.evidence.seen
    seen = seen.take(np.isin(seen.offers.stages, stages) & (seen.until > 0))
    delays, factors = ledger.response.delays, np.ones(WORLDS)
    is_kept = np.ones(len(seen.until), bool)
    if delays and len(is_kept):
        rounds = np.unique(seen.offers.rounds, return_inverse=True)[1]
        days = np.zeros((2, rounds.max() + 1))
        for row, column in enumerate(seen.silence):
            np.maximum.at(days[row], rounds, column)
        shares = redeemed_by(delays.by_world, Silence(*days))
        factors = (shares.mean(axis=0) @ np.bincount(rounds)) / (shares @ np.bincount(rounds))
        for number, share in enumerate(shares.mean(axis=0)):
            silent = np.flatnonzero((rounds == number) & ~seen.is_taken)
            kept = max(0.0, len(silent) - (1 - share) * np.sum(rounds == number)) / max(
                1, len(silent)
            )
            is_kept[silent] = np.diff(np.round(np.arange(len(silent) + 1) * kept)) > 0
    offers = seen.offers._replace(fates=np.where(seen.is_taken, Fate.ACCEPTED, Fate.REFUSED)).take(
        is_kept
    )
    columns = (offers.rounds, offers.positions, offers.stages, offers.amounts, offers.fates)
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    # A late yes shows that the higher probes which followed it were never needed.
    won = {(user, stage): n for n, user, stage, _, fate in reversed(rows) if fate == Fate.ACCEPTED}
    return [
        PastOffer(f"round {number}", ids[user], stage, amount / FULL, fate == Fate.ACCEPTED, "")
        for number, user, stage, amount, fate in rows
        if number <= won.get((user, stage), number)
    ], factors


def fitted(past: Past, engine: Engine, seed: int) -> Fit:
    found = targeting(past.features, _outcomes(past), seed) if past.features else None
    fit, delays = _fit_of_rates(past, engine, seed), past.delays
    if found:
        draws = replace(fit.draws, scores_hash=found.scores.fingerprint)
        checks = [*fit.checks, found.check]
        fit = replace(fit, score_table=found.scores, qini=found.qini, checks=checks, draws=draws)
    fit = replace(fit, days=fit.days or past.days)
    if days := [o.delay for o in past.offers if o.delay is not None and not _is_control(o)]:
        delays = drawn_delays(np.array(days), seed)
    if delays is None:
        return fit
    if not fit.draws.everyone:
        fit = replace(fit, draws=replace(fit.draws, coupon_share=past.coupon_share))
    return with_delays(fit, delays)


def _outcomes(past: Past) -> PastTest:
    """Return who bought with which discount. Without a control arm, users with no offer are one."""
    offers, network = [offer for offer in past.offers if offer.stage == 2], past.network
    users, is_randomized = [offer.user for offer in offers], any(map(_is_control, offers))
    discounts, bought = [o.discount for o in offers], [o.accepted for o in offers]
    if not is_randomized:
        if network is None or network.seen.item_count > 1:
            raise InputError(
                f"{mention('features')} needs to know who buys with no offer: give a control arm "
                f"among {mention('offers')}, as rows of discount 0, or a GRAPH with "
                f"{mention('adopted')}"
            )
        graph = network.graph
        others = np.setdiff1d(
            np.arange(graph.num_nodes), np.append(network.customers, graph.nodes_of(users))
        )
        users, discounts = [*users, *graph.ids_of(others)], [*discounts, *[0.0] * len(others)]
        bought = [*bought, *np.isin(others, network.seen.nodes)]
    design = past.design if is_randomized else None
    return PastTest(users, np.array(discounts), np.array(bought, bool), design)


def _fit_of_rates(past: Past, engine: Engine, seed: int) -> Fit:
    cells, notes = _by_cell(past)
    if past.is_a_trial:
        refuse_falling_rates([(name, own) for (name, _), own in cells.items()])
    paid = {key: own for key in cells if (own := [o for o in cells[key] if o.discount > 0])}
    offers = [offer for own in paid.values() for offer in own]
    world = Population(past.network, offers, past.coupon_share) if past.network else None
    groups, count = (world.offered, len(world.names)) if world else ({}, 0)
    curves = Curves([*paid.values()], past.probe_stage, groups, count) if offers else None
    chain = run_chains(
        curves, world.cascades if world else None, world.pairs if world else None, seed
    )
    chances, organic, weights = chain.curves, None, np.array([[len(cells[key]) for key in paid]])
    if curves and past.factors is not None:
        chances = np.minimum(chances * past.factors[:, None, None], 1)
    chances = _widened_for_clusters(past, chances)
    if curves and any(map(_is_control, past.offers)):
        # Those who got offers may buy more than the rest of the graph. The control arm tells.
        keys = *paid, *sorted(cells.keys() - paid)
        control = [[offer for offer in cells[key] if _is_control(offer)] for key in keys]
        anyway = _widened_for_clusters(past, control_rates(control, seed))
        organic = np.average(anyway, axis=1, weights=[len(cells[key]) for key in keys])
        counted_out = -np.expm1(-chain.hazards @ curves.shares)[:, None, None] if world else 0
        bought = counted_out + (1 - counted_out) * chances
        chances, weights = _uplifts(bought, anyway[:, : len(paid)], weights)
    by_curve = {
        name: [offer for key, own in paid.items() if key[0] == name for offer in own]
        for name, _ in paid
    }
    points, drawn = list[CurvePoint](), dict[str, Any]()
    if curves:
        points, drawn = _points(by_curve, curves.knots, _by_segment([*paid], chances, weights))
    segments: dict[str, list[str]] = {}
    for user, name in sorted(
        ({o.user: o.curve for o in offers if o.curve} | {**past.segments}).items()
    ):
        if curve_name(name) in by_curve.keys() - {DEFAULT}:
            segments.setdefault(curve_name(name), []).append(user)
    fit = Fit(points, None, [*past.notes, *notes], draws=Draws(**drawn, segments=segments))
    if world:
        fit = world.completed(fit, chain, engine, seed)
        return replace(fit, checks=[*fit.checks, convergence(chain)])
    fit = fit if chain.has_converged else replace(fit, checks=[convergence(chain)])
    if organic is None:
        return fit
    hazards = rounded(-np.log1p(-organic), 10)
    draws = replace(fit.draws, everyone=hazards, unseen=hazards)
    return replace(fit, organic=estimate_of(organic), draws=draws)


def _is_control(offer: PastOffer) -> bool:
    return offer.discount == 0 and offer.stage == 2


def _widened_for_clusters(past: Past, draws: Array) -> Array:
    """Return the draws of rates, spread further apart if whole clusters were assigned."""
    if past.design is None or not past.design.has_clusters:
        return draws
    bought = np.array([offer.accepted for offer in past.offers if offer.stage == 2])
    mean = draws.mean(axis=0)
    return np.clip(mean + (draws - mean) * cluster_inflation(past.design, bought), 0, 1 - 1e-6)


def _uplifts(bought: Array, anyway: Array, sizes: Array) -> tuple[Array, Array]:
    """Return each cell's uplift, which may be negative, and how many there would not buy anyway."""
    return (bought - anyway[:, :, None]) / (1 - anyway[:, :, None]), sizes * (1 - anyway)


def _by_segment(cells: list[tuple[str, int]], chances: Array, weights: Array) -> dict[str, Array]:
    """Return each segment's draws, as the mean of its cells'. The default curve covers everyone."""
    names = np.array([name for name, _ in cells], object)
    members = {name: names == name for name in names.tolist()} | {DEFAULT: names == names}
    shares = {name: weights * own / (weights @ own)[:, None] for name, own in members.items()}
    return {name: (chances * own[:, :, None]).sum(axis=1).clip(0) for name, own in shares.items()}


def _by_cell(past: Past) -> tuple[dict[tuple[str, int], list[PastOffer]], list[str]]:
    """The offers by segment, and by the block of strata within which their arms are comparable."""
    offers, notes = [offer for offer in past.offers if offer.discount > 0], []
    if not offers and (past.offers or not past.network):
        raise InputError("no offer with a discount has an answer")
    if control := sum(map(_is_control, past.offers)):
        notes.append(
            f"The control arm is {counted(control, 'row')} of no discount. A curve is what an "
            "offer adds to it."
        )
    unlisted = sum(not offer.curve and offer.user not in past.segments for offer in offers)
    if unlisted and past.lists_everyone:
        notes.append(
            f"{unlisted:,} of {counted(len(offers), 'offer')} went to users who are not in "
            f"{mention('curves')}, and count only for the default curve."
        )
    blocks = np.zeros(len(past.offers), np.int64)
    if past.design is not None:
        blocks[[offer.stage == 2 for offer in past.offers]] = blocks_of(past.design)
    cells: dict[tuple[str, int], list[PastOffer]] = {}
    by_curve: dict[str, list[PastOffer]] = {}
    for offer, block in zip(past.offers, blocks.tolist(), strict=True):
        name = curve_name(past.segments.get(offer.user) or offer.curve)
        by_curve.setdefault(name, []).append(offer)
        cells.setdefault((name, block), []).append(offer)
    if len(by_curve) >= MOST_CURVES:
        raise InputError(
            f"there are {len(by_curve):,} segments, and the limit is {MOST_CURVES - 1}"
        )
    by_curve = {name: by_curve[name] for name in sorted(by_curve)}
    notes += [
        f"Curve {name!r} rests on only {counted(len(own), 'offer')}."
        for name, own in (by_curve | {DEFAULT: offers}).items()
        if 0 < len(own) < _FEW_OFFERS
    ]
    cells = {key: cells[key] for key in sorted(cells)}
    # A block with no control arm shows no effect, where others of its segment can.
    compared = {key for key, own in cells.items() if len({*map(_is_control, own)}) > 1}
    names = {name for name, _ in compared}
    if lone := [key for key in cells if key not in compared and key[0] in names]:
        left_out = counted(sum(len(cells.pop(key)) for key in lone), "row")
        notes.append(f"Left out {left_out} in strata that lack the control arm, or have only that.")
    return cells, notes


def _points(
    by_curve: dict[str, list[PastOffer]], knots: Array, drawn: dict[str, Array]
) -> tuple[list[CurvePoint], dict[str, Any]]:
    """Return the points of the curves, and the fields of `Draws` that hold them."""
    tried = {name: np.array([o.discount for o in own]) for name, own in by_curve.items()}
    tried[DEFAULT] = np.concatenate([*tried.values()])
    points = []
    for name, discounts in tried.items():
        own = knots_of(discounts)
        at_own = fitted_chances(knots, drawn[name], own)
        counts = np.bincount(own.searchsorted(discounts), minlength=len(own))
        columns = own, at_own.mean(axis=0), *np.quantile(at_own, [0.025, 0.975], axis=0), counts
        points += [CurvePoint(name, *row) for row in zip(*map(rounded, columns), strict=True)]
    return points, {
        "knots": knots.tolist(),
        "curves": {name: rounded(own) for name, own in drawn.items()},
        "tried": {name: [float(own.min()), float(own.max())] for name, own in tried.items()},
    }
