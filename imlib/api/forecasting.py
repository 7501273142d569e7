"""`imlib.forecast` and `imlib.score`."""

from dataclasses import replace
from typing import Any

import numpy as np

from imlib.api.arguments import READING, business_of, graph_of, taking, tell_assumptions
from imlib.coverage.settings import DEFAULT_PRECISION, Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, quoted
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.graph.thresholds import check_model
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import user_table
from imlib.ledger.costs import Costs
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.model.problem import Problem
from imlib.model.resolving import resolved
from imlib.policies.catalog import AnyPolicy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.request.money import FULL
from imlib.request.request import OF_A_SCORE, Request
from imlib.response.response import Asked
from imlib.simulation.fixed_offers import FixedOffers
from imlib.simulation.forecast import Forecast, Simulated
from imlib.simulation.model_checks import checks_not_passed, fit_advice
from imlib.simulation.notes import caveats
from imlib.simulation.planner import Planner, refuse_without_curves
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
    planner = Planner.of(problem, policy, seed, engine, sampling, may_pilot=False)
    planner.check_has_curves()
    return Simulated.afresh(with_split_settled(planner), runs).forecast


@taking(*OF_A_SCORE, *READING)
def score(
    graph: Any,
    offers: Any,
    curves: Any = None,
    seed: int = 0,
    runs: int | None = None,
    *,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    precision: float | None = None,
    model: str = "ic",
    **options: Any,
) -> Score:
    """The spread of `offers`, a mapping from users to discounts. The rest is as in `Problem`.

    `graph` is a `Graph`, a file under `read_graph`'s options, or None. Without `runs`, cascades are
    simulated until the mean is within `precision` (2 %). `model` is "ic", the independent cascade,
    or "lt", the linear threshold model.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> imlib.score(graph, {"bo": 1.0}).mean
    2.0
    """
    seed, runs = check_whole("the seed", seed, 0), check_runs(runs)
    if runs is not None and precision is not None:
        raise InputError(
            f"{mention('precision')} does not apply when {mention('runs')} fixes the number of "
            "cascades"
        )
    precision = Sampling(DEFAULT_PRECISION if precision is None else precision).precision
    rule, chosen = check_model(model), chosen_engine(engine, graph)
    source = None if isinstance(graph, Graph) else graph
    given = open_tables(options | {"offers": offers, "curves": curves, "graph": source})
    listed, business = user_table("offers", given["offers"]), business_of(given)
    given |= business
    graph = graph_of(graph, GraphOptions.of(given).for_a_problem_on(graph), chosen)
    table = UserLookup(graph, True).settled(listed)
    discounts = [
        check_number(f"{line}: the discount for {quoted(user)}", value, 0, 1)
        for user, value, line in zip(table.users, table.values, table.lines, strict=True)
    ]
    if given.get("fit") and given["fit"].alpha and rule != "ic":
        raise InputError(
            f"{mention('fit')} does not apply with {mention('model', 'lt')}: its α is that of a "
            "cascade"
        )
    request = Request.of(given | {"accessible": table, "budget": 0, "learn": False})
    problem = resolved(request, graph, bool(skip_unknown), has_agents=False)
    refuse_without_curves(problem)
    around, nodes = problem.neighbourhood, problem.users.nodes_of(table.users)
    for row in np.flatnonzero(np.isin(nodes, problem.audience.customers)).tolist():
        raise InputError(f"{table.lines[row]}: user {quoted(table.users[row])} is a customer")
    amounts = np.round(np.array(discounts, np.float64)[nodes >= 0] * FULL).astype(np.int64)
    asked = Asked.to_adopt(around.nodes.searchsorted(nodes[nodes >= 0]), amounts)
    charges = Costs.under(problem).of(2, amounts, positions=asked.positions)
    fixed = FixedOffers(problem, chosen, seed, asked, charges, model=rule)
    found = score_of(fixed, runs, precision, caveats(problem))
    names, own = problem.curve_names[2]
    used = [names[name] for name in own[asked.positions].tolist()]
    untried = checks_not_passed(problem.fit)
    untried += fit_advice(problem.fit, problem.stated, used, amounts / FULL)
    tell_assumptions(graph, [listed, *business.values()])
    return replace(found, notes=(*problem.notes, *found.notes, *untried))
