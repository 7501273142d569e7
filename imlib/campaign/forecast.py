"""Forecasts: play the whole campaign in many simulated worlds."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.campaign import world
from imlib.campaign.setting import Setting
from imlib.campaign.spread import Limits, Spread, check_runs, run_until_precise
from imlib.coverage.settings import Sampling
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.graph.network import Graph
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.model.problem import Problem
from imlib.policies.catalog import DEFAULT_POLICY
from imlib.policies.policy import Policy
from imlib.sampling.cascade import CascadesFromSeeds
from imlib.sampling.walk import NOBODY

_RUNS = Limits(fewest=1000, most=100_000, work_of_a_run=1000)


@dataclass(frozen=True)
class Forecast(Spread):
    """The spread, and the means of the money spent, the agents won and the rounds taken."""

    spent: float
    agents: float
    rounds: float


def forecast(
    problem: Problem,
    policy: Policy | str = DEFAULT_POLICY,
    seed: int = 0,
    runs: int | None = None,
    *,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
) -> Forecast:
    """The final spread of the campaign that this problem, policy and seed would run.

    Without `runs`, campaigns are simulated until the mean is within `sampling.precision` (2 %).
    """
    return forecast_of(Setting.of(problem, policy, seed, engine, sampling), check_runs(runs))


def forecast_of(setting: Setting, runs: int | None) -> Forecast:
    oracle = setting.oracle
    task = _Campaigns(setting)
    setting.advance(setting.new_ledger())  # leaves the index and the first round for all runs
    tallies = []

    def play(samples: range) -> Array:
        played = oracle.engine.map(oracle.graph, task, samples)
        tallies.append(played.tallies)
        cascades = CascadesFromSeeds(
            world.arcs_key(oracle.seed), NOBODY, samples.start, played.seeds
        )
        return oracle.engine.map(oracle.graph, cascades, samples)

    spreads = run_until_precise(play, runs, oracle.settings.precision, _RUNS)
    spent, agents, rounds = np.concatenate(tallies).mean(axis=0).tolist()
    spread = Spread.of(spreads, oracle.graph.num_nodes)
    return Forecast(**asdict(spread), spent=spent / FULL, agents=agents, rounds=rounds)


@dataclass(frozen=True)
class _Played:
    seeds: Ragged  # per run: who adopted by accepting an offer
    tallies: Array  # per run: money spent, agents and rounds


@dataclass(frozen=True)
class _Campaigns:
    """Plays the offers and answers. No policy here watches a cascade, so those can run after."""

    setting: Setting
    label = "Simulating campaigns"

    def play(self, run: int) -> Ledger:
        setting = self.setting
        ledger = setting.new_ledger()
        while setting.advance(ledger):
            accepted = world.answers(setting.problem, setting.oracle.seed, run, ledger.rounds[-1])
            ledger.answer(np.arange(len(accepted)), accepted)
        return ledger

    def run(self, graph: Graph, samples: range) -> _Played:
        oracle = self.setting.oracle.on(graph, EmbeddedEngine(1))
        here = _Campaigns(replace(self.setting, oracle=oracle))
        seeds, tallies = [], []
        for run in samples:
            ledger = here.play(run)
            seeds.append(ledger.adopters)
            tallies.append((ledger.spent, len(ledger.agents), len(ledger.rounds)))
        sizes = [len(nodes) for nodes in seeds]
        return _Played(Ragged.of_sizes(sizes, np.concatenate(seeds)), np.array(tallies))

    def merge(self, parts: Sequence[_Played]) -> _Played:
        seeds = Ragged.join([part.seeds for part in parts])
        return _Played(seeds, np.concatenate([part.tallies for part in parts]))
