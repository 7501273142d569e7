"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.rows import user_id
from imlib.model.assumptions import Assumptions
from imlib.model.audience import Audience
from imlib.model.calendar import Calendar
from imlib.model.curves import DEFAULT, chances, chances_on, distinct_rows, rows_through
from imlib.model.fit import Fit
from imlib.model.money import FULL, millionths, millionths_within
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.model.scores import Scores
from imlib.model.terms import Terms
from imlib.model.users import KnownUsers
from imlib.records import fields_of

DEFAULT_SPLIT = 0.2  # the paper's
DEFAULT_ROUNDS = 6
CURVE, ORGANIC = "curve", "organic"  # the two rates of which a real campaign needs evidence
_FEW_CURVES = 8

User = str | int


@dataclass(frozen=True)
class OutOfReach:
    """The rows of a request that play no part until an amendment brings their users in."""

    accessible: Sequence[str] = ()
    curves: Mapping[str, str] = field(default_factory=dict)
    agent_curves: Mapping[str, str] = field(default_factory=dict)
    customers: Sequence[str] = ()
    exclude: Sequence[str] = ()
    values: Mapping[str, float] = field(default_factory=dict)
    default_value: float | None = None
    default_curve: str | None = None
    admits_untied: bool = False  # whether contacts who are not in the graph are users too


