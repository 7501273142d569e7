"""Runs an experiment cell by cell. Each finished cell is stored, so a stopped run resumes."""

import json
import logging
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from itertools import product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from imlib import __version__
from imlib.arrays import Array
from imlib.campaign.beside import beside_others
from imlib.coverage.settings import Sampling
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.experiments.design import Contender, Design, Network
from imlib.graph import store
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.model.problem import Problem, varied
from imlib.model.resolving import resolved
from imlib.records import fingerprint
from imlib.request.money import FULL
from imlib.request.plain_forms import digests
from imlib.request.request import Request
from imlib.simulation.cost_limits import check_affordable
from imlib.simulation.forecast import Simulated
from imlib.simulation.notes import sampling_advice
from imlib.simulation.planner import Planner, refuse_without_curves
from imlib.simulation.playing import Simulation
from imlib.simulation.splits import with_split_settled
from imlib.storage.locations import Location

FORMAT = "imlib-comparison"
VERSION = 2


@dataclass(frozen=True)
class Condition:
    network: str
    alpha: float | None
    mix: str
    accessible: str
    size: int
    budget: float
    measure: str

    @property
    def title(self) -> str:
        """The condition in words, without its budget."""
        alpha = "" if self.alpha is None else f", alpha {self.alpha:g}"
        users = f"{self.accessible} ({counted(self.size, 'user')})"
        return f"{self.network}{alpha}, {self.mix} curves, {users}"


@dataclass(frozen=True)
class Outcome:
    MEANS: ClassVar = (
        "split",
        "spent",
        "recruiting",
        "agents",
        "rounds",
        "plan_seconds",
        "run_seconds",
    )

    spreads: Array  # one for each run; run i has the same coins for every policy
    split: float | None
    spent: float
    recruiting: float
    agents: float
    rounds: float
    plan_seconds: float  # to the first round of offers, index included
    run_seconds: float  # wall time, for each simulated campaign
    notes: list[str]
    caused: Array | None = None  # the spreads less those without the campaign, if they differ
    profits: Array | None = None

    @property
    def incremental(self) -> Array:
        return self.spreads if self.caused is None else self.caused

    @property
    def results(self) -> Array:
        return self.incremental if self.profits is None else self.profits


class Finished(NamedTuple):
    condition: Condition
    problem: Problem
    outcomes: dict[str, Outcome]  # by label


def run_experiment(
    design: Design, engine: Engine, sampling: Sampling, out: Location | None
) -> Iterator[Finished]:
    log = logging.getLogger("imlib")
    for network, alpha in product(design.networks, design.alphas):
        graph = _graph(network, alpha, engine)
        for doubt in graph.facts.doubts:
            log.warning(doubt)
        content = store.content_hash(graph) if out and graph.num_nodes else ""
        for condition, problem in _problems(design, network, graph, alpha):
            log.info(f"{condition.title}, budget {condition.budget:g}")
            cells = {
                each.label: _Cell(design, problem, each, sampling) for each in design.contenders
            }
            outcomes = {
                label: _resumed(cell, engine, content, out) for label, cell in cells.items()
            }
            yield Finished(condition, problem, outcomes)


def _graph(network: Network, alpha: float | None, engine: Engine) -> Graph:
    reading = network.reading if alpha is None else replace(network.reading, alpha=alpha)
    reading = reading.for_a_problem_on(network.source)
    if not isinstance(network.source, Graph):
        return engine.open(network.source, reading)
    if replace(reading, encoding=None, undirected=reading.undirected or None) != GraphOptions():
        raise InputError("the options of reading do not apply to a graph that is read")
    return network.source


