"""The work of `imlib.measure`: read the buyers, of campaigns or of any experiment."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from imlib.api.arguments import (
    graph_of,
    on_unread_sums,
    orders_of,
    refuse_given,
    several_tables,
    tell_assumptions,
)
from imlib.campaign.measuring import (
    Bought,
    Measurement,
    bought_by_orders,
    doubts_of_gaps,
    measurement,
    measurement_of_trial,
    no_profit,
    refuse_a_late_table,
)
from imlib.campaign.referred import measured_asks
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.campaign.state import State
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_date, check_number, check_whole, counted, quoted
from imlib.fitting.balance import refuse_imbalance
from imlib.fitting.design import Design
from imlib.fitting.effect import Trial
from imlib.fitting.intervals import intervals_of
from imlib.fitting.takings import Takings
from imlib.graph.reading import GraphOptions
from imlib.inputs.assignments import Assignments, read_assignments
from imlib.inputs.opened import Table, refuse_unsettled
from imlib.inputs.orders import Orders
from imlib.inputs.purchases import Starts, ask_about_later_assignments, buyers_of
from imlib.inputs.settling import open_tables
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.tables import user_table
from imlib.inputs.times import date_of_day
from imlib.inputs.user_table import UserTable
from imlib.ledger.events import Measured
from imlib.messages import mention
from imlib.model.lookup import UserLookup
from imlib.model.shopping import nodes_of_buyers
from imlib.records import as_plain
from imlib.texts import Texts


def measured(
    states: Sequence[State], arguments: Mapping[str, Any], skip_unknown: bool
) -> Measurement:
    """A campaign that is over keeps its own measurement, for its page."""
    given = open_tables(arguments, text_is_path=True)
    if not states:
        raise InputError(f"give at least one campaign, or {mention('assigned')}")
    orders = _orders(given, states[0].now.planner.oracle.engine)
    if any(state.now.problem.asks for state in states):
        return _of_asks(states, orders)
    tables = [None] * len(states) if orders else _one_for_each(given["adopted"], len(states))
    found, notes = [], [*(orders.doubts if orders else on_unread_sums(given))]
    for state, table in zip(states, tables, strict=True):
        now, name = state.latest(), str(state.folder) if state.folder else None
        if orders:
            found.append((name, *bought_by_orders(now, orders)))
            notes += doubts_of_gaps(now, orders)
        else:
            found.append((name, now, _by_list(now, table, skip_unknown, notes)))
    _check_apart([now for _, now, _ in found])
    result = measurement(found, list(dict.fromkeys(notes)))
    if len(states) == 1 and result.incremental and not len(found[0][1].ledger.pending_offers):
        _keep(states[0], result)
    return result


def _of_asks(states: Sequence[State], orders: Orders | None) -> Measurement:
    if orders is None or len(states) > 1:
        raise InputError(
            f"a referral campaign is measured alone, by the shop's {mention('orders')}"
        )
    (state,) = states
    name = str(state.folder) if state.folder else None
    result = measured_asks(name, state.latest(), orders)
    result = replace(result, notes=[*doubts_of_gaps(state.now, orders), *result.notes])
    if result.incremental:
        _keep(state, result)
    return result


def _keep(state: State, result: Measurement) -> None:
    """Store it without the notes, which may name users, and the folder's name, which may change."""
    notes = result.notes if state.now.problem.asks else []  # those of asks name nobody
    counts = [replace(own, campaign=None) for own in result.campaigns]
    plain = as_plain(replace(result, notes=notes, campaigns=counts))

    def step(now: Snapshot) -> Snapshot:
        draft = Draft.on(now)
        if plain != now.ledger.measured:
            draft.add(Measured(plain))
        return draft.done()

    with suppress(InputError):  # a folder that may only be read is measured all the same
        state.update(step)


def _orders(given: Mapping[str, Any], engine: Engine) -> Orders | None:
    if (given.get("adopted") is None) == (given.get("orders") is None):
        raise InputError(
            f"give either the shop's {mention('orders')}, or all who bought with "
            f"{mention('adopted')}"
        )
    orders = orders_of(given, engine)
    tell_assumptions(None, [orders])
    return orders


def _by_list(now: Snapshot, given: Any, skip_unknown: bool, notes: list[str]) -> Bought:
    starts, lookup = Starts.on(now.ledger.clock.start), UserLookup(now.problem.users, skip_unknown)
    buyers = lookup.known(_buyers(given, starts), "adopter")
    notes += lookup.notes
    return Bought(buyers, no_profit=no_profit(now, given))


