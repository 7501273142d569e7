"""Runs an experiment cell by cell. Each finished cell is stored, so a stopped run resumes."""

import json
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any

import numpy as np

from imlib import __version__
from imlib.arrays import Array
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import counted
from imlib.experiments.design import Contender, Design, Network
from imlib.graph import store
from imlib.graph.network import Graph
from imlib.model.problem import Problem, as_arguments, varied
from imlib.simulation.advice import sampling_advice
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation
from imlib.simulation.splits import with_split_settled
from imlib.simulation.spread import objective
from imlib.storage.locations import Location

FORMAT = "imlib-comparison"
VERSION = 1


@dataclass(frozen=True)
class Condition:
    network: str
    alpha: float | None
    mix: str
    accessible: str
    size: int
    budget: float
    measure: str


@dataclass(frozen=True)
class Outcome:
    spreads: Array  # one for each run; run i is the same world for every policy
    split: float | None
    spent: float
    recruiting: float
    agents: float
    rounds: float
    plan_seconds: float  # to the first round of offers, index included
    run_seconds: float  # wall time, for each simulated campaign
    notes: list[str]


def condition_title(row: dict[str, Any]) -> str:
    """All of a row's condition but its budget."""
    alpha = "" if row["alpha"] is None else f", alpha {row['alpha']:g}"
    users = f"{row['accessible']} ({counted(row['size'], 'user')})"
    return f"{row['network']}{alpha}, {row['mix']} curves, {users}"


def run_experiment(
    design: Design,
    engine: Engine,
    sampling: Sampling,
    out: Location | None,
    meet: Callable[[Problem], None],
) -> Iterator[tuple[Condition, dict[str, Outcome]]]:
    """`meet` is called with each problem, before it is run."""
    log = logging.getLogger("imlib")
    for network, alpha in product(design.networks, design.alphas):
        graph = engine.open(network.source, replace(network.options, alpha=alpha))
        for doubt in graph.facts.doubts:
            log.warning(doubt)
        content = store.content_hash(graph) if out else ""
        for condition, problem in _problems(design, network, graph):
            meet(problem)
            log.info(f"{condition_title(asdict(condition))}, budget {condition.budget:g}")
            cells = {
                each.label: _Cell(design, problem, each, sampling) for each in design.contenders
            }
            yield (
                condition,
                {label: _resumed(cell, engine, content, out) for label, cell in cells.items()},
            )


def _problems(
    design: Design, network: Network, graph: Graph
) -> Iterator[tuple[Condition, Problem]]:
    for accessible, mix in product(list(design.accessible_sets(network, graph)), design.mixes):
        curves = design.curves(network, graph, accessible, mix)
        problem = Problem(graph, accessible, 0, None, curves, **network.business)
        where = network.name, graph.facts.rule.alpha, mix, accessible.name, len(problem.accessible)
        for budget in design.budgets:
            yield (
                Condition(*where, budget, problem.audience.measure),
                varied(problem, budget=budget),
            )


def _resumed(cell: "_Cell", engine: Engine, graph_content: str, out: Location | None) -> Outcome:
    if out is None:
        return cell.run(engine)
    file = out / "cells" / f"{cell.key(graph_content)}.json"
    outcome = _stored(file)
    if outcome is None:
        outcome = cell.run(engine)
        (out / "cells").make_folder()
        _store(file, outcome)
    return outcome


@dataclass(frozen=True)
class _Cell:
    design: Design
    problem: Problem
    contender: Contender
    sampling: Sampling

    def key(self, graph_content: str) -> str:
        """A hash of all that the outcome depends on."""
        design, problem, policy = self.design, self.problem, self.contender.policy
        question = [graph_content, as_arguments(problem)]
        method = [policy.name, policy.paper, policy.rounds, design.split_for(self.contender)]
        effort = [design.seed, design.runs, asdict(self.sampling), __version__]
        return store.fingerprint([question, method, effort])[:32]

    def run(self, engine: Engine) -> Outcome:
        design = self.design
        # A problem of its own, so that its time includes the index whatever ran before.
        problem = varied(self.problem, split=design.split_for(self.contender))
        started = time.perf_counter()
        policy = self.contender.policy
        sampling = self.sampling if policy.uses_index else Sampling()
        planner = Planner.of(problem, policy, design.seed, engine, sampling)
        check_affordable(planner, design.runs, design.are_runs_given)
        planner = with_split_settled(planner)
        simulation = Simulation(planner, planner.new_ledger())
        planned = time.perf_counter()
        spreads = objective(simulation.play(range(design.runs)), problem.audience)
        split = planner.problem.split
        return Outcome(
            spreads=spreads,
            split=split if isinstance(split, float) else None,
            plan_seconds=planned - started,
            run_seconds=(time.perf_counter() - planned) / design.runs,
            notes=sampling_advice(planner.oracle),
            **simulation.means,
        )


def _store(file: Location, outcome: Outcome) -> None:
    body = asdict(outcome) | {"spreads": outcome.spreads.tolist()}
    record = {
        "format": FORMAT,
        "version": VERSION,
        "sha256": store.fingerprint(body),
        "outcome": body,
    }
    file.write(json.dumps(record).encode())


def _stored(file: Location) -> Outcome | None:
    """A cell that is missing, damaged or of another version is simply run again."""
    try:
        record: Any = json.loads(file.read() if file.exists() else "")
        body = record["outcome"]
        if record["version"] == VERSION and record["sha256"] == store.fingerprint(body):
            return Outcome(**body | {"spreads": np.array(body["spreads"])})
    except (ValueError, KeyError, TypeError):
        pass
    return None