def _problems(
    design: Design, network: Network, graph: Graph, alpha: float | None
) -> Iterator[tuple[Condition, Problem]]:
    for accessible, mix in product(list(design.accessible_sets(network, graph)), design.mixes):
        curves = design.curves(network, graph, accessible, mix)
        asked = {"accessible": accessible, "budget": 0, "curves": curves}
        asked |= {} if alpha is None else {"alpha": alpha}
        problem = resolved(Request.of({**network.business, **asked}), graph, design.skip_unknown)
        problem = beside_others(problem)
        refuse_without_curves(problem)
        where = network.name, problem.alpha, mix, accessible.name, len(problem.accessible)
        for budget in design.budgets:
            yield (
                Condition(*where, float(budget), problem.audience.measure),
                varied(problem, budget=float(budget)),
            )


def _resumed(cell: "_Cell", engine: Engine, graph_content: str, out: Location | None) -> Outcome:
    if out is None or cell.contender.policy.is_own:  # a function may change under its name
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
        question = [graph_content, _essentials(problem)]
        method = [policy.name, policy.paper, policy.rounds, design.split_for(self.contender)]
        method += [design.rounds] * (problem.calendar is not None)
        effort = [design.seed, design.runs, asdict(self.sampling), __version__]
        return fingerprint([question, method, effort])[:32]

    def run(self, engine: Engine) -> Outcome:
        design = self.design
        # A problem of its own, so that its time includes the index whatever ran before.
        policy, terms = self.contender.policy, self.problem.terms
        if "learn" not in policy.plans_for and "learn" not in terms.defaults:
            terms = replace(terms, learn=False)
        problem = varied(self.problem, split=design.split_for(self.contender), terms=terms)
        started = time.perf_counter()
        sampling = self.sampling if policy.uses_index else Sampling()
        planner = Planner.of(problem, policy, design.seed, engine, sampling, False, design.rounds)
        check_affordable(planner, design.runs, design.are_runs_given)
        planner = with_split_settled(planner)
        simulation = Simulation(planner, planner.new_ledger())
        planned = time.perf_counter()
        outcomes, valuation = simulation.play(range(design.runs)), simulation.valuation
        forecast = Simulated(simulation, outcomes).forecast
        split = planner.problem.split
        return Outcome(
            spreads=valuation.total(outcomes).values,
            caused=valuation.caused(outcomes).values if problem.assumptions.organic else None,
            profits=valuation.profit(outcomes).values if problem.terms.margin else None,
            split=split if isinstance(split, float) else None,
            plan_seconds=planned - started,
            run_seconds=(time.perf_counter() - planned) / design.runs,
            notes=sampling_advice(planner.oracle),
            **{n: getattr(forecast, n) for n in ("spent", "recruiting", "agents", "rounds")},
        )


def _essentials(problem: Problem) -> dict[str, Any]:
    """What an outcome depends on. Two spellings of the same terms find the same cells."""
    pricing, values = problem.pricing, problem.audience.values
    arguments = digests(problem.request) | {"held": problem.request.held}
    return arguments | {
        "price": pricing.price,
        **({"start": None} if problem.calendar else {}),  # the day changes no outcome
        "discounts": [amount / FULL for amount in pricing.menu] or None,
        "max_discount": None if pricing.menu or pricing.top == FULL else pricing.top / FULL,
        "charge": problem.terms.charge,
        "default_value": None if values.are_even else values.default * values.unit,
    }


def _store(file: Location, outcome: Outcome) -> None:
    body = {n: v.tolist() if isinstance(v, np.ndarray) else v for n, v in asdict(outcome).items()}
    record = {
        "format": FORMAT,
        "version": VERSION,
        "sha256": fingerprint(body),
        "outcome": body,
    }
    file.write(json.dumps(record).encode())


def _stored(file: Location) -> Outcome | None:
    """Return a cell's stored outcome, or None if it is missing, damaged or of a later version."""
    try:
        record: Any = json.loads(file.read() if file.exists() else "")
        body = record["outcome"]
        if record["version"] <= VERSION and record["sha256"] == fingerprint(body):
            per_run = (name for name in ("spreads", "caused", "profits") if body.get(name))
            return Outcome(**body | {name: np.array(body[name]) for name in per_run})
    except (ValueError, KeyError, TypeError):
        pass
    return None
