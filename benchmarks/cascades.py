"""`score` against CyNetDiff, and on two threads against one."""

import statistics
import time
from functools import partial

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, median_seconds, seconds


def measure():
    for case in cases.FILES:
        graph = cases.graph(case)
        offers = dict.fromkeys(graph.ids_of(cases.best_connected(graph)), 1)
        one, two = (
            partial(imlib.score, graph, offers, runs=cases.CASCADES, engine=imlib.EmbeddedEngine(n))
            for n in (1, 2)
        )
        mean = one().mean
        theirs, their_mean = cases.yardstick(case)
        ours = median_seconds(one)
        detail = f"Y {theirs:.1f} s, imlib {ours:.2f} s; spread {their_mean:.0f} and {mean:.0f}"
        yield Figure(f"{case}: Y / `score`", theirs / ours, detail, at_least=4)
        wall = partial(seconds, clock=time.perf_counter)
        speedup = statistics.median(wall(one) / wall(two) for _ in range(5))
        yield Figure(f"{case}: two threads / one", speedup, at_least=1.7)
