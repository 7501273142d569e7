"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.rows import user_id
from imlib.model.audience import Audience
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.users import KnownUsers
from imlib.records import fields_of
from imlib.request.curves import DEFAULT, chances
from imlib.request.fit import Fit
from imlib.request.money import millionths, millionths_within
from imlib.request.pricing import Pricing
from imlib.request.request import Request
from imlib.request.terms import Terms
from imlib.response.asks import Asks
from imlib.response.assumptions import Assumptions
from imlib.response.calendar import Calendar
from imlib.response.response import Response
from imlib.response.scores import Scores
from imlib.response.shoppers import Scatter, Shoppers
from imlib.response.user_curves import Names, UserCurves

DEFAULT_SPLIT = 0.2  # the paper's
DEFAULT_ROUNDS = 6  # a judgement: more rounds adapt better, and take longer
CURVE, ORGANIC = "curve", "organic"  # the two rates of which a real campaign needs evidence

User = str | int


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Problem:
    """A request that `imlib.model.resolving` has looked up in its graph.

    One that `is_real` was planned with a price: it counts only the word of mouth that is stated,
    fitted or learned, and `missing` names the rates of which it has no evidence.
    """

    request: Request  # with its tables as the graph shows them to be meant
    users: KnownUsers
    pricing: Pricing
    audience: Audience
    excluded: Array  # nodes, ascending
    neighbourhood: Neighbourhood
    stated: Assumptions  # by the request itself
    assumptions: Assumptions  # with a fit's uncertainty, or that of learning
    curve_names: Names
    scores: Scores | None
    shoppers: Shoppers | None
    missing: tuple[str, ...]
    has_pilot: bool  # to find them
    rounds: int  # that the period spans, unless the terms state it
    held: tuple[Array, Array]  # the nodes that other campaigns held at the start, and until when
    skipped: int  # the accessible users who are not in the graph
    notes: list[str]

    @property
    def budget(self) -> float:
        return self.request.budget

    @property
    def split(self) -> float | str | None:
        return self.request.split

    @property
    def terms(self) -> Terms:
        return self.request.terms

    @property
    def fit(self) -> Fit | None:
        return self.request.fit

    @property
    def is_real(self) -> bool:
        return self.request.is_real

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
        return tuple(self.neighbourhood.ids.take(self.neighbourhood.accessible))

    def friends(self, user: User) -> tuple[str, ...]:
        """Whom an accessible user can introduce: no customer, and nobody who is excluded."""
        around = self.neighbourhood
        position = around.position_of(user_id(user, "friends"))
        if not around.is_accessible[position]:
            raise InputError(f"user {quoted(user)} is not accessible")
        return tuple(around.ids.take(around.friends.row(position)))

    def chance(self, user: User, discount: float) -> float:
        """That `discount` persuades an accessible user, or a friend of one, to adopt."""
        user = user_id(user, "chance")
        position = np.array([self.neighbourhood.position_of(user)])
        discount = check_number("the discount", discount, 0, 1)
        curve = self.assumptions.points.row_of(self.assumptions.curves.get(user, DEFAULT))
        own = chances(curve, np.array([discount]))
        keenness = self.response.curves.keenness(position, 2, np.array([millionths(discount)]))
        return min(1.0, float((own * keenness)[0]))

    @cached_property
    def response(self) -> Response:
        curves = UserCurves(self.assumptions.points, self.curve_names, self.scores, self.pricing)
        return Response(self.assumptions, curves, self.neighbourhood.nodes, self.calendar)

    @property
    def asks(self) -> Asks | None:
        """What is believed of asks, if the offers are those."""
        return self.assumptions.asks

    @property
    def has_repeats(self) -> bool:
        """Whether people order again, so that a buyer may get a coupon too."""
        return self.assumptions.repeats is not None

    @property
    def scatter(self) -> Scatter | None:
        """Of a coupon's cost around what is expected. None where that is all that it can cost."""
        return self.shoppers.scatter if self.shoppers and self.has_own_costs else None

    @property
    def has_own_costs(self) -> bool:
        """Whether a coupon's cost depends on whose it is."""
        return self.shoppers is not None and self.terms.amounts is None

    @cached_property
    def calendar(self) -> Calendar | None:
        return Calendar.of(self.terms, self.rounds)

    @property
    def has_delays(self) -> bool:
        return self.calendar is not None and self.calendar.has_delays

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
            "orders": self.shoppers and self.request.basket != "value" and self.has_own_costs,
            "basket": self.has_own_costs and self.request.basket == "value",
            "agent_curves": assumed.agent_curves,
            "introduce_rate": assumed.introduce_rate < 1,
        }
        return [*self.terms.given(), *(name for name, given in is_given.items() if given)]


def varied(problem: Problem, **changes: Any) -> Problem:
    """The same users under another `budget`, `split`, `terms` or `assumptions`.

    Other terms must have the same price and discounts, and other assumptions the same segments.
    `imlib.model.priors.with_uncertainty` works the assumptions out anew.
    """
    asked = {name: changes.pop(name) for name in ("budget", "split", "terms") if name in changes}
    changes.setdefault("request", replace(problem.request, **asked))
    return Problem(**fields_of(problem) | changes)


def stage_budgets(problem: Problem, two_stage: bool) -> dict[int, int]:
    """B1 and B2, in millionths of a product."""
    total = millionths_within(problem.pricing.products(problem.budget))
    split = problem.split if isinstance(problem.split, float) else DEFAULT_SPLIT
    first = round(total * split) if two_stage else 0
    return {1: first, 2: total - first}
