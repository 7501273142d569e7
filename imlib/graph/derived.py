"""Other views of a graph's arcs, worked out where they are needed and kept with the graph."""

import os
import threading
import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import kernel
from imlib.graph.arcs import (
    ALIAS,
    COINS,
    NEIGHBOUR,
    RATE,
    START,
    THRESHOLD,
    Arcs,
    weighted_arcs,
)
from imlib.graph.network import Graph

T = TypeVar("T")

_lock = threading.RLock()
_latest: "weakref.WeakKeyDictionary[Any, tuple[Hashable, Any]]" = weakref.WeakKeyDictionary()


def _new_lock() -> None:
    """The thread that held it at a fork does not exist in the child."""
    global _lock
    _lock = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


def derived(graph: Graph, key: Hashable, compute: Callable[[], T]) -> T:
    """Return a cached view of the graph. Only the latest is kept, as each is as large as it."""
    with _lock:
        if graph not in _latest or _latest[graph][0] != key:
            _latest.pop(graph, None)
            _latest[graph] = key, compute()
        return _latest[graph][1]


def neighbour_lists(arcs: Arcs) -> Ragged:
    return Ragged(arcs.nodes[:, START].astype(np.int64), arcs.slots[:, NEIGHBOUR])


def probabilities_of(arcs: Arcs, num_nodes: int) -> Array:
    """Each slot's own arc's probability, to about 1e-7, from the tables that it is drawn by."""
    rates = arcs.nodes.view(np.float32)[:-1, RATE].astype(np.float64)
    if arcs.slots.shape[1] == 1:
        degrees = arcs.degrees()
        chances = -np.expm1(-rates / np.maximum(degrees, 1))
        return np.repeat(np.where(arcs.nodes[:-1, COINS] > 0, 1, chances), degrees)
    return _probabilities(arcs.nodes, arcs.slots, rates, np.zeros(num_nodes))


@kernel
def _probabilities(nodes: Array, slots: Array, rates: Array, shares: Array) -> Array:
    chances = np.empty(len(slots))
    for row in range(len(rates)):
        start, stop = np.int64(nodes[row, START]), np.int64(nodes[row + 1, START])
        table = start + np.int64(nodes[row, COINS])
        for slot in range(start, table):
            is_sure = slots[slot, ALIAS] == slots[slot, NEIGHBOUR]
            chances[slot] = 1.0 if is_sure else slots[slot, THRESHOLD] / 2.0**32
        for slot in range(table, stop):
            shares[slots[slot, NEIGHBOUR]] += slots[slot, THRESHOLD] / 2.0**32
            shares[slots[slot, ALIAS]] += 1 - slots[slot, THRESHOLD] / 2.0**32
        for slot in range(table, stop):
            chances[slot] = -np.expm1(-rates[row] * shares[slots[slot, NEIGHBOUR]] / (stop - table))
            shares[slots[slot, NEIGHBOUR]] = 0
    return chances


def scaled(arcs: Arcs, factor: float) -> Arcs:
    """Return a graph's or a shard's arcs with every probability times `factor`, up to 1."""
    if factor == 1:
        return arcs
    with _lock:
        if factor not in arcs.rescaled:
            arcs.rescaled.clear()
            named = int(
                arcs.slots.max(initial=0, where=np.arange(arcs.slots.shape[1]) != THRESHOLD)
            )
            chances = np.minimum(factor * probabilities_of(arcs, named + 1), 1)
            arcs.rescaled[factor] = weighted_arcs(arcs.first, neighbour_lists(arcs), chances)
        return arcs.rescaled[factor]
