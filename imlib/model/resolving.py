"""The step from a request to a problem, which looks every id up in the graph."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from imlib.arrays import is_in, without
from imlib.errors import InputError, counted, quoted
from imlib.graph.network import Graph, no_graph
from imlib.inputs.scores import refuse_what_are_no_scores
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.model.asking import new_customers
from imlib.model.erasure import Erasure
from imlib.model.lookup import UserLookup
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.priors import fitted_name, segment_names, with_uncertainty
from imlib.model.problem import CURVE, DEFAULT_ROUNDS, ORGANIC, Problem
from imlib.model.shopping import refuse_an_unknown_basket, refuse_other_ids, with_shoppers
from imlib.model.users import KnownUsers
from imlib.request.curves import DEFAULT, SHAPES, CurvePoints
from imlib.request.pricing import Pricing
from imlib.request.request import NAMES, TABLES, Request
from imlib.response.assumptions import Assumptions
from imlib.response.scores import Scores


@dataclass(frozen=True)
class UsersSoFar:
    """The users whom a running campaign's events name, by id."""

    named: Sequence[str] = ()  # in any event; those who are not in the graph become outsiders
    offered: Sequence[str] = ()  # they stay in the neighbourhood
    introduced: Mapping[str, Sequence[str]] = field(default_factory=dict)
    erasure: Erasure | None = None


def resolved(
    request: Request, graph: Graph | None, skip_unknown: bool, has_agents: bool = True
) -> Problem:
    """Without `has_agents`, the accessible users are those who get an offer, whatever they said."""
    lookup = UserLookup(graph, skip_unknown)
    refuse_what_cannot_apply(request, lookup.users.graph, NAMES)
    if request.alpha is None and lookup.users.graph.states_alpha:
        request = replace(request, alpha=lookup.users.graph.facts.rule.alpha)
    if not lookup.users.graph.num_nodes:
        if not request.terms.direct and request.terms.price:
            raise InputError(
                f"{mention('direct', False)} does not apply without a GRAPH, as there are no "
                "friends"
            )
        terms = replace(request.terms, direct=True, defaults=request.terms.defaults | {"direct"})
        request = replace(request, terms=terms)
    contacts = lookup.settled(request.table("accessible"))
    if request.terms.direct or (request.scores and not has_agents):
        lookup.admit(contacts)
    if request.scores:
        lookup.check_kind_of_ids(request.scores.name, request.scores.users)
    so_far = UsersSoFar()
    if not has_agents:
        nodes = lookup.users.nodes_of(contacts.users)
        so_far = UsersSoFar(offered=lookup.users.ids_of(nodes[nodes >= 0]))
    if request.orders:
        refuse_other_ids(request.orders.name, request.orders.users, lookup.users)
    problem = _resolved(replace(request, accessible=contacts), lookup, so_far, has_agents)
    refuse_an_unknown_basket(request, problem.audience)
    return problem


def refuse_what_cannot_apply(request: Request, graph: Graph, names: Collection[str]) -> None:
    """For the options of these names, which are new. A stored campaign keeps what it has."""
    if "redeem_days" in names or "valid_days" in names:
        request.terms.refuse_a_delay_beyond_expiry()
    if "scores" in names and request.scores:
        refuse_what_are_no_scores(request.scores, request.organic)
    for_agents = {
        "split": request.split is not None,
        "agent_reward": request.terms.agent_reward,
        "agent_curves": request.table("agent_curves").users,
        "introduce_rate": request.introduce_rate < 1,
    }
    for name in (n for n in for_agents if for_agents[n] and n in names and not graph.num_nodes):
        raise InputError(f"{mention(name)} does not apply without a GRAPH, as there are no agents")


def restored(graph: Graph, request: Request, so_far: UsersSoFar) -> Problem:
    """The problem of a campaign's request, on a graph that may have lost some of the users."""
    users = KnownUsers(graph, erasure=so_far.erasure)
    if so_far.erasure and graph.num_nodes and (strays := so_far.erasure.strays_in(graph)):
        request = request.amended({"exclude": strays})
    if request.admits_untied:
        users = users.including(request.table("accessible").users.ascending())
    lookup = UserLookup(users.including(so_far.named), True, is_stored=True)
    lookup.admits_untied = request.admits_untied
    return _resolved(request, lookup, so_far)


def without_a_graph(request: Request, so_far: UsersSoFar) -> Problem:
    """Enough of a problem for a ledger to fold events on: the terms, and those whom events name."""
    users, terms = UserTable.of("accessible", so_far.named), replace(request.terms, learn=False)
    bare = Request(accessible=users, budget=request.budget, terms=terms, admits_untied=True)
    return restored(no_graph(), bare, so_far)


