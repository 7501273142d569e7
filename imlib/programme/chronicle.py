"""What a programme keeps of itself: its calendar, what it has mailed, and each period's figures."""

from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from typing import Any

from imlib.campaign.measuring import Measurement
from imlib.simulation.model_checks import Learned

VERSION = 1


@dataclass(frozen=True)
class Entry:
    """One period. Dates are text, which sorts as they do."""

    start: str
    end: str  # the next period's start
    terms: dict[str, Any]  # as they were stated, to tell when they change
    rates: dict[str, Any]  # the same, for the stated rates and the fit
    learns_from: str  # the first period whose own beliefs began from those rates
    budget: float
    is_test: bool = False
    mailed: dict[str, str] = field(default_factory=dict)  # the date of each round's mail
    cancelled: dict[str, str] = field(default_factory=dict)  # the same, of each offer's cancelling
    sent: int = 0
    withheld: int = 0
    used: int = 0
    spent: float = 0.0
    learned: list[Learned] = field(default_factory=list)
    measured: Measurement | None = None
    is_final: bool = False  # then no run opens it again, but to learn from it

    def round_mailed_on(self, day: str) -> int | None:
        return next((int(number) for number, own in self.mailed.items() if own == day), None)

    def cancelled_on(self, day: str) -> list[int]:
        return sorted(int(number) for number, own in self.cancelled.items() if own == day)

    def without_the_mail_of(self, day: str) -> "Entry":
        mailed, cancelled = (
            {number: own for number, own in each.items() if own != day}
            for each in (self.mailed, self.cancelled)
        )
        return replace(self, mailed=mailed, cancelled=cancelled)


@dataclass(frozen=True)
class Chronicle:
    version: int = VERSION
    start: str | None = None  # these two are fixed by the first period
    every: int | None = None
    today: str = ""  # the latest date that a run has begun
    is_claimed: bool = False  # whether that date's offers are settled
    is_written: bool = False  # and whether its mail is known to be
    periods: list[Entry] = field(default_factory=list)

    def entry(self, start: str) -> Entry | None:
        return next((each for each in self.periods if each.start == start), None)

    def with_entry(self, entry: Entry) -> "Chronicle":
        periods = [*self.without(entry.start).periods, entry]
        return replace(self, periods=sorted(periods, key=lambda each: each.start))

    def without(self, start: str) -> "Chronicle":
        return replace(self, periods=[each for each in self.periods if each.start != start])


@dataclass(frozen=True)
class Span:
    """The period in which a date lies. `number` counts from 0."""

    number: int
    start: date
    end: date

    @classmethod
    def around(cls, today: date, start: date, every: int) -> "Span":
        number = (today - start).days // every
        return cls(number, *(start + timedelta(k * every) for k in (number, number + 1)))
