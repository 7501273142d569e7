"""Checks tables of users against the graph."""

from collections.abc import Container
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, check_number, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.rows import LARGEST_AMOUNT
from imlib.inputs.tables import UserTable
from imlib.model.audience import Audience, Values, checked_values
from imlib.model.curves import CurvePoints
from imlib.model.users import KnownUsers


class UserLookup:
    """Looks users up. One who is not in the graph is refused, or else skipped and counted.

    `skip_unknown` is None where there is no such option.
    """

    def __init__(self, graph: object, skip_unknown: bool | None = None) -> None:
        if not isinstance(graph, Graph | KnownUsers):
            kind = f"{type(graph).__module__.partition('.')[0]}.{type(graph).__name__}"
            raise InputError(f"the graph must come from imlib.read_graph, not be a {kind}")
        self.users = graph if isinstance(graph, KnownUsers) else KnownUsers(graph)
        self.notes: list[str] = []
        self.skipped: dict[str, dict[str, Any]] = {}  # by `what`: each user's value in the table
        self._skips = skip_unknown

    def nodes(self, table: UserTable, what: str) -> Array:
        """Each user's node, or -1 if skipped."""
        nodes = self.users.nodes_of(table.users)
        unknown = np.flatnonzero(nodes < 0)
        if len(unknown) and not self._skips:
            row, more = unknown[0], len(unknown) - 1
            others = f", nor are {counted(more, 'other user')}" if more else ""
            mend = "" if self._skips is None else "; --skip-unknown drops such users"
            user = quoted(table.users[row])
            raise InputError(f"{table.lines[row]}: user {user} is not in the graph{others}{mend}")
        if len(unknown):
            self.notes.append(f"Dropped {counted(len(unknown), what)} not in the graph.")
            self.skipped[what] = {table.users[row]: table.values[row] for row in unknown.tolist()}
        return nodes

    def known(self, table: UserTable, what: str) -> Array:
        """The nodes of those who are in the graph, ascending."""
        nodes = self.nodes(table, what)
        return np.sort(nodes[nodes >= 0])

    def accessible(self, table: UserTable) -> Array:
        if not table.users:
            raise InputError(f"{table.name}: there are no accessible users")
        nodes = self.known(table, "accessible user")
        if not len(nodes) or nodes[0] >= self.users.graph.num_nodes:
            raise InputError(f"{table.name}: none of the accessible users is in the graph")
        return nodes

    def curves(
        self, argument: str, given: Any, points: CurvePoints, segments: Container[str] = ()
    ) -> dict[str, str]:
        """Each listed user's curve, by its name."""
        table = UserTable.of(argument, given)
        names = points.names_of(table, segments)
        self.nodes(table, argument.replace("_", " ").removesuffix("s"))
        return names

    def audience(
        self, customers: Any, values: Any, default_value: float | None, price: float | None
    ) -> Audience:
        """A user without a value is worth `default_value`, or else one product."""
        had_adopted = self.known(UserTable.of("customers", customers), "customer")
        if default_value is None:
            default_value = price or 1.0
        elif values is None:
            raise InputError("--default-value does not apply without --values")
        default = check_number("--default-value", default_value, 0, LARGEST_AMOUNT)
        if values is None:
            return Audience(had_adopted, Values(unit=default), price is not None)
        table = UserTable.of("values", values)
        amounts, nodes = checked_values(table), self.nodes(table, "valued user")
        if not (nodes >= 0).any():
            raise InputError(f"{table.name}: no user of the graph has a value there")
        worth = Values.of(len(self.users), nodes[nodes >= 0], amounts[nodes >= 0], default)
        return Audience(had_adopted, worth, True)
