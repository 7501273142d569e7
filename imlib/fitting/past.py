"""A past campaign, and the curves and α that fit it."""

from collections.abc import Mapping
from dataclasses import astuple, dataclass, field, replace
from typing import ClassVar

import numpy as np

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
from imlib.model.offers import Fate
from imlib.records import Names, Shown

_FEW_OFFERS = 30


@dataclass(frozen=True)
class Past:
    offers: list[PastOffer]
    segments: Mapping[str, str]
    lists_everyone: bool  # whether `segments` is meant to
    probe_stage: int | None = 1
    cascades: tuple[Graph, Array, Array, Array] | None = None  # with seeds, adopters and customers
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class CurvePoint:
    """`offers` counts those above the point before, and up to this one."""

    curve: str
    discount: float
    chance: float
    low: float
    high: float
    offers: int


@dataclass(frozen=True, repr=False)
class Fit(Shown):
    """Each curve's points, and α if it was fitted. `low` to `high` is a 95 % interval."""

    _headline: ClassVar[Names] = ("curves", "alpha")
    _listed = "curves"

    curves: list[CurvePoint]
    alpha: Alpha | None
    notes: list[str]

    @property
    def curve_points(self) -> dict[str, list[tuple[float, float]]]:
        """As `Problem` takes them."""
        points: dict[str, list[tuple[float, float]]] = {}
        for point in self.curves:
            points.setdefault(point.curve, []).append((point.discount, point.chance))
        return points


def answered_offers(ledger: Ledger, stages: tuple[int, ...]) -> list[PastOffer]:
    """An offer that was closed counts as refused. An opt-out is no evidence on a curve."""
    ids, offers = ledger.problem.neighbourhood.ids, ledger.offers
    is_evidence = np.isin(offers.fates, (Fate.ACCEPTED, Fate.REFUSED, Fate.CLOSED))
    offers = offers.take(is_evidence & np.isin(offers.stages, stages))
    columns = (offers.rounds, offers.positions, offers.stages, offers.amounts, offers.fates)
    rows = list(zip(*(column.tolist() for column in columns), strict=True))
    # A late yes shows that the higher probes which followed it were never needed.
    won = {(user, stage): n for n, user, stage, _, fate in reversed(rows) if fate == Fate.ACCEPTED}
    return [
        PastOffer(f"round {number}", ids[user], stage, amount / FULL, fate == Fate.ACCEPTED, "")
        for number, user, stage, amount, fate in rows
        if number <= won.get((user, stage), number)
    ]


def fitted(past: Past, engine: Engine, seed: int) -> Fit:
    notes = list(past.notes)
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
            CurvePoint(name, *astuple(point))
            for name, own in by_curve.items()
            for point in fit_curve(own, past.probe_stage, seed)
        ]
    notes += [
        f"Curve {name!r} rests on only {counted(len(own), 'offer')}."
        for name, own in by_curve.items()
        if len(own) < _FEW_OFFERS
    ]
    alpha = past.cascades and fit_alpha(*past.cascades, engine, seed)
    return Fit(points, alpha, notes + _on(alpha))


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
