"""Each user's own curve and organic rate, from the scores of an uplift model."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel, leaf_kernel
from imlib.errors import InputError, quoted
from imlib.graph.network import Graph
from imlib.inputs.score_table import ScoreTable
from imlib.request.money import FULL
from imlib.response.belief import between_knots
from imlib.response.chances import Groups
from imlib.response.unprompted import organic_rates


@dataclass(frozen=True, eq=False)
class Scores:
    """Each user's chance of being persuaded, and of buying anyway.

    `curves` has a row for each position of the neighbourhood, and a column for each knot. It is
    below 0 where a discount would put its user off.
    """

    table: ScoreTable | None  # None in a copy that travels to the executors
    knots: Array  # discounts, from 0
    curves: Array
    typical: Array  # the curve of a user who has no score
    is_scored: Array  # by position
    is_put_off: Array  # by position: whether no discount of the menu makes them likelier to buy
    anyway: Array  # by node, the chance of buying with no offer
    is_fitted: bool
    _organic: dict[tuple[float, float], tuple[float, Groups]] = field(default_factory=dict)

    @classmethod
    def of(cls, table: ScoreTable, nodes: Array, count: int, near: Array, menu: Array) -> "Scores":
        """Return the scores of a table, arranged by position.

        `nodes` has the node of each of the table's users or -1, `count` is the number of all users,
        and `near` has the neighbourhood's nodes. Scores outside the neighbourhood give only organic
        rates. `menu` has the discounts in millionths.
        """
        if nodes.max() < 0:
            raise InputError(
                f"{table.name}: user {quoted(table.users[0])} is no contact and not in the graph, "
                "nor is anyone else of this table"
            )
        row_of = np.full(count + 1, -1)  # the last place takes the unknown users
        row_of[nodes] = np.arange(len(nodes))
        nodes = np.flatnonzero(row_of[:-1] >= 0)  # ascending, so the rows' order changes no sum
        chances = table.chances.take(row_of[nodes], axis=0)
        none = chances[:, :1]
        added = (chances - none) / np.maximum(1 - none, 1e-12)
        typical = np.maximum.accumulate(np.maximum(added, 0).mean(axis=0))
        row_of[nodes] = np.arange(len(nodes))
        is_scored = row_of[near] >= 0
        anyway = np.full(count, none.mean())
        anyway[nodes] = none[:, 0]
        curves = np.vstack([added, typical]).take(row_of[near], axis=0)
        can_be_won = (between_knots(table.discounts, curves, menu / FULL) > 0).any(axis=1)
        return cls(
            table=table,
            knots=table.discounts,
            curves=curves,
            typical=typical,
            is_scored=is_scored,
            is_put_off=is_scored & ~can_be_won,
            anyway=anyway,
            is_fitted=table.is_fitted,
        )

    @property
    def points(self) -> list[tuple[float, float]]:
        """The (discount, chance) points of the typical curve."""
        return [*zip(self.knots.tolist(), self.typical.tolist(), strict=True)][1:]

    def of_positions(self, kept: Array) -> "Scores":
        """Return the scores of a neighbourhood that has only these positions."""
        own = {name: getattr(self, name)[kept] for name in ("curves", "is_scored", "is_put_off")}
        return replace(self, **own)

    def keenness(self, positions: Array, amounts: Array) -> Array:
        """Each user's own chance at that amount, as a multiple of the typical one."""
        found = np.empty(len(positions))
        _keenness(
            self.knots, self.curves, self.typical, np.ascontiguousarray(positions), amounts, found
        )
        return found

    def scaled(
        self, table: Array, rows: Array, is_scored: Array, positions: Array, amounts: Array
    ) -> Array:
        """Return each user's chance at each amount, made never to fall as the amount rises.

        It is their row of `table`, times their keenness if that row `is_scored`.
        """
        own = self.knots, self.curves, self.typical
        return _scaled(*own, positions, amounts, table, rows, is_scored)

    def organic(
        self, graph: Graph, customers: Array, influence: float, length: float
    ) -> tuple[float, Groups]:
        """The mean of the users' own organic rates, and how each stands to it.

        `length` is the campaign's period, as a multiple of the scores' own.
        """
        if (influence, length) not in self._organic:
            buying = self.anyway.copy() if length == 1 else 1 - (1 - self.anyway) ** length
            self._organic[influence, length] = organic_rates(buying, graph, customers, influence)
        return self._organic[influence, length]


@inline
def _between(knots: Array, amount: Any) -> tuple[int, float]:
    """The knot to the right of an amount, and its weight."""
    discount, right = max(amount, 1) / FULL, 1
    while right < len(knots) - 1 and knots[right] < discount:
        right += 1
    return right, min((discount - knots[right - 1]) / (knots[right] - knots[right - 1]), 1.0)


@inline
def _ratio_to_typical(curves: Array, typical: Array, user: Any, right: int, part: float) -> float:
    """Return a user's chance divided by the typical one, at a place that `_between` found."""
    usual = typical[right - 1] * (1 - part) + typical[right] * part
    own = curves[user, right - 1] * (1 - part) + curves[user, right] * part
    if own <= 0:
        return 0.0
    return own / usual


@leaf_kernel
def _keenness(
    knots: Array, curves: Array, typical: Array, users: Array, amounts: Array, found: Array
) -> None:
    for row in range(len(users)):
        right, part = _between(knots, amounts[row])
        found[row] = _ratio_to_typical(curves, typical, users[row], right, part)


@kernel
def _scaled(
    knots: Array,
    curves: Array,
    typical: Array,
    users: Array,
    amounts: Array,
    table: Array,
    rows: Array,
    is_scored: Array,
) -> Array:
    found = np.empty((len(users), len(amounts)))
    places = [_between(knots, amount) for amount in amounts]
    for user in range(len(users)):
        highest = 0.0
        for level, (right, part) in enumerate(places):
            chance = table[rows[user], level]
            if is_scored[rows[user]]:
                chance *= _ratio_to_typical(curves, typical, users[user], right, part)
            found[user, level] = highest = max(highest, min(chance, 1.0))
    return found
