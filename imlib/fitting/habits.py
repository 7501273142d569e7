"""Each buyer's usual order and their rate of ordering anyway, from a shop's past orders."""

from collections.abc import Mapping
from itertools import product

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, counted
from imlib.fitting.referrals import with_referrals
from imlib.inputs.orders import Orders, Sales, from_to
from imlib.inputs.times import date_of_day
from imlib.request.habits import Habits, Shop

_FEWEST_DAYS = 28  # for rates: each weekday four times, and a week to check them on
_LONGEST_CHECK = 56  # days: as long as a campaign runs by default
# The models that are tried. A buyer's rate is (shape + orders after their first) / (wait + days
# since their first), as in the gamma-Poisson model. Unless old orders can fade, those who have
# left keep their rates.
_HALF_LIVES = (np.inf, 120.0, 30.0)
_WAITS = (480.0, 120.0, 30.0)  # days; any one alone fits either rare buyers or regulars worse
_SHAPES = np.geomspace(0.05, 50, 16)
# A model's log-likelihood must beat the flat rate's by this, or a small shop is fitted to noise.
_PARAMETERS = 3
_MOST_CHECKED = 50_000  # buyers: they fix three parameters far more finely than the steps above
# Where nobody has ordered twice, nothing tells a buyer from an order. This share of the variance
# is then taken to lie between one buyer's orders, and it counts as much as one second order.
# At 0, one order would pass for a buyer's exact basket.
_WITHIN_IF_UNKNOWN = 1 / 3

_TOO_SHORT = f"That is less than the {_FEWEST_DAYS} days that tell who orders anyway."
Columns = Mapping[str, Array]


