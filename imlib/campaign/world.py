"""The simulated truth: hidden thresholds and live arcs, shared by every policy and `score`."""

import functools

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.model.curves import chances
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.model.offers import REFUSED
from imlib.model.problem import Problem
from imlib.sampling.cascade import CascadesFromOffers, WatchedCascade
from imlib.sampling.coins import stream, uniforms
from imlib.sampling.walk import NOBODY


@functools.lru_cache(maxsize=8)
def arcs_key(seed: int) -> np.uint64:
    return stream(seed, "truth", "arcs")


@functools.lru_cache(maxsize=16)
def thresholds_key(seed: int, stage: int) -> np.uint64:
    return stream(seed, "truth", "thresholds", stage)


class Worlds:
    """The worlds that agree with the refusals in `known`. Each has a number, its run."""

    def __init__(self, problem: Problem, seed: int, known: Ledger) -> None:
        self._problem, self._seed = problem, seed
        # Whoever refused c has a threshold somewhere above p(c).
        self._floors = np.zeros(known.highest.shape)
        for issued in known.rounds:
            refused = issued.answers == REFUSED
            places, discounts = issued.places[refused], issued.amounts[refused] / FULL
            self._floors[issued.stages[refused], places] = chances(
                problem.curve_rows[places], discounts
            )

    def answer(self, run: int, ledger: Ledger) -> None:
        """Answer all the open offers."""
        last, rows = ledger.rounds[-1], ledger.open_rows
        places, stages = last.places[rows], last.stages[rows]
        nodes = self._problem.neighbourhood.nodes[places]
        first, second = (
            uniforms(thresholds_key(self._seed, stage), run, nodes) for stage in (1, 2)
        )
        floors = self._floors[stages, places]
        thresholds = floors + (1 - floors) * np.where(stages == 1, first, second)
        accepting = ledger.terms.fixed_chance or chances(
            self._problem.curve_rows[places], last.amounts[rows] / FULL
        )
        ledger.answer(rows, thresholds < accepting)

    def spread(self, run: int, oracle: Oracle, ledger: Ledger) -> None:
        """Run the cascades that nobody has watched yet, and report their adopters."""
        if len(ledger.unwatched):
            task = WatchedCascade(arcs_key(self._seed), watched_adopters(ledger), ledger.unwatched)
            ledger.report(oracle.engine.map(oracle.graph, task, range(run, run + 1)))


def offer_cascades(seed: int, nodes: Array, accepting: Array) -> CascadesFromOffers:
    """Stage 2 offers that are the same in every world."""
    return CascadesFromOffers(arcs_key(seed), NOBODY, thresholds_key(seed, 2), nodes, accepting)


def watched_adopters(ledger: Ledger) -> Array:
    """Those whose influence has run its course."""
    return np.setdiff1d(ledger.adopters, ledger.unwatched, assume_unique=True)
