"""Spark's `prepare` against the embedded one, and partitioned sampling against replicated."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import imlib
from benchmarks.figures import Figure, seconds
from benchmarks.spark import on_cluster
from imlib.graph.store import content_hash
from imlib.graph.synthetic import generate

SHARDS = 8


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        tiny, small, large = (edges(folder, arcs) for arcs in (2000, 2_000_000, 20_000_000))
        yield from preparing(folder, tiny, small, large)
        yield from sampling(folder / "spark")
        yield with_weights(folder, large)


def edges(folder, arcs):
    network, file = generate(arcs // 10, arcs, 1, seed=0), folder / f"{arcs}.parquet"
    pq.write_table(pa.table({"source": network.sources, "target": network.targets}), file)
    return file


def preparing(folder, tiny, small, large):
    embedded = partial(imlib.prepare, out=folder / "embedded", shards=SHARDS, overwrite=True)
    _, base, whole = (seconds(partial(embedded, e), time.perf_counter) for e in (tiny, tiny, large))
    few, many = (
        on_cluster(2, "preparing", tiny, e, folder / "spark", SHARDS) for e in (small, large)
    )
    detail = f"{many['whole']:.1f} − {many['tiny']:.1f} s, and {whole:.1f} − {base:.2f} s"
    ratio = (many["whole"] - many["tiny"]) / (whole - base)
    yield Figure("`prepare` on Spark / embedded", ratio, detail, at_most=5)
    stores = {content_hash(imlib.read_graph(folder / each)) for each in ("spark", "embedded")}
    yield Figure("Different stores", len(stores), at_most=1)
    for process in ("Python", "JVM"):
        detail = f"{many[process]:,.0f} and {few[process]:,.0f} MiB"
        name = f"Driver's peak memory, {process}: 20M arcs / 2M arcs"
        yield Figure(name, many[process] / few[process], detail, at_most=1.2)


def with_weights(folder, file):
    arcs = pq.read_table(file)
    weights = np.random.default_rng(0).uniform(1, 2, len(arcs))
    pq.write_table(arcs.append_column("weight", [weights]), folder / "weighted.parquet")
    peak = on_cluster(2, "scratch_of_preparing", folder / "weighted.parquet", folder / "weighted")
    return Figure("`prepare` with weights: bytes an arc between its steps", peak / len(arcs))


def sampling(store):
    ours = on_cluster(2, "partitioned", store)
    seconds, rounds = ours["partitioned"], f"{ours['rounds']} rounds"
    yield Figure("Shards that a task maps at once", ours["most_shards_mapped"], at_most=1)
    detail = f"{seconds:.1f} and {ours['replicated']:.1f} s; {rounds}, {ours['nbytes'] >> 20} MiB"
    yield Figure("Partitioned / replicated", seconds / ours["replicated"], detail, at_most=5)
