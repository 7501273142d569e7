"""The business's own terms. Each field but `defaults` is a keyword of `Problem` and a flag.

This module loads nothing heavy, since `--help` reads it.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

from imlib.errors import InputError, check_date, check_number, check_whole
from imlib.messages import mention, mention_call
from imlib.request.options import Check, checked, option, options_of, within

CHARGES = ("offered", "redeemed")

LATEST_MEDIAN = 0.9  # of a redemption's delay, as a share of the time that a coupon works

_MOST_MONEY = 1e12
_MOST_RISK = 0.5
_MOST_HELD_OUT = 0.9
MOST_DAYS = 3650
_DEFAULT_USES, _MOST_USES = 5, 100  # of a shared code
_MOST_PAIRS = 100  # of `give` and `get`

# A plan with a price is a real campaign, and has these unless they are stated or ruled out.
IN_MONEY = {"charge": "redeemed", "direct": True, "overspend_risk": 0.01, "learn": True}
_OF_THE_CALENDAR = ("start", "round_days", "valid_days", "days", "redeem_days")


def _price(_: str, price: Any) -> float:
    return check_number("the price", price, 1e-6, _MOST_MONEY)


def _menu(most: float) -> Check:
    def entries_of(flag: str, entries: Any) -> tuple[float, ...]:
        if isinstance(entries, str | bytes) or not isinstance(entries, Iterable):
            raise InputError(f"{flag} must be a list of numbers, not {entries!r}")
        return tuple(sorted({check_number(f"each of {flag}", each, 0, most) for each in entries}))

    return entries_of


def _days(flag: str, days: Any) -> int:
    is_whole = isinstance(days, float) and days.is_integer()
    return check_whole(flag, int(days) if is_whole else days, 1, MOST_DAYS)


def _start(flag: str, day: Any) -> str:
    return check_date(flag, day).isoformat()


def _charge(flag: str, charge: Any) -> str:
    if charge not in CHARGES:
        raise InputError(f"{flag} must be {' or '.join(CHARGES)}, not {charge!r}")
    return str(charge)


def _switch(flag: str, value: Any) -> bool:
    if value not in (True, False):
        raise InputError(f"{flag} must be True or False, not {value!r}")
    return bool(value)


@dataclass(frozen=True)
class Terms:
    """The terms of a campaign. Sums are in money with a price, and otherwise in whole products."""

    price: float | None = option(
        "money", _price, "Of the product. Sums are then in money. [default: the mean order]"
    )
    discounts: tuple[float, ...] | None = option(
        "shares", _menu(1), "Offer only these, as in 10%,25%."
    )
    amounts: tuple[float, ...] | None = option(
        "sums", _menu(_MOST_MONEY), "Or only these sums off the price, as in 10,20,30."
    )
    give: tuple[float, ...] | None = option(
        "sums",
        _menu(_MOST_MONEY),
        "Or ask contacts to refer friends, who get one of these sums off.",
    )
    get: tuple[float, ...] | None = option(
        "sums", _menu(_MOST_MONEY), "And the contact one of these for each friend. [default: 0]"
    )
    max_uses: int | None = option(
        "count", partial(check_whole, low=1, high=_MOST_USES), "Of a shared code. [default: 5]"
    )
    referred_anyway: float | None = option(
        "share",
        within(0, 1),
        "Of referred friends, who would have come with no ask. [default: by the orders' referrer]",
    )
    max_discount: float | None = option("share", within(0.01, 1), "Offer no more, as in 50%.")
    charge: str = option(
        "charge",
        _charge,
        "When an offer costs. [default: redeemed with a price, and otherwise offered]",
        default=CHARGES[0],
    )
    margin: float | None = option(
        "share", within(0.0001, 1), "The share of revenue that is profit. Plans for profit."
    )
    direct: bool = option(
        "switch",
        _switch,
        "Contacts can get a coupon without an agent. [default: with a price]",
        default=False,
    )
    overspend_risk: float = option(
        "share",
        within(0, _MOST_RISK),
        "The chance of ending over budget that is allowed. [default: 1% with a price]",
        default=0.0,
    )
    holdout: float = option(
        "share",
        within(0, _MOST_HELD_OUT),
        f"Withhold this share of the offers to adopt, so that {mention_call('measure')} can tell "
        "the effect.",
        default=0.0,
    )
    contact_cost: float = option(
        "money", within(0, _MOST_MONEY), "What sending one offer costs.", default=0.0
    )
    agent_reward: float = option(
        "money", within(0, _MOST_MONEY), "Paid for each friend who accepts.", default=0.0
    )
    max_offers: int | None = option(
        "count", partial(check_whole, low=1), "Approach nobody more often than this."
    )
    start: str | None = option("date", _start, "The date of round 1. [default: today]")
    round_days: int = option("count", _days, "From one round to the next. [default: 7]", default=7)
    valid_days: int = option("count", _days, "How long a coupon works. [default: 21]", default=21)
    days: int | None = option(
        "count", _days, "The period that the rates refer to. [default: to the last expiry]"
    )
    redeem_days: float | None = option(
        "number",
        within(0, MOST_DAYS),
        "The median delay of a redemption; 0 is at once. [default: learned, from 1 to 14]",
    )
    learn: bool = option(
        "switch",
        _switch,
        "Doubt the stated rates, and learn them from each round. [default: with a price]",
        default=False,
    )
    defaults: frozenset[str] = field(
        default=frozenset(), compare=False
    )  # the terms that `of` chose

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Terms":
        """Return the checked terms of a call's keywords. A term that is None gets its default."""
        stated = checked(TERMS, {n: own for n, own in arguments.items() if own is not None})
        orders, today = arguments.get("orders"), date.today()
        defaults: dict[str, Any] = dict(IN_MONEY) if "price" in stated or orders else {}
        if orders:  # their mean is the default price, and no campaign starts before their last day
            defaults["price"] = orders.shop.mean_order
            today = max(today, date(1970, 1, 1) + timedelta(orders.shop.last_day))
        if (defaults | stated).get("charge") == "redeemed":
            defaults["start"] = today.isoformat()
        else:
            defaults.pop("overspend_risk", None)
        terms = cls(**defaults | stated, defaults=frozenset(defaults.keys() - stated.keys()))
        terms.refuse_conflicts(stated)
        return terms

    def refuse_conflicts(self, stated: Mapping[str, Any]) -> None:
        """Raise an `InputError` if one of the `stated` terms conflicts with the others."""
        needing = [name for name in _OF_THE_CALENDAR if name in stated]
        needing += ["overspend_risk"] * bool(stated.get("overspend_risk"))
        if needing and self.charge != "redeemed":
            raise InputError(
                f"{mention(needing[0])} does not apply without {mention('charge', 'redeemed')}"
            )
        for name in ("get", "max_uses", "referred_anyway") if self.give is None else ():
            if name in stated:
                raise InputError(f"{mention(name)} does not apply without {mention('give')}")
        if self.give is not None:
            self._refuse_conflicts_with_asks()
        if self.amounts is not None and self.price is None:
            raise InputError(f"{mention('amounts')} does not apply without {mention('price')}")
        if self.amounts is not None and self.discounts is not None:
            raise InputError(
                f"{mention('amounts')} does not apply with {mention('discounts')}; give one menu"
            )

    def _refuse_conflicts_with_asks(self) -> None:
        if self.price is None:
            raise InputError(f"{mention('give')} does not apply without {mention('orders')}")
        if not self.give or not self.give[0] or self.get == ():
            raise InputError(
                f"{mention('give')} and {mention('get')} each take at least one sum, and a friend "
                "must get more than 0"
            )
        if len(self.give) * len(self.get or (0,)) > _MOST_PAIRS:
            raise InputError(
                f"{mention('give')} and {mention('get')} make over {_MOST_PAIRS} pairs"
            )
        ruled_out = {"charge": "offered", "direct": False}
        for name in (n for n in ruled_out if getattr(self, n) == ruled_out[n]):
            raise InputError(
                f"{mention(name, ruled_out[name])} does not apply with {mention('give')}"
            )

    @property
    def uses_of_a_code(self) -> int:
        return self.max_uses or _DEFAULT_USES

    @property
    def sums(self) -> tuple[float, ...] | None:
        """The menu of what comes off an order, if that is in money."""
        return self.give or self.amounts

    def refuse_a_delay_beyond_expiry(self) -> None:
        if (self.redeem_days or 0) > LATEST_MEDIAN * self.valid_days:
            raise InputError(
                f"{mention('redeem_days')} {self.redeem_days:g} does not fit coupons that work "
                f"for {self.valid_days} days: it is the median of those that are used in time, "
                f"and at most {LATEST_MEDIAN * self.valid_days:g}. Lower it, or raise "
                f"{mention('valid_days')}"
            )

    def without(self, names: Iterable[str]) -> "Terms":
        """These terms, with some of them turned off."""
        return replace(self, **{name: getattr(Terms(), name) for name in names})

    def given(self) -> list[str]:
        """The names of the terms that differ from those of the paper's model."""
        return [each.name for each in TERMS if getattr(self, each.name) != each.default]


TERMS = options_of(Terms)
TERM_NAMES = tuple(each.name for each in TERMS)
