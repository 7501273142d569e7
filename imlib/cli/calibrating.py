"""The work of `imlib calibrate`: gather a past campaign, and fit the model to it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np

from imlib import progress
from imlib.arrays import NOBODY, Array
from imlib.calibrate.acceptance import fit_curve
from imlib.calibrate.influence import Alpha, fit_alpha
from imlib.campaign.state import State
from imlib.cli import shared
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole, counted
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.answers import PastOffer, read_past_offers
from imlib.inputs.locations import Location, locate
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.tables import UserTable
from imlib.model.curves import DEFAULT, MOST_CURVES, curve_name
from imlib.model.money import FULL
from imlib.model.offers import ACCEPTED, OPEN
from imlib.model.users import Roll
from imlib.report.results import Result

_FEW_OFFERS = 30


@dataclass(frozen=True)
class _Past:
    offers: list[PastOffer]
    segments: Mapping[str, str]
    probe_stage: int | None = 1
    cascades: tuple[Graph, Array, Array, Array] | None = None  # with seeds, adopters and customers


def calibrate(flags: shared.Flags, out: Location | None) -> Result:
    seed, engine = check_whole("the seed", flags["seed"], 0), shared.engine_of(flags)
    if (flags["offers"] is None) == (flags["campaign"] is None):
        raise InputError("give either --offers FILE or --campaign DIR")
    notes: list[str] = []
    past = (_of_files if flags["campaign"] is None else _of_campaign)(flags, engine, notes)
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
    if unlisted and flags["curves"]:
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
    if out is not None:
        out.make_folder()
        (out / "curve-points.csv").write(as_csv([*points[0]], ([*p.values()] for p in points)))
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


def _of_files(flags: shared.Flags, engine: Engine, notes: list[str]) -> _Past:
    if (flags["graph"] is None) != (flags["adopted"] is None):
        raise InputError("fitting alpha takes both a GRAPH and --adopted")
    offers, read = read_past_offers(flags["offers"])
    tables = shared.tables_of(flags, "curves", "adopted", "customers")
    past = _Past(offers, UserTable.of("curves", tables["curves"]).as_mapping())
    graph = None
    if flags["graph"] is None:
        _refuse_given(flags, ["customers", "skip_unknown"], "without a GRAPH")
    else:
        graph = shared.graph_of(flags, engine)
        roll = Roll(graph, flags["skip_unknown"])
        won = {offer.user: offer.where for offer in offers if offer.accepted and offer.stage == 2}
        seeds = roll.known(
            UserTable("", [*won], [None] * len(won), [*won.values()]), "offered user"
        )
        groups = (
            roll.known(UserTable.of(name, tables[name]), what)
            for name, what in (("adopted", "adopter"), ("customers", "customer"))
        )
        past = replace(past, cascades=(graph, seeds, next(groups), next(groups)))
        notes += roll.notes
    shared.tell_assumptions(graph, tables.values(), read)
    return past


def _refuse_given(flags: shared.Flags, names: list[str], when: str) -> None:
    for name in (*names, *asdict(GraphOptions())):
        if flags.get(name) is not None and flags[name] is not False:
            option = "GRAPH" if name == "graph" else f"--{name.replace('_', '-')}"
            raise InputError(f"{option} does not apply {when}")


def _of_campaign(flags: shared.Flags, engine: Engine, notes: list[str]) -> _Past:
    _refuse_given(flags, ["graph", "customers"], "with --campaign, which has its own")
    tables = shared.tables_of(flags, "curves", "adopted")
    state = State.open(locate(flags["campaign"]), engine)
    problem, ledger = state.setting.problem, state.ledger
    around, offers, seeds = problem.neighbourhood, [], [NOBODY]
    for number, issued in enumerate(ledger.rounds, 1):
        seeds.append(
            around.nodes[issued.places[(issued.stages == 2) & (issued.answers == ACCEPTED)]]
        )
        rows = zip(issued.places, issued.stages, issued.amounts, issued.answers, strict=True)
        offers += [
            PastOffer(
                f"round {number}", around.ids[place], stage, amount / FULL, answer == ACCEPTED, ""
            )
            for place, stage, amount, answer in rows
            if answer != OPEN
        ]
    roll, won = Roll(problem.graph, flags["skip_unknown"]), np.concatenate(seeds)
    adopters = np.union1d(
        ledger.adopters, roll.known(UserTable.of("adopted", tables["adopted"]), "adopter")
    )
    notes += roll.notes
    segments = tables["curves"].as_mapping() if tables["curves"] else problem.curve_names
    past = _Past(offers, segments, ledger.terms.probe_stage)
    shared.tell_assumptions(None, tables.values())
    if tables["adopted"] or (len(adopters) > len(won) > 0 and problem.graph.facts.rule.alpha):
        return replace(past, cascades=(problem.graph, won, adopters, problem.audience.customers))
    notes.append("Alpha is not fitted: that takes a graph under alpha, and a report of adopters.")
    return past
