"""What each simulated run came to. Any two plans' outcomes pair up, run by run."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.model.audience import Audience
from imlib.model.problem import Problem
from imlib.request.money import FULL, SLACK
from imlib.request.terms import Terms
from imlib.sampling.cascade import ADOPTERS, WEIGHT
from imlib.simulation.spread import Returns, Sample, Spread

WEEKS = 105  # later rounds count in the last
OFFERS, SPENT, BUYERS = range(3)


def by_week(days: Array, *columns: Array) -> Array:
    """The sum of each column over the offers that are sent in each week."""
    weeks = np.minimum(days // 7, WEEKS - 1)
    return np.array([np.bincount(weeks, column, WEEKS) for column in columns])


class Tallies(NamedTuple):
    """For each run. Money is in millionths of a product."""

    spent: Array
    recruiting: Array
    agents: Array
    rounds: Array
    withheld: Array


@dataclass(frozen=True)
class Outcomes:
    """`totals` and `caused` have a row for each run: the adopters, and their weight."""

    totals: Array
    caused: Array  # less those of the same world without the campaign
    tallies: Tallies
    seeds: Ragged | None = None  # who accepted in stage 2, unless the offers are fixed
    # For each run, what takes the luck of its own cascade out of the mean. See `rare_outcomes` too.
    shift: Array = field(default_factory=lambda: np.zeros((1, 2)))
    shift_variance: Array = field(default_factory=lambda: np.zeros(2))
    controls: Array | None = None  # for each run, numbers whose mean over all worlds is 0
    control_error: float = 0.0  # the half-width of the first control's mean, if that is estimated
    # The sums over all runs of OFFERS, SPENT and BUYERS with a coupon, by the week of sending.
    weeks: Array = field(default_factory=lambda: np.zeros((3, WEEKS)))
    # The part of `caused` that no cascade counts: further orders, and orders of other sizes.
    beyond: Array = field(default_factory=lambda: np.zeros((1, 2), np.int64))

    @classmethod
    def join(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        seeds = [part.seeds for part in parts if part.seeds is not None]
        controls = [part.controls for part in parts if part.controls is not None]
        return cls(
            np.concatenate([part.totals for part in parts]),
            np.concatenate([part.caused for part in parts]),
            Tallies(*map(np.concatenate, zip(*(part.tallies for part in parts), strict=True))),
            Ragged.join(seeds) if seeds else None,
            shift=np.concatenate([np.broadcast_to(part.shift, (len(part), 2)) for part in parts]),
            controls=np.concatenate(controls) if controls else None,
            weeks=np.sum([part.weeks for part in parts], axis=0),
            beyond=np.concatenate([np.broadcast_to(p.beyond, (len(p), 2)) for p in parts]),
        )

    def __len__(self) -> int:
        return len(self.totals)

    @property
    def are_of_fixed_offers(self) -> bool:
        return self.seeds is None

    def sample(self, rows: Array, column: int) -> Sample:
        values = rows[:, column]
        steadied = values + self.shift[:, column]
        variance = float(self.shift_variance[column])
        return Sample(values, steadied, variance, self.controls, self.control_error)

    @property
    def spent(self) -> Sample:
        return Sample(self.tallies.spent, self.tallies.spent, controls=self.controls)


class Repricing(NamedTuple):
    """What the known buyers brought on the terms of their time, beyond their worth on today's."""

    revenue: float = 0.0
    caused: float = 0.0  # the part of it that is credited to the campaign
    earned: float = 0.0  # the same for the margin on that part


@dataclass(frozen=True)
class Valuation:
    """Turns outcomes into adopters, revenue and profit."""

    audience: Audience
    terms: Terms
    users: int
    repricing: Repricing = field(default_factory=Repricing)

    @classmethod
    def of(cls, problem: Problem) -> "Valuation":
        return cls(problem.audience, problem.terms, len(problem.users))

    @property
    def measure(self) -> str:
        """What a plan maximizes."""
        return "profit" if self.terms.margin else self.audience.measure

    def _revenue(self, outcomes: Outcomes, rows: Array, repricing: float) -> Sample:
        return outcomes.sample(rows, WEIGHT).times(self.audience.values.unit).plus(repricing)

    def _in_its_measure(self, outcomes: Outcomes, rows: Array, repricing: float) -> Sample:
        if self.audience.values.are_even:
            return outcomes.sample(rows, ADOPTERS)
        return self._revenue(outcomes, rows, repricing)

    def total(self, outcomes: Outcomes) -> Sample:
        """In the audience's measure, organic adopters included."""
        return self._in_its_measure(outcomes, outcomes.totals, self.repricing.revenue)

    def caused(self, outcomes: Outcomes) -> Sample:
        return self._in_its_measure(outcomes, outcomes.caused, self.repricing.caused)

    def profit(self, outcomes: Outcomes) -> Sample:
        spent = outcomes.spent.times((self.terms.price or 1) / FULL)
        earned = self._revenue(outcomes, outcomes.caused, 0).times(self.terms.margin or 0)
        earned = earned.plus(self.repricing.earned)
        return replace(
            earned, values=earned.values - spent.values, steadied=earned.steadied - spent.steadied
        )

    def objective(self, outcomes: Outcomes) -> Sample:
        """In `measure`, against doing nothing."""
        return self.profit(outcomes) if self.terms.margin else self.caused(outcomes)

    def _in_money(self, outcomes: Outcomes, rows: Array, repricing: float) -> Spread | None:
        if not self.audience.is_valued:
            return None
        return self._revenue(outcomes, rows, repricing).spread(0)

    def returns(self, outcomes: Outcomes) -> Returns:
        totals, caused = outcomes.totals, outcomes.caused
        incremental = outcomes.sample(caused, ADOPTERS).spread(0, self.users)
        profit = self.profit(outcomes) if self.terms.margin else None
        return Returns(
            spread=outcomes.sample(totals, ADOPTERS).spread(0, self.users),
            revenue=self._in_money(outcomes, totals, self.repricing.revenue),
            incremental=replace(
                incremental, revenue=self._in_money(outcomes, caused, self.repricing.caused)
            ),
            profit=None if profit is None else profit.spread(),
            chance_of_loss=None if profit is None else chance_of_loss(profit.values, self.terms),
        )


def chance_of_loss(profits: Array, terms: Terms) -> float:
    """A run that breaks even but for rounding is no loss."""
    return float(np.mean(profits < -SLACK / FULL * (terms.price or 1)))
