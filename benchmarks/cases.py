"""The three shared cases, their published results, and the yardstick Y."""

import array
import csv
import functools
import os
import statistics
from pathlib import Path

import numpy as np
import pyarrow as pa
from cynetdiff.models import IndependentCascadeModel

import imlib
from benchmarks.figures import Figure, seconds
from imlib.graph.synthetic import generate

SHARED = Path(os.environ.get("IMLIB_SHARED", Path(__file__).resolve().parents[2] / "shared"))
FILES = {
    "wiki": "wiki-Vote.txt.gz",
    "condmat": "ca-CondMat.txt.gz",
    "dblp": "com-dblp.ungraph.txt.gz",
}
GENERATED = "generated"
GRAPHS = (*FILES, GENERATED)
CASCADES = 20_000
ONE_THREAD = imlib.EmbeddedEngine(1)


def graph_file(case):
    return SHARED / "graphs" / FILES[case]


@functools.cache
def graph(case, alpha=1.0):
    if case == GENERATED:
        network = generate(1_000_000, 10_000_000, 1, seed=0)
        return imlib.read_graph(pa.table({"source": network.sources, "target": network.targets}))
    return imlib.read_graph(graph_file(case), undirected=case == "dblp", alpha=alpha)


def problem(case, budget, accessible="accessible.csv"):
    """A new problem each time, so that no index is left from an earlier measure."""
    folder = SHARED / "cases" / case
    return imlib.Problem(graph(case), folder / accessible, budget, curves=folder / "curves.csv")


def plan_arguments(case):
    folder = SHARED / "cases" / case
    flags = ["--accessible", folder / "accessible.csv", "--curves", folder / "curves.csv"]
    return [graph_file(case), *(["--undirected"] if case == "dblp" else []), *flags, "--budget=50"]


def published(case, policy, budget, accessible=100):
    rows = csv.reader((SHARED / "cases" / "published.csv").read_text().splitlines())
    wanted = [case, str(accessible), policy, str(budget)]
    return next((float(row[4]) for row in rows if row[:4] == wanted), None)


def against_published(policy, cells, spreads, at_least):
    ratios = [s / published(case, policy, b) for s, (case, b) in zip(spreads, cells, strict=True)]
    detail = ", ".join(f"{spread:.0f}" for spread in spreads)
    name = f"`{policy}` / published, B = 10 and 50"
    return Figure(name, statistics.geometric_mean(ratios), detail, at_least)


def cascades(case):
    return CASCADES // 20 if case == GENERATED else CASCADES


def arcs(case):
    """Sources, targets and probabilities, with users numbered as imlib numbers them."""
    network = graph(case)
    friends = network.friends_of(np.arange(network.num_nodes))
    return friends.owners(), friends.values, 1 / np.bincount(friends.values)[friends.values]


def best_connected(network):
    degrees = network.out_degrees(np.arange(network.num_nodes))
    return np.argsort(-degrees, kind="stable")[:50]


@functools.cache
def yardstick(case):
    """Y: CyNetDiff's CPU seconds for its cascades from the top 50, and their mean spread."""
    network = graph(case)
    sources, targets, probabilities = arcs(case)
    model = IndependentCascadeModel(
        array.array("I", np.searchsorted(sources, np.arange(network.num_nodes))),
        array.array("I", targets),
        activation_probs=array.array("f", probabilities),
        rng=0,
    )
    model.set_seeds(best_connected(network).tolist())
    spreads = []

    def run():
        for _ in range(cascades(case)):
            model.reset_model()
            model.advance_until_completion()
            spreads.append(model.get_num_activated_nodes())

    return seconds(run), np.mean(spreads)


def summed_yardstick():
    return sum(yardstick(case)[0] for case in FILES)
