"""An experiment's outcomes as rows, each with its paired difference from the baseline."""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import pyarrow as pa

from imlib.experiments.running import Condition, Finished, Outcome
from imlib.graph.summary import graph_assumptions, reading_summary
from imlib.records import UNLISTED, Names, Shown, as_plain, fields_of
from imlib.request.terms import Terms
from imlib.simulation.assumption_notes import business_assumptions
from imlib.simulation.outcomes import chance_of_loss
from imlib.simulation.spread import Sample


@dataclass(frozen=True)
class Row(Condition):
    """One policy in one condition. `mean` to `p95` are in `measure`, organic adopters included.

    `incremental` leaves those out. With a margin, `difference` and `ratio` are those of `profit`.
    """

    policy: str
    mean: float
    low: float
    high: float
    p05: float
    p95: float
    runs: int
    difference: float
    difference_low: float
    difference_high: float
    ratio: float | None
    split: float | None
    spent: float
    recruiting: float
    agents: float
    rounds: float
    plan_seconds: float
    run_seconds: float
    incremental: float
    profit: float | None
    chance_of_loss: float | None

    @property
    def result(self) -> float:
        """What the policy is judged by."""
        return self.incremental if self.profit is None else self.profit


@dataclass(frozen=True)
class Total:
    """A policy against the baseline, over all conditions. `ratio` is a geometric mean."""

    policy: str
    ratio: float | None
    better: int
    worse: int
    conditions: int


@dataclass(frozen=True, repr=False)
class Comparison(Shown):
    """`winner` is the policy that is clearly ahead of the baseline in `objective`, if one is."""

    _headline: ClassVar[Names] = ("baseline", "winner", "objective", "rows")
    _listed = "rows"

    baseline: str
    measure: str
    rows: list[Row]
    summary: list[Total]
    notes: list[str]
    objective: str = field(kw_only=True)
    winner: str | None = field(kw_only=True)
    assumptions: list[str] = field(kw_only=True, compare=False, metadata=UNLISTED)

    def table(self) -> pa.Table:
        """A row for each policy in each condition."""
        return pa.Table.from_pylist(as_plain(self.rows))


def comparison_of(found: Iterable[Finished]) -> Comparison:
    """Return the comparison of these outcomes. Each condition's first policy is the baseline."""
    rows, notes, assumed = [], list[str](), list[str]()
    for condition, problem, outcomes in found:
        baseline, graph = next(iter(outcomes.values())), problem.graph
        rows += [_row(condition, problem.terms, *each, baseline) for each in outcomes.items()]
        notes += [f"{label}: {note}" for label, each in outcomes.items() for note in each.notes]
        assumed += [*business_assumptions(problem), *graph.facts.doubts, *problem.notes]
        assumed += [reading_summary(graph), *graph_assumptions(graph)]
    labels = list(dict.fromkeys(row.policy for row in rows))
    summary = [_total(label, [row for row in rows if row.policy == label]) for label in labels]
    results = {label: sum(row.result for row in rows if row.policy == label) for label in labels}
    return Comparison(
        *(labels[0], rows[0].measure, rows, summary, list(dict.fromkeys(notes))),
        objective=rows[0].measure if rows[0].profit is None else "profit",
        winner=winner_of(summary, results),
        assumptions=list(dict.fromkeys(assumed)),
    )


def _row(
    condition: Condition, terms: Terms, label: str, outcome: Outcome, baseline: Outcome
) -> Row:
    own, theirs = (Sample.of(each.results) for each in (outcome, baseline))
    difference, spread = (own - theirs).spread(), Sample.of(outcome.spreads).spread(0)
    profits = outcome.profits
    return Row(
        **fields_of(condition),
        policy=label,
        **as_plain(spread),
        difference=difference.mean,
        difference_low=difference.low,
        difference_high=difference.high,
        ratio=own.mean / theirs.mean if theirs.mean > 0 else None,
        **{name: getattr(outcome, name) for name in Outcome.MEANS},
        incremental=float(outcome.incremental.mean()),
        profit=None if profits is None else own.mean,
        chance_of_loss=None if profits is None else chance_of_loss(profits, terms),
    )


def _total(label: str, rows: list[Row]) -> Total:
    ratios = [row.ratio for row in rows if row.ratio is not None]
    return Total(
        policy=label,
        ratio=statistics.geometric_mean(ratios) if ratios and min(ratios) > 0 else None,
        better=sum(row.difference_low > 0 for row in rows),
        worse=sum(row.difference_high < 0 for row in rows),
        conditions=len(rows),
    )


def winner_of(summary: list[Total], results: Mapping[str, float]) -> str | None:
    """Return the policy that is furthest ahead of the baseline, if any clearly is.

    `results` holds each policy's sum over all conditions.
    """
    least = results[summary[0].policy]
    ahead = [each for each in summary if each.better > each.worse and results[each.policy] > least]
    best = max(ahead, key=lambda each: (each.ratio or 0, results[each.policy]), default=None)
    return None if best is None else best.policy
