"""RR sets and the top 50, against SUBSIM and pynetim. $SUBSIM is the path of SUBSIM's binary."""

import os
import statistics
import tempfile
import time

import imlib
from benchmarks import cases, memory, peers
from benchmarks.figures import Figure, median_seconds
from imlib.arrays import NOBODY
from imlib.sampling.coins import stream
from imlib.sampling.sets import WholeSets
from imlib.seeds.pool import Pool

K = 50
REPEATS = 9
REFERENCE_TIMES = 8  # the sets of the default


def spread(case, users):
    """Every choice is judged in the same worlds."""
    offers = dict.fromkeys(users, 1)
    return imlib.score(cases.graph(case), offers, runs=cases.cascades(case)).mean


def ours(case, repeats, **options):
    """The median seconds, the mean spread and the median number of sets."""
    times, found = [], []
    imlib.select_seeds(cases.graph("wiki"), K, **options)
    for seed in range(repeats):
        started = time.perf_counter()
        found.append(
            imlib.select_seeds(cases.graph(case), K, seed, engine=cases.ONE_THREAD, **options)
        )
        times.append(time.perf_counter() - started)
    spreads = [spread(case, each.users) for each in found]
    sets = statistics.median_low(each.samples for each in found)
    return statistics.median(times), statistics.mean(spreads), sets


def whole_sets(graph):
    return WholeSets(stream(0, "benchmark"), "ic", graph.num_nodes, None, NOBODY)


def against_subsim(binary, case):
    graph = cases.graph(case)
    with tempfile.TemporaryDirectory() as folder:
        subsim = peers.Subsim(binary, case, folder)
        runs = [subsim.top(K, 0.01) for _ in range(REPEATS)]
    seconds, reached, count = ours(case, REPEATS, epsilon=0.01)

    def sample():
        return cases.ONE_THREAD.map(graph, whole_sets(graph), range(count), piece=1024)

    sampling = median_seconds(sample, REPEATS, time.perf_counter)
    rate = statistics.median(run.sets_a_second for run in runs)
    detail = f"{count / sampling / 1e6:.2f} and {rate / 1e6:.2f} million"
    yield Figure(f"{case}: RR sets a second / SUBSIM's", count / sampling / rate, detail, 2.5)
    yield memory.per_visit(case, "reverse", sampling / sample().visits)
    theirs = statistics.median(run.seconds for run in runs)
    detail = f"{seconds:.3g} and {theirs:.3g} s"
    yield Figure(f"{case}: ε = 0.01, time / SUBSIM's", seconds / theirs, detail, at_most=0.5)
    theirs = statistics.mean(spread(case, graph.ids_of(run.seeds)) for run in runs)
    detail = f"{reached:,.0f} and {theirs:,.0f}"
    yield Figure(f"{case}: ε = 0.01, spread / SUBSIM's", reached / theirs, detail, at_least=1)


def by_default(case):
    graph = cases.graph(case)
    seconds, reached, count = ours(case, 3)
    imm = peers.imm(case, K, patience=max(30, 25 * seconds))
    took = f"{imm.seconds:.3g} s" if imm.seeds is not None else f"stopped at {imm.seconds:.0f} s"
    detail = f"{seconds:.3g} s and {took}"
    yield Figure(f"{case}: default, time / IMM's", seconds / imm.seconds, detail, at_most=0.1)
    pool = Pool(graph, imlib.EmbeddedEngine(), whole_sets(graph), K, 2**31, may_drop=True)
    pool.grow(REFERENCE_TIMES * count)
    rivals = {"long run": pool.choose().nodes, "IMM": imm.seeds}
    spreads = {n: spread(case, graph.ids_of(s)) for n, s in rivals.items() if s is not None}
    detail = "; ".join([f"{reached:,.0f}", *(f"{n} {each:,.0f}" for n, each in spreads.items())])
    ratio = reached / max(spreads.values())
    yield Figure(f"{case}: default, spread / the best", ratio, detail, at_least=0.99)


def measure():
    binary, rates = os.environ.get("SUBSIM"), []
    if not binary:
        raise SystemExit("Set SUBSIM to the path of SUBSIM's binary, built outside the project.")
    for case in cases.GRAPHS:
        figures = list(against_subsim(os.path.abspath(binary), case))
        rates.append(figures[0].value)
        yield from figures
        yield from by_default(case)
    yield Figure("RR sets: geometric mean", statistics.geometric_mean(rates), at_least=4)