def _settled(request: Request, lookup: UserLookup) -> Request:
    """Return the request with its tables as they are meant, and all who said no as excluded."""
    given = (name for name in TABLES if getattr(request, name) is not None)
    tables: dict[str, Any] = {name: lookup.settled(request.table(name)) for name in given}
    tables |= {n: replace(own, barred=frozenset()) for n, own in tables.items() if own.barred}
    if request.scores:
        lookup.barred |= request.scores.barred
    if barred := lookup.barred_users():
        listed = tables.get("exclude") or request.table("exclude")
        tables["exclude"] = listed.joined(barred)
    return replace(request, **tables, admits_untied=lookup.admits_untied)


def _resolved(
    request: Request, lookup: UserLookup, so_far: UsersSoFar, has_agents: bool = True
) -> Problem:
    users, terms, points = lookup.users, request.terms, request.points
    contacts = lookup.settled(request.table("accessible"))
    nodes = lookup.accessible(contacts) if has_agents else lookup.known(contacts, "offered user")
    # Beside points, a name without any is a slip, unless the user has asked to learn it.
    learns_names = terms.learn and not (points.by_name and "learn" in terms.defaults)
    segments = segment_names(request.fit, learns_names)
    curves = lookup.curves("curves", request.curves, points, segments)
    agent_curves = lookup.curves("agent_curves", request.agent_curves, points, segments)
    default_value = None if terms.give else request.default_value
    audience = lookup.audience(request.customers, request.values, default_value, terms.price)
    if terms.give:
        audience, shoppers = new_customers(request, users, audience, nodes), None
    else:
        audience, shoppers = with_shoppers(request, users, audience, nodes)
    lookup.notes += [
        doubt for own in (request.scores, request.orders) if own for doubt in own.doubts
    ]
    lookup.known(request.table("exclude"), "excluded user")
    request = replace(_settled(request, lookup), alpha=_stated_alpha(request, users.graph))
    excluded = users.known_among(request.table("exclude").users)
    allowed, left_out = without(nodes, excluded), nodes[is_in(nodes, excluded)]
    if not has_agents:
        allowed = left_out = nodes[:0]
    elif not len(allowed) and not so_far.offered and not so_far.erasure:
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
        scored = users.nodes_of(request.scores.users)
        scores = Scores.of(request.scores, scored, len(users), around.nodes, pricing.levels(100))
    offered = around.ids
    if has_agents and near[0]:
        offered = around.ids.take(around.accessible)
    points, lacks_curve = _with_default(request, near[0], offered)
    stated = Assumptions(
        points, near[0], near[1], request.organic, request.introduce_rate, request.alpha
    )
    has_organic = request.organic is not None or bool(request.fit and request.fit.draws.everyone)
    has_organic |= shoppers is not None and shoppers.rates is not None
    lacking = {CURVE: lacks_curve, ORGANIC: not has_organic and scores is None}
    if terms.give:
        lacking = {CURVE: not (request.fit and request.fit.draws.asks)}
    missing = tuple(rate for rate in lacking if lacking[rate] and request.is_real)
    problem = Problem(
        request=request,
        users=users,
        pricing=pricing,
        audience=audience,
        excluded=excluded,
        neighbourhood=around,
        stated=stated,
        assumptions=stated,
        curve_names={},
        scores=scores,
        shoppers=shoppers,
        missing=missing,
        has_pilot=bool(missing) and terms.learn and has_agents,
        rounds=DEFAULT_ROUNDS if has_agents else 1,
        held=users.held(request.held),
        skipped=len(contacts.users) - len(nodes),
        notes=lookup.notes,
    )
    return with_uncertainty(problem)


def _with_default(
    request: Request, names: Mapping[str, str], contacts: Sequence[str]
) -> tuple[CurvePoints, bool]:
    """The points with the curve of unlisted users, and whether anyone still lacks a curve."""
    points, chosen = request.points, request.default_curve
    fitted = map(fitted_name, request.fit.draws.curves if request.fit else ())
    known = {*points.by_name, *SHAPES, *fitted, *[DEFAULT] * bool(request.scores)}
    if chosen is not None:
        if chosen not in known:
            choices = ", ".join(sorted(known)[:12])
            raise InputError(f"{mention('default_curve')} {quoted(chosen)} is not one of {choices}")
        if DEFAULT in points.by_name and chosen != DEFAULT:
            raise InputError(
                f"{mention('default_curve')} does not apply: {mention('curve_points')} defines "
                "`default`"
            )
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
        raise InputError(f"{mention('alpha')} does not apply. {cause}")
    return request.alpha
