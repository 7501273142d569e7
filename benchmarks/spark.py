"""Spark against the embedded engine and against Pregel, and partitioned against replicated."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, seconds
from imlib.graph.synthetic import generate

SHARDS = 8


def on_cluster(executors, *arguments):
    """Run a function of spark_driver.py on a cluster of one-core executor processes."""
    line = [sys.executable, "-m", "benchmarks.spark_driver", executors, *arguments]
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr[-4000:])
    return json.loads(done.stdout.splitlines()[-1])


def measure():
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder) / "dblp"
        graph = imlib.prepare(cases.graph_file("dblp"), store, undirected=True)
        yield from rates(graph, store)
        yield from against_pregel(store)
        yield from partitioned(Path(folder))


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


def partitioned(folder):
    found = {}
    for arcs in (2_000_000, 20_000_000):
        network = generate(arcs // 10, arcs, 1, seed=0)
        edges = folder / f"{arcs}.parquet"
        pq.write_table(pa.table({"source": network.sources, "target": network.targets}), edges)
        found[arcs] = on_cluster(2, "partitioned", edges, folder / str(arcs), SHARDS)
    small, large = found.values()
    share = large["most_shards_mapped"] / SHARDS
    yield Figure("20M arcs: share of the shards mapped per task", share, at_most=0.25)
    yield Figure("20M arcs: distributed `prepare`, seconds", large["prepare"])
    detail = (
        f"{large['sets']:,} RR sets: {large['partitioned']:.0f} s and {large['replicated']:.1f} s"
    )
    yield Figure(
        "20M arcs: partitioned / replicated", large["partitioned"] / large["replicated"], detail
    )
    yield Figure("20M arcs: shuffle rounds", large["rounds"], f"{large['nbytes'] / 2**20:,.0f} MiB")
    for process in ("Python", "JVM"):
        detail = f"{small[process]:,.0f} and {large[process]:,.0f} MiB"
        name = f"Driver's peak memory, {process}: 20M arcs / 2M arcs"
        yield Figure(name, large[process] / small[process], detail, at_most=1.2)
