"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.rows import user_id
from imlib.model.assumptions import Assumptions
from imlib.model.audience import Audience
from imlib.model.curves import chances, distinct_rows
from imlib.model.fit import Fit
from imlib.model.money import millionths_within
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.model.terms import Terms
from imlib.model.users import KnownUsers
from imlib.records import fields_of

DEFAULT_SPLIT = 0.2  # the paper's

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """A request that `imlib.model.resolving` has looked up in its graph."""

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
        return tuple(self.neighbourhood.ids[position] for position in self.neighbourhood.accessible)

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
        self.neighbourhood.position_of(user)
        curve = self.assumptions.curve_rows([user], Pricing())
        return float(chances(curve, np.array([check_number("the discount", discount, 0, 1)]))[0])

    @cached_property
    def curve_rows(self) -> Array:
        """By position, in stage 2."""
        return self._rows_by_name(2)[self.curve_names[2][1]]

    @cached_property
    def agent_curve_rows(self) -> Array:
        if not self.assumptions.agent_curves:
            return self.curve_rows
        return self._rows_by_name(1)[self.curve_names[1][1]]

    def _rows_by_name(self, stage: int) -> Array:
        names = self.curve_names[stage][0]
        return self.assumptions.points.rows({name: name for name in names}, names, self.pricing)

    def curve_kinds(
        self, stage: int, positions: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The distinct curves of these users, and for each which is theirs."""
        used, own = np.unique(self.curve_names[stage][1][positions], return_inverse=True)
        kinds, kind_of = distinct_rows(self._rows_by_name(stage)[used])
        return kinds, kind_of[own]

    @property
    def alpha(self) -> float | None:
        """As assumed. None for a graph under another rule."""
        stored = self.graph.facts.rule.alpha
        return stored and stored * self.assumptions.influence

    def curves_of(self, positions: Array, stages: Array | int) -> Array:
        """The row of each user's curve in that stage."""
        if not self.assumptions.agent_curves:
            return self.curve_rows[positions]
        both = [self.agent_curve_rows[positions], self.curve_rows[positions]]
        width = max(rows.shape[1] for rows in both)
        # Beyond its knots, a row needs only amounts that no discount exceeds.
        wide = (np.pad(r, ((0, 0), (0, width - r.shape[1])), constant_values=np.inf) for r in both)
        return np.where(np.reshape(stages == 1, (-1, 1)), *wide)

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
    """
    return Problem(**fields_of(problem) | changes)


def stage_budgets(problem: Problem, two_stage: bool) -> dict[int, int]:
    """B1 and B2, in millionths of a product."""
    total = millionths_within(problem.pricing.products(problem.budget))
    split = problem.split if isinstance(problem.split, float) else DEFAULT_SPLIT
    first = round(total * split) if two_stage else 0
    return {1: first, 2: total - first}
