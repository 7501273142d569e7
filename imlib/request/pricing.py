"""What a product costs, and which discounts may be offered."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array, is_in
from imlib.errors import InputError
from imlib.messages import mention
from imlib.request.money import FULL, millionths, millionths_within
from imlib.request.terms import Terms

PER_CENT = FULL // 100
LONGEST_MENU = 100


@dataclass(frozen=True)
class Pricing:
    """The price of a product, and the discounts that may be offered, in millionths of it."""

    price: float | None = None
    menu: tuple[int, ...] = ()  # ascending; empty if any discount will do
    top: int = FULL
    exact: tuple[float, ...] = ()  # of a menu in money: its entries before they were rounded

    @classmethod
    def of(cls, terms: Terms) -> "Pricing":
        top = FULL if terms.max_discount is None else millionths_within(terms.max_discount)
        sums, flag = terms.sums, mention("give") if terms.give else mention("amounts")
        if sums is None or terms.price is None:
            menu = (
                () if terms.discounts is None else _menu(mention("discounts"), terms.discounts, top)
            )
            return cls(terms.price, menu, menu[-1] if menu else top)
        if sums and sums[-1] > terms.price:
            raise InputError(f"{flag} has {sums[-1]:g}, which is more than the price")
        shares = {millionths(each / terms.price): each / terms.price for each in sums}
        menu = _menu(flag, tuple(shares.values()), top)
        return cls(terms.price, menu, menu[-1], tuple(shares[each] * FULL for each in menu))

    def face_values(self, amounts: Array) -> Array:
        """Return what coupons of these discounts are worth, in millionths of the price.

        On a menu in money this undoes the rounding to whole millionths.
        """
        if not self.exact:
            return amounts.astype(np.float64)
        places = np.searchsorted(self.menu, amounts).clip(max=len(self.menu) - 1)
        return np.where(np.take(self.menu, places) == amounts, np.take(self.exact, places), amounts)

    @property
    def step(self) -> int:
        """The unit of discounts, in millionths: 1, or with a price a per cent if `top` allows."""
        return 1 if self.price is None else math.gcd(PER_CENT, self.top)

    def levels(self, count: int) -> Array:
        """Return the discounts to choose from: the menu, or steps of 1 / `count` up to `top`."""
        if self.menu:
            return np.array(self.menu)
        even = list(range(FULL // count, FULL + 1, FULL // count))
        if self.top <= even[0]:
            even = sorted({level * self.top // FULL // self.step * self.step for level in even})
        return np.array([*(level for level in even if 0 < level < self.top), self.top])

    def permits(self, amounts: Array) -> Array:
        if self.menu:
            return is_in(amounts, np.array(self.menu))
        return (amounts > 0) & (amounts <= self.top)

    @property
    def breach(self) -> str:
        """The end of the error message for an offer that `permits` rejects."""
        if self.menu:
            return "has a discount that is not on the menu"
        return f"has a discount that is not above 0 and up to {self.top / FULL:g}"

    def amount_of(self, discount: int) -> float:
        """Return the sum printed on a coupon, in whole cents if it is that but for rounding."""
        value = self.money(float(self.face_values(np.array([discount]))[0]))
        return (
            round(value, 2)
            if self.price and abs(value - round(value, 2)) < self.price / FULL
            else value
        )

    def products(self, money: float) -> float:
        """Return how many full-price products this money buys."""
        return money / (self.price or 1)

    def money(self, amount: float) -> float:
        """What so many millionths of a product cost."""
        return round(amount / FULL * (self.price or 1), 12 if self.price is None else 8) + 0.0


def _menu(flag: str, discounts: tuple[float, ...], top: int) -> tuple[int, ...]:
    menu = tuple(sorted(amount for amount in {*map(millionths, discounts)} if 0 < amount <= top))
    if not menu:
        raise InputError(f"{flag} has none above 0 and up to {top / FULL:g}")
    if len(menu) > LONGEST_MENU:
        raise InputError(f"{flag} has more than {LONGEST_MENU} entries")
    return menu
