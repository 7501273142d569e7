"""What past orders with a `referrer` say: who brings friends, and how many come with no ask."""

from dataclasses import replace

import numpy as np

from imlib.arrays import Array
from imlib.errors import counted
from imlib.inputs.orders import FirstOrders
from imlib.request.habits import USUAL_ZEAL, Habits
from imlib.texts import Texts

_RECENT = 91  # days, whose referrals give today's rate: a quarter, against a campaign's two months
_SHAPES = np.geomspace(0.05, 20, 60)
_FEWEST_FOR_A_MEAN = 30  # first orders of referred friends. With fewer, all first orders count


def with_referrals(habits: Habits, firsts: FirstOrders, start: int) -> Habits:
    """Return the habits with each user's referrals since the table's `start`.

    A referrer with no order gets a row too.
    """
    shop, end = habits.shop, habits.shop.last_day + 1
    firsts = firsts.take((firsts.days < end) & (firsts.revenues > 0))
    referred = firsts.take(firsts.are_referred)
    usual = referred if len(referred.days) >= _FEWEST_FOR_A_MEAN else firsts
    shop = replace(shop, first_order=round(float(usual.revenues.mean()), 2))
    if not len(referred.days):
        return replace(habits, shop=shop)
    others = sorted(
        {*referred.referrers.take(np.flatnonzero(habits.users.rows_of(referred.referrers) < 0))}
    )
    users = Texts.of(habits.users, others)
    rows, since = users.rows_of(referred.referrers), np.full(len(users), start)
    own = users.rows_of(firsts.users)
    since[own[own >= 0]] = np.maximum(firsts.days[own >= 0], start)
    since[rows[referred.days < since[rows]]] = start  # so they were a customer before the table
    brought = np.bincount(rows, minlength=len(users))
    due = (end - since) * brought.sum() / (end - since).sum()
    # Only those without a code came with no ask.
    days = min(_RECENT, end - start)
    unasked = ~referred.have_codes & (referred.days >= end - days)
    if referred.have_codes.all():
        daily, said = None, "All came with a code, so they do not show how many come anyway."
    else:
        daily = round((unasked.sum() + 0.5) / np.minimum(end - since, days).sum(), 12)
        said = f"In the last {days} days, {int(unasked.sum()):,} came with no code."
    told = (
        f"{habits.name}: {counted(len(rows), 'new customer')} had a referrer, from "
        f"{counted(int(np.count_nonzero(brought)), 'customer')}. {said}"
    )

    def extended(column: Array, value: float) -> Array:
        return np.append(column, np.full(len(others), value))

    return replace(
        habits,
        shop=replace(shop, referred=daily, zeal=_shape(brought, due)),
        users=users,
        counts=extended(habits.counts, 0),
        baskets=extended(habits.baskets, shop.first_basket),
        rates=extended(habits.rates, 0),
        referrals=brought * 1.0,
        referrals_due=due.round(9),
        notes=[*habits.notes, told],
    )


def _shape(brought: Array, due: Array) -> float:
    """Return the likeliest gamma shape of zeal, under a log-normal prior around the usual one."""
    from scipy.special import gammaln  # slow to load

    kinds, counts = np.unique(brought + 1j * due, return_counts=True)
    friends, means, shapes = kinds.real, kinds.imag, _SHAPES[:, None]
    each = gammaln(shapes + friends) - gammaln(shapes) + shapes * np.log(shapes)
    scores = (each - (shapes + friends) * np.log(shapes + means)) @ counts
    return round(float(_SHAPES[(scores - np.log(_SHAPES / USUAL_ZEAL) ** 2 / 2).argmax()]), 4)
