"""A node's arcs, laid out so that drawing the live ones costs time per live arc, not per arc.

An arc of probability p gets the rate -ln(1 - p). A node takes a Poisson number of hits at its total
rate, each hit picks an arc in proportion to its rate, and an arc is live when hit: that is exactly
an independent coin per arc. Picks come from an alias table (Vose, 1991). An arc so likely that it
would cost more than one hit has a coin of its own instead.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from imlib.arrays import Array, Ragged, frozen
from imlib.compiled import inline, kernel, routine

Direction = Literal["forward", "reverse"]
DIRECTIONS: tuple[Direction, ...] = ("forward", "reverse")

# A row of `nodes`: first slot, slots that are coins, then the rate and e^rate as float32 bits.
START, COINS, RATE, EXP_RATE = range(4)
# A slot yields NEIGHBOUR if 32 random bits fall below THRESHOLD, and otherwise ALIAS.
NEIGHBOUR, THRESHOLD, ALIAS = range(3)

OWNER_STEP = 4  # a byte for each arc, and the search from there seldom takes a step
MOST_ARCS = 2**32 - 1
MOST_NODES = 2**31 - 1
_COIN_ABOVE = 1 - 1 / math.e  # here the rate passes one hit for the arc, so a coin is cheaper
_SURE_RATE = 20.0  # p is within 2e-9 of 1


@dataclass(frozen=True)
class Arcs:
    """One direction of the nodes from `first` on. `nodes` ends with a row that holds only START.

    `slots` has a row per arc. Where all of a node's arcs are equally likely, which holds for the
    reverse of α / in-degree, it has only the NEIGHBOUR column and its coins are sure.
    """

    first: int
    nodes: Array
    slots: Array

    @property
    def count(self) -> int:
        return len(self.nodes) - 1

    @cached_property
    def most_hits(self) -> int:
        """More hits than one node takes, but for a chance far below 1e-15."""
        return 2 * int(self.degrees().max(initial=0)) + 64

    @cached_property
    def rescaled(self) -> dict[float, "Arcs"]:
        """Where `imlib.graph.derived.scaled` keeps its latest result."""
        return {}

    @cached_property
    def owners(self) -> Array:
        """The row of `nodes` that holds each slot whose number is a multiple of `OWNER_STEP`."""
        firsts = -(-self.nodes[:, START].astype(np.int64) // OWNER_STEP)
        return np.repeat(np.arange(self.count, dtype=np.int32), np.diff(firsts))

    def degrees(self) -> Array:
        return np.diff(self.nodes[:, START])

    def neighbours(self, nodes: Array) -> Ragged:
        return Ragged(self.nodes[:, START], self.slots[:, NEIGHBOUR]).take(nodes - self.first)

    def part(self, first: int, stop: int) -> "Arcs":
        nodes = self.nodes[first - self.first : stop - self.first + 1].copy()
        slots = self.slots[nodes[0, START] : nodes[-1, START]]
        nodes[:, START] -= nodes[0, START]
        nodes[-1, COINS:] = 0
        return Arcs(first, frozen(nodes), slots)

    @classmethod
    def join(cls, parts: Sequence["Arcs"]) -> "Arcs":
        """The inverse of `part`."""
        nodes = np.concatenate([*(part.nodes[:-1] for part in parts), parts[-1].nodes[-1:]])
        nodes[1:, START] = np.cumsum(np.concatenate([part.degrees() for part in parts]))
        return cls(parts[0].first, nodes, np.concatenate([part.slots for part in parts]))


def weighted_arcs(first: int, neighbours: Ragged, probabilities: Array) -> Arcs:
    """Each row of `neighbours` must be sorted, so that the tables do not depend on row order."""
    nodes = np.zeros((len(neighbours.offsets), 4), np.uint32)
    nodes[:, START] = neighbours.offsets
    slots = np.empty((len(neighbours.values), 3), np.uint32)
    rates = np.empty(len(nodes) - 1)
    widest = int(neighbours.sizes().max(initial=0))
    _fill_slots(
        first,
        frozen(np.ascontiguousarray(neighbours.values, np.uint32).view()),
        frozen(np.ascontiguousarray(probabilities, np.float64).view()),
        nodes,
        slots,
        rates,
        np.empty(widest),
        np.empty(widest, np.int64),
    )
    return _with_rates(first, nodes, slots, rates)


def even_arcs(first: int, neighbours: Ragged, alpha: float) -> Arcs:
    """Arcs of probability α / the number in their row."""
    nodes = np.zeros((len(neighbours.offsets), 4), np.uint32)
    nodes[:, START] = neighbours.offsets
    degrees = neighbours.sizes()
    # Python's own log, once per degree: numpy's varies in its last bit with the processor.
    distinct = np.flatnonzero(np.bincount(degrees))
    by_degree = np.zeros(distinct.max(initial=0) + 1)
    by_degree[distinct] = [_even_rate(alpha, int(degree)) for degree in distinct]
    rates = by_degree[degrees]
    sure = rates > _SURE_RATE
    nodes[:-1, COINS] = sure
    rates[sure] = 0
    return _with_rates(first, nodes, np.asarray(neighbours.values, np.uint32).reshape(-1, 1), rates)


def _even_rate(alpha: float, degree: int) -> float:
    if degree == 0:
        return 0.0
    return -degree * math.log1p(-alpha / degree) if alpha < degree else math.inf


def _with_rates(first: int, nodes: Array, slots: Array, rates: Array) -> Arcs:
    _fill_rates(nodes.view(np.float32), rates)
    return Arcs(first, frozen(nodes), frozen(slots))


@kernel
def _fill_rates(nodes: Array, rates: Array) -> None:
    for row in range(len(rates)):
        nodes[row, RATE] = rates[row]
        nodes[row, EXP_RATE] = math.exp(min(rates[row], 80.0))  # float32 ends at e^88


@kernel
def _fill_slots(
    first: int,
    neighbours: Array,
    probabilities: Array,
    nodes: Array,
    slots: Array,
    rates: Array,
    shares: Array,
    stack: Array,
) -> None:
    for row in range(len(rates)):
        start, stop = np.int64(nodes[row, START]), np.int64(nodes[row + 1, START])
        table = start
        for arc in range(start, stop):
            if probabilities[arc] > _COIN_ABOVE:
                # A lost coin yields the node itself, which is always visited already.
                lost = np.int64(neighbours[arc]) if probabilities[arc] == 1 else first + row
                slots[table, NEIGHBOUR] = neighbours[arc]
                slots[table, THRESHOLD] = _threshold(probabilities[arc])
                slots[table, ALIAS] = lost
                table += 1
        nodes[row, COINS] = table - start
        width, total = 0, 0.0
        for arc in range(start, stop):
            if probabilities[arc] <= _COIN_ABOVE:
                slots[table + width, NEIGHBOUR] = neighbours[arc]
                shares[width] = -math.log1p(-probabilities[arc])
                total += shares[width]
                width += 1
        rates[row] = total
        _fill_alias_table(slots[table:stop], shares, total, stack)


@routine
def _fill_alias_table(slots: Array, shares: Array, total: float, stack: Array) -> None:
    width = len(slots)
    small, large = 0, width  # two stacks, which grow towards each other
    for slot in range(width):
        shares[slot] = shares[slot] / total * width if total > 0 else 1.0
        slots[slot, THRESHOLD] = 0
        slots[slot, ALIAS] = slots[slot, NEIGHBOUR]
        if shares[slot] < 1:
            stack[small] = slot
            small += 1
        else:
            large -= 1
            stack[large] = slot
    while small > 0 and large < width:
        poor, rich = stack[small - 1], stack[large]
        slots[poor, THRESHOLD] = _threshold(shares[poor])
        slots[poor, ALIAS] = slots[rich, NEIGHBOUR]
        shares[rich] -= 1 - shares[poor]
        if shares[rich] < 1:
            stack[small - 1] = rich
            large += 1
        else:
            small -= 1


@inline
def _threshold(probability: float) -> int:
    return min(int(max(probability, 0.0) * 2.0**32 + 0.5), 2**32 - 1)
