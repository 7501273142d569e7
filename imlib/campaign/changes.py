"""Amendments: which of the asked changes are new, and which open offers they end."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.answering import opt_out
from imlib.campaign.dating import distrust_a_dead_list
from imlib.campaign.entries import stored_form
from imlib.campaign.header import ADDING
from imlib.campaign.journal import Entry
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError, check_whole, counted
from imlib.graph.network import Graph
from imlib.inputs.scores import refuse_what_are_no_scores
from imlib.model.assumptions import checked_rates
from imlib.model.audience import checked_values
from imlib.model.costs import Charges
from imlib.model.curves import CurvePoints, curve_name
from imlib.model.events import Amended, Withdrawn
from imlib.model.evidence import silence_of
from imlib.model.fit import laid_over
from imlib.model.fit import stored_form as stored_fit
from imlib.model.ledger import Ledger
from imlib.model.lookup import UserLookup
from imlib.model.priors import fitted_name, segment_names
from imlib.model.problem import Problem
from imlib.model.request import NAMES, TABLES, check_budget, scores_of
from imlib.model.resolving import as_arguments, refuse_terms_for_agents
from imlib.model.response import Asked, Response
from imlib.model.terms import TERM_NAMES, Terms
from imlib.policies.catalog import MOST_ROUNDS, policy
from imlib.simulation.splits import with_split_settled

AMENDABLE = (*NAMES, "rounds")
_ON_THE_RISK = {"budget", "overspend_risk", "price"}
_EVIDENCE = {"organic", "curve_points", "default_curve", "scores", "fit"}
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
    graph = new.graph if new else None
    lookup = UserLookup(replace(now.problem.users, graph=graph or now.problem.graph), skip_unknown)
    changes: dict[str, Any] = _checked(now, asked, lookup)
    changes |= {"graph": new.reference} if new else {}

    def with_amendment(reopens: bool = False, risk: float | None = None) -> Snapshot:
        return now.after([stored_form(Amended(changes, reopens, risk), lookup.users)], graph)

    if graph and "alpha" not in changes and graph.facts.rule.alpha != 1:
        changes["alpha"] = None  # the new graph states its own
    elif graph and graph.states_alpha:
        changes.setdefault("alpha", 1.0)
    trial = with_amendment()
    if now.problem.has_pilot and not trial.problem.has_pilot:
        trial.planner.check_has_curves()
    if isinstance(changes.get("split"), str):
        changes["split"] = with_split_settled(trial.planner).problem.split
        trial = with_amendment()
    before, after = _described(now), _described(trial)
    changes = {n: value for n, value in changes.items() if n == "graph" or before[n] != after[n]}
    if not changes:
        return now, [], lookup.notes
    for name in changes.keys() & {*ADDING}:
        changes[name] = sorted(set(changes[name]) - before[name])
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
    told = [Change(name, _shown(before[name]), _shown(after[name])) for name in changes]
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
    asked = _with_what_follows(now, asked)
    terms = Terms.stored(problem.terms.given() | asked)
    terms.refuse_misfits({name: value for name, value in asked.items() if value is not None})
    if asked.keys() & {"redeem_days", "valid_days"}:
        terms.refuse_a_delay_beyond_expiry()
    if not lookup.users.graph.num_nodes:
        refuse_terms_for_agents(
            agent_reward=asked.get("agent_reward"),
            agent_curves="agent_curves" in asked,
            introduce_rate=asked.get("introduce_rate") not in (None, 1),
        )
    changes = {name: getattr(terms, name) for name in TERM_NAMES if name in asked}
    changes = {name: list(v) if isinstance(v, tuple) else v for name, v in changes.items()}
    if terms.price is not None and problem.terms.price is None:
        raise InputError("--price does not apply: this campaign counts its budget in products")
    check_budget(asked.get("budget", problem.budget), asked.get("split"), terms)
    changes |= {"organic": None} if "organic" in asked else {}
    changes |= checked_rates(asked.get("organic"), asked.get("introduce_rate"), asked.get("alpha"))
    changes |= {
        name: asked[name] for name in ("scores", "default_curve", "beside") if name in asked
    }
    if changes.get("default_curve") is not None:
        changes["default_curve"] = curve_name(changes["default_curve"])
    for name in ("budget", "split", "default_value"):
        if name in asked:
            changes[name] = asked[name] if isinstance(asked[name], str) else float(asked[name])
    if "split" in asked and not chosen.rules.two_stage:
        raise InputError(f"--split does not apply to {chosen.name}, which has one stage")
    if "rounds" in asked:
        if chosen.rounds is None:
            raise InputError(f"--rounds does not apply to {chosen.name}")
        policy(chosen.name, rounds=asked["rounds"])
        changes["rounds"] = check_whole("--rounds", asked["rounds"], now.ledger.rounds)
    points, fit = problem.stated.points, problem.fit
    if new := asked.get("fit"):
        # It replaces what it has fitted, unless the same amendment states that.
        fit = laid_over(fit, new)
        is_own = (fit.draws.answers_of or [None])[0] == now.tag
        fit = replace(fit, draws=replace(fit.draws, is_of_this_season=is_own or None))
        fitted = {*map(fitted_name, new.draws.curves)}
        points = CurvePoints({n: own for n, own in points.by_name.items() if n not in fitted})
        changes |= {"fit": stored_fit(fit), "curve_points": points.as_arguments()}
        changes |= {"organic": None} if new.organic and "organic" not in asked else {}
    if "curve_points" in asked:
        points = CurvePoints.of(asked["curve_points"])
        changes["curve_points"] = points.as_arguments()
    for name in (name for name in TABLES if name in asked):
        table = lookup.table(name, asked[name])
        if name == "accessible" and problem.out_of_reach.admits_untied:
            lookup.admit(table, are_added=True)
        if name in ("curves", "agent_curves"):
            # As in a plan: beside points, a new name without any is a slip, unless `learn` is said.
            is_strict = problem.is_real and points.by_name and not asked.get("learn")
            names = segment_names(fit, terms.learn)
            if is_strict:
                names = {*problem.stated.curves.values(), *(fit.draws.curves if fit else ())}
            changes[name] = lookup.curves(name, table, points, names)
            continue
        lookup.nodes(table, "user")
        changes[name] = list(table.users)
        if name == "values":
            changes[name] = dict(zip(table.users, checked_values(table).tolist(), strict=True))
    if scores := asked.get("scores"):
        refuse_what_are_no_scores(scores, asked.get("organic"))
        lookup.check_kind_of_ids(scores.name, scores.users)
        lookup.barred |= scores.barred
    barred = {*lookup.barred, *lookup.users.ids_of(lookup.barred_nodes())}
    return changes | ({"exclude": [*changes.get("exclude", ()), *sorted(barred)]} if barred else {})


def _with_what_follows(now: Snapshot, asked: Mapping[str, Any]) -> dict[str, Any]:
    """One menu replaces another, and so does one source of curves."""
    problem, asked = now.problem, dict(asked)
    if (
        "start" in asked
        and now.ledger.clock.reports
        and problem.terms.start not in (None, str(asked["start"]))
    ):
        raise InputError("--start does not apply any more: the campaign has been told a date")
    for menu, other in (("amounts", "discounts"), ("discounts", "amounts")):
        if asked.get(menu) is not None and getattr(problem.terms, other):
            asked.setdefault(other, None)
    if asked.get("charge") == "offered" and problem.terms.overspend_risk:
        asked.setdefault("overspend_risk", 0.0)
    if scores := scores_of(asked):
        asked |= {"scores": scores, "curves": {}, "curve_points": {}, "default_curve": None}
        asked.setdefault("organic", None)
        if not problem.pricing.menu and not asked.keys() & {"discounts", "amounts"}:
            asked["discounts"] = scores.discounts[1:].tolist()
    elif problem.scores:
        scores_of({**asked, "scores": problem.scores})
    return asked


def _described(now: Snapshot) -> dict[str, Any]:
    problem = now.problem
    arguments: dict[str, Any] = dict.fromkeys(NAMES) | vars(Terms()) | as_arguments(problem)
    arguments["scores"] = arguments["scores"] and arguments["scores"].fingerprint[:8]
    size = f"{counted(problem.graph.num_nodes, 'user')}, {counted(problem.graph.num_arcs, 'arc')}"
    sets = {name: set(arguments[name]) for name in ADDING}
    fit = arguments["fit"]["sha256"][:8] if problem.fit else None
    return arguments | sets | {"fit": fit, "rounds": now.planner.policy.rounds, "graph": size}


def _shown(value: Any) -> Any:
    return len(value) if isinstance(value, set | dict) else value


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
    is_barred |= around.is_customer[offers.positions] & (offers.stages == 2)
    if not is_money_changed:
        return numbers[is_barred], None
    response, asked = Response.under(problem, ledger.rules), Asked.of(offers)
    order = np.argsort(-response.persuading(asked) * offers.gains, kind="stable")
    order = order[~is_barred[order]]
    unsent = Charges(np.zeros(len(order)), offers.if_accepted[order], offers.if_refused[order])
    belief, silence = ledger.believed.assumptions.belief, silence_of(offers, ledger.clock.trusted)
    accepting = Response.under(ledger.believed, ledger.rules).redeeming(asked, belief, silence)
    room = ledger.room_beside(
        np.setdiff1d(ledger.claiming_offers, numbers), max(0.0, ledger.unspent)
    )
    kept, added = room.affordable(unsent, accepting.take(order), room.most_risk)
    before = room.risks(unsent.take(slice(0)), accepting.take(slice(0)))[0] if room.most_risk else 0
    return np.setdiff1d(numbers, numbers[order[:kept]]), float(before + added)


def _notes(before: Snapshot, after: Snapshot, changes: Mapping[str, Any]) -> list[str]:
    notes = []
    if "graph" in changes and (lost := _in_graph(before.problem) - _in_graph(after.problem)):
        notes.append(f"The new graph lacks {counted(len(lost), 'accessible user')}.")
    is_wider = changes.keys() & {"accessible", "graph"} and "curves" not in changes
    has_only_near = "tag" not in before.header and not before.problem.out_of_reach.curves
    if is_wider and has_only_near and before.problem.stated.curves:
        notes.append(
            "This campaign stored curves only for those who were within reach when it was "
            "planned. Add --curves to give the others theirs."
        )
    return notes


def _in_graph(problem: Problem) -> set[str]:
    around = problem.neighbourhood
    inside = around.accessible[around.nodes[around.accessible] < problem.graph.num_nodes]
    return {around.ids[position] for position in inside}
