"""The simulated truth: hidden thresholds and live arcs, shared by every policy and `score`."""

import functools
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.engines.seam import Engine, Task
from imlib.graph.network import Graph
from imlib.model.audience import Audience
from imlib.model.curves import chances
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.model.offers import REFUSED
from imlib.model.problem import Problem
from imlib.sampling.cascade import CascadesFromOffers, WatchedCascade
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.scaled import on_scaled_graph


@functools.lru_cache(maxsize=8)
def arcs_key(seed: int) -> np.uint64:
    return stream(seed, "truth", "arcs")


@functools.lru_cache(maxsize=16)
def thresholds_key(seed: int, stage: int) -> np.uint64:
    return stream(seed, "truth", "thresholds", stage)


@dataclass(frozen=True)
class Truth:
    """How the simulated world differs from the problem that the policy plans on."""

    influence: float = 1.0  # times every arc's probability
    acceptance: float = 1.0  # times every curve

    def cascades(self, engine: Engine, graph: Graph, task: Task[Array], runs: range) -> Array:
        return engine.map(graph, on_scaled_graph(task, self.influence), runs)


AS_ASSUMED = Truth()


class Worlds:
    """The worlds that agree with the refusals in `known`. Each has a number, its run."""

    def __init__(self, problem: Problem, seed: int, known: Ledger, truth: Truth) -> None:
        self._problem, self._seed, self._truth = problem, seed, truth
        # Whoever refused c has a threshold somewhere above p(c).
        self._floors = np.zeros(known.highest.shape)
        for issued in known.rounds:
            refused = issued.answers == REFUSED
            positions, amounts = issued.positions[refused], issued.amounts[refused]
            self._floors[issued.stages[refused], positions] = self._chances(positions, amounts)

    def _chances(self, positions: Array, amounts: Array) -> Array:
        assumed = chances(self._problem.curve_rows[positions], amounts / FULL)
        return np.minimum(assumed * self._truth.acceptance, 1)

    def answer(self, run: int, ledger: Ledger) -> None:
        """Answer all the open offers."""
        last, rows = ledger.rounds[-1], ledger.open_rows
        positions, stages = last.positions[rows], last.stages[rows]
        nodes = self._problem.neighbourhood.nodes[positions]
        first, second = (
            uniforms(thresholds_key(self._seed, stage), run, nodes) for stage in (1, 2)
        )
        floors = self._floors[stages, positions]
        thresholds = floors + (1 - floors) * np.where(stages == 1, first, second)
        fixed = ledger.terms.fixed_chance
        accepting = (
            fixed * self._truth.acceptance
            if fixed
            else self._chances(positions, last.amounts[rows])
        )
        ledger.answer(rows, thresholds < accepting)

    def spread(self, run: int, engine: Engine, graph: Graph, ledger: Ledger) -> None:
        """Run the cascades that nobody has watched yet, and report their adopters."""
        if len(ledger.unwatched):
            blocked = self._problem.audience.blocked(watched_adopters(ledger))
            task = WatchedCascade(arcs_key(self._seed), blocked, ledger.unwatched)
            ledger.report(self._truth.cascades(engine, graph, task, range(run, run + 1)))


def offer_cascades(
    seed: int, audience: Audience, nodes: Array, accepting: Array
) -> CascadesFromOffers:
    """Stage 2 offers that are the same in every world."""
    keys = arcs_key(seed), audience.customers, thresholds_key(seed, 2)
    return CascadesFromOffers(*keys, nodes, accepting, values=audience.values)


def watched_adopters(ledger: Ledger) -> Array:
    """Those whose influence has run its course."""
    return np.setdiff1d(ledger.adopters, ledger.unwatched, assume_unique=True)
