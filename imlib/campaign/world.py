"""The simulated truth: hidden thresholds and live arcs, shared by every policy and `score`."""

import numpy as np

from imlib.arrays import Array
from imlib.model.curves import chances
from imlib.model.ledger import Round
from imlib.model.money import FULL
from imlib.model.problem import Problem
from imlib.sampling.coins import stream, uniforms


def arcs_key(seed: int) -> np.uint64:
    return stream(seed, "truth", "arcs")


def thresholds_key(seed: int, stage: int) -> np.uint64:
    return stream(seed, "truth", "thresholds", stage)


def answers(problem: Problem, seed: int, run: int, offers: Round) -> Array:
    """Who accepts, in world number `run`."""
    nodes = problem.neighbourhood.nodes[offers.places]
    first, second = (uniforms(thresholds_key(seed, stage), run, nodes) for stage in (1, 2))
    accepting = chances(problem.curve_rows[offers.places], offers.amounts / FULL)
    return np.where(offers.stages == 1, first, second) < accepting
