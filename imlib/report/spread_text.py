"""Simulated outcomes on a terminal: those of a forecast, of `score` and of `seeds`."""

import math

from rich.console import Console

from imlib.errors import counted
from imlib.report import narrative
from imlib.report.console import MOST_SHOWN, say, show, show_rest, show_table
from imlib.report.phrases import likely, risk
from imlib.seeds.selection import Seeds
from imlib.simulation.projection import Projection
from imlib.simulation.score import Score
from imlib.simulation.spread import Returns, Spread
from imlib.wording import amount, estimate, roughly


def _mean_and_range(spread: Spread) -> str:
    return f"{roughly(spread.mean)}, and {likely(spread)}"


def show_spread(console: Console, spread: Spread, revenue: Spread | None) -> None:
    """Print all adopters as the paper counts them, for a result without a price."""
    say(console, f"Expected spread: {estimate(spread.mean)} adopters", "bold")
    interval = f"{estimate(spread.low)} to {estimate(spread.high)}"
    say(console, f"  95% interval of that mean: {interval}, from {counted(spread.runs, 'run')}")
    say(console, f"  Nine outcomes in ten: {spread.p05:,.0f} to {spread.p95:,.0f}")
    if revenue:
        say(console, f"Expected revenue, before discounts and costs: {_mean_and_range(revenue)}")


def show_totals(console: Console, spread: Spread, revenue: Spread | None) -> None:
    """Print all buyers in one line, since the reader of a plan in money goes by the effects."""
    say(console, f"All buyers, for any reason: {_mean_and_range(spread)}")
    if revenue:
        say(console, f"Their revenue, before discounts and costs: {_mean_and_range(revenue)}")


def show_effects(console: Console, result: Returns | Projection) -> None:
    """Print what the offers cause: the extra buyers, and the profit."""
    if incremental := result.incremental:
        say(console, f"Extra buyers: {_mean_and_range(incremental)}", "bold")
    if profit := result.profit:
        losing = risk(result.chance_of_loss or 0, profit.runs, "a loss", "lost money")
        say(console, f"Profit: {_mean_and_range(profit)}; {losing}", "bold")


def _show_model(console: Console, model: str) -> None:
    name = "linear threshold" if model == "lt" else "independent cascade"
    say(console, f"The model is the {name}.")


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
