"""Picks seeds on the components of whole worlds, doubling them until the picks have settled.

Each doubling keeps the better half of the candidates, so that every round costs about as much
memory as the first.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from imlib.arrays import Array, distinct
from imlib.compiled import inline, kernel
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.sampling.hits import U
from imlib.sampling.percolation import LiveComponents, Percolation

# The worlds of a first round, and of a usual search, whose work is compared with that of RR sets.
_FIRST_WORLDS, _USUAL_WORLDS = 32, 256
_FEWEST_CANDIDATES, _CANDIDATES_PER_PICK = 2048, 16  # kept; more cost memory in every world
_BYTES_PER_CELL = 24  # with the copies that a round makes
_BYTES_PER_CANDIDATE = 64  # in the first worlds, of which only sums are kept
_BYTES_OF_SUMS = 16
_NODES_PER_STEP = 16  # that a world passes in the time of one live arc


@dataclass(frozen=True)
class LiveWorlds:
    graph: Graph
    engine: Engine
    key: np.uint64
    candidates: Array
    k: int
    cap: int

    @property
    def _fewest(self) -> int:
        return min(len(self.candidates), max(_FEWEST_CANDIDATES, _CANDIDATES_PER_PICK * self.k))

    @property
    def _steps_per_world(self) -> float:
        facts = self.graph.facts
        return (facts.rule.level or 0) * facts.arcs / 2 + facts.nodes / _NODES_PER_STEP

    @property
    def expected_work(self) -> float:
        """In steps that cost about what a visit of an RR set does."""
        fits = 4 * _FIRST_WORLDS * self._fewest * _BYTES_PER_CELL <= self.cap
        fits &= len(self.candidates) * _BYTES_PER_CANDIDATE <= self.cap
        return _USUAL_WORLDS * self._steps_per_world if fits else np.inf

    def _first_sums(self, nodes: Array) -> LiveComponents:
        """A few worlds at a time, since each may come back with sums of its own."""
        task, worlds = Percolation(self.key, nodes, False), range(_FIRST_WORLDS)
        step = max(1, self.cap // 2 // (_BYTES_OF_SUMS * len(nodes)))
        parts = (self.engine.map(self.graph, task, worlds[n : n + step]) for n in worlds[::step])
        return reduce(lambda so_far, part: task.merge([so_far, part]), parts)

    def picks(self, settled_gain: float, most_work: int) -> tuple[Array, str | None]:
        """The seeds, and the cap that was met before they settled, if any."""
        # Ties go to the best connected, who are the surest in other worlds.
        order = np.argsort(-self.graph.out_degrees(self.candidates), kind="stable")
        nodes, drawn = self.candidates[order], _FIRST_WORLDS
        first = self._first_sums(nodes)
        reach, apart = first.reach, first.apart
        cells, sizes = np.empty((len(nodes), 0), np.int32), np.empty(0, np.int32)
        picked, wanted = np.empty(0, np.int64), len(nodes) // 4
        while True:
            count = max(_FIRST_WORLDS, cells.shape[1])
            room = self.cap // (_BYTES_PER_CELL * (cells.shape[1] + count))
            if room < self._fewest:
                return nodes[picked], "memory cap"
            if len(picked) and (drawn + count) * self._steps_per_world > most_work:
                return nodes[picked], "cap on work"
            kept = _hopeful(reach, apart, picked, max(self._fewest, min(wanted, room)))
            nodes, earlier, wanted = nodes[kept], kept.searchsorted(picked), wanted // 2
            task = Percolation(self.key, nodes, True)
            found = self.engine.map(self.graph, task, range(drawn, drawn + count))
            reach, apart, drawn = (
                reach[kept] + found.reach,
                apart[kept] + found.apart,
                drawn + count,
            )
            cells = _with_worlds(cells, kept, found.firsts, len(sizes))
            sizes = np.append(sizes, found.sizes)
            picked, covered = _greedy(cells, sizes.copy(), self.k)
            if covered - sizes[distinct(cells[earlier].ravel())].sum() <= settled_gain * covered:
                return nodes[picked], None


def _hopeful(reach: Array, apart: Array, picked: Array, count: int) -> Array:
    """The positions to keep: most by their reach outside the giant component, some by all of it.

    Either ranking alone loses about 1 % of the spread on wiki-Vote, with arcs of 0.1.
    """
    if count >= len(reach):
        return np.arange(len(reach))
    few = count // 8
    best = (np.argsort(-own, kind="stable")[:n] for own, n in ((reach, few), (apart, count - few)))
    return np.unique(np.concatenate([picked, *best]))


@kernel
def _with_worlds(cells: Array, kept: Array, firsts: Array, start: int) -> Array:
    """The `kept` rows, with a column for each world of `firsts`, whose sizes begin at `start`."""
    known, users = cells.shape[1], len(kept)
    found = np.empty((users, known + len(firsts)), np.int32)
    for user in range(users):
        for world in range(known):
            found[U(user), U(world)] = cells[U(kept[user]), U(world)]
    for block in range(0, len(firsts), 16):  # so that each row is written a cache line at a time
        for user in range(users):
            for world in range(block, min(block + 16, len(firsts))):
                found[U(user), U(known + world)] = start + world * users + firsts[U(world), U(user)]
    return found


@inline
def _gain(cells: Array, sizes: Array) -> int:
    gain = 0
    for cell in cells:
        gain += sizes[U(cell)]
    return gain


@kernel
def _greedy(cells: Array, sizes: Array, k: int) -> tuple[Array, int]:
    """`cells[user, world]` is a place in `sizes`. A gain is taken again only if it might win."""
    bounds, picked, covered = np.empty(len(cells), np.int64), np.empty(k, np.int64), 0
    for user in range(len(cells)):
        bounds[user] = _gain(cells[user], sizes)
    for turn in range(k):
        best = 0
        for user in range(len(cells)):
            best = user if bounds[user] > bounds[best] else best
        bounds[best] = _gain(cells[best], sizes)
        for user in range(len(cells)):
            if bounds[user] > bounds[best]:
                bounds[user] = _gain(cells[user], sizes)
                best = user if bounds[user] > bounds[best] else best
        picked[turn], covered, bounds[best] = best, covered + bounds[best], -1
        for cell in cells[best]:
            sizes[U(cell)] = 0
    return picked, covered
