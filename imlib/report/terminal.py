"""Scores, seeds, graphs, comparisons and fits as text for a person."""

import math
from itertools import groupby

from rich.console import Console

from imlib.errors import counted
from imlib.experiments.comparison import Comparison, Row
from imlib.graph.components import Components
from imlib.graph.summary import Check, GraphSummary, Paradox, Prepared
from imlib.report import narrative
from imlib.report.console import MOST_SHOWN, say, show, show_rest, show_table
from imlib.request.fit import Fit
from imlib.seeds.selection import Seeds
from imlib.simulation.projection import Projection
from imlib.simulation.score import Score
from imlib.simulation.spread import Returns, Spread
from imlib.wording import amount, chance, estimate, per_cent, roughly


def _span(spread: Spread) -> str:
    low, high = roughly(spread.p05), roughly(spread.p95)
    return f"{roughly(spread.mean)}, and likely between {low} and {high} (90%)"


def show_spread(console: Console, spread: Spread, revenue: Spread | None) -> None:
    say(console, f"Expected spread: {estimate(spread.mean)} adopters", "bold")
    interval = f"{estimate(spread.low)} to {estimate(spread.high)}"
    say(console, f"  95% interval of that mean: {interval}, from {counted(spread.runs, 'run')}")
    say(console, f"  Nine outcomes in ten: {spread.p05:,.0f} to {spread.p95:,.0f}")
    if revenue:
        say(console, f"Expected revenue, before discounts and costs: {_span(revenue)}")


def show_totals(console: Console, spread: Spread, revenue: Spread | None) -> None:
    """For a plan in money, whose reader decides by what is caused."""
    say(console, f"All buyers, for any reason: {_span(spread)}")
    if revenue:
        say(console, f"Their revenue, before discounts and costs: {_span(revenue)}")


def show_effects(console: Console, result: Returns | Projection) -> None:
    if incremental := result.incremental:
        say(console, f"Extra buyers: {_span(incremental)}", "bold")
    if profit := result.profit:
        losing = f"the chance of a loss is {chance(result.chance_of_loss or 0, profit.runs)}"
        say(console, f"Profit: {_span(profit)}; {losing}", "bold")


def _show_model(console: Console, model: str) -> None:
    say(
        console,
        f"The model is the {'linear threshold' if model == 'lt' else 'independent cascade'}.",
    )


@show.register
def _show_score(score: Score, console: Console) -> None:
    expected = (
        "" if score.spent == score.cost else f" at most, and {amount(score.spent)} on average"
    )
    say(console, f"{counted(score.offered, 'offer')}, costing {amount(score.cost)}{expected}.")
    show_spread(console, score.spread, score.revenue)
    show_effects(console, score)
    say(console, narrative.caveat(score.caveats), "yellow")
    _show_model(console, score.model)


@show.register
def _show_seeds(seeds: Seeds, console: Console) -> None:
    ranked = [(user, rank) for rank, user in enumerate(seeds.users[:MOST_SHOWN], 1)]
    show_table(console, ["user", "rank"], ranked)
    show_rest(console, len(seeds.users))
    say(console, f"Expected spread: {estimate(seeds.mean)} adopters", "bold")
    say(console, f"  95% interval of that mean: {estimate(seeds.low)} to {estimate(seeds.high)}")
    say(
        console,
        f"  Certified: at least {math.floor(1000 * seeds.ratio) / 10}% of the best spread, "
        f"but for 1 chance in {1 / (1 - seeds.confidence):,.0f}, "
        f"from {counted(seeds.samples, 'RR set')}",
    )
    _show_model(console, seeds.model)


def _show_graph(console: Console, graph: GraphSummary, components: Components | None) -> None:
    counts = [
        ("rows read", graph.rows),
        ("loops dropped", graph.dropped.loops),
        ("repeated arcs dropped", graph.dropped.repeats),
        ("users", graph.nodes),
        ("arcs", graph.arcs),
    ]
    if components:
        counts += [("components", components.count), ("users in the largest", components.largest)]
    show_table(console, ["Graph", ""], [(name, f"{count:,}") for name, count in counts])
    say(console, "Assumed", "bold")
    for sentence in graph.assumed:
        say(console, f"  {sentence}")


@show.register
def _show_store(graph: Prepared, console: Console) -> None:
    _show_graph(console, graph, None)
    console.line()
    say(console, f"Stored in {graph.store}, as {counted(graph.shards, 'shard')}.")


@show.register
def _show_check(result: Check, console: Console) -> None:
    _show_graph(console, result, result.components)
    if result.accessible:
        _show_paradox(console, result, result.accessible)


def _show_paradox(console: Console, graph: GraphSummary, found: Paradox) -> None:
    groups = [
        ("everyone", graph.nodes, graph.mean_degree),
        ("accessible users, X", found.users, found.mean_degree),
        ("their friends, N(X)", found.friends, found.friends_mean_degree),
    ]
    rows = [(name, f"{n:,}", "-" if mean is None else f"{mean:,.1f}") for name, n, mean in groups]
    show_table(console, ["Friendship paradox", "users", "mean degree"], rows)
    if found.friends_mean_degree is not None and found.mean_degree:
        ratio = found.friends_mean_degree / found.mean_degree
        say(console, f"Their friends have {ratio:.1f} times as many friends as they do.")
    if found.without_friends:
        say(console, f"Accessible users with no friend to introduce: {found.without_friends:,}.")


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


@show.register
def _show_fit(fit: Fit, console: Console) -> None:
    rows = [
        (
            p.curve,
            per_cent(p.discount),
            f"{p.chance:.1%}",
            f"{p.low:.1%} to {p.high:.1%}",
            f"{p.offers:,}",
        )
        for p in fit.curves
    ]
    if rows:
        show_table(console, ["curve", "discount", "chance", "95% interval", "offers"], rows)
    for name, value, interval in narrative.fitted(fit):
        say(console, f"{name}: {value}", "bold")
        say(console, f"  95% interval: {interval}")
    for check in fit.checks:
        console.line()
        say(console, narrative.check_title(check), "bold" if check.passed else "bold yellow")
        say(console, f"  {check.verdict}")
