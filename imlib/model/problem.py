"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.rows import user_id
from imlib.inputs.user_table import UserTable
from imlib.model.assumptions import Assumptions, checked_rates
from imlib.model.curves import CurvePoints, chances, distinct_rows, numbered_names
from imlib.model.fit import restored, stored_form
from imlib.model.lookup import UserLookup
from imlib.model.money import LARGEST_BUDGET, millionths_within
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.model.priors import segment_names, with_doubt
from imlib.model.terms import Terms
from imlib.model.users import KnownUsers
from imlib.surface import Exported

DEFAULT_SPLIT = 0.2
SPLIT_RULES = ("auto", "degree")

User = str | int


def check_budget(budget: float, split: float | str | None, terms: Terms) -> None:
    check_number("the budget", budget, 0, LARGEST_BUDGET * (terms.price or 1))
    if split not in (None, *SPLIT_RULES):
        check_number("the split", split, 0, 1)


@dataclass(frozen=True)
class Past:
    """What a running campaign adds to its problem, by id."""

    named: Sequence[str] = ()  # in any event; those who are not in the graph become outsiders
    offered: Sequence[str] = ()  # they stay in the neighbourhood
    introduced: Mapping[str, Sequence[str]] = field(default_factory=dict)


class Problem(Exported):
    """A request that is resolved against its graph. `imlib.Problem` describes the arguments."""

    _public = ("accessible", "budget", "chance", "friends", "graph", "notes", "skipped", "split")

    def __init__(self, graph: Graph, arguments: Mapping[str, Any]) -> None:
        self._resolve(UserLookup(graph, bool(arguments.get("skip_unknown"))), arguments, Past())

    @classmethod
    def restored(cls, graph: Graph, arguments: Mapping[str, Any], past: Past) -> "Problem":
        """From `as_arguments`, on a graph that may have lost some of the users."""
        problem = cls.__new__(cls)
        users = KnownUsers(graph).including(past.named)
        problem._resolve(UserLookup(users, True, is_stored=True), arguments, past)
        return problem

    def _resolve(self, lookup: UserLookup, arguments: Mapping[str, Any], past: Past) -> None:
        given, split = arguments.get, arguments.get("split")
        self.users, self.terms = lookup.users, Terms.of(arguments)
        self.pricing = Pricing.of(self.terms)
        check_budget(arguments["budget"], split, self.terms)
        self._budget = float(arguments["budget"])
        self._split = split if split is None or isinstance(split, str) else float(split)
        rates = checked_rates(given("organic"), given("introduce_rate"))
        contacts = lookup.table("accessible", arguments["accessible"])
        nodes = lookup.accessible(contacts)
        points = CurvePoints.of(given("curve_points"))
        fit = restored(given("fit")) if isinstance(given("fit"), Mapping) else given("fit")
        named = segment_names(fit, self.terms.learn)
        curves = {n: lookup.curves(n, given(n), points, named) for n in ("curves", "agent_curves")}
        worth = given("values"), given("default_value"), self.terms.price
        self.audience = lookup.audience(given("customers"), *worth)
        self.excluded = lookup.known(UserTable.of("exclude", given("exclude")), "excluded user")
        self.excluded = np.union1d(self.excluded, lookup.barred_nodes())
        allowed = np.setdiff1d(nodes, self.excluded)
        if not len(allowed) and not past.offered:
            raise InputError(f"{contacts.name}: every accessible user is excluded")
        self.neighbourhood = around = Neighbourhood.around(
            self.users,
            allowed,
            self.audience.customers,
            self.excluded,
            past.offered,
            past.introduced,
        )
        near = {n: {u: own[u] for u in around.ids if u in own} for n, own in curves.items()}
        self.stated = Assumptions(points, near["curves"], near["agent_curves"], **rates)
        self.assumptions = with_doubt(self.stated, fit, self.terms.learn, self.users, around.ids)
        # What plays no part today, for users whom an amendment brings within reach.
        self.set_aside: dict[str, Any] = {
            **{n: {u: own[u] for u in own if u not in near[n]} for n, own in curves.items()},
            "accessible": list(lookup.skipped.get("accessible user", ())),
            "customers": list(lookup.skipped.get("customer", ())),
            "exclude": sorted(
                {
                    *lookup.skipped.get("excluded user", ()),
                    *lookup.barred.difference(self.users.ids_of(self.excluded)),
                }
            ),
            "values": lookup.skipped.get("valued user", {}),
            "default_value": given("default_value"),
        }
        self.fit = fit
        self.skipped, self.notes = len(contacts.users) - len(nodes), lookup.notes
        if barred := len(nodes) - len(allowed):
            self.notes.append(f"Left out {counted(barred, 'accessible user')}, as excluded.")
            self.set_aside["accessible"] += self.users.ids_of(np.intersect1d(nodes, self.excluded))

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
    def budget(self) -> float:
        return self._budget

    @property
    def split(self) -> float | str | None:
        return self._split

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
        return self._rows_by_name(2)[self._curve_names[2][1]]

    @cached_property
    def agent_curve_rows(self) -> Array:
        if not self.assumptions.agent_curves:
            return self.curve_rows
        return self._rows_by_name(1)[self._curve_names[1][1]]

    @cached_property
    def _curve_names(self) -> dict[int, tuple[list[str], Array]]:
        """By stage: the names in use, and for each position which is theirs."""
        assumed, ids = self.assumptions, self.neighbourhood.ids
        found = {2: numbered_names(assumed.curves, ids)}
        both = assumed.agent_curves and {**assumed.curves, **assumed.agent_curves}
        return found | {1: numbered_names(both, ids) if both else found[2]}

    def _rows_by_name(self, stage: int) -> Array:
        names = self._curve_names[stage][0]
        return self.assumptions.points.rows({name: name for name in names}, names, self.pricing)

    def curve_kinds(
        self, stage: int, positions: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """The distinct curves of these users, and for each which is theirs."""
        used, own = np.unique(self._curve_names[stage][1][positions], return_inverse=True)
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

    Other terms must have the same price and discounts.
    """
    changed = copy.copy(problem)
    for name, value in changes.items():
        setattr(changed, f"_{name}" if name in ("budget", "split") else name, value)
    for stale in ("curve_rows", "agent_curve_rows") if "assumptions" in changes else ():
        vars(changed).pop(stale, None)
    before, after = problem.assumptions, changed.assumptions
    if after.curves is before.curves and after.agent_curves is before.agent_curves:
        vars(changed)["_curve_names"] = problem._curve_names
    else:
        vars(changed).pop("_curve_names", None)
    return changed


def stage_budgets(problem: Problem, two_stage: bool) -> dict[int, int]:
    """B1 and B2, in millionths of a product."""
    total = millionths_within(problem.pricing.products(problem.budget))
    split = problem.split if isinstance(problem.split, float) else DEFAULT_SPLIT
    first = round(total * split) if two_stage else 0
    return {1: first, 2: total - first}


def as_arguments(problem: Problem) -> dict[str, Any]:
    """Plain data, by id, from which `Problem.restored` makes the same problem again."""
    ids_of, values, aside = problem.users.ids_of, problem.audience.values, problem.set_aside
    assumed = problem.stated
    worth = dict(zip(ids_of(values.nodes), (values.weights * values.unit).tolist(), strict=True))
    default = aside["default_value"]
    return {
        "accessible": [*problem.accessible, *aside["accessible"]],
        "budget": problem.budget,
        "split": problem.split,
        "curves": {**assumed.curves, **aside["curves"]},
        "agent_curves": {**assumed.agent_curves, **aside["agent_curves"]},
        "curve_points": assumed.points.as_arguments(),
        "organic": assumed.organic,
        "introduce_rate": assumed.introduce_rate,
        **({"fit": stored_form(problem.fit)} if problem.fit else {}),
        **problem.terms.given(),
        "customers": [*ids_of(problem.audience.customers), *aside["customers"]],
        "exclude": [*ids_of(problem.excluded), *aside["exclude"]],
        "values": worth | {user: float(value) for user, value in aside["values"].items()} or None,
        "default_value": None if default is None else float(default),
    }
