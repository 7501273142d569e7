"""The step from a request to a problem, which looks every id up in the graph, and the step back."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imlib.arrays import is_in, without
from imlib.errors import InputError, counted, flag_of, quoted
from imlib.graph.network import Graph
from imlib.inputs.scores import refuse_what_are_no_scores
from imlib.model.assumptions import Assumptions
from imlib.model.curves import DEFAULT, SHAPES, CurvePoints
from imlib.model.fit import stored_form
from imlib.model.lookup import UserLookup
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.model.priors import fitted_name, segment_names, with_uncertainty
from imlib.model.problem import CURVE, DEFAULT_ROUNDS, ORGANIC, Beside, OutOfReach, Problem
from imlib.model.request import Request
from imlib.model.scores import Scores
from imlib.model.terms import IN_MONEY
from imlib.model.users import KnownUsers


@dataclass(frozen=True)
class UsersSoFar:
    """The users whom a running campaign's events name, by id."""

    named: Sequence[str] = ()  # in any event; those who are not in the graph become outsiders
    offered: Sequence[str] = ()  # they stay in the neighbourhood
    introduced: Mapping[str, Sequence[str]] = field(default_factory=dict)


def resolved(
    request: Request, graph: Graph | None, skip_unknown: bool, has_agents: bool = True
) -> Problem:
    """Without `has_agents`, the accessible users are those who get an offer, whatever they said."""
    lookup = UserLookup(graph, skip_unknown)
    request.terms.refuse_a_delay_beyond_expiry()
    if request.scores:
        refuse_what_are_no_scores(request.scores, request.organic)
    if request.alpha is None and lookup.users.graph.states_alpha:
        request = replace(request, alpha=lookup.users.graph.facts.rule.alpha)
    if not lookup.users.graph.num_nodes:
        if not request.terms.direct and request.terms.price:
            raise InputError("--no-direct does not apply without a GRAPH, as there are no friends")
        refuse_terms_for_agents(
            split=request.split is not None,
            agent_reward=request.terms.agent_reward,
            agent_curves=request.agent_curves.users,
            introduce_rate=request.introduce_rate < 1,
        )
        request = replace(
            request,
            terms=replace(request.terms, direct=True, defaults=request.terms.defaults | {"direct"}),
        )
    contacts = lookup.settled(request.accessible)
    if (
        request.terms.direct
        or (request.scores and not has_agents)
        or not lookup.users.graph.num_nodes
    ):
        lookup.admit(contacts)
    if request.scores:
        lookup.check_kind_of_ids(request.scores.name, request.scores.users)
    so_far = UsersSoFar()
    if not has_agents:
        nodes = lookup.users.nodes_of(contacts.users)
        so_far = UsersSoFar(offered=lookup.users.ids_of(nodes[nodes >= 0]))
    return _resolved(replace(request, accessible=contacts), lookup, so_far, has_agents)


def refuse_terms_for_agents(**are_given: object) -> None:
    """For a campaign that has no graph."""
    for name in (name for name, is_given in are_given.items() if is_given):
        raise InputError(f"{flag_of(name)} does not apply without a GRAPH, as there are no agents")


def restored(graph: Graph, arguments: Mapping[str, Any], so_far: UsersSoFar) -> Problem:
    """The problem of `as_arguments`, on a graph that may have lost some of the users."""
    request, users = Request.stored(arguments), KnownUsers(graph)
    if arguments.get("admits_untied"):
        users = users.including(sorted(request.accessible.users))
    lookup = UserLookup(users.including(so_far.named), True, is_stored=True)
    lookup.admits_untied = bool(arguments.get("admits_untied"))
    return _resolved(request, lookup, so_far)


