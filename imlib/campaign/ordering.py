"""Turns the shop's orders into events: redemptions, their costs, buyers, refunds and the date."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from imlib.arrays import Array
from imlib.campaign.answering import withdraw_superseded
from imlib.campaign.changes import with_changes
from imlib.campaign.listing import amounts_of
from imlib.campaign.offer_ids import offer_ids
from imlib.campaign.order_gaps import known_quiet, last_order_day, refuse_a_part, refuse_gaps
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError
from imlib.fitting.habits import habits_of
from imlib.inputs.orders import Coupon, Orders, Sales, Uses
from imlib.inputs.times import date_of_day, day_of_date
from imlib.ledger import events
from imlib.ledger.books import Use
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.messages import mention, mention_call
from imlib.model.erasure import without_erased
from imlib.model.shopping import nodes_of_buyers, refuse_other_ids
from imlib.request.money import FULL
from imlib.response.calendar import FOREVER
from imlib.texts import Texts

_FEW_BUYERS = 20  # so many may all be guests, and then the earlier orders show the kind of id


def first_day(now: Snapshot) -> int:
    """The campaign's start, in days since 1970."""
    terms, start = now.problem.terms, now.ledger.clock.start
    if terms.price is None or terms.charge != "redeemed":
        raise InputError(
            f"{mention('orders')} does not apply to a campaign without a price, or one whose "
            "coupons cost when they are offered"
        )
    if start is None:
        raise InputError(
            f"this campaign has no dates yet; give it one with {mention_call('amend', start=None)}"
        )
    return day_of_date(date.fromisoformat(start))


def days_of(ledger: Ledger) -> int:
    """Those on which orders count. Some shops honour a coupon on the day that it expires."""
    return max(ledger.problem.terms.days or 0, int(ledger.offers.expires.max(initial=0)) + 1)


def with_its_coupons(orders: Orders, now: Snapshot) -> Orders:
    """An offer's id serves as its code too."""
    ledger = now.ledger
    numbers = np.flatnonzero(ledger.offers.fates != Fate.WITHHELD)
    if len(numbers) and len(orders.days) and "code" not in orders.roles:
        raise InputError(
            f"{orders.name}: no column has the offers' codes, so none would seem to be used; name "
            f"it with {mention('columns', 'code=TITLE')}"
        )
    spelled = [*offer_ids(now, numbers), *map(str.casefold, ledger.codes.values())]
    numbers = np.append(numbers, np.fromiter(ledger.codes, np.int64))
    # Only those that some order has, since the executors get a copy.
    used = np.flatnonzero(orders.codes.rows_of(spelled) >= 0)
    used = used[ledger.offers.fates[numbers[used]] != Fate.WITHHELD]
    numbers = numbers[used]
    shares, sums = ledger.offers.amounts[numbers] / FULL, amounts_of(now, numbers)
    are_sums = np.array([False, *ledger.in_sums])[ledger.offers.rounds[numbers]]
    columns = numbers, shares * ~are_sums, sums * are_sums
    coupons = map(Coupon, *(column.tolist() for column in columns))
    return orders.with_coupons(dict(zip((spelled[row] for row in used), coupons, strict=True)))


def with_the_shops_baskets(now: Snapshot, orders: Orders) -> Snapshot:
    """A campaign that was planned without orders goes by them once it is given some."""
    start, problem, policy = first_day(now), now.problem, now.planner.policy
    if (
        problem.request.orders
        or problem.asks
        or not len(orders.days)
        or policy.is_finished(now.ledger)
    ):
        return now
    if now.ledger.done or (problem.terms.amounts is None and policy.unusable(["orders"])):
        return now
    orders = orders.whole
    has_past = orders.trade.beginning_for(start) < start
    habits = habits_of(orders, start if has_past else None)
    if not has_past:  # the campaign's own coupons would pass for a habit
        habits = replace(habits, shop=replace(habits.shop, days=0))
    if problem.users.erasure:
        habits = without_erased(habits, problem.users.erasure, problem.users.pseudonyms_of)
    return with_changes(now, {"orders": habits}, None, True)[0]


def record_orders(draft: Draft, orders: Orders, as_of: date | None, confirm: bool) -> date | None:
    """Returns the date up to which they reach."""
    ledger, start, books = draft.ledger, first_day(draft.snapshot), draft.ledger.books
    end = day_of_date(as_of) + 1 if as_of else orders.trade.span[1] if len(orders.days) else 0
    trade = orders.trade.within(end=end)
    if ledger.problem.asks and len(orders.days):
        refuse_a_part(ledger, orders, start)
    if not confirm:
        refuse_gaps(ledger, orders, trade, start, as_of)
    last = last_order_day(ledger, trade, start)
    if last is None or not len(orders.days):
        return as_of
    if not as_of and orders.days[-1] >= end:
        draft.notes.append(
            f"{orders.name}: the few orders after {date_of_day(end - 1)} follow a long gap, so "
            f"they do not move the date. If they should, give it as {mention('as_of')}."
        )
    quiet = max(trade.quiet, known_quiet(ledger))
    orders = with_its_coupons(orders, draft.snapshot)
    uses, of_asks = _new_uses(draft, orders, start)
    buyers, bought_on, refunded = _new_buyers(draft, orders, start)
    has_news = len(uses.offers) or len(buyers) or len(refunded)
    if has_news or (last != books.last_day and not ledger.is_over):
        told_apart_by = orders.told_apart_by if len(uses.offers) else books.told_apart_by
        draft.add(
            events.Ordered(*uses, buyers, bought_on, refunded, last, quiet, told_apart_by, *of_asks)
        )
        told = len(draft.told)
        _settle(draft, np.unique(uses.offers))
        del draft.told[told:]  # the orders have said it all
    return as_of or date_of_day(end - 1)


