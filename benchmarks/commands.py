"""What a user waits for: reading, start-up, the first compile and the report. By wall time."""

import os
import statistics
import tempfile
import time
from pathlib import Path

import networkx

import imlib
from benchmarks import cases
from benchmarks.figures import Figure, median_seconds, seconds, whole_command


def reading(folder):
    whole_command("generate", "--users=1000000", "--arcs=10000000", "--out", folder)
    edges = folder / "edges.csv"

    def with_networkx():
        with edges.open("rb") as file:
            next(file)
            return networkx.read_edgelist(
                file, delimiter=",", create_using=networkx.DiGraph, data=False
            )

    ours = median_seconds(lambda: imlib.read_graph(edges), clock=time.perf_counter)
    theirs = seconds(with_networkx, time.perf_counter)
    detail = f"{theirs:.1f} and {ours:.2f} s"
    return Figure("10 million rows of CSV: NetworkX's time / imlib's", theirs / ours, detail, 10)


def report(folder):
    def plan(name, *flags):
        return whole_command("plan", *cases.plan_arguments("dblp"), *flags, "--out", folder / name)

    pairs = [(plan(f"with{i}")[2], plan(f"bare{i}", "--no-report")[2]) for i in range(3)]
    added = statistics.median(page / bare - 1 for page, bare in pairs)
    detail = "{:.1f} and {:.1f} s".format(*pairs[1])
    return Figure("dblp `plan`: what the report adds", added, detail, at_most=0.3)


def first_and_later(command):
    with tempfile.TemporaryDirectory() as cache:
        return [whole_command(*command, env=os.environ | {"IMLIB_CACHE": cache}) for _ in range(2)]


def waiting(folder):
    graph = [cases.graph_file("dblp"), "--undirected"]
    whole_command("prepare", *graph, "--out", folder / "store")
    yield Figure("`imlib --help`, seconds", whole_command("--help")[2])
    commands = {
        "`seeds -k 50 --epsilon 0.01` on a store": [
            "seeds",
            folder / "store",
            "-k50",
            "--epsilon=0.01",
        ],
        "`seeds -k 50`": ["seeds", *graph, "-k50"],
        "`plan`": ["plan", *cases.plan_arguments("dblp")],
    }
    for name, command in commands.items():
        pairs = [first_and_later(command) for _ in range(5)]
        first, later = sorted(pairs, key=lambda pair: pair[0][2] / pair[1][2])[2]
        detail, most = f"{first[2]:.1f} and {later[2]:.1f} s", 2.5 if name == "`plan`" else None
        yield Figure(f"dblp {name}: first run / later", first[2] / later[2], detail, at_most=most)
    detail = f"the first run {first[0]:,.0f}"
    yield Figure("dblp `plan`, peak MiB", later[0], detail, at_most=1024)
    empty = os.environ | {"IMLIB_CACHE": str(folder / "warmed")}
    yield Figure("`imlib warm`, seconds", whole_command("warm", env=empty)[2])


def measure():
    with tempfile.TemporaryDirectory() as name:
        yield from waiting(Path(name))
        yield report(Path(name))
        yield reading(Path(name))