@dataclass(frozen=True)
class Beside:
    """The folders of other campaigns, and the nodes that those held when this one was planned."""

    folders: tuple[str, ...] = ()
    nodes: Array = field(default_factory=lambda: NOBODY)
    until: Array = field(default_factory=lambda: NOBODY)  # a day of this campaign's calendar


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """A request that `imlib.model.resolving` has looked up in its graph.

    One that `is_real` was planned with a price: it counts only the word of mouth that is stated,
    fitted or learned, and `missing` names the rates of which it has no evidence.
    """

    users: KnownUsers
    budget: float
    split: float | str | None
    terms: Terms
    pricing: Pricing
    audience: Audience
    excluded: Array  # nodes, ascending
    neighbourhood: Neighbourhood
    stated: Assumptions  # by the request itself
    assumptions: Assumptions  # with a fit's uncertainty, or that of learning
    curve_names: Mapping[int, tuple[list[str], Array]]  # by stage: the names, and each position's
    fit: Fit | None
    scores: Scores | None
    is_real: bool
    missing: tuple[str, ...]
    has_pilot: bool  # to find them
    rounds: int  # that the period spans, unless the terms state it
    beside: Beside
    out_of_reach: OutOfReach
    skipped: int  # the accessible users who are not in the graph
    notes: list[str]

    def __repr__(self) -> str:
        around = self.neighbourhood
        return (
            f"<Problem: a budget of {self.budget:,g} for "
            f"{counted(len(around.accessible), 'accessible user')} with "
            f"{counted(len(around.all_friends), 'friend')}>"
        )

    @property
    def graph(self) -> Graph:
        return self.users.graph

    @property
    def accessible(self) -> tuple[str, ...]:
        ids = self.neighbourhood.ids
        return tuple(ids[position] for position in self.neighbourhood.accessible.tolist())

    def friends(self, user: User) -> tuple[str, ...]:
        """Whom an accessible user can introduce: no customer, and nobody who is excluded."""
        around = self.neighbourhood
        position = around.position_of(user_id(user, "friends"))
        if not around.is_accessible[position]:
            raise InputError(f"user {quoted(user)} is not accessible")
        return tuple(around.ids[friend] for friend in around.friends.row(position))

    def chance(self, user: User, discount: float) -> float:
        """That `discount` persuades an accessible user, or a friend of one, to adopt."""
        user = user_id(user, "chance")
        position = np.array([self.neighbourhood.position_of(user)])
        discount = check_number("the discount", discount, 0, 1)
        curve = self.assumptions.points.row_of(self.assumptions.curves.get(user, DEFAULT))
        own = chances(curve, np.array([discount]))
        return min(
            1.0, float((own * self.keenness(position, 2, np.array([millionths(discount)])))[0])
        )

    @cached_property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self.terms, self.rounds)

    @property
    def has_delays(self) -> bool:
        return self.calendar is not None and self.calendar.has_delays

    def organic_share(self, days: Array) -> Array:
        """The share of those who buy anyway who use a coupon within so many days."""
        return self.calendar.organic_share(days) if self.calendar else 1.0 * (days > 0)

    @property
    def coupon_share(self) -> float:
        """The share of those who buy anyway who use a new coupon at all."""
        return float(self.organic_share(np.array(self.terms.valid_days)))

    @cached_property
    def organic_ratios(self) -> Array:
        """By position, how each user's organic rate stands to the mean one."""
        groups = self.assumptions.mean_groups
        return groups.ratios[0, groups.of(self.neighbourhood.nodes)]

    def keenness(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """Each user's chance as a multiple of their curve's. It is 1 for one without a score."""
        if self.scores is None:
            return np.ones(len(positions))
        names, own = self.curve_names[1]
        is_scored = (stages == 2) | np.array([name == DEFAULT for name in names])[own[positions]]
        return np.where(is_scored, self.scores.keenness(positions, amounts), 1)

    def puts_off(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """Whether each offer to adopt goes to a user whose own score is no higher for it."""
        if self.scores is None:
            return np.zeros(len(positions), bool)
        is_scored = self.scores.is_scored[positions] & (stages == 2)
        return is_scored & (self.scores.keenness(positions, amounts) == 0)

    def chances_of(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """The chance that each amount persuades that user, in that stage."""
        found = self._on_curves(2, positions, amounts)
        if self.assumptions.agent_curves:
            found = np.where(stages == 1, self._on_curves(1, positions, amounts), found)
        if self.scores is None:
            return found
        return np.minimum(found * self.keenness(positions, stages, amounts), 1)

    def _on_curves(self, stage: int, positions: Array, amounts: Array) -> Array:
        rows, own = self._named_rows[stage], self.curve_names[stage][1][positions]
        if len(rows) > _FEW_CURVES:
            return chances(rows[own], amounts / FULL)
        found = np.zeros(len(positions))
        for name, row in enumerate(rows):
            found = np.where(own == name, chances_on(row, amounts), found)
        return found

    @cached_property
    def curve_rows(self) -> Array:
        """By position, in stage 2."""
        return self._rows_by_position(2)

    @cached_property
    def agent_curve_rows(self) -> Array:
        return self._rows_by_position(1) if self.assumptions.agent_curves else self.curve_rows

    def _rows_by_position(self, stage: int) -> Array:
        if self.scores is None:
            return self._named_rows[stage][self.curve_names[stage][1]]
        menu, everyone = np.array(self.pricing.menu), np.arange(len(self.neighbourhood.nodes))
        return rows_through(menu, self.chances_at(everyone, stage, menu))

    def chances_at(self, positions: Array, stage: int, amounts: Array) -> Array:
        """A row for each user, with the chance that each of the rising `amounts` persuades."""
        names, own = self.curve_names[stage]
        table = np.array([chances_on(row, amounts) for row in self._named_rows[stage]])
        table = table.reshape(len(names), len(amounts))
        if self.scores is None:
            return np.maximum.accumulate(table, axis=1)[own[positions]]
        is_scored = np.array([stage == 2 or name == DEFAULT for name in names], bool)
        return self.scores.scaled(table, own[positions], is_scored, positions, amounts)

    @cached_property
    def _named_rows(self) -> dict[int, Array]:
        return {stage: self._rows_by_name(stage) for stage in (1, 2)}

    def _rows_by_name(self, stage: int) -> Array:
        names = self.curve_names[stage][0]
        return self.assumptions.points.rows({name: name for name in names}, names, self.pricing)

    def curve_kinds(
        self, stage: int, positions: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """These users' distinct curves, whatever their scores, and which is whose."""
        names, rows = self.curve_names[stage][1][positions], self._named_rows[stage]
        is_used = np.bincount(names, minlength=len(rows)) > 0
        kinds, kind_of = (
            distinct_rows(rows[is_used])
            if len(rows) > 1
            else (rows[is_used], np.zeros(1, np.int64))
        )
        return kinds, kind_of[np.cumsum(is_used)[names] - 1]

    @property
    def alpha(self) -> float | None:
        """As assumed. None for a graph under another rule."""
        stored = self.graph.facts.rule.alpha
        return stored and stored * self.assumptions.influence

    @property
    def least_gain(self) -> float:
        """The average users that a product's worth of spending must win to return itself."""
        if self.terms.margin is None:
            return 0.0
        values = self.audience.values
        return (self.terms.price or 1) / (self.terms.margin * values.mean * values.unit)

    @property
    def options(self) -> list[str]:
        """The names of the terms and assumptions that differ from their defaults."""
        assumed = self.assumptions
        is_given = {
            "organic": self.stated.organic,
            "agent_curves": assumed.agent_curves,
            "introduce_rate": assumed.introduce_rate < 1,
        }
        return [*self.terms.given(), *(name for name, given in is_given.items() if given)]


def varied(problem: Problem, **changes: Any) -> Problem:
    """The same users under another `budget`, `split`, `terms` or `assumptions`.

    Other terms must have the same price and discounts, and other assumptions the same segments.
    `imlib.model.priors.with_uncertainty` works the assumptions out anew.
    """
    return Problem(**fields_of(problem) | changes)


def stage_budgets(problem: Problem, two_stage: bool) -> dict[int, int]:
    """B1 and B2, in millionths of a product."""
    total = millionths_within(problem.pricing.products(problem.budget))
    split = problem.split if isinstance(problem.split, float) else DEFAULT_SPLIT
    first = round(total * split) if two_stage else 0
    return {1: first, 2: total - first}
