"""Shrinks one world's live arcs to a small acyclic graph in which every node has one pattern.

Most reached users have a single live in-arc, and so the pattern of their parent. They are folded
into the nearest *junction* above them: a candidate, or a user with several parents. The junctions'
strongly connected components are then found by Tarjan's algorithm.
"""

from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.compiled import inline, routine

_NO_PARENT, _JUNCTION = -1, -2


@routine
def junctions(candidates: Array, values: Array, arcs: Array) -> tuple[Array, Array, Array, Array]:
    """Each junction's node, the weight that it stands for, and the ragged junctions above it.

    The candidates are the first junctions, in their order. Without `values`, each user weighs 1.
    """
    nodes, sources, targets = renumbered(candidates, arcs)
    parents = np.empty(len(nodes), np.int32)
    for user in range(len(nodes)):
        parents[user] = _JUNCTION if user < len(candidates) else _NO_PARENT
    for arc in range(len(arcs)):
        known = parents[targets[arc]]
        is_only = (known == _NO_PARENT) | (known == sources[arc])
        parents[targets[arc]] = sources[arc] if is_only else _JUNCTION

    owners = np.empty(len(nodes), np.int32)
    junction_nodes, count = np.empty(len(nodes), np.int32), 0
    for user in range(len(nodes)):
        junction_nodes[count] = nodes[user]
        owners[user] = count if parents[user] == _JUNCTION else -1
        count += parents[user] == _JUNCTION
    weights = np.zeros(count, np.int64)
    for user in range(len(owners)):
        top = user
        while owners[top] < 0:
            top = parents[top]
        below = user
        while owners[below] < 0:
            owners[below] = owners[top]
            below = parents[below]
        weights[owners[top]] += values[nodes[user]] if len(values) else 1

    offsets = np.zeros(count + 2, np.int64)
    joining = 0
    for arc in range(len(arcs)):
        source, target = owners[sources[arc]], owners[targets[arc]]
        sources[joining], targets[joining] = source, target
        joining += source != target
    for arc in range(joining):
        offsets[targets[arc] + 2] += 1
    for junction in range(count):
        offsets[junction + 2] += offsets[junction + 1]
    above = np.empty(joining, np.int32)
    for arc in range(joining):
        above[offsets[targets[arc] + 1]] = sources[arc]
        offsets[targets[arc] + 1] += 1
    return junction_nodes[:count], weights, offsets[: count + 1], above


@routine
def renumbered(candidates: Array, arcs: Array) -> tuple[Array, Array, Array]:
    """The reached nodes, candidates first, and both ends of each arc as positions among them."""
    bits = 2
    while 1 << bits < 3 * (len(candidates) + len(arcs)):
        bits += 1
    table = np.zeros(1 << bits, np.int32)  # a node's position plus one
    nodes = np.empty(len(candidates) + len(arcs) + 1, np.int32)
    sources, targets = np.empty(len(arcs), np.int32), np.empty(len(arcs), np.int32)
    count = np.int64(0)
    for node in candidates:
        _, count = _position_of(node, table, bits, nodes, count)
    for arc in range(len(arcs)):
        sources[arc], count = _position_of(arcs[arc] >> 32, table, bits, nodes, count)
        targets[arc], count = _position_of(arcs[arc] & 0xFFFFFFFF, table, bits, nodes, count)
    return nodes[:count], sources, targets


@inline
def _position_of(node: Any, table: Array, bits: int, nodes: Array, count: Any) -> tuple[Any, Any]:
    slot = np.uint64(node) * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(64 - bits)
    while table[slot] != 0:
        if nodes[np.uint64(table[slot] - 1)] == node:
            return table[slot] - 1, count
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    table[slot] = count + 1
    nodes[count] = node
    return count, count + 1


@routine
def components(offsets: Array, above: Array) -> tuple[Array, Array, Array]:
    """Each junction's component, and the components as ragged rows. Those above come first."""
    count = len(offsets) - 1
    component = np.empty(count, np.int32)
    found_at = np.zeros(count, np.int32)
    low, next_arc = np.empty(count, np.int32), np.empty(count, np.int64)
    path, waiting = np.empty(count, np.int32), np.empty(count, np.int32)
    bounds, order = np.zeros(count + 1, np.int64), np.empty(count, np.int32)
    clock = waits = finished = placed = 0
    for root in range(count):
        depth = 0 if found_at[root] else 1
        path[0] = root
        while depth > 0:
            here = path[depth - 1]
            if found_at[here] == 0:
                clock += 1
                found_at[here] = low[here] = clock
                next_arc[here], component[here], waiting[waits] = offsets[here], -1, here
                waits += 1
            if next_arc[here] < offsets[here + 1]:
                there = above[next_arc[here]]
                if found_at[there] == 0:
                    path[depth] = there
                    depth += 1
                    continue  # this arc is looked at again on the way back
                if component[there] < 0:
                    low[here] = min(low[here], low[there])
                next_arc[here] += 1
                continue
            depth -= 1
            if low[here] == found_at[here]:
                while component[here] < 0:
                    waits -= 1
                    component[waiting[waits]], order[placed] = finished, waiting[waits]
                    placed += 1
                finished += 1
                bounds[finished] = placed
    return component, bounds[: finished + 1], order
