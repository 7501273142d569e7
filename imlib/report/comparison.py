"""An experiment's outcomes as rows, each with its paired difference from the baseline."""

import statistics
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict

from imlib.errors import counted
from imlib.experiments.running import Condition, Outcome
from imlib.report.results import Result
from imlib.simulation.spread import half_width_of, statistics_of


def comparison_result(found: Iterable[tuple[Condition, dict[str, Outcome]]]) -> Result:
    """The first policy of each condition is the baseline."""
    rows, measure = [], "adopters"
    notes: dict[str, None] = {}
    for condition, outcomes in found:
        baseline, measure = next(iter(outcomes.values())), condition.measure
        rows += [_row(condition, label, outcome, baseline) for label, outcome in outcomes.items()]
        notes |= {f"{n}: {note}": None for n, each in outcomes.items() for note in each.notes}
    labels = list(dict.fromkeys(row["policy"] for row in rows))
    summary = [_summary(label, [row for row in rows if row["policy"] == label]) for label in labels]
    head = {"baseline": labels[0], "measure": measure}
    return head | {"rows": rows, "summary": summary, "notes": list(notes)}


def _row(condition: Condition, label: str, outcome: Outcome, baseline: Outcome) -> Result:
    own = statistics_of(outcome.spreads)
    # Run by run, since both met the same thresholds and the same live arcs.
    differences = outcome.spreads - baseline.spreads
    difference, margin = float(differences.mean()), half_width_of(differences)
    rest = {n: value for n, value in asdict(outcome).items() if n not in ("spreads", "notes")}
    return {
        **asdict(condition),
        "policy": label,
        **own,
        "difference": difference,
        "difference_low": difference - margin,
        "difference_high": difference + margin,
        "ratio": own["mean"] / float(baseline.spreads.mean()) if baseline.spreads.any() else None,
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


def comparison_decision(result: Result) -> str:
    baseline, what = result["baseline"], result["measure"]
    totals: Counter[str] = Counter()
    for row in result["rows"]:
        totals[row["policy"]] += row["mean"]
    ahead = [
        each
        for each in result["summary"]
        if each["better"] > each["worse"] and totals[each["policy"]] > totals[baseline]
    ]
    if not ahead:
        return f"Keep {baseline}: no other policy here brings clearly more {what}."
    best = max(ahead, key=lambda each: (each["ratio"] or 0, totals[each["policy"]]))
    times = f"{best['ratio']:.2f} times the {what} of" if best["ratio"] else f"more {what} than"
    behind = f", and behind in {best['worse']}" if best["worse"] else ""
    return (
        f"Use {best['policy']}: it brings {times} {baseline}, and is clearly ahead of it in "
        f"{best['better']} of {counted(best['conditions'], 'condition')}{behind}."
    )
