"""A billion arcs on Spark, from Parquet to a plan, or as many as the disk has room for."""

import json
import os
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks.figures import Figure, polled, size_of
from benchmarks.spark import on_cluster
from imlib.graph.synthetic import generate

ARCS, ARCS_PER_USER, DISK_PER_ARC = 1_000_000_000, 14, 60
REGIONS, ABROAD = 100, 0.1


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


@dataclass
class Peaks:
    """Of all the processes that this one starts. A page that several map counts once."""

    gib: float = 0.0
    between_steps: int = 0  # bytes of `prepare`'s own files
    on_disk: int = 0  # bytes of all files
    busy: dict = field(default_factory=dict)  # each process's CPU seconds

    def take(self, folder):
        children = psutil.Process().children(recursive=True)
        self.busy |= {child.pid: sum(child.cpu_times()[:2]) for child in children}
        self.gib = max(self.gib, sum(c.memory_full_info().pss for c in children) / 2**30)
        self.between_steps = max(self.between_steps, size_of(folder.glob("store/_work-*/*/*")))
        self.on_disk = max(self.on_disk, size_of(folder.rglob("*")))


def watched(folder, *line):
    """A job's peaks, and its time in words."""
    peaks = Peaks()
    with polled(lambda: peaks.take(folder), 3):
        seconds = on_cluster(2, "job", *line)
    cpu = sum(peaks.busy.values()) / 60
    return peaks, f"{seconds:,.0f} s, {cpu:.0f} core-minutes, {peaks.on_disk / 1e9:.1f} GB on disk"


def planned(folder, layout, *flags):
    name = " ".join([layout, *flags])
    line = ["plan", folder / "store", "--accessible", folder / "contacts", "--budget=50", *flags]
    peaks, detail = watched(folder, *line, f"--layout={layout}", "--out", folder / name)
    return Figure(f"`plan`, {name}: peak GiB", peaks.gib, detail, at_most=22)


def measure():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        os.environ["IMLIB_CACHE"] = str(folder / "cache")  # it gets a copy of the graph
        write_network(folder, min(ARCS, shutil.disk_usage(name).free // DISK_PER_ARC))
        peaks, detail = watched(folder, "prepare", folder / "edges", "--out", folder / "store")
        facts = json.loads((folder / "store" / "graph.json").read_text())["graph"]["facts"]
        yield Figure("Arcs", facts["arcs"], f"{facts['nodes']:,} users", at_least=0.99 * ARCS)
        yield Figure("`prepare`: peak GiB", peaks.gib, detail, at_most=22)
        yield Figure("`prepare`: GB with its input and store", peaks.on_disk / 1e9, at_most=60)
        between = peaks.between_steps / facts["arcs"]
        yield Figure("`prepare`: bytes an arc between its steps", between, at_most=25)
        yield planned(folder, "replicated", "--no-forecast")
        yield planned(folder, "replicated")
        yield planned(folder, "partitioned", "--no-forecast")
        results = {file.read_text() for file in folder.glob("*--no-forecast/result.json")}
        yield Figure("Different plans in the two layouts", len(results), at_most=1)
        del os.environ["IMLIB_CACHE"]
