"""Half a billion arcs on Spark, from Parquet to a plan in both layouts. It takes 45 GB of disk."""

import json
import os
import shutil
import tempfile
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.figures import Figure
from benchmarks.spark import on_cluster
from imlib.graph.synthetic import generate

ARCS, ARCS_PER_USER, DISK_PER_ARC = 500_000_000, 14, 90
REGIONS, ABROAD = 50, 0.1


def write_network(folder, arcs):
    """Copies of one generated region. A tenth of the arcs lead to another, and ids are shuffled."""
    size, random = arcs // REGIONS // ARCS_PER_USER, np.random.default_rng(0)
    region, names = generate(size, arcs // REGIONS, 1, seed=0), random.permutation(size * REGIONS)
    (folder / "edges").mkdir()
    for own in range(REGIONS):
        homes = np.full(len(region.targets), own)
        is_abroad = random.random(len(homes)) < ABROAD
        homes[is_abroad] = random.integers(REGIONS, size=is_abroad.sum())
        ends = names[region.sources + own * size], names[region.targets + homes * size]
        pq.write_table(pa.table(ends, ["source", "target"]), folder / f"edges/part-{own}.parquet")
    pq.write_table(
        pa.table({"user": random.choice(names, 100, replace=False)}), folder / "contacts"
    )


@contextmanager
def peak_gib():
    """Of all the processes that this one starts. A page that several map counts once."""
    peak, done = [0.0], threading.Event()

    def watch():
        while not done.wait(2):
            with suppress(psutil.Error):
                children = psutil.Process().children(recursive=True)
                peak[0] = max(peak[0], sum(c.memory_full_info().pss for c in children) / 2**30)

    threading.Thread(target=watch).start()
    try:
        yield peak
    finally:
        done.set()


def timed(label, *line):
    with peak_gib() as peak:
        seconds = on_cluster(2, "job", *line)
    return Figure(f"{label}: peak GiB", peak[0], f"{seconds:,.0f} s", at_most=22)


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder, plans = Path(name), []
        os.environ["IMLIB_CACHE"] = str(folder / "cache")  # it gets a copy of the graph
        write_network(folder, min(ARCS, shutil.disk_usage(name).free // DISK_PER_ARC))
        yield timed("`prepare`", "prepare", folder / "edges", "--out", folder / "store")
        facts = json.loads((folder / "store" / "graph.json").read_text())["graph"]["facts"]
        yield Figure("Arcs", facts["arcs"], f"{facts['nodes']:,} users", at_least=0.99 * ARCS)
        plan = ["plan", folder / "store", "--accessible", folder / "contacts", "--budget=50"]
        for layout in ("replicated", "partitioned"):
            flags = [f"--layout={layout}", "--no-forecast", "--out", folder / layout]
            yield timed(f"`plan --no-forecast`, {layout}", *plan, *flags)
            plans.append(json.loads((folder / layout / "result.json").read_text()))
        yield Figure("Plans that differ", plans[0] != plans[1], at_most=0)
        flags = ["--layout=replicated", "--out", folder / "forecast"]
        yield timed("`plan` with its verdict, replicated", *plan, *flags)
        del os.environ["IMLIB_CACHE"]