def _resolved(
    request: Request, lookup: UserLookup, so_far: UsersSoFar, has_agents: bool = True
) -> Problem:
    users, terms, points = lookup.users, request.terms, request.curve_points
    contacts = lookup.settled(request.accessible)
    nodes = lookup.accessible(contacts) if has_agents else lookup.known(contacts, "offered user")
    # Beside points, a name without any is a slip, unless the user has asked to learn it.
    learns_names = terms.learn and not (points.by_name and "learn" in terms.defaults)
    segments = segment_names(request.fit, learns_names)
    curves = lookup.curves("curves", request.curves, points, segments)
    agent_curves = lookup.curves("agent_curves", request.agent_curves, points, segments)
    audience = lookup.audience(
        request.customers, request.values, request.default_value, terms.price
    )
    if request.scores:
        lookup.barred |= request.scores.barred
        lookup.notes += request.scores.doubts
    excluded = np.union1d(lookup.known(request.exclude, "excluded user"), lookup.barred_nodes())
    allowed, left_out = without(nodes, excluded), nodes[is_in(nodes, excluded)]
    if not has_agents:
        allowed = left_out = nodes[:0]
    elif not len(allowed) and not so_far.offered:
        raise InputError(f"{contacts.name}: every accessible user is excluded")
    if len(left_out):
        lookup.notes.append(f"Left out {counted(len(left_out), 'accessible user')}, as excluded.")
    around = Neighbourhood.around(
        users, allowed, audience.customers, excluded, so_far.offered, so_far.introduced
    )
    near = [
        {user: own[user] for user in around.ids if user in own} if own else {}
        for own in (curves, agent_curves)
    ]
    pricing, scores = Pricing.of(terms), None
    if request.scores:
        scores = Scores.of(request.scores, users, around.nodes, pricing.levels(100))
    offered = around.ids
    if has_agents and near[0]:
        offered = [around.ids[position] for position in around.accessible.tolist()]
    points, lacks_curve = _with_default(request, near[0], offered)
    alpha = _stated_alpha(request, users.graph)
    stated = Assumptions(points, near[0], near[1], request.organic, request.introduce_rate, alpha)
    has_organic = request.organic is not None or bool(request.fit and request.fit.draws.everyone)
    has_organic |= scores is not None
    lacking = {CURVE: lacks_curve, ORGANIC: not has_organic}
    missing = tuple(rate for rate in lacking if lacking[rate] and request.is_real)
    unknown = lookup.skipped.get
    problem = Problem(
        users=users,
        budget=request.budget,
        split=request.split,
        terms=terms,
        pricing=pricing,
        audience=audience,
        excluded=excluded,
        neighbourhood=around,
        stated=stated,
        assumptions=stated,
        curve_names={},
        fit=request.fit,
        scores=scores,
        is_real=request.is_real,
        missing=missing,
        has_pilot=bool(missing) and terms.learn and has_agents,
        rounds=DEFAULT_ROUNDS if has_agents else 1,
        beside=Beside(request.beside, *users.held(request.held)),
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
            default_curve=request.default_curve,
            admits_untied=lookup.admits_untied,
        ),
        skipped=len(contacts.users) - len(nodes),
        notes=lookup.notes,
    )
    return with_uncertainty(problem)


def _with_default(
    request: Request, names: Mapping[str, str], contacts: Sequence[str]
) -> tuple[CurvePoints, bool]:
    """The points with the curve of unlisted users, and whether anyone still lacks a curve."""
    points, chosen = request.curve_points, request.default_curve
    fitted = map(fitted_name, request.fit.draws.curves if request.fit else ())
    known = {*points.by_name, *SHAPES, *fitted, *[DEFAULT] * bool(request.scores)}
    if chosen is not None:
        if chosen not in known:
            choices = ", ".join(sorted(known)[:12])
            raise InputError(f"--default-curve {quoted(chosen)} is not one of {choices}")
        if DEFAULT in points.by_name and chosen != DEFAULT:
            raise InputError("--default-curve does not apply: --curve-points defines `default`")
        points, known = replace(points, default=chosen), known | {DEFAULT}
    if request.is_real and DEFAULT not in known and contacts and names.keys() >= {*contacts}:
        commonest = Counter(names[user] for user in contacts).most_common(1)[0][0]
        points, known = replace(points, default=commonest), known | {DEFAULT}
    return points, not known >= {DEFAULT, *names.values()}


def _stated_alpha(request: Request, graph: Graph) -> float | None:
    """None where the graph says as much. An α of 1 is what a graph has when nobody has said."""
    rule = graph.facts.rule
    if request.alpha is None or request.alpha == rule.alpha != 1:
        return None
    if not rule.alpha or not graph.num_nodes:
        cause = rule if graph.num_nodes else "There is no graph."
        raise InputError(f"--alpha does not apply. {cause}")
    return request.alpha


def as_arguments(problem: Problem) -> dict[str, Any]:
    """Plain data by id, and the scores, from which `restored` makes the same problem."""
    ids_of, values, others = problem.users.ids_of, problem.audience.values, problem.out_of_reach
    assumed = problem.stated
    worth = dict(zip(ids_of(values.nodes), (values.weights * values.unit).tolist(), strict=True))
    beside = problem.beside
    rare = {
        "alpha": assumed.alpha,
        "default_curve": others.default_curve,
        "scores": problem.scores and problem.scores.table,
        "beside": [*beside.folders] or None,
        "held": dict(zip(ids_of(beside.nodes), beside.until.tolist(), strict=True)) or None,
        "is_real": problem.is_real or None,
        "admits_untied": others.admits_untied or None,
    }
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
        **{name: value for name, value in rare.items() if value is not None},
        "customers": [*ids_of(problem.audience.customers), *others.customers],
        "exclude": [*ids_of(problem.excluded), *others.exclude],
        "values": {**worth, **others.values} or None,
        "default_value": others.default_value,
    }


def as_keywords(problem: Problem) -> dict[str, Any]:
    """Those from which a call makes the same problem, with its defaults still defaults."""
    terms = problem.terms
    turned_off = {name: getattr(terms, name) for name in IN_MONEY}
    return as_arguments(problem) | turned_off | dict.fromkeys(terms.defaults)
