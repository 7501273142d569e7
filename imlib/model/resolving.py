"""The step from a request to a problem, which looks every id up in the graph, and the step back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from imlib.errors import InputError, counted
from imlib.graph.network import Graph
from imlib.model.assumptions import Assumptions
from imlib.model.curves import numbered_names
from imlib.model.fit import stored_form
from imlib.model.lookup import UserLookup
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.model.priors import segment_names, with_uncertainty
from imlib.model.problem import OutOfReach, Problem
from imlib.model.request import Request
from imlib.model.users import KnownUsers


@dataclass(frozen=True)
class UsersSoFar:
    """The users whom a running campaign's events name, by id."""

    named: Sequence[str] = ()  # in any event; those who are not in the graph become outsiders
    offered: Sequence[str] = ()  # they stay in the neighbourhood
    introduced: Mapping[str, Sequence[str]] = field(default_factory=dict)


def resolved(request: Request, graph: Graph, skip_unknown: bool) -> Problem:
    return _resolved(request, UserLookup(graph, skip_unknown), UsersSoFar())


def restored(graph: Graph, arguments: Mapping[str, Any], so_far: UsersSoFar) -> Problem:
    """The problem of `as_arguments`, on a graph that may have lost some of the users."""
    users = KnownUsers(graph).including(so_far.named)
    return _resolved(Request.of(arguments), UserLookup(users, True, is_stored=True), so_far)


def _resolved(request: Request, lookup: UserLookup, so_far: UsersSoFar) -> Problem:
    users, terms, points = lookup.users, request.terms, request.curve_points
    contacts = lookup.settled(request.accessible)
    nodes = lookup.accessible(contacts)
    segments = segment_names(request.fit, terms.learn)
    curves = lookup.curves("curves", request.curves, points, segments)
    agent_curves = lookup.curves("agent_curves", request.agent_curves, points, segments)
    audience = lookup.audience(
        request.customers, request.values, request.default_value, terms.price
    )
    excluded = np.union1d(lookup.known(request.exclude, "excluded user"), lookup.barred_nodes())
    allowed, left_out = np.setdiff1d(nodes, excluded), np.intersect1d(nodes, excluded)
    if not len(allowed) and not so_far.offered:
        raise InputError(f"{contacts.name}: every accessible user is excluded")
    if len(left_out):
        lookup.notes.append(f"Left out {counted(len(left_out), 'accessible user')}, as excluded.")
    around = Neighbourhood.around(
        users, allowed, audience.customers, excluded, so_far.offered, so_far.introduced
    )
    near = [
        {user: own[user] for user in around.ids if user in own} for own in (curves, agent_curves)
    ]
    stated = Assumptions(points, near[0], near[1], request.organic, request.introduce_rate)
    assumed = with_uncertainty(stated, request.fit, terms.learn, users, around.ids)
    as_buyers = as_agents = numbered_names(assumed.curves, around.ids)
    if assumed.agent_curves:
        as_agents = numbered_names({**assumed.curves, **assumed.agent_curves}, around.ids)
    unknown = lookup.skipped.get
    return Problem(
        users=users,
        budget=request.budget,
        split=request.split,
        terms=terms,
        pricing=Pricing.of(terms),
        audience=audience,
        excluded=excluded,
        neighbourhood=around,
        stated=stated,
        assumptions=assumed,
        curve_names={1: as_agents, 2: as_buyers},
        fit=request.fit,
        out_of_reach=OutOfReach(
            accessible=[*unknown("accessible user", ()), *users.ids_of(left_out)],
            curves={user: name for user, name in curves.items() if user not in near[0]},
            agent_curves={user: name for user, name in agent_curves.items() if user not in near[1]},
            customers=[*unknown("customer", ())],
            exclude=sorted(
                {*unknown("excluded user", ()), *lookup.barred.difference(users.ids_of(excluded))}
            ),
            values={user: float(value) for user, value in unknown("valued user", {}).items()},
            default_value=request.default_value,
        ),
        skipped=len(contacts.users) - len(nodes),
        notes=lookup.notes,
    )


def as_arguments(problem: Problem) -> dict[str, Any]:
    """Plain data, by id, from which `restored` makes the same problem again."""
    ids_of, values, others = problem.users.ids_of, problem.audience.values, problem.out_of_reach
    assumed = problem.stated
    worth = dict(zip(ids_of(values.nodes), (values.weights * values.unit).tolist(), strict=True))
    return {
        "accessible": [*problem.accessible, *others.accessible],
        "budget": problem.budget,
        "split": problem.split,
        "curves": {**assumed.curves, **others.curves},
        "agent_curves": {**assumed.agent_curves, **others.agent_curves},
        "curve_points": assumed.points.as_arguments(),
        "organic": assumed.organic,
        "introduce_rate": assumed.introduce_rate,
        **({"fit": stored_form(problem.fit)} if problem.fit else {}),
        **problem.terms.given(),
        "customers": [*ids_of(problem.audience.customers), *others.customers],
        "exclude": [*ids_of(problem.excluded), *others.exclude],
        "values": {**worth, **others.values} or None,
        "default_value": others.default_value,
    }