def measured_trial(arguments: Mapping[str, Any], skip_unknown: bool, engine: Engine) -> Measurement:
    """Within each stratum, every unit is taken to have had the same chance of each arm."""
    given = open_tables(arguments, text_is_path=True)
    if not isinstance(given["assigned"], Table):
        raise InputError("assigned must be a file or a data frame")
    assigned = read_assignments(given["assigned"], given["control"])
    design = Design.of(assigned.arms, [assigned.columns])
    refuse_imbalance(design, [assigned.columns])
    refuse_unsettled([given["assigned"]])
    starts = _starts(assigned, design, given["start"])
    orders, buyers = _orders(given, engine), UserTable("")
    if orders is None:
        refuse_given({n: given[n] for n in ("days", "margin")}, f"without {mention('orders')}")
        adopted = _one_for_each(given["adopted"], 1)[0]
        if starts is None:
            ask_about_later_assignments(given["assigned"], adopted)
        buyers = _buyers(adopted, starts)
    graph = graph_of(given["graph"], GraphOptions.of(given), engine)
    lookup = UserLookup(graph, skip_unknown)
    lookup.admit(table := lookup.settled(assigned.table))
    nodes = lookup.users.nodes_of(table.users)
    design, nodes = design.take(np.argsort(nodes)), np.sort(nodes)

    def against_the_control(arms: Sequence[int], what: str) -> Trial:
        rows = np.flatnonzero(np.isin(design.arms, [0, *arms]))
        if not design.take(rows).are_comparable.any():
            raise InputError(f"{table.name}: no stratum has both {what} and untreated users")
        return Trial.dealt(graph, len(lookup.users), nodes[rows], design.take(rows))

    names = dict(enumerate(assigned.names[1:], 1))
    whole = against_the_control([*names], "treated")
    arms = {
        name: against_the_control([arm], quoted(name)) if len(names) > 1 else whole
        for arm, name in names.items()
    }
    notes, margin = lookup.notes, given["margin"]
    if orders:
        takings = _takings(orders, lookup, starts, given["days"])
        bought = Bought(takings.buyers, takings)
        if margin is not None:
            margin = check_number(mention("margin"), margin, 0.0001, 1)
            if _hides_its_costs(orders, takings, whole):
                margin = None
                notes.append(
                    "There is no profit: the treated used more codes, and the orders do not say "
                    "what those took off. Name that with "
                    f"{mention('columns', 'discount_amount=TITLE')}."
                )
            elif "discount_amount" not in orders.roles:
                notes.append(
                    "The orders have no discount_amount, so the profit counts no discount."
                )
    else:
        bought = Bought(lookup.known(buyers, "adopter"))
        notes += on_unread_sums(given)
    if lone := len(nodes) - len(whole.sent) - len(whole.withheld):
        notes.append(f"Left out {counted(lone, 'user')} in strata that have only one arm.")
    tell_assumptions(graph, [table])
    return measurement_of_trial(table.name, whole, arms, bought, margin, notes)


def _takings(orders: Orders, lookup: UserLookup, starts: Starts | None, days: Any) -> Takings:
    """For so many `days` from each user's start, or else for as long as the orders go on."""
    users, own = lookup.users, np.zeros(len(lookup.users), np.int64)
    if not len(orders.days):
        raise InputError(f"{orders.name}: there is no order")
    if starts is None:
        raise InputError(
            f"{orders.name}: orders count from the day of assignment, so give "
            f"{mention('start', blank='DATE')}, or a column `date` in {mention('assigned')}"
        )
    own += starts.first
    nodes = nodes_of_buyers(users, Texts.of(starts.by_user))
    own[nodes[nodes >= 0]] = np.array([*starts.by_user.values()], np.int64)[nodes >= 0]
    refuse_a_late_table(orders, starts.first)
    reach = orders.trade.span[1]
    ends = np.full(len(own), reach)
    if days is not None:
        ends = own + check_whole(mention("days"), days, 1)
    if ends.max() > reach + orders.trade.quiet:
        lookup.notes.append(f"This is early: the orders end on {date_of_day(reach - 1)}.")
    lookup.notes += [*orders.doubts, *orders.doubts_of_gaps(starts.first, ends.max())]
    return Takings.of(orders, users, own, ends)


def _hides_its_costs(orders: Orders, takings: Takings, trial: Trial) -> bool:
    if "discount_amount" in orders.roles or not takings.codes.any():
        return False
    return intervals_of([takings.effect(trial, takings.codes)], False)[0].low > 0


def _starts(assigned: Assignments, design: Design, start: Any) -> Starts | None:
    """Each user's own day. The others, such as friends, count from `start` or the earliest.

    A user without a date gets the earliest of their stratum. So a control arm without dates has as
    long to buy as the treated, whom `refuse_imbalance` has then held to one day in each stratum.
    """
    stated = None if start is None else Starts.on(check_date(mention("start"), start).isoformat())
    if assigned.days is None or np.isnan(assigned.days).all():
        return stated
    first = stated.first if stated else int(np.nanmin(assigned.days))
    earliest = np.full(design.strata.max() + 1, np.nan)
    np.fmin.at(earliest, design.strata, assigned.days)
    own = np.where(np.isnan(assigned.days), earliest[design.strata], assigned.days)
    days = np.fmax(own, first).astype(np.int64).tolist()
    return Starts(first, dict(zip(map(unmarked, assigned.table.users), days, strict=True)))


def _one_for_each(adopted: Any, count: int) -> list[Any]:
    tables = several_tables(adopted)
    if len(tables) not in (1, count):
        raise InputError(
            f"give one list of adopters, or one for each of {counted(count, 'campaign')}"
        )
    # A list may be an iterator, which can be read only once.
    tables = [each if isinstance(each, Table) else user_table("adopted", each) for each in tables]
    return tables * (count // len(tables))


def _buyers(given: Any, starts: Starts | None) -> UserTable:
    table = buyers_of(given, starts)
    if isinstance(given, Table) and given.survey.rows and not given.survey.kept:
        raise InputError(given.doubts[-1])  # --where has left nobody
    tell_assumptions(None, [table])
    return table


def _check_apart(campaigns: list[Snapshot]) -> None:
    """The same request draws the same holdout, and its errors would not be independent."""
    if len({now.tag for now in campaigns}) < len(campaigns):
        raise InputError(
            "two of these are the same campaign, or were planned alike and so withheld from the "
            "same users; measure them one at a time, and give each new one its own "
            f"{mention('seed')}"
        )
