"""The business's own terms. Each field is a keyword of `Problem` and a flag of the commands.

This module loads nothing heavy, since `--help` reads it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from imlib.errors import InputError, check_number, check_whole, flag_of

CHARGES = ("offered", "redeemed")

_MOST_MONEY = 1e12
_MOST_RISK = 0.5
_MOST_HELD_OUT = 0.9

Check = Callable[[str, Any], Any]  # (flag, value) -> the value as it is kept


def _term(kind: str, check: Check, text: str, default: Any = None) -> Any:
    """`kind` says how the flag is written, and `text` is its help."""
    return field(default=default, metadata={"kind": kind, "check": check, "help": text})


def _within(low: float, high: float) -> Check:
    return partial(check_number, low=low, high=high)


def _price(_: str, price: Any) -> float:
    return check_number("the price", price, 1e-6, _MOST_MONEY)


def _discounts(flag: str, discounts: Any) -> tuple[float, ...]:
    if isinstance(discounts, str | bytes) or not isinstance(discounts, Iterable):
        raise InputError(f"{flag} must be a list of numbers, not {discounts!r}")
    return tuple(sorted({check_number(f"each of {flag}", each, 0, 1) for each in discounts}))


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
    """Sums are in money with a price, and otherwise in full-price products."""

    price: float | None = _term("money", _price, "Of the product. Sums are then in money.")
    discounts: tuple[float, ...] | None = _term(
        "shares", _discounts, "Offer only these, as in 10%,25%."
    )
    max_discount: float | None = _term("share", _within(0.01, 1), "Offer no more, as in 50%.")
    charge: str = _term(
        "charge",
        _charge,
        "With redeemed, an offer costs only if it is accepted. [default: offered]",
        default=CHARGES[0],
    )
    margin: float | None = _term(
        "share", _within(0.0001, 1), "The share of revenue that is profit. Plans for profit."
    )
    direct: bool = _term(
        "switch", _switch, "Accessible users can get a coupon without an agent.", default=False
    )
    overspend_risk: float = _term(
        "share",
        _within(0, _MOST_RISK),
        "Send more offers than the budget covers, if it is overrun with at most this chance.",
        default=0.0,
    )
    holdout: float = _term(
        "share",
        _within(0, _MOST_HELD_OUT),
        "Withhold this share of the offers to adopt, so that `imlib measure` can tell the effect.",
        default=0.0,
    )
    contact_cost: float = _term(
        "money", _within(0, _MOST_MONEY), "What sending one offer costs.", default=0.0
    )
    agent_reward: float = _term(
        "money", _within(0, _MOST_MONEY), "Paid for each friend who accepts.", default=0.0
    )
    max_offers: int | None = _term(
        "count", partial(check_whole, low=1), "Approach nobody more often than this."
    )
    learn: bool = _term(
        "switch",
        _switch,
        "Update the curves, alpha and the organic rate after each round.",
        default=False,
    )

    @classmethod
    def of(cls, arguments: Mapping[str, Any]) -> "Terms":
        """From those of `arguments` that are terms. None stands for one that is not given."""
        given = (each for each in fields(cls) if arguments.get(each.name) is not None)
        terms = cls(
            **{f.name: f.metadata["check"](flag_of(f.name), arguments[f.name]) for f in given}
        )
        if terms.overspend_risk and terms.charge != "redeemed":
            raise InputError("--overspend-risk does not apply without --charge redeemed")
        return terms

    def given(self) -> dict[str, Any]:
        """The terms that differ from their defaults, as plain data."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        return {
            name: list(value) if isinstance(value, tuple) else value
            for name, value, default in values
            if value != default
        }


TERM_NAMES = tuple(each.name for each in fields(Terms))
