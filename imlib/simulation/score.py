"""Scores offers that are made directly: whoever accepts adopts and starts a cascade."""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, quoted
from imlib.graph.network import Graph
from imlib.graph.thresholds import check_model
from imlib.inputs.tables import UserTable
from imlib.model.curves import CurvePoints, chances
from imlib.model.lookup import UserLookup
from imlib.model.pricing import Pricing
from imlib.simulation.runs import Limits, check_runs, run_until_precise
from imlib.simulation.spread import Spread, summary
from imlib.simulation.world import offer_cascades


def score(
    graph: Graph,
    offers: Any,
    curves: Any = None,
    seed: int = 0,
    runs: int | None = None,
    *,
    curve_points: Any = None,
    price: float | None = None,
    customers: Any = None,
    values: Any = None,
    default_value: float | None = None,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    precision: float | None = None,
    model: str = "ic",
) -> Spread:
    """The spread of `offers`, a mapping from users to discounts. The tables are as in `Problem`.

    Without `runs`, cascades are simulated until the mean is within `precision` (2 %). `model` is
    "ic", the independent cascade, or "lt", the linear threshold model.
    """
    lookup = UserLookup(graph, bool(skip_unknown))
    seed, runs = check_whole("the seed", seed, 0), check_runs(runs)
    if runs is not None and precision is not None:
        raise InputError("--precision does not apply when --runs fixes the number of cascades")
    precision = Sampling(DEFAULT_PRECISION if precision is None else precision).precision
    table, shapes = UserTable.of("offers", offers), UserTable.of("curves", curves)
    discounts = [
        check_number(f"{line}: the discount for {quoted(user)}", value, 0, 1)
        for user, value, line in zip(table.users, table.values, table.lines, strict=True)
    ]
    points = CurvePoints.of(curve_points)
    rows = points.rows(points.names_of(shapes), table.users, Pricing())
    nodes = lookup.nodes(table, "offered user")
    lookup.nodes(shapes, "curve")
    audience = lookup.audience(customers, values, default_value, Pricing.of(price).price)
    for row in np.flatnonzero(np.isin(nodes, audience.customers)).tolist():
        raise InputError(f"{table.lines[row]}: user {quoted(table.users[row])} is a customer")
    for note in lookup.notes:
        logging.getLogger("imlib").warning(note)
    accepting = chances(rows, np.array(discounts))
    task = offer_cascades(seed, audience, nodes[nodes >= 0], accepting[nodes >= 0])
    play = partial(chosen_engine(engine).map, graph, replace(task, model=check_model(model)))
    limits = Limits.of_cascades(graph.num_nodes, len(nodes))
    outcomes = run_until_precise(play, runs, precision, limits)
    return Spread(**summary(outcomes, audience, graph.num_nodes))
