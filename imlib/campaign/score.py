"""Scores offers that are made directly: whoever accepts adopts and starts a cascade."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from imlib.campaign.spread import Limits, Spread, check_runs, run_until_precise
from imlib.campaign.world import offer_cascades
from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, quoted
from imlib.graph.network import Graph
from imlib.inputs.tables import UserTable
from imlib.model.curves import chances, curve_names, curve_rows
from imlib.model.problem import check_graph
from imlib.model.users import known_nodes


def score(
    graph: Graph,
    offers: Mapping[Any, float] | UserTable,
    curves: Mapping[Any, str] | UserTable | None = None,
    seed: int = 0,
    runs: int | None = None,
    *,
    engine: Engine | str | None = None,
    precision: float | None = None,
) -> Spread:
    """The spread of offering each user their discount.

    Without `runs`, cascades are simulated until the mean is within `precision` (2 %).
    """
    check_graph(graph)
    seed, runs = check_whole("the seed", seed, 0), check_runs(runs)
    if runs is not None and precision is not None:
        raise InputError("--precision does not apply when --runs fixes the number of cascades")
    precision = Sampling(DEFAULT_PRECISION if precision is None else precision).precision
    table = UserTable.of("offers", offers, valued=True)
    discounts = [
        check_number(f"{place}: the discount for {quoted(user)}", value, 0, 1)
        for user, value, place in zip(table.users, table.values, table.places, strict=True)
    ]
    shapes = UserTable.of("curves", {} if curves is None else curves, valued=True)
    rows = curve_rows(curve_names(shapes), table.users)
    nodes = known_nodes(graph, table, skip_unknown=False)
    known_nodes(graph, shapes, skip_unknown=False)
    task = offer_cascades(seed, nodes, chances(rows, np.array(discounts)))
    play = partial(chosen_engine(engine).map, graph, task)
    spreads = run_until_precise(play, runs, precision, Limits.of_cascades(len(nodes)))
    return Spread.of(spreads, graph.num_nodes)
