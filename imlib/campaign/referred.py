"""How many new customers the asks caused. A code reveals a referral, and may not have caused it."""

import math

import numpy as np

from imlib.arrays import Array
from imlib.campaign.measuring import Counts, Measurement, is_over, with_orders_booked
from imlib.campaign.ordering import are_customers, first_day, with_its_coupons
from imlib.campaign.snapshot import Snapshot
from imlib.errors import counted
from imlib.fitting.effect import FEWEST_IN_AN_ARM
from imlib.inputs.orders import FirstOrders, Orders
from imlib.ledger.offers import Fate
from imlib.messages import mention
from imlib.model.shopping import nodes_of_buyers
from imlib.records import Z95, Interval
from imlib.response.asks import UNKNOWN_SHARE

_STRETCHES = 3  # as long as the campaign, over which the trend of the other newcomers is taken
_FEWEST_WEEKS = 4  # that give a trend
# The upper end is the lower of two, and each may err. So this one gets 0.5 %, and not 2.5 %.
_STRICTER = 2.576 / Z95
_PAST_RATE = (0.7, 1.4)  # two deviations of how far unasked referrals move in a campaign's time


def measured_asks(name: str | None, now: Snapshot, orders: Orders) -> Measurement:
    start, now = first_day(now), with_orders_booked(now, orders)
    ledger, request = now.ledger, now.problem.request
    firsts = with_its_coupons(orders, now).first_orders()
    firsts = firsts.take(firsts.revenues >= 0)
    owners = _owners(now, firsts, start)
    brought = np.bincount(owners[owners >= 0], minlength=len(ledger.offers.fates))
    is_sent, friends = ledger.offers.fates != Fate.WITHHELD, len(ledger.friends.offers)
    spent = now.problem.pricing.money(ledger.spent)
    counts = Counts(
        *(name, int(brought.sum()), int(is_sent.sum()), len(ledger.offers.accepted(2))),
        *(int(brought[is_sent].sum()), int((~is_sent).sum()), int(brought[~is_sent].sum()), spent),
    )
    if not is_over(now) or len(ledger.pending_offers):
        note = "Codes still work, so there are only counts. Measure again once they have expired."
        return Measurement(None, None, False, counts.adopters, spent, [counts], [note], False)
    is_recorded = (firsts.are_referred & ~firsts.have_codes).any()
    is_recorded &= request.terms.referred_anyway is None
    is_shown = bool(is_recorded) and min(counts.sent, counts.withheld) >= FEWEST_IN_AN_ARM
    caused, notes = _against_the_withheld(now, brought) if is_shown else _by_a_share(now)
    if is_recorded:
        end = start + int(ledger.offers.expires.max(initial=0)) + 1
        since = firsts.take(firsts.days >= orders.trade.beginning_for(start))
        caused = _less_the_revealed(caused, since, start, end, friends, notes)
    amounts = firsts.revenues[owners >= 0]
    worth, scatter = (amounts.mean(), amounts.std()) if len(amounts) else (0.0, 0.0)
    if request.default_value is not None:
        worth, scatter = request.default_value, 0.0
    # Nothing tells which of the friends were the caused ones.
    error = Z95 * scatter * math.sqrt(max(0.0, friends - caused.mean))
    revenue, margin = _widened(_scaled(caused, worth), 0, error, error), request.terms.margin
    return Measurement(
        incremental=caused,
        revenue=revenue,
        profit=_scaled(revenue, margin, spent) if margin else None,
        shows_effect=is_shown and caused.low > 0,
        adopters=counts.adopters,
        spent=spent,
        campaigns=[counts],
        notes=[*notes, "Further customers whom the new ones bring are not counted."],
        direct=caused,
        is_assumed=not is_shown,
    )


def _owners(now: Snapshot, firsts: FirstOrders, start: int) -> Array:
    """For each first order, the ask that it counts for, by its code or its referrer. Or -1."""
    ledger, users = now.ledger, now.problem.users
    by_node = np.full(len(users) + 1, -1)  # the last is for strangers
    by_node[ledger.nodes_of(np.arange(len(ledger.offers.fates)))] = range(len(ledger.offers.fates))
    named = np.where(firsts.are_referred, by_node[nodes_of_buyers(users, firsts.referrers)], -1)
    owners, days = np.where(firsts.offers >= 0, firsts.offers, named), firsts.days - start
    rows = np.flatnonzero(owners >= 0)
    offers = ledger.offers.take(owners[rows])
    counts = (days[rows] >= offers.sent_on) & (days[rows] <= offers.expires)
    is_rewarded = np.isin(owners[rows], ledger.friends.offers) & (firsts.offers[rows] >= 0)
    counts &= is_rewarded | ~are_customers(now, firsts.users.take(rows))
    owners[rows[~counts]] = -1
    return owners


