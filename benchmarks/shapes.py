"""Default plans on problems that are hard for an index, each as a whole command."""

import json
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import cases
from benchmarks.figures import Figure, whole_command
from imlib.coverage.settings import DEFAULT_MEMORY_MIB
from imlib.graph.synthetic import generate


def table(file, **columns):
    pq.write_table(pa.table(columns), file)
    return file


def problems(folder):
    def of(name, sources, targets, accessible, budget=50):
        edges = table(folder / f"{name}.parquet", source=sources, target=targets)
        users = table(folder / f"{name}-users.parquet", user=accessible)
        return [edges, "--accessible", users, f"--budget={budget}"]

    network = generate(300_000, 2_000_000, 100_000, seed=0)
    arcs, some = (network.sources, network.targets), network.accessible[::100]
    yield "100,000 accessible users", of("wide", *arcs, network.accessible)
    yield "A budget of 5,000", of("rich", *arcs, network.accessible[::20], 5000)
    hub, friends = np.full(100_000, 300_000), np.arange(100_000)
    with_hub = np.concatenate([arcs[0], hub]), np.concatenate([arcs[1], friends])
    yield "An agent with 100,000 friends", of("hub", *with_hub, np.append(some[:99], hub[0]))
    yield "condmat with p = 0.1", [*cases.plan_arguments("condmat"), "--probabilities=0.1"]
    links = np.arange(999_999)
    yield (
        "A chain of a million",
        [*of("chain", links, links + 1, links[::10_000]), "--probabilities=1"],
    )


def measure():
    with tempfile.TemporaryDirectory() as name:
        for number, (shape, arguments) in enumerate(problems(Path(name))):
            out = Path(name) / str(number)
            peak, _, wall = whole_command("plan", *arguments, "--out", out)
            result = json.loads((out / "result.json").read_text())
            index, spread = result["index"], result["spread"]
            detail = (
                f"index ±{index['precision']:.1%}, forecast {spread['mean']:,.0f} "
                f"±{spread['high'] / spread['mean'] - 1:.1%}; {wall:.0f} s, peak {peak:,.0f} MiB"
            )
            size = index["nbytes"] / 2**20
            yield Figure(f"{shape}: index MiB", size, detail, at_most=DEFAULT_MEMORY_MIB)
            if number == 0:
                yield from enumerating(shape, [*arguments, "--policy=ada-mgs", "--threads=1"])


def enumerating(shape, arguments):
    for flags in (["--no-forecast"], ["--budget=3"], ["--budget=10"], ["--budget=50"]):
        started = time.perf_counter()
        try:
            took, detail = whole_command("plan", *arguments, *flags)[1], "finished"
        except RuntimeError as refusal:
            if "would take about" not in str(refusal):
                raise
            took, detail = time.perf_counter() - started, "refused with its estimate"
        yield Figure(f"{shape}, `ada-mgs {flags[0]}`: seconds", took, detail, at_most=120)
