"""What a product costs, which discounts may be offered, and when an offer is paid for."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number
from imlib.model.money import FULL, millionths, millionths_within

CHARGES = ("offered", "redeemed")
PER_CENT = FULL // 100
LONGEST_MENU = 100


@dataclass(frozen=True)
class Pricing:
    """Discounts are in millionths."""

    price: float | None = None
    menu: tuple[int, ...] = ()  # ascending; empty if any discount will do
    top: int = FULL
    charge: str = CHARGES[0]

    @classmethod
    def of(
        cls, price: Any = None, discounts: Any = None, max_discount: Any = None, charge: Any = None
    ) -> "Pricing":
        if charge not in (None, *CHARGES):
            raise InputError(f"--charge must be {' or '.join(CHARGES)}, not {charge!r}")
        if price is not None:
            price = check_number("the price", price, 1e-6, 1e12)
        top = FULL
        if max_discount is not None:
            top = millionths_within(check_number("--max-discount", max_discount, 0.01, 1))
        menu = () if discounts is None else _menu(discounts, top)
        return cls(price, menu, menu[-1] if menu else top, charge or CHARGES[0])

    def as_arguments(self) -> dict[str, Any]:
        return {
            "price": self.price,
            "discounts": [amount / FULL for amount in self.menu] or None,
            "max_discount": None if self.menu or self.top == FULL else self.top / FULL,
            "charge": self.charge,
        }

    @property
    def step(self) -> int:
        """Policies offer multiples of this. An offer in money must be one that can be sent."""
        return 1 if self.price is None else math.gcd(PER_CENT, self.top)

    def levels(self, count: int) -> Array:
        """The discounts of a policy that would have `count` even ones up to a full discount."""
        if self.menu:
            return np.array(self.menu)
        even = np.arange(1, count + 1) * (FULL // count)
        if self.top <= even[0]:
            even = even * self.top // FULL // self.step * self.step
        return np.unique(np.append(even[(even > 0) & (even < self.top)], self.top))

    def permits(self, amounts: Array) -> Array:
        return np.isin(amounts, self.menu) if self.menu else (amounts > 0) & (amounts <= self.top)

    @property
    def breach(self) -> str:
        if self.menu:
            return "has a discount that is not on the menu"
        return f"has a discount that is not above 0 and up to {self.top / FULL:g}"

    def products(self, money: float) -> float:
        return money / (self.price or 1)

    def money(self, amount: float) -> float:
        """What so many millionths of a product cost."""
        return amount / FULL if self.price is None else round(amount / FULL * self.price, 8)


def _menu(discounts: Any, top: int) -> tuple[int, ...]:
    if isinstance(discounts, str | bytes) or not isinstance(discounts, Iterable):
        raise InputError(f"--discounts must be a list of numbers, not {discounts!r}")
    listed = {millionths(check_number("each of --discounts", c, 0, 1)) for c in discounts}
    menu = tuple(sorted(amount for amount in listed if 0 < amount <= top))
    if not menu:
        raise InputError(f"--discounts has none above 0 and up to {top / FULL:g}")
    if len(menu) > LONGEST_MENU:
        raise InputError(f"--discounts has more than {LONGEST_MENU} entries")
    return menu
