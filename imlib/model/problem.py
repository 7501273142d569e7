"""The question that a campaign answers: whom we can contact, with what budget, on which graph."""

import copy
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.tables import UserTable, user_id
from imlib.model.curves import chances, curve_names, curve_rows
from imlib.model.money import LARGEST_BUDGET, millionths_within
from imlib.model.neighbourhood import Neighbourhood
from imlib.model.users import known_nodes

DEFAULT_SPLIT = 0.2
SPLIT_RULES = ("auto", "degree")
SKIP_HINT = "; --skip-unknown drops such users"

User = str | int


def check_budget(budget: float, split: float | str | None) -> None:
    check_number("the budget", budget, 0, LARGEST_BUDGET)
    if split not in (None, *SPLIT_RULES):
        check_number("the split", split, 0, 1)


def accessible_nodes(graph: Graph, table: UserTable, skip_unknown: bool) -> Any:
    """The nodes of X, with -1 for each user who was skipped."""
    if not table.users:
        raise InputError(f"{table.name}: there are no accessible users")
    nodes = known_nodes(graph, table, skip_unknown=skip_unknown, mend=SKIP_HINT)
    if (nodes < 0).all():
        raise InputError(f"{table.name}: none of the accessible users is in the graph")
    return nodes


class Problem:
    """A graph, the users who can be contacted, and a budget in full-price products.

    `split` is the share of the budget for recruiting agents, or "auto" or "degree" to have it
    chosen. Left out, it is 0.2, and `pooled` needs none. `curves` maps a user to "concave" (the
    default), "linear" or "quadratic". With `skip_unknown`, users who are not in the graph are
    dropped and counted in `skipped`, instead of refused.
    """

    def __init__(
        self,
        graph: Graph,
        accessible: Iterable[User] | UserTable,
        budget: float,
        split: float | str | None = None,
        curves: Mapping[Any, str] | UserTable | None = None,
        *,
        skip_unknown: bool = False,
    ) -> None:
        check_graph(graph)
        check_budget(budget, split)
        contacts = UserTable.of("accessible", accessible, valued=False)
        shapes = UserTable.of("curves", {} if curves is None else curves, valued=True)
        nodes = accessible_nodes(graph, contacts, skip_unknown)
        names = curve_names(shapes)
        strays = known_nodes(graph, shapes, skip_unknown=skip_unknown, mend=SKIP_HINT) < 0

        self._graph = graph
        self._budget = float(budget)
        self._split = split if split is None or isinstance(split, str) else float(split)
        self.neighbourhood = Neighbourhood.around(graph, nodes[nodes >= 0])
        self.curve_names = {u: names[u] for u in self.neighbourhood.ids if u in names}
        self.curve_rows = curve_rows(names, self.neighbourhood.ids)
        self.skipped = int((nodes < 0).sum())
        self.notes = [
            f"Dropped {counted(count, what)} not in the graph."
            for count, what in ((self.skipped, "accessible user"), (int(strays.sum()), "curve"))
            if count
        ]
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
        return tuple(self.neighbourhood.ids[place] for place in self.neighbourhood.accessible)

    def friends(self, user: User) -> tuple[str, ...]:
        """Whom an accessible user can introduce."""
        around = self.neighbourhood
        place = around.place_of(user_id(user, "friends"))
        if not around.is_accessible[place]:
            raise InputError(f"user {quoted(user)} is not accessible")
        return tuple(around.ids[friend] for friend in around.friends.row(place))

    def chance(self, user: User, discount: float) -> float:
        """That an accessible user, or a friend of one, accepts a first offer of `discount`."""
        curve = self.curve_rows[[self.neighbourhood.place_of(user_id(user, "chance"))]]
        return float(chances(curve, np.array([check_number("the discount", discount, 0, 1)]))[0])

    def with_split(self, split: float | str | None) -> "Problem":
        changed = copy.copy(self)  # without the memories, as in a pickle
        changed._split = split
        return changed

    def stage_budgets(self, two_stage: bool) -> dict[int, int]:
        """B1 and B2, in millionths."""
        total = millionths_within(self.budget)
        split = self.split if isinstance(self.split, float) else DEFAULT_SPLIT
        first = round(total * split) if two_stage else 0
        return {1: first, 2: total - first}


def check_graph(graph: object) -> None:
    if not isinstance(graph, Graph):
        raise InputError(
            f"the graph must come from imlib.read_graph, not be a {type(graph).__name__}"
        )
