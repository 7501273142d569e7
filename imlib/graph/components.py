"""Connected components, ignoring direction, by union-find over one shard at a time."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, kernel
from imlib.graph.arcs import NEIGHBOUR, START
from imlib.graph.network import Graph


@dataclass(frozen=True)
class Components:
    count: int
    largest: int  # its users


def components(graph: Graph) -> Components:
    parents = np.full(graph.num_nodes, -1, np.int64)
    for shard in range(len(graph.shards.bounds) - 1):
        arcs = graph.shards.arcs("forward", shard)
        _unite(parents, arcs.first, arcs.nodes, arcs.slots)
    return Components(int((parents < 0).sum()), int(-parents.min()))


@kernel
def _unite(parents: Array, first: int, nodes: Array, slots: Array) -> None:
    for row in range(len(nodes) - 1):
        for slot in range(nodes[row, START], nodes[row + 1, START]):
            one = root_of(parents, first + row)
            other = root_of(parents, slots[slot, NEIGHBOUR])
            if one != other:
                large, small = (one, other) if parents[one] < parents[other] else (other, one)
                parents[large] += parents[small]
                parents[small] = large


@inline
def root_of(parents: Array, node: int) -> int:
    """Return the root of a node's component, and shorten the path to it.

    A root's parent is minus its component's size. Unsigned indices spare numba a check.
    """
    here = np.int64(node)
    while parents[np.uint64(here)] >= 0:
        above = np.int64(parents[np.uint64(here)])
        if parents[np.uint64(above)] >= 0:
            parents[np.uint64(here)] = parents[np.uint64(above)]
        here = above
    return int(here)
