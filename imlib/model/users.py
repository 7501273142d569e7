"""Checks a table of users against the graph."""

import numpy as np

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.graph.network import Graph
from imlib.inputs.tables import UserTable


def known_nodes(graph: Graph, table: UserTable, *, skip_unknown: bool, mend: str = "") -> Array:
    """Each user's node. One who is not in the graph is refused, or is -1 if skipped."""
    nodes = graph.nodes_of(table.users)
    unknown = np.flatnonzero(nodes < 0)
    if len(unknown) and not skip_unknown:
        row = unknown[0]
        others = f", nor are {counted(len(unknown) - 1, 'other user')}" if len(unknown) > 1 else ""
        user = quoted(table.users[row])
        raise InputError(f"{table.places[row]}: user {user} is not in the graph{others}{mend}")
    return nodes