def _new_uses(draft: Draft, orders: Orders, start: int) -> tuple[Uses, list[Array]]:
    """Those that the books lack, or have otherwise. For asks, also who their buyers are."""
    books, (uses, firsts) = draft.ledger.books, orders.uses()
    if len(uses.offers) and books.told_apart_by not in (None, orders.told_apart_by):
        raise InputError(
            f"{orders.name}: the earlier tables told orders apart by their {books.told_apart_by}, "
            f"and this one by their {orders.told_apart_by}, so some would count twice. Export it "
            "as before"
        )
    uses = Uses(*uses[:2], uses.costs.round(8), uses.revenues.round(8), uses.days - start)
    of_asks = _newcomers(draft, uses, firsts) if draft.ledger.problem.asks else []
    rows = zip(*(column.tolist() for column in (*uses, *of_asks)), strict=True)
    is_new = [books.uses.get(offer, {}).get(key) != Use(*use) for offer, key, *use in rows]
    changed = np.flatnonzero(is_new)
    return Uses(*(column[changed] for column in uses)), [own[changed] for own in of_asks]


def are_customers(now: Snapshot, users: Texts) -> Array:
    """Whether each was one before the campaign."""
    problem, habits = now.problem, now.problem.request.orders
    found = np.isin(nodes_of_buyers(problem.users, users), problem.audience.customers)
    return found | (habits.users.rows_of(users) >= 0) if habits else found


def _newcomers(draft: Draft, uses: Uses, firsts: Texts) -> list[Array]:
    """Whether each use is a new customer's first order, and whether that is a known friend.

    One who was new stays so, even after an amendment has made them a contact.
    """
    ledger, around = draft.ledger, draft.ledger.problem.neighbourhood
    told = zip(uses.offers.tolist(), uses.keys.tolist(), strict=True)
    known = [ledger.books.uses.get(offer, {}).get(key, Use(0, 0, 0)) for offer, key in told]
    was_new, was_tied = np.array([use[3:] for use in known], bool).reshape(-1, 2).T
    are_new = np.array([*map(bool, firsts)], bool) & (
        was_new | ~are_customers(draft.snapshot, firsts)
    )
    ties = around.friends.take(ledger.offers.positions[uses.offers])
    is_theirs = around.nodes[ties.values] == nodes_of_buyers(draft.users, firsts)[ties.owners()]
    are_tied = np.bincount(ties.owners(), is_theirs, len(are_new)) > 0
    return [are_new, are_new & (was_tied | are_tied)]


def _new_buyers(draft: Draft, orders: Orders, start: int) -> tuple[Array, Array, Array]:
    """The nodes of new buyers, their first days, and the nodes of those who are buyers no more."""
    end = start + (days_of(draft.ledger) if draft.ledger.done else FOREVER)

    def columns(sales: Sales) -> Mapping[str, Array]:
        is_since = (sales.days >= start) & (sales.days < end)
        is_first = sales.first_of(sales.is_kept & is_since)
        return {"any": is_since, "kept": is_first, "day": is_first * (sales.days - start)}

    users, own = orders.summed(columns, since=start)
    if not draft.ledger.problem.asks:  # whose buyers are strangers, and may have ids of a new kind
        try:
            refuse_other_ids(orders.name, users, draft.users)
        except InputError:
            if len(users) > _FEW_BUYERS:
                raise
            refuse_other_ids(orders.name, orders.whole.summed(lambda _: {}).users, draft.users)
    nodes = nodes_of_buyers(draft.users, users)
    counts = (
        (nodes >= 0) & (own["any"] > 0) & ~np.isin(nodes, draft.ledger.problem.audience.customers)
    )
    known, reach = draft.ledger.books.bought_on, orders.trade.beginning_for(start) - start
    new, refunded = {}, set()
    for node, is_kept, day in zip(
        *(c[counts].tolist() for c in (nodes, own["kept"], own["day"])), strict=True
    ):
        if is_kept and node not in known:
            new[node] = int(day)
        elif not is_kept and node in known and known[node] >= reach:  # it has their first order
            refunded.add(node)
    refunded -= {*nodes[counts & (own["kept"] > 0)].tolist()}  # an id may have two spellings
    return tuple(np.array([*each], np.int64) for each in (new, new.values(), sorted(refunded)))  # type: ignore[return-value]


def _settle(draft: Draft, numbers: Array) -> None:
    """A coupon whose orders are all refunded is unused again, and may yet be used."""
    ledger = draft.ledger
    is_used = np.array([bool(ledger.books.kept(number)) for number in numbers.tolist()], bool)
    was_used = ledger.offers.fates[numbers] == Fate.ACCEPTED
    if len(new := numbers[is_used & ~was_used]):
        draft.add(events.Answered(new, np.ones(len(new), bool)))
        withdraw_superseded(draft, new.tolist())
    if len(undone := numbers[was_used & ~is_used]):
        draft.add(events.Closed(undone))
    if len(used := numbers[is_used]):
        draft.add(events.Billed(used, ledger.costs_of(used)))
