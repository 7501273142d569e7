"""Gathers each command's result, forecasts included, as the plain data that `--json` prints."""

from dataclasses import asdict
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.offer_files import offer_rows
from imlib.campaign.state import State
from imlib.errors import counted
from imlib.graph.network import Graph
from imlib.graph.probabilities import WEIGHT
from imlib.model.ledger import Ledger
from imlib.model.neighbourhood import Neighbourhood
from imlib.seeds.selection import Seeds
from imlib.simulation import what_if
from imlib.simulation.advice import advice, sampling_advice
from imlib.simulation.forecast import Forecast, forecast_from
from imlib.simulation.planner import Planner
from imlib.simulation.spread import Spread, objective

Result = dict[str, Any]

_SPREAD = ("mean", "low", "high", "p05", "p95", "runs")
_MEANS = ("spent", "recruiting", "agents", "rounds")
_MOST_BINS = 40


def spread_result(spread: Spread | None) -> Result:
    """The keys `spread` and `revenue`."""
    both = {"spread": spread, "revenue": spread and spread.revenue}
    return {key: each and {n: getattr(each, n) for n in _SPREAD} for key, each in both.items()}


def _with_means(forecast: Forecast | None) -> Result:
    means = forecast and {name: getattr(forecast, name) for name in _MEANS}
    return spread_result(forecast) | {"expected": means}


def precision_notes(spread: Spread | None, runs: int | None, precision: float) -> list[str]:
    if spread is None or runs is not None:
        return []
    both = (each for each in (spread, spread.revenue) if each and each.mean)
    reached = max((each.high / each.mean - 1 for each in both), default=0)
    if reached <= precision:
        return []
    return [
        f"The forecast stopped at its cap of {spread.runs:,} runs, at a precision of "
        f"±{reached:.1%}. Ask for more with --runs."
    ]


def forecast_result(
    planner: Planner, ledger: Ledger, runs: int | None, is_wanted: bool = True
) -> Result:
    """The part of a campaign's result that comes from simulating it, from `ledger` on."""
    oracle, forecast, histogram, simple = planner.oracle, None, None, None
    if is_wanted:
        forecast, outcomes = forecast_from(planner, ledger, runs)
        histogram = _histogram(objective(outcomes, planner.problem.audience))
        if planner.policy.name != "degree":
            simple = _with_means(what_if.baseline(planner, runs))
    return {
        **_with_means(forecast),
        "outcomes": histogram,
        "baseline": simple,
        "index": asdict(oracle.qualities[0]) if oracle.qualities else None,
        "notes": [
            *sampling_advice(oracle),
            *precision_notes(forecast, runs, oracle.settings.precision),
        ],
    }


def _histogram(results: Array) -> Result:
    bins: Any = min(_MOST_BINS, max(5, round(1.5 * len(results) ** 0.5)))
    if results.dtype.kind == "i":  # whole bins, or some would hold more counts than others
        width = int(np.ptp(results)) // bins + 1
        bins = np.arange(results.min(), results.max() + width + 1, width) - 0.5
    counts, edges = np.histogram(results, bins)
    return {"edges": edges.tolist(), "counts": counts.tolist()}


def exploration_result(planner: Planner, ledger: Ledger, runs: int | None, own: Result) -> Result:
    """`own` is the forecast of the whole campaign at its own budget."""
    found = what_if.explore(planner, ledger, runs)
    budgets = {budget: _with_means(each) for budget, each in found.budgets.items()}
    if own.get("spread"):
        budgets[planner.problem.budget] = {key: own[key] for key in _with_means(None)}
    return {
        "budgets": [{"budget": budget} | budgets[budget] for budget in sorted(budgets)],
        "scenarios": [{"scenario": n} | _with_means(each) for n, each in found.scenarios.items()],
    }


def campaign_result(state: State, forecast: Result | None = None) -> Result:
    planner, ledger = state.planner, state.ledger
    problem, around = planner.problem, planner.problem.neighbourhood
    forecast = forecast or {}
    notes = [*problem.graph.facts.doubts, *advice(planner, ledger), *forecast.get("notes", ())]
    return {
        "policy": planner.policy.name,
        "paper": planner.policy.paper,
        "seed": planner.oracle.seed,
        "budget": problem.budget,
        "price": problem.pricing.price,
        "measure": problem.audience.measure,
        "split": problem.split,
        "rounds": planner.policy.rounds,
        "nodes": problem.graph.num_nodes,
        "arcs": problem.graph.num_arcs,
        "accessible": len(around.accessible),
        "skipped": problem.skipped,
        "friends": len(around.all_friends),
        "round": len(ledger.rounds),
        "offers": offer_rows(planner, ledger),
        "spent": problem.pricing.money(ledger.spent),
        "reserved": problem.pricing.money(ledger.reserved),
        "remaining": problem.pricing.money(ledger.remaining),
        "agents": [around.ids[position] for position in ledger.agents],
        "adopters": len(ledger.adopters),
        "done": ledger.done,
        **forecast,
        "notes": list(dict.fromkeys(notes)),
    }


def seeds_result(graph: Graph, model: str, seeds: Seeds) -> Result:
    result = {"model": model} | asdict(seeds)
    spread = {name: result.pop(name) for name in ("mean", "low", "high")}
    return result | {"spread": spread, "notes": [*graph.facts.doubts, *seeds.notes]}


def graph_assumptions(graph: Graph) -> list[str]:
    facts = graph.facts
    direction = "Each row is a friendship both ways." if facts.undirected else "Rows are directed."
    sums = ["The weights of a repeated arc are added up."]
    adds_up = facts.rule.name == WEIGHT and facts.repeats > 0
    return [*facts.notes, direction, str(facts.rule), *sums * adds_up]


def graph_result(graph: Graph) -> Result:
    facts = graph.facts
    return {
        "nodes": facts.nodes,
        "arcs": facts.arcs,
        "rows": facts.rows,
        "dropped": {"loops": facts.loops, "repeats": facts.repeats},
        "undirected": facts.undirected,
        "alpha": facts.rule.alpha,
        "probabilities": facts.rule.name,
        "shards": len(graph.shards.bounds) - 1,
        "mean_degree": facts.arcs / facts.nodes,
        "assumed": graph_assumptions(graph),
        "notes": list(facts.doubts),
    }


def reading_summary(graph: Graph) -> str:
    facts = graph.facts
    kept = f"{counted(facts.nodes, 'user')} and {counted(facts.arcs, 'arc')}"
    summary = f"{graph.name}: read {counted(facts.rows, 'row')}; kept {kept}"
    dropped = [
        counted(count, what)
        for count, what in ((facts.loops, "loop"), (facts.repeats, "repeated arc"))
        if count
    ]
    return summary + (f"; dropped {' and '.join(dropped)}." if dropped else ".")


def paradox_result(around: Neighbourhood, skipped: int) -> Result:
    """The friendship paradox: friends have more friends than the users who name them."""

    def mean(degrees: Array) -> float | None:
        return float(np.mean(degrees)) if len(degrees) else None

    own = around.degrees[around.accessible]
    return {
        "users": len(own),
        "skipped": skipped,
        "without_friends": int((own == 0).sum()),
        "mean_degree": mean(own),
        "friends": len(around.all_friends),
        "friends_mean_degree": mean(around.degrees[around.all_friends]),
    }
