"""The work of `imlib calibrate`: gather a past campaign, and fit the model to it."""

from dataclasses import asdict, replace

import numpy as np

from imlib.arrays import NOBODY
from imlib.campaign.state import State
from imlib.cli import shared
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.fitting.past import Past, answered_offers, fitted
from imlib.graph.reading import GraphOptions
from imlib.inputs.answers import read_past_offers
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.tables import UserTable
from imlib.model.lookup import UserLookup
from imlib.report.results import Result
from imlib.storage.locations import Location, locate


def calibrate(flags: shared.Flags, out: Location | None) -> Result:
    seed, engine = check_whole("the seed", flags["seed"], 0), shared.engine_of(flags)
    if (flags["offers"] is None) == (flags["campaign"] is None):
        raise InputError("give either --offers FILE or --campaign DIR")
    notes: list[str] = []
    past = (_of_files if flags["campaign"] is None else _of_campaign)(flags, engine, notes)
    result = fitted(past, engine, seed)
    points = result["curves"]
    if out is not None:
        out.make_folder()
        (out / "curve-points.csv").write(as_csv([*points[0]], ([*p.values()] for p in points)))
    return result | {"notes": notes + result["notes"]}


def _of_files(flags: shared.Flags, engine: Engine, notes: list[str]) -> Past:
    if (flags["graph"] is None) != (flags["adopted"] is None):
        raise InputError("fitting alpha takes both a GRAPH and --adopted")
    offers, read = read_past_offers(flags["offers"])
    tables = shared.tables_of(flags, "curves", "adopted", "customers")
    segments = UserTable.of("curves", tables["curves"]).as_mapping()
    past = Past(offers, segments, bool(flags["curves"]))
    graph = None
    if flags["graph"] is None:
        _refuse_given(flags, ["customers", "skip_unknown"], "without a GRAPH")
    else:
        graph = shared.graph_of(flags, engine)
        lookup = UserLookup(graph, flags["skip_unknown"])
        won = {offer.user: offer.where for offer in offers if offer.accepted and offer.stage == 2}
        seeds = lookup.known(
            UserTable("", [*won], [None] * len(won), [*won.values()]), "offered user"
        )
        groups = (
            lookup.known(UserTable.of(name, tables[name]), what)
            for name, what in (("adopted", "adopter"), ("customers", "customer"))
        )
        past = replace(past, cascades=(graph, seeds, next(groups), next(groups)))
        notes += lookup.notes
    shared.tell_assumptions(graph, tables.values(), read)
    return past


def _refuse_given(flags: shared.Flags, names: list[str], when: str) -> None:
    for name in (*names, *asdict(GraphOptions())):
        if flags.get(name) is not None and flags[name] is not False:
            option = "GRAPH" if name == "graph" else f"--{name.replace('_', '-')}"
            raise InputError(f"{option} does not apply {when}")


def _of_campaign(flags: shared.Flags, engine: Engine, notes: list[str]) -> Past:
    _refuse_given(flags, ["graph", "customers"], "with --campaign, which has its own")
    tables = shared.tables_of(flags, "curves", "adopted")
    state = State.open(locate(flags["campaign"]), engine)
    problem, ledger = state.planner.problem, state.ledger
    positions = np.concatenate([NOBODY, *(issued.adopting for issued in ledger.rounds)])
    lookup, won = (
        UserLookup(problem.graph, flags["skip_unknown"]),
        problem.neighbourhood.nodes[positions],
    )
    adopters = np.union1d(
        ledger.adopters, lookup.known(UserTable.of("adopted", tables["adopted"]), "adopter")
    )
    notes += lookup.notes
    segments = tables["curves"].as_mapping() if tables["curves"] else problem.curve_names
    offers = answered_offers(problem, ledger)
    past = Past(offers, segments, bool(flags["curves"]), ledger.terms.probe_stage)
    shared.tell_assumptions(None, tables.values())
    if tables["adopted"] or (len(adopters) > len(won) > 0 and problem.graph.facts.rule.alpha):
        return replace(past, cascades=(problem.graph, won, adopters, problem.audience.customers))
    notes.append("Alpha is not fitted: that takes a graph under alpha, and a report of adopters.")
    return past
