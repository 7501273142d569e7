"""Arcs under the linear threshold model, whose weights are the graph's probabilities.

By Kempe et al. (2003), that model is a live-edge world in which each user picks at most one arc
in. A user draws one *level*, and each of their arcs in owns a stretch of levels as wide as its
weight.
"""

from typing import Literal

import numpy as np

from imlib.arrays import Array, frozen
from imlib.compiled import kernel
from imlib.errors import InputError, quoted
from imlib.graph.arcs import NEIGHBOUR, START, Arcs, Direction
from imlib.graph.derived import derived, probabilities_of
from imlib.graph.network import Graph
from imlib.messages import mention

Model = Literal["ic", "lt"]

LEVEL_BITS = 31
LOW, WIDTH = 1, 2  # of a slot, after NEIGHBOUR
TOTAL = 1  # of a node, after START: the levels that pick an arc into it

_ROUNDING = 1e-4  # by which weights may pass a sum of 1, as they do when saved with few digits


def check_model(model: object) -> Model:
    if model == "ic":
        return "ic"
    if model == "lt":
        return "lt"
    raise InputError(f"the model must be 'ic' or 'lt', not {model!r}")


def threshold_arcs(graph: Graph, direction: Direction) -> Arcs:
    def build() -> Arcs:
        arcs = graph.shards.whole(direction)
        weights, totals = probabilities_of(arcs, graph.num_nodes), np.zeros(graph.num_nodes)
        nodes, slots = np.zeros_like(arcs.nodes), np.empty((len(weights), 3), np.uint32)
        nodes[:, START], slots[:, NEIGHBOUR] = arcs.nodes[:, START], arcs.slots[:, NEIGHBOUR]
        _lay_out(nodes, slots, weights, totals, direction == "forward")
        for node in np.flatnonzero(totals > 1 + _ROUNDING)[:1]:
            raise InputError(
                f"{graph.name}: under {mention('model', 'lt')}, the probabilities into a user add "
                f"up to at most 1, but those into {quoted(graph.ids_of(np.array([node]))[0])} add "
                f"up to {totals[node]:.4g}; use {mention('probabilities', 'in-degree')} or weight"
            )
        return Arcs(0, frozen(nodes), frozen(slots))

    return derived(graph, ("thresholds", direction), build)


@kernel
def _lay_out(nodes: Array, slots: Array, weights: Array, totals: Array, is_forward: bool) -> None:
    for row in range(len(totals)):
        for slot in range(nodes[row, START], nodes[row + 1, START]):
            target = np.int64(slots[slot, NEIGHBOUR]) if is_forward else row
            totals[target] += weights[slot]
            high = np.uint32(min(totals[target], 1.0) * 2.0**LEVEL_BITS)
            slots[slot, LOW], slots[slot, WIDTH] = nodes[target, TOTAL], high - nodes[target, TOTAL]
            nodes[target, TOTAL] = high
