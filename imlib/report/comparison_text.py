"""A comparison of policies, in words and on a terminal."""

from itertools import groupby

from rich.console import Console

from imlib.errors import counted
from imlib.experiments.comparison import Comparison, Row
from imlib.report.console import say, show, show_table
from imlib.wording import estimate


def headline(result: Comparison) -> str:
    """Which policy to use: the winner, or else the baseline."""
    baseline, what = result.baseline, result.objective
    best = next((each for each in result.summary if each.policy == result.winner), None)
    if best is None:
        return f"Keep {baseline}: no other policy here brings clearly more {what}."
    times = f"{best.ratio:.2f} times the {what} of" if best.ratio else f"more {what} than"
    behind = f", and behind in {best.worse}" if best.worse else ""
    return (
        f"Use {best.policy}: it brings {times} {baseline}, and is clearly ahead of it in "
        f"{best.better} of {counted(best.conditions, 'condition')}{behind}."
    )


@show.register
def _show_comparison(result: Comparison, console: Console) -> None:
    has_profit = result.objective == "profit"
    is_market = has_profit or any(row.incremental != row.mean for row in result.rows)
    extra = ["profit" if has_profit else "incremental"] if is_market else []

    def cells(row: Row) -> list[str]:
        margin = row.difference_high - row.difference
        return [
            row.policy,
            f"{estimate(row.mean)} ± {estimate(row.high - row.mean)}",
            *(estimate(row.result) for _ in extra),
            "" if row.policy == result.baseline else f"{row.difference:+,.1f} ± {margin:,.1f}",
            *(f"{row.spent:,.1f}", f"{row.rounds:,.1f}"),
            f"{row.plan_seconds + row.run_seconds:,.2f}",
        ]

    measure = "spread" if result.measure == "adopters" else "revenue"
    header = ["policy", measure, *extra, f"against {result.baseline}", "spent", "rounds", "seconds"]
    for title, rows in groupby(result.rows, lambda row: f"{row.title}, budget {row.budget:g}"):
        say(console, title, "bold")
        show_table(console, header, map(cells, rows))
    say(console, f"Against {result.baseline}, over all conditions", "bold")
    totals = [
        (t.policy, "-" if t.ratio is None else f"{t.ratio:.2f}", t.better, t.worse, t.conditions)
        for t in result.summary[1:]
    ]
    times = f"times its {extra[0] if extra else 'spread'}"
    show_table(console, ["policy", times, "better in", "worse in", "of"], totals)
    say(
        console,
        "± is a 95% interval, for this --seed's plans; differences are paired. "
        "Seconds: the first offers, and one simulated campaign.",
    )
