"""`imlib.calibrate`: gather a past campaign, and fit the model to it."""

from dataclasses import astuple, fields, replace
from typing import Any

import numpy as np

from imlib.api.arguments import (
    READING,
    check_names,
    graph_of,
    out_folder,
    reading_of,
    refuse_given,
    table_of,
    tell_assumptions,
)
from imlib.api.campaign import Campaign, as_campaign, snapshot_of
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_whole
from imlib.fitting.past import CurvePoint, Fit, Past, answered_offers, fitted
from imlib.graph.reading import GraphOptions
from imlib.inputs.answers import read_past_offers
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.tables import UserTable, text_as_path
from imlib.model.lookup import UserLookup
from imlib.storage.locations import PathLike


def calibrate(
    graph: Any = None,
    *,
    offers: Any = None,
    campaign: Campaign | PathLike | None = None,
    curves: Any = None,
    adopted: Any = None,
    customers: Any = None,
    skip_unknown: bool = False,
    out: PathLike | None = None,
    seed: int = 0,
    engine: Engine | str | None = None,
    **reading: Any,
) -> Fit:
    """Fit rising acceptance curves to past `offers`, or to those of a `campaign` of imlib's.

    `offers` has the columns user, discount and accepted, and `curves` puts users in segments. With
    a graph and all who `adopted`, α is fitted too. `out` is a folder for curve-points.csv.
    """
    check_names("calibrate", reading, READING)
    folder, seed = out_folder(out, "calibrate"), check_whole("the seed", seed, 0)
    chosen = chosen_engine(engine)
    if (offers is None) == (campaign is None):
        raise InputError("give either --offers FILE or --campaign DIR")
    if campaign is not None:
        given = {"graph": graph, "customers": customers, **reading}
        refuse_given(given, "with --campaign, which has its own")
    elif (graph is None) != (adopted is None):
        raise InputError("fitting alpha takes both a GRAPH and --adopted")
    elif graph is None:
        given = {"customers": customers, "skip_unknown": skip_unknown, **reading}
        refuse_given(given, "without a GRAPH")
    listed = {"curves": curves, "adopted": adopted, "customers": customers}
    tables = {name: table_of(name, each) for name, each in listed.items()}
    if campaign is not None:
        past = _of_campaign(as_campaign(campaign, chosen), tables, skip_unknown)
    else:
        past = _of_files(offers, graph, reading_of(reading), chosen, tables, skip_unknown)
    fit = fitted(past, chosen, seed)
    if folder is not None:
        folder.make_folder()
        header = [each.name for each in fields(CurvePoint)]
        (folder / "curve-points.csv").write(as_csv(header, map(astuple, fit.curves)))
    return fit


def _of_files(
    offers: Any,
    source: Any,
    reading: GraphOptions,
    engine: Engine,
    tables: dict[str, UserTable | None],
    skips: bool,
) -> Past:
    answered, read = read_past_offers(text_as_path(offers))
    segments = UserTable.of("curves", tables["curves"]).as_mapping()
    past, graph = Past(answered, segments, tables["curves"] is not None), None
    if source is not None:
        graph = graph_of(source, reading, engine)
        lookup = UserLookup(graph, bool(skips))
        won = {offer.user: offer.where for offer in answered if offer.accepted and offer.stage == 2}
        accepting = UserTable("", [*won], [None] * len(won), [*won.values()])
        seeds = lookup.known(accepting, "offered user")
        adopters = lookup.known(UserTable.of("adopted", tables["adopted"]), "adopter")
        customers = lookup.known(UserTable.of("customers", tables["customers"]), "customer")
        past = replace(past, cascades=(graph, seeds, adopters, customers), notes=lookup.notes)
    tell_assumptions(graph, tables.values(), read)
    return past


def _of_campaign(campaign: Campaign, tables: dict[str, UserTable | None], skips: bool) -> Past:
    now = snapshot_of(campaign)
    problem, ledger, graph = now.problem, now.ledger, now.problem.graph
    lookup = UserLookup(problem.users, bool(skips))
    won = problem.neighbourhood.nodes[ledger.offers.positions[ledger.offers.accepted(2)]]
    listed = lookup.known(UserTable.of("adopted", tables["adopted"]), "adopter")
    adopters, curves = np.union1d(ledger.adopters, listed), tables["curves"]
    segments = problem.assumptions.curves if curves is None else curves.as_mapping()
    # With curves of their own, agents' answers say nothing of anyone's curve as a buyer.
    offers = answered_offers(ledger, stages=(2,) if problem.assumptions.agent_curves else (1, 2))
    past = Past(offers, segments, curves is not None, ledger.rules.probe_stage, notes=lookup.notes)
    if problem.assumptions.organic:
        past.notes.append("The curves and α include those who would have bought anyway.")
    tell_assumptions(None, tables.values())
    if tables["adopted"] or (len(adopters) > len(won) > 0 and graph.facts.rule.alpha):
        nodes = (
            each[each < graph.num_nodes] for each in (won, adopters, problem.audience.customers)
        )
        return replace(past, cascades=(graph, next(nodes), next(nodes), next(nodes)))
    past.notes.append(
        "Alpha is not fitted: that takes a graph under alpha, and a report of adopters."
    )
    return past
