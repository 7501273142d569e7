"""Arcs with their probabilities, read one shard at a time so that any graph will do."""

from collections.abc import Iterator

import numpy as np

from imlib.arrays import Array, Ragged, frozen
from imlib.graph.arcs import NEIGHBOUR, START, Arcs
from imlib.graph.derived import probabilities_of
from imlib.graph.network import Graph

_NODES_AT_A_TIME = 1 << 17


def arcs_from(graph: Graph, nodes: Array) -> Iterator[tuple[Array, Array, Array]]:
    """The sources, targets and probabilities of the arcs out of ascending `nodes`, in parts."""
    for shard, cut in enumerate(np.split(nodes, nodes.searchsorted(graph.shards.bounds[1:]))[:-1]):
        for start in range(0, len(cut), _NODES_AT_A_TIME):
            own = cut[start : start + _NODES_AT_A_TIME]
            arcs = graph.shards.arcs("forward", shard)
            slots = Ragged(arcs.nodes[:, START], arcs.slots).take(own - arcs.first)
            rows = np.concatenate([arcs.nodes[own - arcs.first], arcs.nodes[-1:]])
            rows[:, START] = slots.offsets
            chances = probabilities_of(Arcs(0, frozen(rows), frozen(slots.values)), graph.num_nodes)
            yield own[slots.owners()], slots.values[:, NEIGHBOUR].astype(np.int64), chances
