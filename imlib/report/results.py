"""Each command's result as plain data: what `--json` prints, and what the tables are drawn from."""

from dataclasses import asdict
from typing import Any

import numpy as np

from imlib.arrays import Array
from imlib.campaign.advice import advice, sampling_advice
from imlib.campaign.forecast import Forecast
from imlib.campaign.setting import Setting
from imlib.campaign.spread import Spread
from imlib.campaign.state import State
from imlib.errors import counted
from imlib.graph.network import Graph
from imlib.model.money import FULL
from imlib.model.neighbourhood import Neighbourhood

Result = dict[str, Any]

_SPREAD = ("mean", "low", "high", "p05", "p95", "runs")


def spread_result(spread: Spread) -> Result:
    return {name: getattr(spread, name) for name in _SPREAD}


def precision_notes(spread: Spread | None, runs: int | None, precision: float) -> list[str]:
    if spread is None or runs is not None or spread.high <= spread.mean * (1 + precision):
        return []
    return [
        f"Outcomes vary so much that {spread.runs:,} runs gave a precision of only "
        f"±{spread.high / spread.mean - 1:.1%}. Ask for more with --runs."
    ]


def forecast_result(forecast: Forecast | None, runs: int | None, setting: Setting) -> Result:
    """The part of a campaign's result that comes from sampling."""
    oracle = setting.oracle
    return {
        "spread": forecast and spread_result(forecast),
        "expected": forecast
        and {"spent": forecast.spent, "agents": forecast.agents, "rounds": forecast.rounds},
        "index": asdict(oracle.qualities[0]) if oracle.qualities else None,
        "notes": [
            *sampling_advice(oracle),
            *precision_notes(forecast, runs, oracle.settings.precision),
        ],
    }


def campaign_result(state: State, forecast: Result | None = None) -> Result:
    setting, ledger = state.setting, state.ledger
    problem, around = setting.problem, setting.problem.neighbourhood
    forecast = forecast or {}
    notes = [*problem.graph.facts.doubts, *advice(setting, ledger), *forecast.get("notes", ())]
    return {
        "policy": setting.policy.name,
        "paper": setting.policy.paper,
        "seed": setting.oracle.seed,
        "budget": problem.budget,
        "split": problem.split,
        "rounds": setting.policy.rounds,
        "nodes": problem.graph.num_nodes,
        "arcs": problem.graph.num_arcs,
        "accessible": len(around.accessible),
        "skipped": problem.skipped,
        "friends": len(around.all_friends),
        "round": len(ledger.rounds),
        "offers": [asdict(offer) for offer in ledger.open_offers()],
        "spent": ledger.spent / FULL,
        "reserved": ledger.reserved / FULL,
        "remaining": ledger.remaining / FULL,
        "agents": [around.ids[place] for place in ledger.agents],
        "adopters": len(ledger.adopters),
        "done": ledger.done,
        **forecast,
        "notes": list(dict.fromkeys(notes)),
    }


def graph_result(graph: Graph) -> Result:
    facts = graph.facts
    direction = "Each row is a friendship both ways." if facts.undirected else "Rows are directed."
    probabilities = (
        "Probabilities are as the table gives them."
        if facts.alpha is None
        else f"An arc's probability is {facts.alpha:g} / the in-degree of its target."
    )
    return {
        "nodes": facts.nodes,
        "arcs": facts.arcs,
        "rows": facts.rows,
        "dropped": {"loops": facts.loops, "repeats": facts.repeats},
        "undirected": facts.undirected,
        "alpha": facts.alpha,
        "shards": len(graph.shards.bounds) - 1,
        "mean_degree": facts.arcs / facts.nodes,
        "assumed": [*facts.notes, direction, probabilities],
        "notes": list(facts.doubts),
    }


def reading_summary(graph: Graph) -> str:
    facts = graph.facts
    summary = f"{graph.name}: {counted(facts.nodes, 'user')}, {counted(facts.arcs, 'arc')}"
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
