"""Fits α to a past campaign's adopters, by inverting simulated campaigns.

The statistic is the new adopters per unit of exposure, where an adopter's exposure is the sum of
their arcs' probabilities at α = 1. The count alone would mostly show whether a hub was lucky. The
estimate is the α whose median is the observed statistic, and the interval holds each α for which
the observed one is among the central 95 %.
"""

from dataclasses import dataclass
from statistics import NormalDist
from typing import ClassVar

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.derived import neighbour_lists, probabilities_of
from imlib.graph.network import Graph
from imlib.model.audience import Values
from imlib.records import Names, Shown
from imlib.sampling.cascade import ADOPTERS, WEIGHT, CascadesFromOffers
from imlib.sampling.coins import stream
from imlib.sampling.scaled import on_scaled_graph

_GRID = np.array([0, 0.02, 0.05, *np.arange(1, 11) / 10])
_RUNS = 1000


@dataclass(frozen=True, repr=False)
class Alpha(Shown):
    _headline: ClassVar[Names] = ("estimate", "low", "high")

    estimate: float
    low: float
    high: float
    seeds: int
    influenced: int  # adopters with a path of adopters from a seed
    unexplained: int  # the other adopters, who are left out


def fit_alpha(
    graph: Graph, seeds: Array, adopters: Array, customers: Array, engine: Engine, seed: int
) -> Alpha:
    """All three hold distinct nodes. `seeds` accepted an offer to adopt."""
    assumed = graph.facts.rule.alpha
    if not assumed:
        raise InputError(f"{graph.name}: α cannot be fitted. {graph.facts.rule}")
    if not engine.holds_whole(graph):
        raise InputError("fitting α needs the whole graph on each host; use --layout replicated")
    seeds = np.setdiff1d(seeds, customers)
    if not len(seeds):
        raise InputError("nobody accepted an offer to adopt, so no cascade shows α")
    arcs = graph.shards.whole("forward")
    friends = neighbour_lists(arcs)
    chances = probabilities_of(arcs, graph.num_nodes)
    exposure = np.bincount(friends.owners(), chances / assumed, graph.num_nodes)
    if not exposure[seeds].any():
        raise InputError("those who accepted have no friends, so no cascade shows α")
    adopters = np.setdiff1d(adopters, customers)
    reached = _reached(friends, seeds, adopters)
    values = Values.of(graph.num_nodes, np.arange(graph.num_nodes), exposure, 0)
    observed = (len(reached) - len(seeds)) / values.weights_of(reached).sum()

    key = stream(seed, "calibrate")
    task = CascadesFromOffers(key, customers, key, seeds, np.ones(len(seeds)), values=values)
    below, up_to = [], []
    for alpha in _GRID:
        runs = engine.map(graph, on_scaled_graph(task, alpha / assumed), range(_RUNS))
        rates = (runs[:, ADOPTERS] - len(seeds)) / runs[:, WEIGHT]
        below.append(np.mean(rates < observed))
        up_to.append(np.mean(rates <= observed))
    return Alpha(
        estimate=_crossing((np.array(below) + up_to) / 2, 0.5),
        low=_crossing(np.array(below), 0.975),
        high=_crossing(np.array(up_to), 0.025),
        seeds=len(seeds),
        influenced=len(reached) - len(seeds),
        unexplained=len(np.setdiff1d(adopters, reached)),
    )


def _reached(friends: Ragged, seeds: Array, adopters: Array) -> Array:
    is_waiting = np.zeros(len(friends.offsets) - 1, bool)
    is_waiting[adopters] = True
    levels = [seeds]
    while len(levels[-1]):
        is_waiting[levels[-1]] = False
        nearby = friends.take(levels[-1]).values
        levels.append(np.unique(nearby[is_waiting[nearby]]).astype(np.int64))
    return np.concatenate(levels)


def _crossing(shares: Array, level: float) -> float:
    """The α at which a share that falls along the grid passes `level`, on the probit scale."""
    probit = NormalDist().inv_cdf
    after = int(np.argmax(np.append(shares, -1) <= level))
    if after in (0, len(_GRID)):
        return float(_GRID[min(after, len(_GRID) - 1)])
    start, end = (
        probit(min(max(s, 0.5 / _RUNS), 1 - 0.5 / _RUNS)) for s in shares[after - 1 : after + 1]
    )
    part = (start - probit(level)) / (start - end)
    return round(float(_GRID[after - 1] + part * (_GRID[after] - _GRID[after - 1])), 4)
