"""Forecasts of tiny campaigns against the exact answer, at more runs than the tests can afford."""

import numpy as np
import pyarrow as pa

import imlib
from benchmarks.figures import Figure
from tests import exact


def graph_of(arcs):
    sources, targets, probabilities = zip(*arcs, strict=True)
    columns = {"source": sources, "target": targets, "probability": probabilities}
    return imlib.read_graph(pa.table(columns))


def coverage():
    """Whatever the seed, the one agent gets 0.5, and the one friend gets 0.7."""
    arcs = [("x", "f", 0.5), ("f", "g", 0.5), ("g", "h", 0.6), ("f", "h", 0.2), ("h", "x", 0.5)]
    problem = imlib.Problem(graph_of(arcs), ["x"], 1.2, split=0.5 / 1.2)
    truth = 0.75 * exact.spread(arcs, {"f": 0.91})
    options = {"runs": 100, "sampling": imlib.Sampling(theta=50)}
    forecasts = [imlib.forecast(problem, "2cd", seed, **options) for seed in range(400)]
    share = np.mean([each.low <= truth <= each.high for each in forecasts])
    return Figure("Share of 400 forecasts whose interval holds the truth", share, "", 0.915, 0.98)


def rare_outcome():
    """One campaign in 200 reaches a hub with 3,000 friends, so the mean is 16."""
    arcs = [("x", "a", 0.0), ("a", "hub", 0.005), *(("hub", str(i), 1.0) for i in range(3000))]
    found = imlib.forecast(imlib.Problem(graph_of(arcs), ["x"], 2, 0.5), "2cd", 1)
    interval = f"{found.low:.1f} to {found.high:.1f}"
    return Figure("Forecast of 2cd with a rare large outcome", found.mean, interval, 14.5, 17.5)


def measure():
    yield coverage()
    yield rare_outcome()
