"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

import copy
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.tables import UserTable, user_id
from imlib.model.curves import CurvePoints, chances
from imlib.model.lookup import UserLookup
from imlib.model.money import LARGEST_BUDGET, millionths_within
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.pricing import Pricing
from imlib.surface import Exported

DEFAULT_SPLIT = 0.2
SPLIT_RULES = ("auto", "degree")

User = str | int


def check_budget(budget: float, split: float | str | None, pricing: Pricing) -> None:
    check_number("the budget", budget, 0, LARGEST_BUDGET * (pricing.price or 1))
    if split not in (None, *SPLIT_RULES):
        check_number("the split", split, 0, 1)


class Problem(Exported):
    """A graph, the users who can be contacted, and a budget: in products, or with `price` in money.

    `split` is the share of the budget for recruiting agents, or "auto" or "degree" to have it
    chosen. Left out, it is 0.2, and `pooled` needs none. `curves` maps a user to "concave" (the
    default), "linear", "quadratic" or a name in `curve_points`, which maps names to (discount,
    chance) pairs. Offers come from `discounts` and stay within `max_discount`. With
    `charge="redeemed"`, an offer costs only if accepted. `customers` adopted before the campaign,
    and `exclude` get no offer. With `values` by user, the plan maximizes revenue.

    A table may also be a `pathlib.Path` or a data frame. With `skip_unknown`, users who are not in
    the graph are dropped instead of refused; `skipped` counts the accessible ones.
    """

    _public = ("accessible", "budget", "chance", "friends", "graph", "notes", "skipped", "split")

    def __init__(
        self,
        graph: Graph,
        accessible: Any,
        budget: float,
        split: float | str | None = None,
        curves: Any = None,
        *,
        curve_points: Any = None,
        price: float | None = None,
        discounts: Iterable[float] | None = None,
        max_discount: float | None = None,
        charge: str = "offered",
        customers: Any = None,
        exclude: Any = None,
        values: Any = None,
        default_value: float | None = None,
        skip_unknown: bool = False,
    ) -> None:
        lookup = UserLookup(graph, bool(skip_unknown))
        self.pricing = Pricing.of(price, discounts, max_discount, charge)
        check_budget(budget, split, self.pricing)
        contacts, shapes = UserTable.of("accessible", accessible), UserTable.of("curves", curves)
        nodes = lookup.accessible(contacts)
        self.curve_points = CurvePoints.of(curve_points)
        names = self.curve_points.names_of(shapes)
        lookup.nodes(shapes, "curve")
        self.audience = lookup.audience(customers, values, default_value, self.pricing.price)
        self.excluded = lookup.known(UserTable.of("exclude", exclude), "excluded user")
        allowed = np.setdiff1d(nodes, self.excluded)
        if not len(allowed):
            raise InputError(f"{contacts.name}: every accessible user is excluded")

        self._graph = graph
        self._budget = float(budget)
        self._split = split if split is None or isinstance(split, str) else float(split)
        self.neighbourhood = Neighbourhood.around(
            graph, allowed, self.audience.customers, self.excluded
        )
        self.curve_names = {u: names[u] for u in self.neighbourhood.ids if u in names}
        self.curve_rows = self.curve_points.rows(names, self.neighbourhood.ids, self.pricing)
        self.skipped = len(contacts.users) - len(nodes)
        self.notes = lookup.notes
        if barred := len(nodes) - len(allowed):
            self.notes.append(f"Left out {counted(barred, 'accessible user')}, as excluded.")
        # What oracles have worked out, by seed and settings. Hence the read-only properties.
        self.memories: dict[Hashable, dict[Hashable, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"memories": {}}  # an oracle carries the one that it needs

    @property
    def graph(self) -> Graph:
        return self._graph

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
        """That an accessible user, or a friend of one, accepts a first offer of `discount`."""
        user = user_id(user, "chance")
        self.neighbourhood.position_of(user)
        curve = self.curve_points.rows(self.curve_names, [user], Pricing())
        return float(chances(curve, np.array([check_number("the discount", discount, 0, 1)]))[0])


def varied(problem: Problem, **changes: float | str | None) -> Problem:
    """The same problem with another `budget` or `split`."""
    changed = copy.copy(problem)  # without the memories, as in a pickle
    changed.__dict__.update({f"_{name}": value for name, value in changes.items()})
    return changed


def stage_budgets(problem: Problem, two_stage: bool) -> dict[int, int]:
    """B1 and B2, in millionths of a product."""
    total = millionths_within(problem.pricing.products(problem.budget))
    split = problem.split if isinstance(problem.split, float) else DEFAULT_SPLIT
    first = round(total * split) if two_stage else 0
    return {1: first, 2: total - first}


def as_arguments(problem: Problem) -> dict[str, Any]:
    """Plain data from which `Problem(graph, **arguments)` is the same problem again."""
    ids_of, values = problem.graph.ids_of, problem.audience.values
    worth = dict(zip(ids_of(values.nodes), (values.weights * values.unit).tolist(), strict=True))
    return {
        "accessible": list(problem.accessible),
        "budget": problem.budget,
        "split": problem.split,
        "curves": problem.curve_names,
        "curve_points": {n: [*map(list, c)] for n, c in problem.curve_points.by_name.items()},
        **problem.pricing.as_arguments(),
        "customers": ids_of(problem.audience.customers),
        "exclude": ids_of(problem.excluded),
        "values": worth or None,
        "default_value": values.default * values.unit if worth else None,
    }
