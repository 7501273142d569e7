"""Forecasts of the paper's adaptive policies beside the release's, which IMLIB_RELEASE names."""

import json
import math
import os
import statistics
import subprocess
import sys

from benchmarks import cases
from benchmarks.figures import Figure

# A default forecast has 100 runs or more. Fewer favour the release, since worlds are shared.
RUNS = [
    *(("ada", True, 100), ("a-greedy", True, 100), ("ada-cd", True, 30), ("ada-gs", True, 30)),
    *(("ada-mgs", True, 30), ("ada-cd", False, 30)),
]

_TIMED = """
import json, sys, time
from pathlib import Path
import imlib
file, undirected, folder, name, paper, runs = json.loads(sys.argv[1])
graph, policy = imlib.read_graph(file, undirected), imlib.policy(name, paper)
for budget, count in ((5, 3), (30, runs)):  # the first loads the kernels
    users, curves = Path(folder, "accessible.csv"), Path(folder, "curves.csv")
    problem = imlib.Problem(graph, users, budget, curves=curves)
    started = time.process_time()
    found = imlib.forecast(problem, policy, runs=count, engine=imlib.EmbeddedEngine(1))
print(time.process_time() - started, found.mean, found.high - found.mean)
"""


def timed(checkout, case, *asked):
    """CPU seconds, the spread and its half-width. `python -c` imports from where it runs."""
    where = [str(cases.graph_file(case)), case == "dblp", str(cases.SHARED / "cases" / case)]
    line = [sys.executable, "-c", _TIMED, json.dumps([*where, *asked])]
    return [*map(float, subprocess.check_output(line, cwd=checkout).split())]


def measure():
    if not (release := os.environ.get("IMLIB_RELEASE")):
        yield Figure("Adaptive forecasts: not run without IMLIB_RELEASE", 0)
        return
    ratios, gaps = [], []
    for name, paper, runs in RUNS:
        pairs = [[timed(at, c, name, paper, runs) for at in (release, ".")] for c in cases.FILES]
        own = [old[0] / new[0] for old, new in pairs]
        gaps += [abs(old[1] - new[1]) / math.hypot(old[2], new[2]) for old, new in pairs]
        ratios += own
        detail = ", ".join(f"{old[0]:.1f} and {new[0]:.1f} s" for old, new in pairs)
        label = f"`{name}{' --paper' * paper}`, {runs} runs: the release's time / imlib's"
        yield Figure(label, statistics.geometric_mean(own), detail, at_least=3)
    yield Figure("Geometric mean", statistics.geometric_mean(ratios), f"least {min(ratios):.2f}", 3)
    yield Figure("Largest difference of spreads / its error", max(gaps), at_most=1)
