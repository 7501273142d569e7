"""Whole worlds of a graph whose arcs all run both ways with one probability.

There a cascade has the same law as if each friendship had one coin. The RR set of every user is
then their component, so one pass over a world's live friendships yields them all.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from imlib.arrays import Array, frozen
from imlib.compiled import inline, kernel
from imlib.graph.arcs import NEIGHBOUR, OWNER_STEP, START, Arcs
from imlib.graph.components import root_of
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph
from imlib.graph.probabilities import UNIFORM
from imlib.sampling.coins import draw, uniform
from imlib.sampling.hits import RUN, U
from imlib.sampling.machine import prefetch


def percolates(graph: Graph) -> bool:
    if graph.facts.rule.name != UNIFORM or not graph.facts.rule.level:
        return False
    if graph.facts.undirected:
        return True
    if isinstance(graph.shards, StoredShards):
        hashes = (each.sha256 for each in graph.shards.manifest.shards)
        return all(own["forward"] == own["reverse"] for own in hashes)
    one, other = graph.shards.whole("forward"), graph.shards.whole("reverse")
    return np.array_equal(one.nodes, other.nodes) and np.array_equal(one.slots, other.slots)


@dataclass(frozen=True)
class LiveComponents:
    """Of the watched users, in some worlds. The last two have a row for each world that is kept."""

    reach: Array  # the sizes of their components, summed
    apart: Array  # the same, but for each world's largest component
    firsts: Array  # the first watched user of their component
    sizes: Array  # of their component


@dataclass(frozen=True)
class Percolation:
    """It can take one shard at a time, so it runs on any layout."""

    label = "Sampling worlds"

    key: np.uint64
    watched: Array
    keeps_worlds: bool

    def run(self, graph: Graph, samples: range) -> LiveComponents:
        # Either of a friendship's two arcs may make it live.
        level = graph.facts.rule.level or 0.0
        spacing = -2 / math.log1p(-level) if level < 1 else 0.0
        parents, marks = np.empty(graph.num_nodes, np.int32), np.full(graph.num_nodes, -1, np.int32)
        sums = np.zeros((2, len(self.watched)), np.int64)
        rows = np.empty((2, len(samples) if self.keeps_worlds else 1, len(self.watched)), np.int32)
        watched = frozen(self.watched.astype(np.int64))
        for number, world in enumerate(samples):
            parents.fill(-1)
            draws, place, largest = 0, -1, 1
            for arcs in _in_parts(graph):
                draws, place, largest = _unite(
                    *(arcs.nodes, arcs.slots, arcs.owners, arcs.first, self.key, world, spacing),
                    *(draws, place, largest, parents),
                )
            own = rows[:, number * self.keeps_worlds]
            _look_up(parents, largest, watched, marks, sums[0], sums[1], own[0], own[1])
        return LiveComponents(*sums, *(rows if self.keeps_worlds else rows[:, :0].copy()))

    def merge(self, parts: Sequence[LiveComponents]) -> LiveComponents:
        return LiveComponents(
            reduce(np.add, (part.reach for part in parts)),
            reduce(np.add, (part.apart for part in parts)),
            np.concatenate([part.firsts for part in parts]),
            np.concatenate([part.sizes for part in parts]),
        )


def _in_parts(graph: Graph) -> Iterable[Arcs]:
    if graph.shards.is_joinable:
        return [graph.shards.whole("forward")]
    return (graph.shards.arcs("forward", shard) for shard in range(len(graph.shards.bounds) - 1))


@inline
def _gap(key: np.uint64, number: int, spacing: float) -> int:
    return int(min(-math.log(1 - uniform(draw(key, number))) * spacing, 2.0**40))


@kernel
def _unite(
    nodes: Array,
    slots: Array,
    owners: Array,
    first: int,
    key: np.uint64,
    world: int,
    spacing: float,
    draws: int,
    place: int,
    largest: int,
    parents: Array,
) -> tuple[int, int, int]:
    """Jump from one live arc to the next. `place` is the next, or -1 at the start of a world."""
    key, live, rows = draw(key, world), np.empty(RUN, np.int64), np.empty(RUN, np.int64)
    if place < 0:
        draws, place = 1, _gap(key, 0, spacing)
    while place < len(slots):
        count = 0  # each loop asks for the memory that the next one reads
        while count < RUN and place < len(slots):
            prefetch(slots, U(place) * U(slots.shape[1]))
            prefetch(owners, U(place) // U(OWNER_STEP))
            live[count] = place
            place += 1 + _gap(key, draws, spacing)
            count, draws = count + 1, draws + 1
        for arc in range(count):
            rows[arc] = owners[U(live[arc]) // U(OWNER_STEP)]
            prefetch(nodes, U(rows[arc] + 1) * U(nodes.shape[1]))
            prefetch(parents, U(first + rows[arc]))
            prefetch(parents, U(slots[U(live[arc]), NEIGHBOUR]))
        for arc in range(count):
            row, slot = rows[arc], live[arc]
            row += nodes[U(row + 1), START] <= slot
            while nodes[U(row + 1), START] <= slot:
                row += 1
            one = root_of(parents, first + row)
            other = root_of(parents, slots[U(slot), NEIGHBOUR])
            if one != other:
                if parents[U(one)] > parents[U(other)]:
                    one, other = other, one
                parents[U(one)] += parents[U(other)]
                parents[U(other)] = one
                largest = max(largest, -parents[U(one)])
    return draws, place - len(slots), largest


@kernel
def _look_up(
    parents: Array,
    largest: int,
    watched: Array,
    marks: Array,
    reach: Array,
    apart: Array,
    firsts: Array,
    sizes: Array,
) -> None:
    """`marks` is all -1, before and after."""
    for position in range(len(watched)):
        root = root_of(parents, watched[position])
        size = -parents[U(root)]
        reach[position] += size
        apart[position] += size * (size < largest)
        if marks[U(root)] < 0:
            marks[U(root)] = position
        firsts[position], sizes[position] = marks[U(root)], root
    for position in range(len(watched)):
        root = sizes[position]
        marks[U(root)], sizes[position] = -1, -parents[U(root)]
