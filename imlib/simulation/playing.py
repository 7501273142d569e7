"""Plays a campaign to its end in numbered worlds, which are the same for every policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.engines.embedded import EmbeddedEngine
from imlib.graph.network import Graph
from imlib.model.ledger import Ledger, acceptance
from imlib.sampling.cascade import CascadesFromSeeds
from imlib.simulation.cost_limits import limits_of
from imlib.simulation.planner import Planner
from imlib.simulation.runs import Limits
from imlib.simulation.world import (
    AS_ASSUMED,
    Truth,
    Worlds,
    arcs_key,
    offer_cascades,
    watched_adopters,
)


def _build_indexes(planner: Planner, trial: Ledger) -> None:
    """Decide one more round on the engine, so that no task has to sample the policy's index."""
    trial.answer(trial.open_rows, np.ones(len(trial.open_rows), bool))
    planner.advance(trial)


class Simulation:
    """Continues the campaign in `ledger`. `play` gives each run's adopters and their weight."""

    def __init__(self, planner: Planner, ledger: Ledger, truth: Truth = AS_ASSUMED) -> None:
        self._planner, self._start, self._truth = planner, ledger.copy(), truth
        self._totals, self._runs = np.zeros(4), 0
        if not len(ledger.open_rows) and not ledger.done:
            planner.advance(self._start)  # once for all runs, which also inherit its index
        elif len(ledger.open_rows):
            _build_indexes(planner, ledger.copy())
        policy = planner.policy
        self._is_fixed = (  # no run differs in its offers, so kernels can draw the answers too
            not (policy.adaptive or policy.terms.two_stage or self._start.spent)
            and len(self._start.open_rows) > 0
            and not len(ledger.adopters)
            and len(self._start.open_rows) == len(self._start.rounds[0].positions)
        )

    @property
    def limits(self) -> Limits:
        if self._is_fixed:
            num_nodes = self._planner.problem.graph.num_nodes
            return Limits.of_cascades(num_nodes, len(self._start.open_rows))
        is_adaptive = self._planner.policy.adaptive and not self._start.done
        return limits_of(self._planner.problem, is_adaptive)

    @property
    def means(self) -> dict[str, Any]:
        """Over the runs so far."""
        spent, recruiting, agents, rounds = (self._totals / self._runs).tolist()
        money = self._planner.problem.pricing.money
        return {
            "spent": money(spent),
            "recruiting": money(recruiting),
            "agents": agents,
            "rounds": rounds,
        }

    def play(self, runs: range) -> Array:
        planner, start, oracle = self._planner, self._start, self._planner.oracle
        self._runs += len(runs)
        problem, truth = planner.problem, self._truth
        if self._is_fixed:
            offers = start.rounds[0]
            assumed = acceptance(
                problem, start.terms, offers.positions, offers.amounts, offers.refused
            )
            accepting = np.minimum(assumed * truth.acceptance, 1)
            nodes = problem.neighbourhood.nodes[offers.positions]
            is_redeemed = problem.pricing.charge == "redeemed"
            spent = offers.amounts @ accepting if is_redeemed else start.reserved
            self._totals += len(runs) * np.array([spent, 0.0, 0.0, 1.0])
            task = offer_cascades(oracle.seed, problem.audience, nodes, accepting)
            return truth.cascades(oracle.engine, oracle.graph, task, runs)
        campaigns = _Campaigns(planner, start, truth)
        if planner.policy.adaptive and not oracle.engine.holds_whole(oracle.graph):
            played = campaigns.play(planner, runs)  # here, with each walk as a job
        else:
            played = oracle.engine.map(oracle.graph, campaigns, runs)
        self._totals += played.tallies.sum(axis=0)
        oracle.warnings.update(played.warnings)
        if not len(played.seeds.values):
            return played.watched
        blocked, values = problem.audience.blocked(watched_adopters(start)), problem.audience.values
        cascades = CascadesFromSeeds(
            arcs_key(oracle.seed), blocked, runs.start, played.seeds, values=values
        )
        return played.watched + truth.cascades(oracle.engine, oracle.graph, cascades, runs)


@dataclass(frozen=True)
class _Played:
    watched: Array  # per run: the adopters whose cascades have been run, and their weight
    seeds: Ragged  # per run: the others
    tallies: Array  # per run: money spent, of that on recruiting, agents and rounds
    warnings: frozenset[str]


@dataclass(frozen=True)
class _Campaigns:
    """Cascades that no policy watches are left for later: many at once are cheaper, and they can
    then run on a partitioned graph.
    """

    planner: Planner
    start: Ledger
    truth: Truth
    label = "Simulating campaigns"

    def run(self, graph: Graph, samples: range) -> _Played:
        oracle = self.planner.oracle.on(graph, EmbeddedEngine(1))
        return self.play(replace(self.planner, oracle=oracle), samples)

    def play(self, planner: Planner, samples: range) -> _Played:
        oracle, values = planner.oracle, planner.problem.audience.values
        worlds = Worlds(planner.problem, oracle.seed, self.start, self.truth)
        watched, seeds, tallies = [], [], []
        for run in samples:
            ledger = self.start.copy()
            while not ledger.done:
                worlds.answer(run, ledger)
                if planner.policy.adaptive:
                    worlds.spread(run, oracle.engine, oracle.graph, ledger)
                planner.advance(ledger)
            seen = watched_adopters(ledger)
            watched.append((len(seen), values.weights_of(seen).sum()))
            seeds.append(ledger.unwatched)
            tallies.append(
                (ledger.spent, ledger.committed[1], len(ledger.agents), len(ledger.rounds))
            )
        ragged = Ragged.of_sizes([len(nodes) for nodes in seeds], np.concatenate(seeds))
        return _Played(
            np.array(watched), ragged, np.array(tallies), frozenset(planner.oracle.warnings)
        )

    def merge(self, parts: Sequence[_Played]) -> _Played:
        return _Played(
            np.concatenate([part.watched for part in parts]),
            Ragged.join([part.seeds for part in parts]),
            np.concatenate([part.tallies for part in parts]),
            frozenset().union(*(part.warnings for part in parts)),
        )
