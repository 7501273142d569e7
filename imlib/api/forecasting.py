"""`imlib.forecast` and `imlib.score`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from imlib.api.arguments import business_of
from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, quoted
from imlib.graph.network import Graph
from imlib.graph.thresholds import check_model
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import user_table
from imlib.model.assumptions import Assumptions, checked_rates
from imlib.model.costs import Costs
from imlib.model.curves import DEFAULT, CurvePoints, chances
from imlib.model.lookup import UserLookup
from imlib.model.money import FULL
from imlib.model.pricing import Pricing
from imlib.model.priors import segment_names, with_uncertainty
from imlib.model.problem import Problem
from imlib.model.response import first_offers
from imlib.model.terms import Terms
from imlib.policies.catalog import AnyPolicy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.simulation.fixed_offers import FixedOffers
from imlib.simulation.forecast import Forecast, Simulated
from imlib.simulation.model_checks import fit_advice
from imlib.simulation.notes import caveats
from imlib.simulation.planner import Planner
from imlib.simulation.runs import check_runs
from imlib.simulation.score import Score, score_of
from imlib.simulation.splits import with_split_settled


def forecast(
    problem: Problem,
    policy: AnyPolicy = DEFAULT_POLICY,
    seed: int = 0,
    runs: int | None = None,
    *,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
) -> Forecast:
    """The final spread of the campaign that this problem, policy and seed would run.

    Without `runs`, campaigns are simulated until the mean is within `sampling.precision` (2 %).

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> imlib.forecast(imlib.Problem(graph, ["ann"], budget=1), "degree").mean
    3.0
    """
    planner = with_split_settled(Planner.of(problem, policy, seed, engine, sampling))
    return Simulated.afresh(planner, runs).forecast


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
    organic: float | None = None,
    margin: float | None = None,
    charge: str = "offered",
    contact_cost: float | None = None,
    fit: Any = None,
    encoding: str | None = None,
    user_column: str | None = None,
    columns: Mapping[str, str] | None = None,
    where: Iterable[str] | None = None,
    ignore: Iterable[str] | None = None,
) -> Score:
    """The spread of `offers`, a mapping from users to discounts. The rest is as in `Problem`.

    Without `runs`, cascades are simulated until the mean is within `precision` (2 %). `model` is
    "ic", the independent cascade, or "lt", the linear threshold model.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> imlib.score(graph, {"bo": 1.0}).mean
    2.0
    """
    terms, lookup = Terms.of(locals()), UserLookup(graph, bool(skip_unknown))
    seed, runs = check_whole("the seed", seed, 0), check_runs(runs)
    if runs is not None and precision is not None:
        raise InputError("--precision does not apply when --runs fixes the number of cascades")
    precision = Sampling(DEFAULT_PRECISION if precision is None else precision).precision
    given = open_tables(locals())
    given |= business_of(given)
    table = lookup.settled(user_table("offers", given["offers"]))
    points = CurvePoints.of(given["curve_points"])
    discounts = [
        check_number(f"{line}: the discount for {quoted(user)}", value, 0, 1)
        for user, value, line in zip(table.users, table.values, table.lines, strict=True)
    ]
    nodes = lookup.nodes(table, "offered user")
    fit, rule = given["fit"], check_model(model)
    if fit and fit.alpha and rule != "ic":
        raise InputError("--fit does not apply with --model lt: its α is that of a cascade")
    names = lookup.curves("curves", given["curves"], points, segment_names(fit, learns=False))
    stated = Assumptions(points, names, {}, **checked_rates(organic))
    assumed = with_uncertainty(stated, fit, False, lookup.users, table.users)
    audience = lookup.audience(given["customers"], given["values"], default_value, terms.price)
    for row in np.flatnonzero(np.isin(nodes, audience.customers)).tolist():
        raise InputError(f"{table.lines[row]}: user {quoted(table.users[row])} is a customer")
    made, amounts = nodes >= 0, np.array(discounts, np.float64)
    known = chances(assumed.curve_rows(table.users, Pricing()), amounts)
    persuading = first_offers(assumed, slice(None), amounts * FULL, known)
    fixed = FixedOffers(
        *(graph, chosen_engine(engine), seed, audience, assumed),
        *(nodes[made], persuading.take(made), Costs(terms).of(2, amounts[made] * FULL)),
        model=rule,
    )
    found = score_of(fixed, terms, runs, precision, caveats(graph, assumed, table.users))
    names_used = [assumed.curves.get(user, DEFAULT) for user in table.users]
    return replace(
        found, notes=(*lookup.notes, *found.notes, *fit_advice(fit, stated, names_used, amounts))
    )
