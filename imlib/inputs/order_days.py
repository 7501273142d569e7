"""The days on which a shop had orders: its usual pauses, its gaps, and where its table ends.

One mistyped date or one order placed ahead must not stretch a table over days that it lacks.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import Array

_LONGEST_HOLIDAY = 4  # days on which a busy shop may be shut, as over Easter
# Orders beyond a long gap are strays if they are fewer than this, or than a usual day has.
_FEWEST_ORDERS = 7


@dataclass(frozen=True, eq=False)
class OrderDays:
    """Ascending days since 1970, and the number of orders on each."""

    days: Array
    counts: Array

    @classmethod
    def of(cls, times: Array) -> "OrderDays":
        return cls(*np.unique(np.floor(times).astype(np.int64), return_counts=True))

    @classmethod
    def joined(cls, parts: Iterable["OrderDays"]) -> "OrderDays":
        each = np.hstack([(part.days, part.counts) for part in parts])
        days, rows = np.unique(each[0], return_inverse=True)
        return cls(days, np.bincount(rows, each[1], len(days)))

    def within(self, first: float = -np.inf, end: float = np.inf) -> "OrderDays":
        is_kept = (self.days >= first) & (self.days < end)
        return OrderDays(self.days[is_kept], self.counts[is_kept])

    @cached_property
    def _pauses(self) -> Array:
        """The days without an order before each day but the first, or 0 after a long gap.

        A gap far longer than nearly all others is a stray row or an outage, and excuses nothing.
        """
        gaps = np.diff(self.days) - 1
        usual = np.quantile(gaps, 0.9, method="lower") if len(gaps) > 1 else 0
        return np.where(gaps <= _LONGEST_HOLIDAY + 4 * usual, gaps, 0)

    @property
    def quiet(self) -> int:
        """How many days in a row the shop may well go without an order."""
        return int(self._pauses.max(initial=0))

    def quiet_known_by(self, day: int) -> int:
        """As `quiet`, but a pause since that day needs another as long to excuse it."""
        earlier = self._pauses[self.days[1:] < day].max(initial=0)
        return int(max(earlier, np.sort(self._pauses)[:-1].max(initial=0)))

    @cached_property
    def span(self) -> tuple[int, int]:
        """The first day and the day after the last, without stray rows at either end."""
        runs = np.append(0, np.cumsum(np.diff(self.days) - 1 > self.quiet))
        orders = np.bincount(runs, self.counts)
        enough = min(max(_FEWEST_ORDERS, np.median(self.counts)), orders.max())
        days = self.days[orders[runs] >= enough]
        return int(days[0]), int(days[-1]) + 1

    def beginning_for(self, start: int) -> int:
        """Return the first day of a table that should reach back to `start`.

        Orders around `start` are no strays even before a long gap: a shop may close for a while.
        """
        near = self.days[self.days >= start - self.quiet][:1]
        return min([self.span[0], *near.tolist()])

    def reaches_back_to(self, start: int) -> bool:
        return len(self.days) > 0 and self.beginning_for(start) <= start + self.quiet

    def gaps(self, first: int, end: int, quiet: int | None = None) -> list[range]:
        """Return the stretches from `first` to `end` that have no order for over `quiet` days."""
        days = np.concatenate([[first - 1], self.within(first, end).days, [end]])
        rows = np.flatnonzero(np.diff(days) - 1 > (self.quiet if quiet is None else quiet))
        return [range(days[row] + 1, days[row + 1]) for row in rows]

    @property
    def open_days(self) -> Array:
        """The days of the span, less the gaps, in which the shop was shut or the table is short."""
        shut = [day for gap in self.gaps(*self.span) for day in gap]
        return np.setdiff1d(np.arange(*self.span), shut)
