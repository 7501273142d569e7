"""Keeps a forecast from missing a cascade that is rare and large.

Whole campaigns are too dear to repeat until such a cascade shows, but cascades alone are cheap. So
each run's accepted offers start many more of them, in fresh worlds. They serve as a control
variate: a run's cascade from another run's acceptances is taken off it, and the mean of the many
is added. That is unbiased for any policy, since those acceptances know nothing of this world.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from imlib.arrays import Array
from imlib.records import Z95
from imlib.sampling.cascade import ADOPTERS, WEIGHT
from imlib.simulation.outcomes import Outcomes, Tallies
from imlib.simulation.playing import Simulation
from imlib.simulation.runs import FREE_WORK, Limits, run_until_precise
from imlib.simulation.world import AS_ASSUMED

_SMALL_OUTCOMES = FREE_WORK // 8  # adopters in all runs, below which a look costs next to nothing
_SUSPICIOUS = 1.5  # times the runs' scatter; sampling error alone stays well below it
_FIRST_PRECISION = 0.2  # runs that reach it are likely to meet the rare cascade the index saw


def steadied(simulation: Simulation, outcomes: Outcomes) -> Outcomes:
    """These outcomes, with a shift where the runs are too few for their rare cascades."""
    oracle, seeds = simulation.planner.oracle, outcomes.seeds
    if seeds is None or not len(seeds.values) or not oracle.has_influence:
        return outcomes
    precision, weights = oracle.settings.precision, outcomes.caused[:, WEIGHT]
    own = weights.std() / (weights.mean() or 1)
    indexed = max((quality.variation for quality in oracle.qualities), default=0)
    is_unseen = indexed > _SUSPICIOUS * own and Z95 * indexed > 2 * precision * len(weights) ** 0.5
    is_rough = own > 1 and Z95 * own > precision * len(weights) ** 0.5
    if not (is_unseen or is_rough or outcomes.caused[:, ADOPTERS].sum() < _SMALL_OUTCOMES):
        return outcomes

    def cascades(purpose: str, runs: range) -> Array:
        # From the first run on, each takes the next one's acceptances.
        task = simulation.seed_cascades(seeds, -1, purpose)
        users = len(simulation.planner.problem.users)
        return AS_ASSUMED.cascades(oracle.engine, oracle.graph, task, runs, users)

    few = cascades("arcs", range(len(outcomes)))
    limits = Limits.of_cascades(oracle.graph.num_nodes, len(seeds.values) // len(outcomes))
    if is_unseen:
        fewest = math.ceil((Z95 * indexed / _FIRST_PRECISION) ** 2)
        limits = replace(limits, fewest=max(limits.fewest, fewest))
    many = run_until_precise(partial(_as_outcomes, cascades), None, precision, limits).totals
    # Each run's acceptances count equally, as they do in the runs.
    many = many[: len(many) // len(few) * len(few) or None]
    if not is_rough and not (many.std(axis=0) > _SUSPICIOUS * few.std(axis=0)).any():
        return outcomes
    variance = many.var(axis=0) / len(many)
    return replace(outcomes, shift=many.mean(axis=0) - few, shift_variance=variance)


def _as_outcomes(cascades: Callable[[str, range], Array], runs: range) -> Outcomes:
    found = cascades("more arcs", runs)
    return Outcomes(found, found, Tallies(*[np.empty(0)] * len(Tallies._fields)))
