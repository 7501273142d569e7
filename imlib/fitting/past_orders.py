"""What a shop's orders say of a past test: who bought, how soon, and what was known before it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.fitting.delays import drawn_delays
from imlib.fitting.design import Design
from imlib.fitting.effect import Trial
from imlib.fitting.takings import Takings
from imlib.fitting.targeting import FEWEST_BUYERS
from imlib.graph.network import no_graph
from imlib.inputs.answers import PastOffers
from imlib.inputs.features import Features
from imlib.inputs.orders import Orders, Sales
from imlib.inputs.times import date_of_day
from imlib.messages import mention
from imlib.model.shopping import nodes_of_buyers
from imlib.model.users import KnownUsers
from imlib.request.terms import Terms
from imlib.response.shoppers import BORROWED
from imlib.texts import Texts

_FEWEST_DAYS = 7  # of a test whose period is not stated: each weekday once
_FEWEST_DELAYS = 10  # fewer say less than the usual guess does
_AFTERMATH = 56  # days in which borrowed orders may show: a campaign's period by default
_FEATURES = ("past orders", "days since the last order", "basket", "past revenue")


@dataclass(frozen=True)
class PastOrders:
    """A past test and the shop's orders. Row i of each array is offer i, and node i of `users`."""

    orders: Orders
    users: KnownUsers
    has_offer: Array
    starts: Array
    days: int
    delays: Array  # until their first order, or NaN

    @classmethod
    def of(cls, past: PastOffers, orders: Orders, days: float | None) -> "PastOrders":
        users, starts = Texts.of(offer.user for offer in past.offers), _starts(past)
        for row in np.flatnonzero(~users.is_first)[:1].tolist():
            raise InputError(
                f"{past.offers[row].where}: user {quoted(users[row])} has a second offer, and "
                "orders do not say which they answer; keep each user's first"
            )
        period = _period(orders, starts, days)
        known = KnownUsers(no_graph(), users)
        takings = Takings.of(orders, known, starts, starts + period)
        delays = np.where(takings.orders > 0, takings.first_days - starts, np.nan)
        has_offer = np.array([offer.discount > 0 for offer in past.offers])
        return cls(orders, known, has_offer, starts, period, delays)

    @property
    def bought(self) -> Array:
        return ~np.isnan(self.delays)

    def answered(self, past: PastOffers) -> PastOffers:
        offers = zip(past.offers, self.bought.tolist(), strict=True)
        return replace(past, offers=[replace(offer, accepted=own) for offer, own in offers])

    @property
    def notes(self) -> list[str]:
        gaps = self.orders.doubts_of_gaps(self.starts.min(), self.starts.max() + self.days)
        period = (
            f"Whoever ordered within {counted(self.days, 'day')} of their offer has bought. If the "
            f"coupons worked for another time, give {mention('days')}."
        )
        return [*self.orders.doubts, *gaps, period]

    def buyers(self) -> Texts:
        """All who ordered while the test ran, in it or not."""
        first, end = self.starts.min(), self.starts.max() + self.days
        users, own = self.orders.summed(
            lambda sales: {"orders": sales.is_kept & (sales.days >= first) & (sales.days < end)}
        )
        return users.take(np.flatnonzero(own["orders"]))

    def drawn_delays(self, seed: int) -> Array | None:
        """Return draws of a redemption's delay, from how the offered outran the control arm."""

        def waiting(is_in: Array) -> tuple[Array, float]:
            """The share with no order after each day, and the variance of the last one's log."""
            if not is_in.any():
                return np.ones(self.days), 0.0
            firsts = np.bincount(self.delays[is_in & self.bought].astype(int), minlength=self.days)
            shares = np.maximum(1 - firsts.cumsum() / is_in.sum(), 1e-9)
            return shares, (1 - shares[-1]) / shares[-1] / is_in.sum()

        (offered, one), (control, other) = waiting(self.has_offer), waiting(~self.has_offer)
        won = 1 - offered / control
        # As many delays as tell their number so closely, if nobody ordered anyway.
        count = int(min(won[-1] ** 2 / max(one + other, 1e-12), self.bought[self.has_offer].sum()))
        if won[-1] <= 0 or count < _FEWEST_DELAYS:
            return None
        rising = (np.maximum.accumulate(won) + np.minimum.accumulate(won[::-1])[::-1]) / 2
        days = np.searchsorted(rising / rising[-1], (np.arange(count) + 0.5) / count)
        return drawn_delays(days.astype(np.float64), seed)

    @property
    def daily_orders(self) -> float | None:
        """The shop's orders per day in the weeks before the test, if enough days are known."""
        first = int(self.starts.min())
        open_days = self.orders.trade.open_days
        days = open_days[open_days < first][-_AFTERMATH:]
        if len(days) < _FEWEST_DAYS:
            return None
        sums = self.orders.summed(
            lambda sales: {"": sales.is_kept & (sales.days >= days[0]) & (sales.days < first)}
        )
        return round(float(sums.columns[""].sum()) / len(days), 9)

    def borrowed(self, design: Design | None) -> list[float] | None:
        """The share of a regular's extra orders that was missing later: a mean and a deviation."""
        if design is None or not design.are_comparable.any():
            return None
        reach = self.orders.trade.span[1] - int(self.starts.max())
        length = max(self.days, min(_AFTERMATH, reach))
        takings = Takings.of(self.orders, self.users, self.starts, self.starts + length)
        trial = Trial.dealt(no_graph(), len(self.users), np.arange(len(self.users)), design)
        silent, ever = (
            1 - self.bought[~self.has_offer].mean(),
            (takings.orders > 0)[~self.has_offer].mean(),
        )
        won = trial.effects_on(1.0 * self.bought, takings.earlier).direct.mean / max(silent, 1e-9)
        if won * ever <= 0:
            return None
        # Each who is won adds 1 - borrowed · ever orders, so this has no effect at the usual share.
        surplus = takings.orders - self.bought * (1 - BORROWED[0] * ever) / silent
        effect = trial.effects_on(surplus, takings.earlier).direct
        shift, variance = -effect.mean / (won * ever), effect.variance / (won * ever) ** 2
        trust = BORROWED[1] ** 2 / (BORROWED[1] ** 2 + variance)
        return np.round([BORROWED[0] + trust * shift, BORROWED[1] * (1 - trust) ** 0.5], 4).tolist()

    def features(self, more: Features | None, past: PastOffers) -> Features | None:
        """Return features made from the orders before the test, joined with any `more`."""
        first = int(self.starts.min())
        is_enough = min(self.bought.sum(), (~self.bought).sum()) >= FEWEST_BUYERS
        has_past = self.orders.trade.beginning_for(first) < first
        if not has_past or not is_enough or self.has_offer.all():
            return more

        def columns(sales: Sales) -> Mapping[str, Array]:
            is_past = sales.is_kept & (sales.days < first)
            last = sales.last_of(is_past) * (first - sales.days)
            return {"orders": is_past, "last": last, "revenue": is_past * sales.revenues}

        buyers, own = self.orders.summed(columns)
        rows = np.flatnonzero(own["orders"])
        users = self.users.including(more.users if more else ())
        nodes = nodes_of_buyers(users, buyers.take(rows))
        users = users.including(buyers.take(rows[nodes < 0]))
        nodes = nodes_of_buyers(users, buyers.take(rows))
        orders, last, revenue = (own[name][rows] for name in ("orders", "last", "revenue"))
        values = np.tile([0, np.nan, np.nan, 0], (len(users), 1))
        values[nodes] = np.stack([orders, last, revenue / orders, revenue], axis=1)
        found = Features(
            self.orders.name,
            [*users.outsiders],
            [*_FEATURES],
            values,
            (),
            past.columns,
            frozenset(_FEATURES),
        )
        if more is None:
            return found
        others = np.full((len(users), len(more.titles)), np.nan)
        others[users.nodes_of(more.users)] = more.values
        return replace(
            more,
            users=found.users,
            titles=[*found.titles, *more.titles],
            values=np.hstack([values, others]),
            known_before=found.known_before | more.known_before,
        )


