"""Forecasts: play the campaign to its end in many simulated worlds."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.campaign.score import spread_of_offers
from imlib.campaign.setting import Setting
from imlib.campaign.spread import Limits, Spread, check_runs, run_until_precise
from imlib.campaign.world import Worlds, arcs_key, watched_adopters
from imlib.coverage.settings import Sampling
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.model.curves import chances
from imlib.model.ledger import Ledger
from imlib.model.money import FULL
from imlib.model.problem import Problem
from imlib.policies.catalog import DEFAULT_POLICY, AnyPolicy
from imlib.sampling.cascade import CascadesFromSeeds

_RUNS = Limits(fewest=1000, most=100_000, work_of_a_run=1000)
_ADAPTIVE_RUNS = Limits(fewest=100, most=10_000, work_of_a_run=25_000)


@dataclass(frozen=True)
class Forecast(Spread):
    """The spread, and the means of the money spent, the agents won and the rounds taken."""

    spent: float
    agents: float
    rounds: float


def forecast(
    problem: Problem,
    policy: AnyPolicy = DEFAULT_POLICY,
    seed: int = 0,
    runs: int | None = None,
    *,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
) -> Forecast:
    """The final spread of the campaign that this problem, policy and seed would run.

    Without `runs`, campaigns are simulated until the mean is within `sampling.precision` (2 %).
    """
    setting = Setting.of(problem, policy, seed, engine, sampling)
    return forecast_from(setting, setting.new_ledger(), runs)


def check_affordable(setting: Setting) -> None:
    oracle, policy = setting.oracle, setting.policy
    if policy.adaptive and not oracle.engine.holds_whole(oracle.graph):
        raise InputError(
            f"a forecast of {policy.name} on a partitioned graph would take hours, since each of "
            "its many rounds needs dozens of shuffles in every run. Add --no-forecast, use "
            "--layout replicated on hosts that can hold the graph, or forecast --policy 2cd"
        )


def forecast_from(setting: Setting, ledger: Ledger, runs: int | None) -> Forecast:
    """The whole campaign's totals, given all that `ledger` holds."""
    runs, oracle, start = check_runs(runs), setting.oracle, ledger.copy()
    check_affordable(setting)
    is_untouched = not start.spent and not len(start.adopters)
    if not len(start.open_rows) and not start.done:
        setting.advance(start)  # once for all runs, which also inherit the index that it needs
    if is_untouched and start.rounds and not (setting.policy.adaptive or start.terms.two_stage):
        return _of_one_round(setting, start, runs)
    task = _Campaigns(setting, start)
    tallies = []

    def play(samples: range) -> Array:
        played = oracle.engine.map(oracle.graph, task, samples)
        tallies.append(played.tallies)
        oracle.warnings.update(played.warnings)
        if not len(played.seeds.values):
            return played.watched
        cascades = CascadesFromSeeds(
            arcs_key(oracle.seed), watched_adopters(start), samples.start, played.seeds
        )
        return played.watched + oracle.engine.map(oracle.graph, cascades, samples)

    limits = _ADAPTIVE_RUNS if setting.policy.adaptive and not start.done else _RUNS
    spreads = run_until_precise(play, runs, oracle.settings.precision, limits)
    spent, agents, rounds = np.concatenate(tallies).mean(axis=0).tolist()
    spread = Spread.of(spreads, oracle.graph.num_nodes)
    return Forecast(**asdict(spread), spent=spent / FULL, agents=agents, rounds=rounds)


def _of_one_round(setting: Setting, ledger: Ledger, runs: int | None) -> Forecast:
    """No run differs in its offers, so kernels can draw the answers too."""
    oracle, problem, offers = setting.oracle, setting.problem, ledger.rounds[0]
    nodes = problem.neighbourhood.nodes[offers.places]
    accepting = chances(problem.curve_rows[offers.places], offers.amounts / FULL)
    spread = spread_of_offers(
        oracle.graph, oracle.engine, oracle.seed, nodes, accepting, runs, oracle.settings.precision
    )
    return Forecast(**asdict(spread), spent=ledger.reserved / FULL, agents=0.0, rounds=1.0)


@dataclass(frozen=True)
class _Played:
    watched: Array  # per run: the adopters whose cascades have been run
    seeds: Ragged  # per run: the others
    tallies: Array  # per run: money spent, agents and rounds
    warnings: frozenset[str]


@dataclass(frozen=True)
class _Campaigns:
    """Cascades that no policy watches are left for later: many at once are cheaper, and they can
    then run on a partitioned graph.
    """

    setting: Setting
    start: Ledger
    label = "Simulating campaigns"

    def run(self, graph: Graph, samples: range) -> _Played:
        setting = replace(self.setting, oracle=self.setting.oracle.on(graph, EmbeddedEngine(1)))
        worlds = Worlds(setting.problem, setting.oracle.seed, self.start)
        watched, seeds, tallies = [], [], []
        for run in samples:
            ledger = self.start.copy()
            while not ledger.done:
                worlds.answer(run, ledger)
                if setting.policy.adaptive:
                    worlds.spread(run, graph, ledger)
                setting.advance(ledger)
            watched.append(len(ledger.adopters) - len(ledger.unwatched))
            seeds.append(ledger.unwatched)
            tallies.append((ledger.spent, len(ledger.agents), len(ledger.rounds)))
        ragged = Ragged.of_sizes([len(nodes) for nodes in seeds], np.concatenate(seeds))
        return _Played(
            np.array(watched), ragged, np.array(tallies), frozenset(setting.oracle.warnings)
        )

    def merge(self, parts: Sequence[_Played]) -> _Played:
        return _Played(
            np.concatenate([part.watched for part in parts]),
            Ragged.join([part.seeds for part in parts]),
            np.concatenate([part.tallies for part in parts]),
            frozenset().union(*(part.warnings for part in parts)),
        )
