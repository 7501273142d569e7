"""`score` against CyNetDiff, on two threads against one, and against a random read of memory."""

import statistics
import time
from functools import partial

import imlib
from benchmarks import cases, memory
from benchmarks.figures import Figure, median_seconds, seconds


def measure():
    for case in cases.GRAPHS:
        graph, runs = cases.graph(case), cases.cascades(case)
        offers = dict.fromkeys(graph.ids_of(cases.best_connected(graph)), 1)
        one, two = (
            partial(imlib.score, graph, offers, runs=runs, engine=imlib.EmbeddedEngine(n))
            for n in (1, 2)
        )
        mean = one().mean
        theirs, their_mean = cases.yardstick(case)
        ours = median_seconds(one)
        detail = (
            f"{runs / ours:,.0f} and {runs / theirs:,.0f} a second; "
            f"spread {mean:,.0f} and {their_mean:,.0f}"
        )
        yield Figure(f"{case}: cascades a second / CyNetDiff's", theirs / ours, detail, at_least=15)
        yield memory.per_visit(case, "forward", ours / (runs * mean))
        wall = partial(seconds, clock=time.perf_counter)
        speedup = statistics.median(wall(one) / wall(two) for _ in range(5))
        yield Figure(f"{case}: two threads / one", speedup, at_least=1.7)