def _starts(past: PastOffers) -> Array:
    """Return each offer's day. A control arm needs no dates if all offers went out on one day."""
    dates = np.unique(past.sent_on[~np.isnan(past.sent_on)])
    for offer, day in zip(past.offers, past.sent_on.tolist(), strict=True):
        if day != day and (offer.discount or len(dates) != 1):
            raise InputError(
                f"{offer.where}: send_on is no date, and only orders from that day on count; write "
                "it like 2026-03-31, for the control arm too"
            )
    return np.where(np.isnan(past.sent_on), dates[0], past.sent_on).astype(np.int64)


def _period(orders: Orders, starts: Array, days: float | None) -> int:
    """Return the test's length: `days`, or as much of a coupon's usual life as the orders cover."""
    first, last = int(starts.min()), int(starts.max())
    if not orders.trade.reaches_back_to(first):
        raise InputError(
            f"{orders.name}: the orders do not reach back to the test, on {date_of_day(first)}"
        )
    end = orders.trade.span[1]
    reach = end + orders.trade.quiet - last
    period = int(np.ceil(days)) if days else max(_FEWEST_DAYS, min(Terms().valid_days, reach))
    if period > reach:
        raise InputError(
            f"{orders.name}: the orders end on {date_of_day(end - 1)}, less than "
            f"{counted(period, 'day')} after the offers of {date_of_day(last)}. Bring later ones, "
            f"or give fewer {mention('days')}"
        )
    return period