def _against_the_withheld(now: Snapshot, brought: Array) -> tuple[Interval, list[str]]:
    """A few withheld contacts seldom include one who brings many, so their count is taken as the
    heavy-tailed one that it is.
    """
    from scipy.special import gammaincinv  # slow to load

    asks, offers = now.problem.assumptions.asks, now.ledger.offers
    assert asks is not None
    weights, shapes = asks.weights[offers.positions], asks.shapes[offers.positions]
    is_sent = offers.fates != Fate.WITHHELD
    seen, ratio = brought[~is_sent].sum(), weights[is_sent].sum() / weights[~is_sent].sum()
    rate = (seen + 0.5) / weights[~is_sent].sum()
    spreading = 1 + rate * (weights**2 / shapes).sum() / weights.sum()  # the variance, of the mean
    # The friends who come anyway to those who were asked vary too.
    unit = spreading * (1 + 1 / ratio)
    least, most = gammaincinv(np.array([seen + 0.25, seen + unit]) / unit, [0.025, 0.975]) * unit
    figures = brought[is_sent].sum() - ratio * np.array([seen, most, least])
    return Interval(*(round(float(each), 4) for each in figures)), []


def _by_a_share(now: Snapshot) -> tuple[Interval, list[str]]:
    """With no control: a share of those who used a code would have come anyway."""
    ledger, asks = now.ledger, now.problem.assumptions.asks
    assert asks is not None
    friends, stated = len(ledger.friends.offers), now.problem.terms.referred_anyway
    low, high = UNKNOWN_SHARE if stated is None else (stated, stated)
    said = (
        "Only codes reveal referrals here, so those who had none are no control. This takes it "
        f"that {low:.0%} to {high:.0%} of the referred friends would have come anyway. State their "
        f"share with {mention('referred_anyway')}, or record each order's referrer."
    )
    if stated is not None:
        said = f"This takes it that {stated:.0%} of the referred friends would have come anyway."
    elif asks.anyway is not None:
        sent = ledger.offers.positions[ledger.offers.fates != Fate.WITHHELD]
        due = asks.anyway * asks.weights[sent].sum() / max(1, friends)
        low, high = (min(1.0, due * factor) for factor in _PAST_RATE)
        said = (
            "No withheld asks show who comes anyway, so this takes it that as many friends did "
            f"as before the campaign. Plan the next with a {mention('holdout')}."
        )
    share = (low + high) / 2
    luck = Z95 * math.sqrt(friends * share * (1 - share))
    ends = Interval(*(friends * (1 - each) for each in (share, high, low)))
    return _widened(ends, 0, luck, luck), [said]


def _less_the_revealed(
    caused: Interval, firsts: FirstOrders, start: int, end: int, friends: int, notes: list[str]
) -> Interval:
    """A shop may record only some referrers unless a code is used, and strangers find codes.

    Both would else have been newcomers with no referrer, so those fall behind their own trend.
    """
    days = firsts.days[~firsts.are_referred & (firsts.offers < 0)]
    first = max(int(firsts.days.min()), start - _STRETCHES * (end - start))
    due = _foretold(days, first, start, end - start)
    if due is None:
        notes.append("The orders begin too late to tell whether codes only revealed some friends.")
        return caused
    missed = 0.0  # by how much the trend missed the stretch before the campaign
    if earlier := _foretold(days, first, 2 * start - end, end - start):
        missed = abs(earlier[0] - np.count_nonzero((days >= 2 * start - end) & (days < start)))
    fall = due[0] - np.count_nonzero((days >= start) & (days < end))
    reach = Z95 * max(due[1], missed)
    if fall - reach > friends:
        notes.append(
            "Newcomers with no referrer fell by more than codes can explain, so nothing tells "
            "whether codes only revealed some friends."
        )
        return caused
    mean = float(np.clip(fall, 0, friends))
    if fall > reach:
        notes.append(
            f"Took off about {counted(round(mean), 'friend')}, by whom the newcomers with no "
            "referrer fell. Codes revealed them, or they were strangers who found one."
        )
    elif reach > caused.mean - caused.low:
        notes.append(
            f"The interval allows for up to {max(0, round(fall + reach)):,} friends whom codes may "
            "only have revealed, since the number of newcomers with no referrer varies that much."
        )
    found = _widened(caused, -fall, reach, _STRICTER * reach)
    # Codes hide nobody, and reveal only those who use them.
    low, high = max(min(found.low, caused.low), caused.low - friends), min(found.high, caused.high)
    return Interval(
        *(round(own, 4) for own in (caused.mean - mean, low, max(high, caused.mean - mean)))
    )


def _foretold(days: Array, first: int, start: int, length: int) -> tuple[float, float] | None:
    """How many are due in so many days from `start`, and the error, by the weeks before."""
    weeks = (start - first) // 7
    if weeks < _FEWEST_WEEKS:
        return None
    counts = np.bincount((start - 1 - days[days < start]) // 7, minlength=weeks)[:weeks]
    (slope, level), covariance = np.polyfit(-0.5 - np.arange(weeks), counts, 1, cov=True)
    ahead = np.array([length / 14, 1]) * length / 7
    due = max(0.0, float(ahead @ [slope, level]))
    return due, math.sqrt(due + ahead @ covariance @ ahead)


def _scaled(own: Interval, factor: float, less: float = 0.0) -> Interval:
    return Interval(*(round(float(e * factor - less), 4) for e in (own.mean, own.low, own.high)))


def _widened(own: Interval, shift: float, below: float, above: float) -> Interval:
    """Errors that are independent add in squares."""
    mean = own.mean + shift
    low, high = math.hypot(own.mean - own.low, below), math.hypot(own.high - own.mean, above)
    return Interval(*(round(float(each), 4) for each in (mean, mean - low, mean + high)))