def habits_of(
    orders: Orders, before: int | None = None, asks: bool = False, caused: float = 0.0
) -> Habits:
    """Return the buyers' habits, from all orders or from those `before` a day.

    With `asks`, they include referrals. `caused` is how many of the orders with a code were caused
    by coupons, and so show no habit.
    """
    trade = orders.trade if before is None else orders.trade.within(end=before)
    if not len(trade.days):
        when = "" if before is None else f" before {date_of_day(before)}"
        raise InputError(f"{orders.name}: there is no order{when}, so nothing tells of the baskets")
    (start, end), days = trade.span, trade.open_days
    recent = min(_LONGEST_CHECK, len(days) // 4)
    cut = int(days[-recent]) if recent else end
    users, own = orders.summed(lambda sales: _columns(sales, cut, end, caused > 0))
    rows = np.flatnonzero(own["orders"])
    users, own = users.take(rows), {name: own.pop(name)[rows] for name in [*own]}
    own = _without_the_caused(own, caused) if caused else own
    if not own["priced"].any():
        raise InputError(f"{orders.name}: no order has both a user and an amount above 0")
    baskets, first_basket, within, between = _baskets(own)
    has_rates = len(days) >= _FEWEST_DAYS
    rates, notes = np.zeros(len(users)), [_TOO_SHORT]
    if has_rates:
        rates, notes = _rates(own, cut, end, recent)
    shop = Shop(
        mean_order=max(0.01, round(float(own["amounts"].sum() / own["priced"].sum()), 2)),
        first_basket=round(first_basket, 6),
        within=round(within, 9),
        between=round(between, 9),
        last_day=end - 1,
        quiet_days=trade.quiet,
        days=(end - start) * has_rates,
        daily_orders=round(float(own["later"].sum()) / max(1, recent), 9),
        newcomers=round(float((own["first"] >= cut).sum()) / max(1, recent), 9),
        has_repeats=bool(own["orders"].max() > 1),
        first_order=round(first_basket, 2),
    )
    notes += [
        f"The days {from_to(gap)} have none, and are left out." for gap in trade.gaps(cut, end)
    ]
    if (last := trade.days[-1]) >= end:
        notes.append(f"The few after a long gap, up to {date_of_day(last)}, do not count.")
    summary = (
        f"{counted(int(own['orders'].sum()), 'order')} by {counted(len(users), 'buyer')} from "
        f"{date_of_day(start)} to {date_of_day(end - 1)}, of {shop.mean_order:,.2f} on average."
    )
    told = [*orders.notes, f"{orders.name}: {' '.join([summary, *notes])}"]
    none = np.zeros(len(users))
    columns = own["orders"], baskets.round(6), rates.round(12), none, none
    habits = Habits(orders.name, shop, users, *columns, told, orders.doubts)
    return with_referrals(habits, orders.first_orders(), start) if asks else habits


def _columns(sales: Sales, cut: int, end: int, tells_codes: bool) -> Columns:
    counts = sales.is_kept & (sales.days < end)
    is_first = sales.first_of(counts)
    is_priced, is_repeat = counts & (sales.revenues > 0), counts & ~is_first
    logs = np.log(np.where(is_priced, sales.revenues, 1))
    columns = {
        "orders": counts,
        "first": sales.days * is_first,
        "later": counts & (sales.days >= cut),
        "priced": is_priced,
        "amounts": sales.revenues * is_priced,
        "squares": sales.revenues**2 * is_priced,
        "logs": logs,
        "squared logs": logs**2,
    }
    for life, day in product(_HALF_LIVES, (cut, end)):
        fading = 0.5 ** (np.abs(day - sales.days) / life)
        columns[f"repeats {life} {day}"] = fading * (is_repeat & (sales.days < day))
    of_rates = [name for name in columns if name.startswith(("orders", "later", "repeats"))]
    return columns | {f"coded {n}": columns[n] * sales.has_code for n in of_rates if tells_codes}


def _without_the_caused(own: dict[str, Array], caused: float) -> dict[str, Array]:
    """Return the buyers' sums without the `caused` orders.

    The fewer orders a buyer has with no code, the likelier that coupons caused the others.
    """
    coded = own["coded orders"]
    anyway = own["orders"] - coded + 0.5  # half, by Jeffreys' prior
    pulls = np.geomspace(1e-3, 1e4, 71)  # of a coupon, in orders over the table's days
    kinds = np.bincount(np.minimum(anyway, 1000).astype(np.int64), coded)
    totals = [kinds @ (pull / (pull + np.arange(len(kinds)) + 0.5)) for pull in pulls]
    pull = np.interp(caused, totals, pulls)
    names = (name for name in own if f"coded {name}" in own and name != "orders")
    return own | {n: own[n] - pull / (pull + anyway) * own[f"coded {n}"] for n in names}


def _baskets(own: Columns) -> tuple[Array, float, float, float]:
    """Each buyer's basket, a newcomer's, and the variances within and between buyers.

    Logarithms of amounts are shrunk as in a one-way model with random effects.
    """
    counts, has_any = own["priced"], own["priced"] > 0
    sizes, repeats = np.maximum(counts, 1), counts.sum() - has_any.sum()
    means = own["logs"] / sizes
    centre = means[has_any].mean()
    total = max(
        0.0, own["squared logs"].sum() / counts.sum() - (own["logs"].sum() / counts.sum()) ** 2
    )
    scatter = max(0.0, (own["squared logs"] - counts * means**2).sum())
    within = (scatter + _WITHIN_IF_UNKNOWN * total) / (repeats + 1)
    between = max(0.0, ((means - centre) ** 2 - within / sizes)[has_any].mean())
    trust = counts * between / np.maximum(counts * between + within, 1e-12)
    baskets = np.exp(centre + trust * (means - centre) + (1 - trust) * between / 2)
    level = own["amounts"].sum() / (baskets * counts).sum()
    # A few very large orders show in the amounts' own variance, and hardly in their logarithms'.
    relative = (own["squares"] / np.maximum(own["amounts"] / sizes, 1e-12) ** 2 - counts).sum()
    within = max(within, np.log1p(max(relative, 0) / (repeats + 1)))
    first_basket = level * np.exp(centre + between / 2)
    return level * baskets, float(first_basket), float(within), float(between)


def _rates(own: Columns, cut: int, end: int, days: int) -> tuple[Array, list[str]]:
    """Return each buyer's daily rate of orders, and a note on how it was checked.

    The model is the one by which the orders before `cut` best predict those after it. Together the
    buyers order as often as they did on the `days` since, so the level is the latest.
    """
    known = np.flatnonzero(own["first"] < cut)
    checked = {
        name: column[known[:: len(known) // _MOST_CHECKED + 1]] for name, column in own.items()
    }

    def log_likelihood(shares: Array) -> float:
        return float((checked["later"] * np.log(shares)).sum())

    models = product(_HALF_LIVES, _WAITS, _SHAPES)
    fits = {model: log_likelihood(_shares(checked, cut, *model)) for model in models}
    best, later = max(fits, key=fits.__getitem__), checked["later"]
    repeats = max(0.0, own["later"].sum() - (own["first"] >= cut).sum())
    daily, count = (repeats + 0.5) / days, len(own["orders"])  # half, by Jeffreys' prior
    if fits[best] - _PARAMETERS < log_likelihood(np.full(len(later), 1 / max(1, len(later)))):
        flat = f"No model foretold the last {days} days better than one rate for all."
        return np.full(count, daily / count), [flat]
    shares = _shares(checked, cut, *best)
    keenest = np.argsort(-shares, kind="stable")[: max(1, len(shares) // 5)]
    check = (
        f"Checked on the last {days} days: the fifth of buyers with the highest rates were "
        f"to place {shares[keenest].sum():.0%} of the orders, and placed "
        f"{later[keenest].sum() / later.sum():.0%}, where one rate for all says 20%."
    )
    return daily * _shares(own, end, *best), [check]


def _shares(own: Columns, day: int, life: float, wait: float, shape: float) -> Array:
    """Each buyer's share of the orders to come, as of that day."""
    days = day - own["first"]
    if np.isfinite(life):
        days = life / np.log(2) * (1 - 0.5 ** (days / life))
    rates: Array = (shape + own[f"repeats {life} {day}"]) / (wait + days)
    return rates / max(rates.sum(), 1e-300)
