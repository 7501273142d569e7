"""What a shop's past orders say of each buyer. A campaign keeps this, and not the orders."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.records import fingerprint
from imlib.texts import Texts

# A customer's zeal is their rate of referring friends, relative to the average. This is the shape
# of its gamma distribution where no past referrals tell. With it, a fifth of the customers bring
# two thirds of the friends.
USUAL_ZEAL = 0.5

_COLUMNS = ("counts", "baskets", "rates", "referrals", "referrals_due")


@dataclass(frozen=True)
class Shop:
    """What the orders say of the shop as a whole. Dates are days since 1 January 1970."""

    mean_order: float
    first_basket: float  # of someone who has not ordered yet
    within: float  # the variance of the logarithm of an amount, among one user's orders
    between: float  # the variance of the logarithm of the usual order, from user to user
    last_day: int
    quiet_days: int  # how many days in a row the shop may plausibly have no order
    days: int  # over which the rates were seen; 0 if those are too few to give any
    daily_orders: float  # in the last weeks
    newcomers: float  # the daily orders that are someone's first
    has_repeats: bool
    first_order: float  # the mean amount of a customer's first order
    referred: float | None = None  # the friends whom a customer brings in a day, with no ask
    zeal: float = USUAL_ZEAL


@dataclass(frozen=True, eq=False)
class Habits:
    """What the orders say of each buyer. Every array has a row for each of `users`."""

    name: str
    shop: Shop
    users: Texts
    counts: Array  # of their orders
    baskets: Array  # their usual order, before discounts
    rates: Array  # of orders in a day, with no offer
    referrals: Array  # the friends whom they have brought
    referrals_due: Array  # the friends whom an average customer would have brought in that time
    notes: Sequence[str] = ()
    doubts: Sequence[str] = ()

    @classmethod
    def of_arrow(cls, table: pa.Table, facts: Mapping[str, Any]) -> "Habits":
        columns = (table[name].to_numpy() for name in _COLUMNS)
        return cls(facts["name"], Shop(**facts["shop"]), Texts.of(*table["user"].chunks), *columns)

    def as_arrow(self) -> pa.Table:
        columns = {name: getattr(self, name) for name in _COLUMNS}
        return pa.table({"user": pa.array(self.users, pa.string()), **columns})

    @property
    def facts(self) -> dict[str, Any]:
        """All that is stored beside the rows."""
        return {"name": self.name, "shop": asdict(self.shop)}

    def take(self, rows: Array) -> "Habits":
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        return replace(self, users=self.users.take(rows), **columns)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.users.ascending().joined("\0"))
        for name in _COLUMNS:
            digest.update(np.asarray(getattr(self, name)[self.users.order], "<f8").tobytes())
        return fingerprint([digest.hexdigest(), asdict(self.shop)])
