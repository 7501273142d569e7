"""Amendments: which of the asked changes are new, and which open offers they end."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.answering import opt_out
from imlib.campaign.dating import distrust_a_dead_list
from imlib.campaign.migration import has_curves_only_within_reach
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, check_whole, counted
from imlib.graph.network import Graph
from imlib.journal.entries import stored_form
from imlib.journal.journal import Entry
from imlib.ledger.costs import Charges
from imlib.ledger.events import Amended, Withdrawn
from imlib.ledger.evidence import silence_of
from imlib.ledger.ledger import Ledger
from imlib.messages import mention
from imlib.model.audience import checked_values
from imlib.model.lookup import UserLookup
from imlib.model.priors import fitted_name, segment_names
from imlib.model.problem import Problem
from imlib.model.resolving import refuse_what_cannot_apply
from imlib.model.shopping import refuse_other_ids
from imlib.policies.catalog import MOST_ROUNDS, policy
from imlib.request.fit import merged_fit
from imlib.request.options import checked
from imlib.request.plain_forms import digest, plain_value
from imlib.request.request import ADDING, NAMES, OPTIONS, TABLES, Request
from imlib.request.terms import TERMS
from imlib.simulation.splits import with_split_settled

AMENDABLE = (*NAMES, "rounds")
_ON_THE_RISK = {"budget", "overspend_risk", "price"}
_EVIDENCE = {"organic", "curve_points", "default_curve", "scores", "fit", "orders"}
_ROUNDS_TO_GO_ON = 2  # one to recruit, and one to offer


@dataclass(frozen=True)
class Change:
    """For a table, `before` and `after` count its rows."""

    name: str
    before: Any
    after: Any


@dataclass(frozen=True)
class NewGraph:
    graph: Graph
    reference: Entry | None  # None while the campaign is not stored


def with_changes(
    now: Snapshot, asked: Mapping[str, Any], new: NewGraph | None, skip_unknown: bool
) -> tuple[Snapshot, list[Change], list[str]]:
    """The campaign afterwards, what has changed, and notes. What is so already changes nothing."""
    fixed = ("give", "get", "max_uses", *("price", "valid_days") * bool(now.problem.asks))
    stated = checked(TERMS, asked)
    for name in (n for n in fixed if n in stated and stated[n] != getattr(now.problem.terms, n)):
        raise InputError(
            f"{mention(name)} cannot be amended, since asks go by it; plan another campaign "
            f"{mention('beside')} this one"
        )
    graph = new.graph if new else None
    lookup = UserLookup(replace(now.problem.users, graph=graph or now.problem.graph), skip_unknown)
    changes: dict[str, Any] = _checked(now, _with_what_follows(now, asked, graph), lookup)
    changes |= {"graph": new.reference} if new else {}

    def with_amendment(reopens: bool = False, risk: float | None = None) -> Snapshot:
        return now.after([stored_form(Amended(changes, reopens, risk), lookup.users)], graph)

    trial = with_amendment()
    if now.problem.has_pilot and not trial.problem.has_pilot:
        trial.planner.check_has_curves()
    if isinstance(changes.get("split"), str):
        changes["split"] = with_split_settled(trial.planner).problem.split
        trial = with_amendment()
    before, after = _options_of(now), _options_of(trial)
    changes = {
        name: value
        for name, value in changes.items()
        if name == "graph" or digest(before[name]) != digest(after[name])
    }
    if not changes:
        return now, [], lookup.notes
    for name in changes.keys() & {*ADDING}:
        changes[name] = sorted({*changes[name]}.difference(now.problem.request.table(name).users))
    reopens = _reopens(now, changes)
    limit, taken = trial.planner.policy.rounds, now.ledger.rounds
    if reopens and limit and "rounds" not in asked and limit < taken + _ROUNDS_TO_GO_ON:
        changes["rounds"] = after["rounds"] = min(
            taken + now.header["policy"]["rounds"], MOST_ROUNDS
        )
    withdrawn, risk = _withdrawn(trial.ledger, bool(changes.keys() & _ON_THE_RISK))
    draft = Draft.on(with_amendment(reopens, risk))
    if len(withdrawn):
        draft.add(Withdrawn(withdrawn))
    if changes.keys() & {"accessible", "graph"}:
        _extend_opt_outs(draft)
    if reopens:
        distrust_a_dead_list(draft)
    told = [Change(name, _shown(name, before[name]), _shown(name, after[name])) for name in changes]
    return draft.done(), told, [*lookup.notes, *draft.notes, *_notes(now, trial, changes)]


def _extend_opt_outs(draft: Draft) -> None:
    """An opt-out that matched nobody when it came covers the new users whom it nearly names."""
    users, around = draft.users, draft.snapshot.problem.neighbourhood
    nodes = np.array(sorted(draft.ledger.opted_out), np.int64)
    strays = users.ids_of(nodes[(nodes >= users.graph.num_nodes) & ~np.isin(nodes, around.nodes)])
    opt_out(
        draft, users.nodes_of([user for own in users.ids_like(strays).values() for user in own])
    )


def _checked(now: Snapshot, asked: Mapping[str, Any], lookup: UserLookup) -> dict[str, Any]:
    """The changes as plain data. Tables are checked here, while their lines are known."""
    problem, chosen = now.problem, now.planner.policy
    request = problem.request.amended(asked)
    request.terms.refuse_conflicts({n: value for n, value in asked.items() if value is not None})
    refuse_what_cannot_apply(request, lookup.users.graph, asked)
    if request.terms.price is not None and problem.terms.price is None:
        raise InputError(
            f"{mention('price')} does not apply: this campaign counts its budget in products"
        )
    if request.orders and problem.terms.price is None:
        raise InputError(f"{mention('orders')} does not apply: this campaign counts in products")
    if "split" in asked and not chosen.rules.two_stage:
        raise InputError(f"{mention('split')} does not apply to {chosen.name}, which has one stage")
    changes = {name: value for name, value in request.by_name().items() if name in asked}
    if "rounds" in asked:
        if chosen.rounds is None:
            raise InputError(f"{mention('rounds')} does not apply to {chosen.name}")
        policy(chosen.name, rounds=asked["rounds"])
        changes["rounds"] = check_whole(mention("rounds"), asked["rounds"], now.ledger.rounds)
    for name in (name for name in TABLES if asked.get(name) is not None):
        changes[name] = table = lookup.table(name, asked[name])
        if name == "accessible" and request.admits_untied:
            lookup.admit(table, are_added=True)
        if name in ("curves", "agent_curves"):
            lookup.curves(name, table, request.points, _curve_names(problem, request, asked))
        else:
            lookup.nodes(table, "user")
        if name == "values":
            checked_values(table)
    if scores := asked.get("scores"):
        lookup.check_kind_of_ids(scores.name, scores.users)
        lookup.barred |= scores.barred
    if habits := asked.get("orders"):
        refuse_other_ids(habits.name, habits.users, lookup.users)
    if barred := lookup.barred_users():
        changes["exclude"] = barred.joined(changes.get("exclude"))
    return {name: plain_value(value) for name, value in changes.items()}


def _curve_names(problem: Problem, request: Request, asked: Mapping[str, Any]) -> Container[str]:
    """As in a plan: beside points, a new name without any is a slip, unless `learn` is said."""
    if problem.is_real and request.points.by_name and not asked.get("learn"):
        return {*problem.stated.curves.values(), *(request.fit.draws.curves if request.fit else ())}
    return segment_names(request.fit, request.terms.learn)


def _with_what_follows(
    now: Snapshot, asked: Mapping[str, Any], graph: Graph | None
) -> dict[str, Any]:
    """One menu replaces another, and so does one source of curves or of α."""
    problem, asked = now.problem, dict(asked)
    is_moved = "start" in asked and problem.terms.start not in (None, str(asked["start"]))
    if is_moved and now.ledger.clock.reports:
        raise InputError(
            f"{mention('start')} does not apply any more: the campaign has been told a date"
        )
    for menu, other in (("amounts", "discounts"), ("discounts", "amounts")):
        if asked.get(menu) is not None and getattr(problem.terms, other):
            asked.setdefault(other, None)
    if asked.get("charge") == "offered" and problem.terms.overspend_risk:
        asked.setdefault("overspend_risk", 0.0)
    if graph and (graph.facts.rule.alpha != 1 or graph.states_alpha):
        asked.setdefault("alpha", graph.facts.rule.alpha)
    new = Request(**checked(OPTIONS, asked))
    if scores := new.with_the_scores_of_its_fit().scores:
        asked |= {"scores": scores, "curves": None, "curve_points": None, "default_curve": None}
        asked.setdefault("organic", None)
        if not problem.pricing.menu and not asked.keys() & {"discounts", "amounts"}:
            asked["discounts"] = scores.discounts[1:].tolist()
    else:
        # Only for its refusal of new curves beside the campaign's scores.
        replace(new, scores=problem.request.scores).with_the_scores_of_its_fit()
    if new.fit:  # it replaces what it has fitted, unless the same amendment states that
        fit = merged_fit(problem.fit, new.fit)
        is_own = (fit.draws.answers_of or [None])[0] == now.tag
        asked["fit"] = replace(fit, draws=replace(fit.draws, is_of_this_season=is_own or None))
        fitted, points = {*map(fitted_name, new.fit.draws.curves)}, problem.request.points.by_name
        asked.setdefault("curve_points", {n: own for n, own in points.items() if n not in fitted})
        if new.fit.organic:
            asked.setdefault("organic", None)
    return asked


def _options_of(now: Snapshot) -> dict[str, Any]:
    graph = now.problem.graph
    size = f"{counted(graph.num_nodes, 'user')}, {counted(graph.num_arcs, 'arc')}"
    return now.problem.request.by_name() | {"rounds": now.planner.policy.rounds, "graph": size}


def _shown(name: str, value: Any) -> Any:
    if name in ("fit", "scores", "orders"):
        return value and digest(value)[:8]
    plain = plain_value(value)
    return len(plain or ()) if name in (*TABLES, "curve_points") else plain


def _reopens(now: Snapshot, changes: Mapping[str, Any]) -> bool:
    """Whether there is more to do, for a policy that has had its last round."""
    ledger, chosen, offers = now.ledger, now.planner.policy, now.ledger.offers
    has_seeded = 2 in offers.stages[offers.rounds > ledger.reopened_after]
    is_over = ledger.done or ledger.rounds == chosen.rounds or (has_seeded and not chosen.adaptive)
    was_idle = not ledger.rounds  # then any change may make something worth offering
    has_more = changes.get("budget", 0) > now.problem.budget or "accessible" in changes
    has_more |= bool(ledger.missing) and bool(changes.keys() & _EVIDENCE)
    return is_over and (was_idle or has_more or changes.get("rounds", 0) > (chosen.rounds or 0))


def _withdrawn(ledger: Ledger, is_money_changed: bool) -> tuple[Array, float | None]:
    """The open offers that cannot stand, and if it is counted afresh, the others' risk."""
    problem, numbers = ledger.problem, ledger.open_offers
    offers, around = ledger.offers.take(numbers), problem.neighbourhood
    is_barred = around.marking(problem.excluded)[offers.positions]
    is_barred |= around.is_customer[offers.positions] & (offers.stages == 2) & (not problem.asks)
    if not is_money_changed:
        return numbers[is_barred], None
    response, asked = problem.response.fixed_at(ledger.rules.fixed_chance), offers.asked
    persuading = offers.persuading if problem.asks else response.persuading(asked)
    order = np.argsort(-persuading * offers.gains, kind="stable")
    order = order[~is_barred[order]]
    unsent = Charges(np.zeros(len(order)), offers.if_accepted[order], offers.if_refused[order])
    if problem.asks:
        accepting = ledger.room_with(numbers, 0).chances
    else:
        accepting = ledger.response.redeeming(asked, silence_of(offers, ledger.clock.trusted))
    room = ledger.room_with(np.setdiff1d(ledger.claiming_offers, numbers), max(0.0, ledger.unspent))
    kept, added = room.affordable(unsent, accepting.take(order), room.most_risk)
    before = room.risks(unsent.take(slice(0)), accepting.take(slice(0)))[0] if room.most_risk else 0
    return np.setdiff1d(numbers, numbers[order[:kept]]), float(before + added)


def _notes(before: Snapshot, after: Snapshot, changes: Mapping[str, Any]) -> list[str]:
    notes = []
    if "graph" in changes and (lost := _in_graph(before.problem) - _in_graph(after.problem)):
        notes.append(f"The new graph lacks {counted(len(lost), 'accessible user')}.")
    is_wider = changes.keys() & {"accessible", "graph"} and "curves" not in changes
    problem = before.problem
    is_amended = len(problem.request.table("curves").users) > len(problem.stated.curves)
    has_only_near = has_curves_only_within_reach(before.header) and not is_amended
    if is_wider and has_only_near and before.problem.stated.curves:
        notes.append(
            "This campaign stored curves only for those who were within reach when it was "
            f"planned. Add {mention('curves')} to give the others theirs."
        )
    return notes


def _in_graph(problem: Problem) -> set[str]:
    around = problem.neighbourhood
    inside = around.accessible[around.nodes[around.accessible] < problem.graph.num_nodes]
    return {around.ids[position] for position in inside}
