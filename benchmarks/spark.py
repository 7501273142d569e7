"""Spark against the embedded engine and against Pregel, and partitioned against replicated."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, seconds

SHARDS = 8


def driver_line(executors, *arguments):
    return [
        *map(str, [sys.executable, "-P", "-m", "benchmarks.spark_driver", executors, *arguments])
    ]


def on_cluster(executors, *arguments):
    """Run a function of spark_driver.py on a cluster of one-core executor processes."""
    with tempfile.TemporaryDirectory() as first:
        environment = os.environ | {"PYTHONPATH": str(Path.cwd())}
        line = driver_line(executors, *arguments)
        done = subprocess.run(line, capture_output=True, text=True, env=environment, cwd=first)
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])
    return json.loads(done.stdout.splitlines()[-1])


def measure():
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "dblp"
        graph = imlib.prepare(cases.graph_file("dblp"), store, undirected=True)
        yield from rates(graph, store)
        yield from against_pregel(store)


def rates(graph, store):
    offers = dict.fromkeys(graph.ids_of(cases.best_connected(graph)), 1)

    def embedded(runs):
        engine = imlib.EmbeddedEngine(2)
        return seconds(
            lambda: imlib.score(graph, offers, runs=runs, engine=engine), time.perf_counter
        )

    embedded(100)
    runs = int(20_000 * 75 / embedded(20_000))
    threads, two, one = embedded(runs), *(on_cluster(n, "cascades", store, runs) for n in (2, 1))
    detail = f"{runs:,} cascades: {threads:.0f} s and {two:.0f} s"
    yield Figure("Replicated rate / embedded rate, 2 cores", threads / two, detail, at_least=0.8)
    yield Figure("Two executors / one", one / two, f"{one:.0f} s on one", at_least=1.7)


def against_pregel(store):
    found = on_cluster(2, "pregel", store)
    detail = (
        f"Pregel {found['pregel']:.0f} s for one cascade of {found['spread']:,}; "
        f"imlib {found['imlib']:.1f} s for {cases.CASCADES:,}"
    )
    ratio = found["pregel"] * cases.CASCADES / found["imlib"]
    yield Figure("dblp: cascades a second / Pregel's", ratio, detail, at_least=100)
