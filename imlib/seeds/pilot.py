"""A few RR sets show how large they are, and who is in most of a giant component's.

Such a user is a *sentinel* (Guo et al., SIGMOD 2020): a sure seed, at whom a later set may stop.
"""

from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.sampling.sets import FIRST, WholeSets, tally, without_covered
from imlib.sampling.walk import node_bitmap

# These trade the time that a pilot takes against the time that a sentinel saves.
_FIRST_SETS, _MOST_SETS, _MOST_VISITS = 32, 2048, 1 << 20
_LARGE_SET = 64  # visits, on average; stopping smaller sets early saves little
_MOST_OF_THE_WORK = 0.5  # a sentinel's sets must hold this share of all visits
_SHORTCUT = 32  # the most by which a sentinel's friends are taken to shorten a set
_MOST_TIED = 10_000  # users whose degrees are looked up; a giant component ties all its members


@dataclass(frozen=True)
class SeedsPilot:
    graph: Graph
    entries: Array
    sets: int
    visits: int

    @classmethod
    def of(cls, graph: Graph, engine: Engine, task: WholeSets, is_brief: bool) -> "SeedsPilot":
        most = _MOST_VISITS // (16 if is_brief else 1)
        found, sets = engine.map(graph, task, range(_FIRST_SETS), _FIRST_SETS), _FIRST_SETS
        while sets < _MOST_SETS and found.visits < most:
            more = min(_MOST_SETS - sets, 8 * sets, most * sets // found.visits)
            found = task.merge([found, engine.map(graph, task, range(sets, sets + more), more)])
            sets += more
        return cls(graph, found.entries, sets, found.visits)

    def with_sentinels(self, task: WholeSets, most: int, among: Array | None = None) -> WholeSets:
        """Of equals, the best connected is the surest and the soonest met."""
        entries, sentinels, shortcut = self.entries, NOBODY, 1
        while len(sentinels) < most and len(entries) > _LARGE_SET * self.sets:
            counts = np.zeros(self.graph.num_nodes, np.int32)
            tally(entries, counts)
            best = np.flatnonzero(counts == counts.max())[:_MOST_TIED] if among is None else among
            best = best[counts[best] == counts[best].max()]
            degrees = self.graph.out_degrees(best)
            chosen = np.append(sentinels, best[degrees.argmax()])
            left = without_covered(entries, node_bitmap(chosen, len(counts)))[0]
            if len(left) > (1 - _MOST_OF_THE_WORK) * len(entries):
                break
            entries, sentinels = left, chosen
            shortcut = max(shortcut, min(_SHORTCUT, int(degrees.max())))
        if not len(sentinels):
            return task
        covered = np.count_nonzero(self.entries >= FIRST) - np.count_nonzero(entries >= FIRST)
        size = (len(self.entries) - len(entries)) // covered
        return replace(task, seeds=sentinels, covered_visits=int(size // shortcut) + 1)
