"""Forward worlds around a few users, recorded once and replayed without any given adopters.

An adaptive policy weighs the same friends in the same worlds after every cascade of every run. A
replay draws no coin and looks up no node, and finds exactly the patterns of `ForwardWorlds`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.compiled import inline, kernel, routine
from imlib.graph.influence import Influence
from imlib.sampling.condense import renumbered
from imlib.sampling.hits import U
from imlib.sampling.patterns import Patterns
from imlib.sampling.walk import Trace, Walk, WalkTask, has_bit

_BITS = U(1) << np.arange(64, dtype=np.uint64)
_TAKEN = _BITS[-1]
_FIBONACCI = U(0x9E3779B97F4A7C15)
_FIRST_SLOTS = 1024


@dataclass(frozen=True)
class Recording:
    users: Array  # ascending; each world's nodes begin with them
    nodes: Ragged  # by world: all whom the users reach
    arcs: Ragged  # by world: the live ones, as pairs of positions in its nodes

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in (*self.nodes, *self.arcs))

    def patterns(self, candidates: Array, blocked: Array, values: Array) -> Patterns:
        """For up to 63 of the users, who are not in the bitmap of `blocked` nodes."""
        starts = self.users.searchsorted(candidates)
        sets, weights = _replayed(*self.nodes, *self.arcs, starts, blocked, values)
        slots = weights.nonzero()[0]
        rows, members = (sets[slots, None] & _BITS[: len(starts)]).nonzero()
        offsets = rows.searchsorted(np.arange(len(slots) + 1))
        found = Ragged(offsets, members.astype(np.int32))
        return Patterns.tally(len(starts), found, weights[slots], visits=0)


@dataclass(frozen=True)
class RecordedWorlds(WalkTask[Recording]):
    label = "Sampling forward worlds"
    direction = "forward"

    key: np.uint64
    blocked: Array
    users: Array  # ascending, and none of them blocked
    influence: Influence

    @cached_property
    def walk(self) -> Walk:
        return Walk(self.key, self.blocked, keeps_arcs=True, influence=self.influence)

    def starts(self, samples: range) -> Ragged:
        return Ragged.repeating(self.users, len(samples))

    def summarise(self, samples: range, found: Trace) -> Recording:
        offsets, nodes, arcs = _in_own_numbers(self.users, *found.kept)
        return Recording(self.users, Ragged(offsets, nodes), Ragged(found.kept.offsets, arcs))

    def merge(self, parts: Sequence[Recording]) -> Recording:
        nodes, arcs = zip(*((part.nodes, part.arcs) for part in parts), strict=True)
        return Recording(self.users, Ragged.join(nodes), Ragged.join(arcs))


@kernel
def _in_own_numbers(users: Array, offsets: Array, arcs: Array) -> tuple[Array, Array, Array]:
    worlds = len(offsets) - 1
    ends, nodes = (
        np.zeros(worlds + 1, np.int64),
        np.empty(worlds * len(users) + len(arcs), np.uint32),
    )
    pairs = np.empty((len(arcs), 2), np.uint32)
    for world in range(worlds):
        first = offsets[world]
        own, sources, targets = renumbered(users, arcs[first : offsets[world + 1]])
        for position in range(len(own)):
            nodes[ends[world] + position] = own[position]
        ends[world + 1] = ends[world] + len(own)
        for arc in range(len(sources)):
            pairs[first + arc, 0], pairs[first + arc, 1] = sources[arc], targets[arc]
    return ends, nodes[: ends[worlds]], pairs


@kernel
def _replayed(
    node_offsets: Array,
    nodes: Array,
    arc_offsets: Array,
    arcs: Array,
    starts: Array,
    blocked: Array,
    values: Array,
) -> tuple[Array, Array]:
    """A hash table of the sets of starts that reach somebody, as bits, and their weights."""
    sets, weights = np.zeros(_FIRST_SLOTS, np.uint64), np.zeros(_FIRST_SLOTS, np.int64)
    reached, passes = np.empty(len(nodes), np.uint64), np.empty(len(nodes), np.uint64)
    filled = 0
    for world in range(len(node_offsets) - 1):
        own = nodes[node_offsets[world] : node_offsets[world + 1]]
        for position in range(len(own)):
            reached[position], passes[position] = 0, has_bit(blocked, U(own[position])) - U(1)
        for bit in range(len(starts)):
            reached[starts[bit]] = U(1) << U(bit)
        _flood(arcs[arc_offsets[world] : arc_offsets[world + 1]], reached, passes)
        if 2 * (filled + len(own)) > len(sets):
            sets, weights = _with_more_slots(sets, weights, 2 * (filled + len(own)))
        for position in range(len(own)):
            weight = values[own[position]] if len(values) else 1
            filled += _add(sets, weights, reached[position], weight)
    return sets, weights


@inline
def _flood(arcs: Array, reached: Array, passes: Array) -> None:
    """Sweep the arcs back and forth until no set grows. That has no branch to mispredict."""
    grown, arc, step = U(1), 0, 1
    while grown:
        grown = U(0)
        for _ in range(len(arcs)):
            source, target = arcs[U(arc), 0], arcs[U(arc), 1]
            arriving, there = reached[source] & passes[target], reached[target]
            grown |= arriving & ~there
            reached[target] = arriving | there
            arc += step
        arc, step = arc - step, -step


@inline
def _add(sets: Array, weights: Array, bits: Any, weight: int) -> int:
    """To a hash table, whose keys are marked so that no set is 0. Says whether the set is new."""
    key = bits | _TAKEN
    slot = (key ^ key >> U(29)) * _FIBONACCI >> U(32) & U(len(sets) - 1)
    while sets[slot] != key:
        if sets[slot] == 0:
            sets[slot], weights[slot] = key, weight
            return 1
        slot = (slot + U(1)) & U(len(sets) - 1)
    weights[slot] += weight
    return 0


@routine
def _with_more_slots(sets: Array, weights: Array, least: int) -> tuple[Array, Array]:
    slots = len(sets)
    while slots < least:
        slots *= 4
    new_sets, new_weights = np.zeros(slots, np.uint64), np.zeros(slots, np.int64)
    for slot in range(len(sets)):
        if sets[slot]:
            _add(new_sets, new_weights, sets[slot], weights[slot])
    return new_sets, new_weights
