"""What campaigns caused, from their holdouts and the final list of adopters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from imlib.arrays import Array
from imlib.campaign.news import News, record
from imlib.campaign.ordering import days_of, first_day, with_its_coupons
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.campaign.worth import margins_earned, with_first_customers
from imlib.errors import InputError, counted
from imlib.fitting.effect import Trial
from imlib.fitting.intervals import Bounded, intervals_of
from imlib.fitting.takings import Takings
from imlib.inputs.orders import Orders, from_to
from imlib.inputs.purchases import Starts, share_buying_again
from imlib.inputs.times import date_of_day
from imlib.messages import mention, mention_call
from imlib.records import OPTIONAL, Interval, Names, Shown

# Of the buyers. With fewer, counting each once moves a profit by less than its error.
_MANY_AGAIN = 0.05


@dataclass(frozen=True)
class Counts:
    """What happened in one campaign. The offers are those to adopt."""

    campaign: str | None
    adopters: int
    sent: int
    accepted: int
    sent_who_adopted: int
    withheld: int
    withheld_who_adopted: int
    spent: float


@dataclass(frozen=True)
class Arm:
    """One arm of an experiment against its control. `adopters` are those among its `users`."""

    arm: str
    users: int
    adopters: int
    incremental: Interval
    direct: Interval
    shows_effect: bool
    revenue: Interval | None = field(default=None, metadata=OPTIONAL)
    profit: Interval | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True, repr=False)
class Measurement(Shown):
    """`incremental` counts the adopters whom the campaigns caused, word of mouth included.

    It is None without a holdout or until all are `done`, and so is `profit` without a margin.
    `direct` is the part of it among those who had an offer. `shows_effect` is whether its interval
    lies above 0. An experiment's `arms` have the same for each arm but the control. With orders,
    `revenue` is the extra revenue, before discounts and less refunds. The effect of asks
    `is_assumed` where no holdout tells which friends would have come anyway.
    """

    _headline: ClassVar[Names] = ("incremental", "revenue", "profit", "shows_effect", "adopters")
    _listed = "campaigns"

    incremental: Interval | None
    profit: Interval | None
    shows_effect: bool
    adopters: int
    spent: float
    campaigns: list[Counts]
    notes: list[str]
    done: bool = True
    direct: Interval | None = None
    arms: list[Arm] | None = field(default=None, metadata=OPTIONAL)
    revenue: Interval | None = None
    is_assumed: bool = False


@dataclass(frozen=True)
class Bought:
    """Who bought in a campaign or an experiment, as nodes, and with orders for how much."""

    buyers: Array
    takings: Takings | None = None
    no_profit: str | None = None  # why a list of buyers gives none


def no_profit(now: Snapshot, buyers: Any) -> str | None:
    """Why this list of buyers gives no profit, if so."""
    habits = now.problem.request.orders
    again = share_buying_again(buyers, Starts.on(now.ledger.clock.start))
    if again > _MANY_AGAIN:
        cause = f"{again:.0%} of the listed buyers have several orders"
    elif habits and habits.shop.has_repeats:
        cause = "this shop's buyers order again"
    else:
        return None
    return (
        f"There is no profit, since {cause}, and a list counts each buyer once. Give the shop's "
        f"{mention('orders')} in its place."
    )


def bought_by_orders(
    now: Snapshot, orders: Orders, next_period: int | None = None
) -> tuple[Snapshot, Bought]:
    """The campaign with these orders booked, as `next` would leave it, and what was bought.

    Where a `next_period` begins on that day, a user's orders count until then or until their own
    offer expires, and not while an earlier period holds them. So no order counts for two.
    """
    start, now = first_day(now), with_orders_booked(now, orders)
    offers, count = now.ledger.offers, len(now.problem.users)
    nodes = now.ledger.nodes_of(np.arange(len(offers.fates)))
    starts, ends = np.zeros(count, np.int64), np.full(count, next_period or days_of(now.ledger))
    if next_period:
        np.maximum.at(ends, nodes, offers.expires)
        held, until = now.problem.held
        starts[held] = np.where(until < next_period, until, 0)
    if not now.problem.graph.num_arcs:  # then nothing can move a user before their own offer
        starts[nodes[::-1]] = offers.sent_on[::-1]
    own = with_its_coupons(orders, now)
    takings = Takings.of(own, now.problem.users, start + starts, start + ends)
    return now, Bought(takings.buyers, takings)


def with_orders_booked(now: Snapshot, orders: Orders) -> Snapshot:
    refuse_a_late_table(orders, first_day(now))
    last = date_of_day(orders.trade.span[1] - 1)
    # This frees no money, so a gap needs no confirming.
    record(draft := Draft.on(now), News(orders=orders, as_of=last, confirm=True))
    booked = draft.done()
    _refuse_a_lacking_table(booked, orders)
    return booked


def _refuse_a_lacking_table(now: Snapshot, orders: Orders) -> None:
    """The shop cannot have been shut on a day on which a coupon was used."""
    start, uses = first_day(now), now.ledger.books.uses
    days = {start + use.day for own in uses.values() for use in own.values()}
    for gap in orders.trade.gaps(start, start + days_of(now.ledger)):
        if days.intersection(gap):
            raise InputError(
                f"{orders.name}: there is no order {from_to(gap)}, though an earlier table had "
                "some. Bring all orders since the start"
            )


def doubts_of_gaps(now: Snapshot, orders: Orders) -> list[str]:
    start = first_day(now)
    return orders.doubts_of_gaps(start, start + days_of(now.ledger))


def refuse_a_late_table(orders: Orders, start: int) -> None:
    if not orders.trade.reaches_back_to(start):
        raise InputError(
            f"{orders.name}: the orders do not reach back to the start, on {date_of_day(start)}. "
            "Bring all since then; earlier ones make the interval narrower"
        )


def measurement(
    campaigns: Sequence[tuple[str | None, Snapshot, Bought]], notes: list[str]
) -> Measurement:
    """Each campaign comes with its name."""
    counts, caused, revenues, margins, arms, spent = [], [], [], [], np.zeros(2), 0.0
    running = [not is_over(now) for _, now, _ in campaigns]
    campaigns = [(name, with_first_customers(now), bought) for name, now, bought in campaigns]
    trials = [Trial.of(now.ledger) for _, now, _ in campaigns]
    can_compare = any(min(trial.arms) for trial in trials)
    for number, (name, now, bought) in enumerate(campaigns):
        trial, takings = trials.pop(0), bought.takings
        listed = now.problem.audience.without_customers(bought.buyers)
        adopters = listed if takings else np.union1d(listed, now.ledger.adopters)
        counts.append(_counts(name, now, trial, adopters))
        own = _notes(trial, running[number], len(adopters) - len(listed))
        if not running[number] and len(now.ledger.pending_offers):
            last = now.ledger.clock.date_of(now.ledger.offers.expires.max())
            own.append(
                f"This is early: coupons work until {last or 'they expire'}, and their buyers and "
                f"costs are not all in. Measure again once {mention_call('next', as_of=None)} has "
                "passed that date."
            )
        if can_compare and not min(trial.arms):
            own.append("It has nobody to compare with, so the effect and the profit leave it out.")
        elif trial.is_randomized and not any(running):
            arms, spent = arms + trial.size, spent + counts[-1].spent
            caused.append(_on_buyers(trial, adopters, takings, number))
            if takings:
                revenues.append(takings.effect(trial, takings.revenues, number))
            if now.problem.terms.margin and takings:
                earned = takings.revenues * margins_earned(now, of_revenue=True)
                margins.append(takings.effect(trial, earned, number))
            elif now.problem.terms.margin and bought.no_profit:
                own.append(bought.no_profit)
            elif now.problem.terms.margin:
                worth = margins_earned(now)
                effects = trial.effects(adopters, worth, number)
                margins.append(Bounded(effects, float(worth[adopters].sum())))
        notes = [*notes, *(f"{name}: {note}" if campaigns[1:] else note for note in own)]
    is_small = arms.min() < 1
    incremental, direct = intervals_of(caused, is_small) if caused else (None, None)
    has_profit = 0 < len(margins) == len(caused)
    return Measurement(
        incremental=incremental,
        revenue=intervals_of(revenues, is_small)[0] if revenues else None,
        profit=intervals_of(margins, is_small, less=spent)[0] if has_profit else None,
        shows_effect=incremental is not None and incremental.low > 0,
        adopters=sum(each.adopters for each in counts),
        spent=round(sum(each.spent for each in counts), 8),
        campaigns=counts,
        notes=notes,
        done=not any(running),
        direct=direct,
    )


def _on_buyers(trial: Trial, buyers: Array, takings: Takings | None, seed: int = 0) -> Bounded:
    if takings:
        return takings.effect(trial, 1.0 * (takings.orders > 0), seed)
    return Bounded(trial.effects(buyers, None, seed), len(buyers))


def measurement_of_trial(
    name: str,
    whole: Trial,
    arms: Mapping[str, Trial],
    bought: Bought,
    margin: float | None,
    notes: list[str],
) -> Measurement:
    """Of an experiment that imlib did not plan. `whole` has all its other arms as one.

    Its profit is the margin on the extra revenue, less the extra discounts that the orders show.
    """
    adopters, takings = bought.buyers, bought.takings

    def measured(arm: str, trial: Trial) -> Arm:
        def interval(effect: Bounded) -> tuple[Interval, Interval]:
            return intervals_of([effect], trial.size.min() < 1)

        incremental, direct = interval(_on_buyers(trial, adopters, takings))
        buyers = int(np.isin(trial.sent, adopters).sum())
        found = Arm(arm, len(trial.sent), buyers, incremental, direct, incremental.low > 0)
        if takings:
            found = replace(found, revenue=interval(takings.effect(trial, takings.revenues))[0])
        if takings and margin:
            profits = margin * takings.revenues - takings.discounts
            found = replace(found, profit=interval(takings.effect(trial, profits))[0])
        return found

    each = [measured(*own) for own in arms.items()]
    found = each[0] if arms[each[0].arm] is whole else measured(name, whole)
    control = len(whole.withheld), int(np.isin(whole.withheld, adopters).sum())
    spent = round(float(takings.discounts[whole.sent].sum()), 8) if takings else 0.0
    counts = Counts(
        name, len(adopters), found.users, found.adopters, found.adopters, *control, spent
    )
    return Measurement(
        incremental=found.incremental,
        revenue=found.revenue,
        profit=found.profit,
        shows_effect=found.shows_effect,
        adopters=len(adopters),
        spent=spent,
        campaigns=[counts],
        notes=[*notes],
        direct=found.direct,
        arms=each,
    )


def is_over(now: Snapshot) -> bool:
    return now.advanced().ledger.done


def _counts(name: str | None, now: Snapshot, trial: Trial, adopters: Array) -> Counts:
    return Counts(
        campaign=name,
        adopters=len(adopters),
        sent=len(trial.sent),
        accepted=len(now.ledger.offers.accepted(2)),
        sent_who_adopted=int(np.isin(trial.sent, adopters).sum()),
        withheld=len(trial.withheld),
        withheld_who_adopted=int(np.isin(trial.withheld, adopters).sum()),
        spent=now.problem.pricing.money(now.ledger.spent),
    )


def _notes(trial: Trial, is_running: bool, added: int) -> list[str]:
    notes = []
    if not trial.is_randomized:
        notes.append("No offer could be withheld, so the counts say nothing of what was caused.")
    elif is_running:
        notes.append(
            "The campaign is not over, so there are only counts: an interval at every look would "
            f"claim an effect by chance. {mention_call('next')} carries it on, with "
            f"{mention('close', blank='N')} or {mention('as_of', blank='DATE')}."
        )
    if added > 0:
        notes.append(
            f"Added {counted(added, 'adopter')} whom the list lacks, but who accepted an offer or "
            "were reported. If the list lacks others too, the estimate is too high."
        )
    return notes
