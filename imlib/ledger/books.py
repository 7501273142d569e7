"""What the shop's orders have done to a campaign so far. It keeps no order that had no coupon."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from imlib.ledger.events import Ordered


class Use(NamedTuple):
    """One order with a coupon. Its sums are in money, and `revenue` is -1 once it is refunded."""

    cost: float
    revenue: float
    day: int
    is_new: bool = False  # of an ask's code: whether it is a new customer's first order
    is_tied: bool = False  # and whether the graph knows them as its contact's friend

    @property
    def earns(self) -> bool:
        """Whether this order earns a reward for the contact who shared the code."""
        return self.is_new and self.revenue >= 0


@dataclass(frozen=True, eq=False)
class Books:
    """The orders that used each coupon, and who has bought. Days count from the start."""

    uses: Mapping[int, Mapping[int, Use]] = field(default_factory=dict)  # by offer and order
    bought_on: Mapping[int, int] = field(default_factory=dict)  # each buyer's first day, by node
    last_day: int | None = None  # of any order
    quiet_days: int = 0
    told_apart_by: str | None = None
    # By offer and order, how often a reward has fallen due or been reversed.
    rewarded: Mapping[tuple[int, int], int] = field(default_factory=dict)

    def after(self, event: Ordered) -> "Books":
        uses = {**self.uses, **{n: {**self.uses.get(n, {})} for n in event.offers.tolist()}}
        columns = event.offers, event.keys, event.costs, event.revenues, event.days
        columns += (event.are_new, event.are_tied) * bool(len(event.are_new))  # type: ignore[assignment]
        for offer, key, *use in zip(*(column.tolist() for column in columns), strict=True):
            uses[offer][key] = Use(*use)  # type: ignore[index]
        bought_on = {**self.bought_on}
        bought_on.update(zip(event.buyers.tolist(), event.bought_on.tolist(), strict=True))
        for node in event.refunded.tolist():
            del bought_on[node]
        told = zip(event.offers.tolist(), event.keys.tolist(), strict=True)
        rewarded = dict(self.rewarded)
        for own in (
            each for each in told if uses[each[0]][each[1]].earns != rewarded.get(each, 0) % 2
        ):
            rewarded[own] = rewarded.get(own, 0) + 1
        facts = event.last_day, event.quiet_days, event.told_apart_by
        return Books(uses, bought_on, *facts, rewarded)

    def cost_of(self, offer: int, reward: float) -> float:
        """Return what an offer's uses have cost in money, with `reward` for each that earns one."""
        return sum(use.cost + reward * use.earns for use in self.uses[offer].values())

    def kept(self, offer: int) -> list[Use]:
        """Return the uses of an offer that were not refunded, the earliest first."""
        uses = (use for use in self.uses.get(offer, {}).values() if use.revenue >= 0)
        return sorted(uses, key=lambda use: (use.day, use.cost))

    @cached_property
    def reuse(self) -> float:
        """The cost of all coupons' later uses, divided by the cost of their first uses."""
        each = [uses for uses in map(self.kept, self.uses) if uses]
        first = sum(uses[0].cost for uses in each)
        return sum(use.cost for uses in each for use in uses[1:]) / first if first else 0.0
