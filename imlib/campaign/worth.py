"""What has happened keeps its price: a later price, margin or value does not reach back."""

from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.entries import kind_of, stored_form
from imlib.campaign.snapshot import Snapshot
from imlib.model.events import Amended, Issued
from imlib.model.lookup import UserLookup

_OF_WORTH = ("price", "margin", "values", "default_value")


def margins_earned(now: Snapshot) -> Array:
    """By node, the margin on a purchase. The campaign has one.

    Whoever had an offer to adopt counts on the terms of its round. The other purchases have no
    date, so they count on each round's terms by its share of those offers.
    """
    ledger, users = now.ledger, now.problem.users
    numbers = np.flatnonzero(ledger.offers.stages == 2)
    nodes, rounds = ledger.nodes_of(numbers), ledger.offers.rounds[numbers]
    mixed, own = np.zeros(len(users)), np.zeros(len(numbers))
    for terms, its_rounds in _periods(now):
        is_then = np.isin(rounds, its_rounds)
        stated = (terms[name] for name in ("values", "default_value", "price"))
        values = UserLookup(users, True, is_stored=True).audience(None, *stated).values
        margin = terms["margin"] or now.problem.terms.margin or 0
        worth = values.weights_of(np.arange(len(users))) * values.unit * margin
        mixed += worth * is_then.sum() / max(1, len(numbers))
        own[is_then] = worth[nodes[is_then]]
    mixed[nodes] = own
    return mixed


def _periods(now: Snapshot) -> list[tuple[dict[str, Any], list[int]]]:
    """Each set of terms, with the rounds that were issued on it."""
    terms = {name: now.header["problem"].get(name) for name in _OF_WORTH}
    periods, number = [(terms, list[int]())], 0
    for event in now.events:
        if kind_of(event) is Issued:
            periods[-1][1].append(number := number + 1)
        elif kind_of(event) is Amended and (changed := event["changes"].keys() & _OF_WORTH):
            periods.append((periods[-1][0] | {n: event["changes"][n] for n in changed}, []))
    return [(terms, rounds) for terms, rounds in periods if rounds]


def with_first_customers(now: Snapshot) -> Snapshot:
    """Without the customers who were added after the first offers, which may have won them."""
    events, is_running, is_changed = [], False, False
    for event in now.events:
        is_running |= kind_of(event) is Issued
        if is_running and kind_of(event) is Amended and "customers" in event["changes"]:
            event, is_changed = event | {"changes": event["changes"] | {"customers": []}}, True
        events.append(event)
    where = now.problem.graph, now.planner.policy, now.planner.oracle.engine
    return Snapshot.replayed(now.header, events, *where) if is_changed else now


def as_it_ran(now: Snapshot) -> Snapshot:
    """A finished campaign on the terms of its last round, for forecasts of what it has brought."""
    periods = _periods(now) if now.ledger.done and now.ledger.is_amended else []
    if not periods:
        return now
    now = with_first_customers(now)
    terms = periods[-1][0] | {"margin": periods[-1][0]["margin"] or now.problem.terms.margin}
    return now.after([stored_form(Amended(terms, False, None), now.problem.users)])
