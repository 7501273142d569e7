"""The top 100 where cascades are large, against PaC-IM. $PAC_IM is the path of its binary."""

import os
import statistics
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa

import imlib
from benchmarks import cases, peers
from benchmarks.figures import Figure, seconds, whole_command

K, RUNS, REPEATS = 100, 4000, 3


def against_pac_im(binary, case, level, store):
    """Both start from a binary file."""
    reading = {"undirected": True, "probabilities": level, "overwrite": True}
    graph, times, found = imlib.prepare(cases.graph_file(case), store, **reading), [], []
    for seed in range(REPEATS):
        started = time.process_time()
        found.append(imlib.select_seeds(imlib.read_graph(store), K, seed, engine=cases.ONE_THREAD))
        times.append(time.process_time() - started)
    theirs, ours = peers.pac_im(binary, graph, level, K), statistics.median(times)

    def spread(users):
        return imlib.score(graph, dict.fromkeys(users, 1), runs=RUNS).mean

    name, detail = f"{case}, p = {level}", f"{ours:.2f} and {theirs.seconds:.2f} CPU s"
    yield Figure(f"{name}: time / PaC-IM's", ours / theirs.seconds, detail, at_most=0.3)
    own, other = statistics.mean(spread(f.users) for f in found), spread(graph.ids_of(theirs.seeds))
    detail = f"{own:,.0f} and {other:,.0f}; certified {min(f.ratio for f in found):.2f}"
    yield Figure(f"{name}: spread / PaC-IM's", own / other, detail, at_least=0.995)


def directed():
    ends = np.arange(1_000_000)
    graphs = {
        "wiki, directed, p = 0.1": imlib.read_graph(cases.graph_file("wiki"), probabilities=0.1),
        "A chain of a million": imlib.read_graph(
            pa.table({"source": ends[:-1], "target": ends[1:]}), probabilities=1
        ),
    }
    for name, graph in graphs.items():
        took = seconds(lambda graph=graph: imlib.select_seeds(graph, K, engine=cases.ONE_THREAD))
        yield Figure(f"{name}: CPU seconds", took, at_most=120)


def measure():
    if not (binary := os.environ.get("PAC_IM")):
        raise SystemExit("Set PAC_IM to the path of PaC-IM's binary, built outside the project.")
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store")
        for case in cases.FILES:
            for level in (0.02, 0.1):
                yield from against_pac_im(os.path.abspath(binary), case, level, store)
        yield Figure(
            "dblp, p = 0.1: peak MiB", whole_command("seeds", store, f"-k{K}")[0], at_most=2048
        )
    yield from directed()
