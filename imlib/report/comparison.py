"""An experiment's outcomes as rows, each with its paired difference from the baseline."""

import statistics
from collections.abc import Iterable
from dataclasses import asdict

import numpy as np

from imlib.campaign.spread import half_width_of
from imlib.compare.running import Condition, Outcome
from imlib.errors import counted
from imlib.report.results import Result


def comparison_result(found: Iterable[tuple[Condition, dict[str, Outcome]]]) -> Result:
    """The first policy of each condition is the baseline."""
    rows, measure = [], "adopters"
    for condition, outcomes in found:
        baseline, measure = next(iter(outcomes.values())), condition.measure
        rows += [_row(condition, label, outcome, baseline) for label, outcome in outcomes.items()]
    labels = list(dict.fromkeys(row["policy"] for row in rows))
    summary = [_summary(label, [row for row in rows if row["policy"] == label]) for label in labels]
    return {"baseline": labels[0], "measure": measure, "rows": rows, "summary": summary}


def condition_title(row: Result) -> str:
    """All of a row's condition but its budget."""
    alpha = "" if row["alpha"] is None else f", alpha {row['alpha']:g}"
    users = f"{row['accessible']} ({counted(row['size'], 'user')})"
    return f"{row['network']}{alpha}, {row['mix']} curves, {users}"


def _row(condition: Condition, label: str, outcome: Outcome, baseline: Outcome) -> Result:
    mean, half_width = float(outcome.spreads.mean()), half_width_of(outcome.spreads)
    # Run by run, since both met the same thresholds and the same live arcs.
    differences = outcome.spreads - baseline.spreads
    difference, margin = float(differences.mean()), half_width_of(differences)
    p05, p95 = np.quantile(outcome.spreads, [0.05, 0.95], method="inverted_cdf")
    rest = {name: value for name, value in asdict(outcome).items() if name != "spreads"}
    return {
        **asdict(condition),
        "policy": label,
        "mean": mean,
        "low": max(0.0, mean - half_width),
        "high": mean + half_width,
        "p05": float(p05),
        "p95": float(p95),
        "difference": difference,
        "difference_low": difference - margin,
        "difference_high": difference + margin,
        "ratio": mean / float(baseline.spreads.mean()) if baseline.spreads.any() else None,
        "runs": len(differences),
        **rest,
    }


def _summary(label: str, rows: list[Result]) -> Result:
    ratios = [row["ratio"] for row in rows if row["ratio"] is not None]
    return {
        "policy": label,
        "ratio": statistics.geometric_mean(ratios) if ratios and min(ratios) > 0 else None,
        "better": sum(row["difference_low"] > 0 for row in rows),
        "worse": sum(row["difference_high"] < 0 for row in rows),
        "conditions": len(rows),
    }
