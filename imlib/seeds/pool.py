"""The RR sets that seeds are picked on, held within a cap on memory.

A sentinel is settled from the start, and their sets are only counted. When room runs out, so is
the next seed, if they are in much of what is held. Failing that, hopeless candidates are dropped.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.sampling.sets import FIRST, Sets, WholeSets, cut_down, tally, without_covered
from imlib.sampling.walk import node_bitmap
from imlib.seeds.cover import greedy_cover

_WORTH_FREEING = 0.25  # of what is held; freeing less would soon call for another pass over it all
_HOPELESS_DEVIATIONS = 5  # by the normal tail, an equal falls so far behind 3 times in 10 million
_MOST_ENTRIES = 2**31
_QUICK_VISITS = 1 << 19  # in a first piece of work: some milliseconds


@dataclass(frozen=True)
class Choice:
    nodes: Array  # in the order picked
    gains: Array  # in sets
    sets: int
    most_covered: int | None  # by any k candidates; unknown once some were dropped

    @property
    def covered(self) -> int:
        return int(self.gains.sum())


class Pool:
    """Holds the first `sets` of one stream. Those after them are fresh."""

    def __init__(
        self, graph: Graph, engine: Engine, task: WholeSets, k: int, cap: int, may_drop: bool
    ) -> None:
        self.sets = self.drawn = self.visits = 0
        self.is_full = False
        self._graph, self._engine, self._task, self._k = graph, engine, task, k
        self._room, self._may_drop = min(cap // 4, _MOST_ENTRIES), may_drop
        self._candidates = task.watched
        self._parts: list[Array] = []
        self._counts = np.zeros(graph.num_nodes, np.int32)
        self._settled_gains = [1] * len(task.seeds)  # when settled; later sets count in proportion
        self._covered = 0  # by the settled seeds

    def choose(self) -> Choice:
        settled = self._task.seeds
        picks = greedy_cover(self._parts, self._counts, self._k - len(settled), self._k)
        nodes = np.concatenate([settled, picks.nodes])
        shares = np.array(self._settled_gains) / max(1, sum(self._settled_gains))
        gains = np.zeros(self._k, np.int64)
        gains[: len(nodes)] = [
            *np.diff(np.round(np.cumsum([0, *shares]) * self._covered)),
            *picks.gains,
        ]
        if len(nodes) < self._k:  # every set is covered, so any others will do
            everyone = (
                np.arange(len(self._counts)) if self._candidates is None else self._candidates
            )
            others = np.setdiff1d(everyone[: 2 * self._k], nodes)
            nodes = np.concatenate([nodes, others[: self._k - len(nodes)]])
        is_whole = self._task.watched is self._candidates
        return Choice(
            nodes, gains, self.sets, self._covered + picks.most_covered if is_whole else None
        )

    def grow(self, count: int, seeds: Array = NOBODY) -> int:
        """Draw `count` sets, and hold those that fit. Returns how many of them `seeds` cover."""
        stop, covered = self.drawn + count, 0
        while self.drawn < stop and not self.is_full:
            fitting = self._fitting()
            if fitting < min(stop - self.drawn, self.sets // 8 + 1):
                self.is_full = not self._make_room(seeds if len(seeds) else self.choose().nodes)
                continue
            found = self._draw(self._task, min(stop - self.drawn, fitting))
            before = int(self._counts[seeds].sum())
            self._hold(found)
            own = int(self._counts[seeds].sum()) - before
            firsts = cut_down([found.entries], node_bitmap(seeds, len(self._counts)), own) >= FIRST
            covered += found.covered + int(firsts.sum())
        return covered + self.count_covered(stop - self.drawn, seeds)

    def count_covered(self, count: int, seeds: Array) -> int:
        """How many of `count` fresh sets `seeds` cover. None is held, now or later."""
        if not count or not len(seeds):
            return 0
        self.is_full = True
        return self._draw(replace(self._task, watched=np.sort(seeds), seeds=seeds), count).covered

    @property
    def settled(self) -> Array:
        return self._task.seeds

    @property
    def _held(self) -> int:
        return sum(map(len, self._parts))

    def _fitting(self) -> int:
        """How many more sets are expected to fit. Few are trusted to tell of many."""
        held = self._held
        surely = (self._room - held) // len(self._counts)
        likely = int(0.9 * (self._room - held) * self.sets / (held + 1))
        return max(surely, min(likely, 8 * self.sets), not self.sets)

    def _draw(self, task: WholeSets, count: int) -> Sets:
        quick = _QUICK_VISITS * (self.drawn + 1) // (self.visits + len(self._counts))
        samples = range(self.drawn, self.drawn + count)
        found = self._engine.map(self._graph, task, samples, max(1, quick))
        self.drawn, self.visits = samples.stop, self.visits + found.visits
        return found

    def _hold(self, found: Sets) -> None:
        self._parts.append(found.entries)
        tally(found.entries, self._counts)
        self.sets, self._covered = self.drawn, self._covered + found.covered

    def _make_room(self, seeds: Array) -> bool:
        """`seeds` begin with the settled ones, and their coverage must stay countable."""
        return self._settle_next(seeds) or (self._may_drop and self._drop_hopeless(seeds))

    def _settle_next(self, seeds: Array) -> bool:
        settled = seeds[: len(self._task.seeds) + 1]
        bitmap = node_bitmap(settled, len(self._counts))
        left = [without_covered(entries, bitmap) for entries in self._parts]
        if not self._replace([entries for entries, _ in left]):
            return False
        self._task = replace(self._task, seeds=settled)
        self._settled_gains.append(sum(covered for _, covered in left))
        self._covered += self._settled_gains[-1]
        return True

    def _drop_hopeless(self, seeds: Array) -> bool:
        """A candidate is hopeless whose sets are far fewer than the last seed's gain."""
        weakest = int(self.choose().gains[-1])
        hopeful = self._counts >= weakest - _HOPELESS_DEVIATIONS * math.sqrt(weakest)
        hopeful[seeds] = True
        nodes = np.flatnonzero(hopeful)
        bitmap, count = node_bitmap(nodes, len(hopeful)), int(self._counts[nodes].sum())
        if not self._replace([cut_down(self._parts, bitmap, count)]):
            return False
        self._task = replace(self._task, watched=nodes)
        return True

    def _replace(self, parts: list[Array]) -> bool:
        if sum(map(len, parts)) >= (1 - _WORTH_FREEING) * self._held:
            return False
        self._parts, self._counts = parts, np.zeros_like(self._counts)
        for entries in parts:
            tally(entries, self._counts)
        return True
