"""A past campaign, and the curves and α that fit it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from imlib import progress
from imlib.arrays import Array
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.fitting.acceptance import fit_curve
from imlib.fitting.influence import Alpha, fit_alpha
from imlib.graph.network import Graph
from imlib.inputs.answers import PastOffer
from imlib.model.curves import DEFAULT, MOST_CURVES, curve_name
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.model.offers import ACCEPTED, OPEN
from imlib.model.problem import Problem

_FEW_OFFERS = 30


@dataclass(frozen=True)
class Past:
    offers: list[PastOffer]
    segments: Mapping[str, str]
    lists_everyone: bool  # whether `segments` is meant to
    probe_stage: int | None = 1
    cascades: tuple[Graph, Array, Array, Array] | None = None  # with seeds, adopters and customers


def answered_offers(problem: Problem, ledger: Ledger) -> list[PastOffer]:
    ids = problem.neighbourhood.ids
    return [
        PastOffer(f"round {number}", ids[position], stage, amount / FULL, answer == ACCEPTED, "")
        for number, issued in enumerate(ledger.rounds, 1)
        for position, stage, amount, answer in zip(
            issued.positions, issued.stages, issued.amounts, issued.answers, strict=True
        )
        if answer != OPEN
    ]


def fitted(past: Past, engine: Engine, seed: int) -> dict[str, Any]:
    """The keys `curves`, `alpha` and `notes`."""
    notes = []
    offers = [offer for offer in past.offers if offer.discount > 0]
    if not offers:
        raise InputError("no offer with a discount has an answer")
    if free := len(past.offers) - len(offers):
        notes.append(f"Left out {counted(free, 'offer')} of no discount: a curve starts at 0.")
    if again := len(offers) - len({replace(offer, where="") for offer in offers}):
        notes.append(
            f"Counted {counted(again, 'offer')} with the same user, discount and answer as another."
        )
    unlisted = sum(not offer.curve and offer.user not in past.segments for offer in offers)
    if unlisted and past.lists_everyone:
        notes.append(
            f"{unlisted:,} of {counted(len(offers), 'offer')} went to users who are not in "
            "--curves, and count only for the default curve."
        )
    by_curve: dict[str, list[PastOffer]] = {}
    for offer in offers:
        name = curve_name(offer.curve or past.segments.get(offer.user, ""))
        by_curve.setdefault(name, []).append(offer)
    if len(by_curve) >= MOST_CURVES:
        raise InputError(
            f"there are {len(by_curve):,} segments, and the limit is {MOST_CURVES - 1}"
        )
    by_curve = {name: by_curve[name] for name in sorted(by_curve)} | {DEFAULT: offers}
    with progress.step("Fitting curves"):
        points = [
            {"curve": name} | asdict(point)
            for name, own in by_curve.items()
            for point in fit_curve(own, past.probe_stage, seed)
        ]
    notes += [
        f"Curve {name!r} rests on only {counted(len(own), 'offer')}."
        for name, own in by_curve.items()
        if len(own) < _FEW_OFFERS
    ]
    alpha = past.cascades and fit_alpha(*past.cascades, engine, seed)
    return {"curves": points, "alpha": alpha and asdict(alpha), "notes": notes + _on(alpha)}


def _on(alpha: Alpha | None) -> list[str]:
    notes = []
    if alpha and alpha.unexplained:
        notes.append(
            f"Left out {counted(alpha.unexplained, 'adopter')} to whom no chain of adopters leads "
            "from an accepted offer. If many adopt by themselves, alpha is overstated."
        )
    if alpha and alpha.low == 1:
        notes.append("More users adopted than any alpha explains.")
    return notes
