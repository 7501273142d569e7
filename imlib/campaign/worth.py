"""What has happened keeps its price: a later price, margin or value does not reach back."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.snapshot import Snapshot
from imlib.journal.entries import kind_of, rounds_by_event, stored_form
from imlib.ledger.events import Adopted, Amended, Issued
from imlib.model.audience import Sales
from imlib.model.lookup import UserLookup

_OF_WORTH = ("price", "margin", "values", "default_value")


def margins_earned(now: Snapshot, of_revenue: bool = False) -> Array:
    """By node, the margin on a purchase, or else on each unit `of_revenue`. The campaign has one.

    Whoever had an offer to adopt counts on the terms of its round. The other purchases have no
    date, so they count on each round's terms by its share of those offers.
    """
    ledger, users = now.ledger, now.problem.users
    numbers = np.flatnonzero(ledger.offers.stages == 2)
    nodes, rounds = ledger.nodes_of(numbers), ledger.offers.rounds[numbers]
    mixed, own = np.zeros(len(users)), np.zeros(len(numbers))
    for period in (each for each in _periods(now) if each.rounds):
        is_then = np.isin(rounds, period.rounds)
        revenues = (
            np.ones(len(users)) if of_revenue else period.revenues(np.arange(len(users)), now)
        )
        worth = revenues * period.margin(now)
        mixed += worth * is_then.sum() / max(1, len(numbers))
        own[is_then] = worth[nodes[is_then]]
    mixed[nodes] = own
    return mixed


@dataclass(frozen=True)
class _Period:
    """A set of terms, with the rounds that were issued and the buyers who were reported on it."""

    terms: dict[str, Any]
    rounds: list[int] = field(default_factory=list)
    reported: list[str] = field(default_factory=list)

    def revenues(self, nodes: Array, now: Snapshot) -> Array:
        if now.problem.request.orders and self.terms["values"] is None:
            values = now.problem.audience.values
            return values.weights_of(nodes) * values.unit
        stated = (self.terms[name] for name in ("values", "default_value", "price"))
        values = UserLookup(now.problem.users, True, is_stored=True).audience(None, *stated).values
        return values.weights_of(nodes) * values.unit

    def margin(self, now: Snapshot) -> float:
        return self.terms["margin"] or now.problem.terms.margin or 0


def _periods(now: Snapshot) -> list[_Period]:
    periods = [_Period({name: now.header["problem"].get(name) for name in _OF_WORTH})]
    issued_in: dict[int, _Period] = {}  # a round that was taken back is issued again
    for event, number in zip(now.events, rounds_by_event(now.events), strict=True):
        if kind_of(event) is Issued:
            issued_in[number] = periods[-1]
        elif kind_of(event) is Adopted:
            periods[-1].reported.extend(event["users"])
        elif kind_of(event) is Amended and (changed := event["changes"].keys() & _OF_WORTH):
            periods.append(_Period(periods[-1].terms | {n: event["changes"][n] for n in changed}))
    for number in range(1, now.ledger.rounds + 1):
        issued_in[number].rounds.append(number)
    return periods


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
    """The campaign for a forecast, in which its known buyers count as when they were won.

    One that is done also has the terms of its last round, for the coupons that still work.
    """
    if not now.ledger.is_amended or not now.ledger.rounds:
        return now
    periods = _periods(now)
    if now.ledger.done:
        last = [period for period in periods if period.rounds][-1]
        terms = last.terms | {"margin": last.margin(now) or None}
        now = with_first_customers(now)
        now = now.after([stored_form(Amended(terms, False, None), now.problem.users)])
    if len(periods) == 1:
        return now
    ledger = now.ledger.copy()
    ledger.sales = _sales(now, periods)
    return replace(now, ledger=ledger)


def _sales(now: Snapshot, periods: list[_Period]) -> Sales:
    """Whoever used a coupon counts on the terms of its round, and others as when reported."""
    ledger, adopters = now.ledger, now.ledger.adopters
    won, own = ledger.offers.accepted(2), np.full(len(adopters), len(periods) - 1)
    for number, period in reversed([*enumerate(periods)]):
        own[np.isin(adopters, now.problem.users.nodes_of(period.reported))] = number
    for number, period in enumerate(periods):
        is_then = np.isin(ledger.offers.rounds[won], period.rounds)
        own[np.isin(adopters, ledger.nodes_of(won[is_then]))] = number
    revenues = np.array([period.revenues(adopters, now) for period in periods])
    margins = np.array([period.margin(now) for period in periods])
    return Sales(revenues[own, np.arange(len(adopters))], margins[own])
