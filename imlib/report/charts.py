"""Charts as SVG, drawn by Matplotlib at a phone's width. The browser sets their text."""

import functools
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from imlib.request.fit import HeldOut
from imlib.simulation.projection import Histogram
from imlib.simulation.spread import Spread
from imlib.wording import amount, plain, roughly

MAIN, SECOND, MUTED, INK = "#1f6f8b", "#d9822b", "#aab4bc", "#1d2730"
_SERIES = (MAIN, SECOND, "#5b8c3a", "#8e5ea2", "#b5443c", "#6b7680")
_MARKERS = "osD^v"
# These sizes, and the offsets and heights in each chart, are choices of layout for `_WIDTH`.
_WIDTH = 4.6  # inches; the text is still legible when the chart is scaled to a phone
_LONGEST_LABEL = 16  # characters; three fit in a row of a legend
_LONGEST_BAR_LABEL = 46  # characters; one fills the width
_LEGEND_COLUMNS = 3
_MOST_TICKS = 4
_MOST_POINTS = 200  # of a backtest; more would only cover each other
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "imlib",
    "text.parse_math": False,
    "text.usetex": False,
    "font.family": "sans-serif",
    "font.size": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": MUTED,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}

Estimate = tuple[float, float, float]  # a mean, and the ends of its interval


def exact(value: float) -> Estimate:
    """An estimate that is drawn with no interval."""
    return value, value, value


def _chart(draw: Callable[..., float]) -> Callable[..., Markup]:
    """Turn `draw`, which fills axes and returns their height in inches, into a maker of SVG."""

    @functools.wraps(draw)
    def as_svg(*arguments: Any) -> Markup:
        text = io.StringIO()
        # Matplotlib warns of letters that its own font lacks, but the browser sets them.
        with matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
            figure = Figure(layout="constrained")
            figure.set_size_inches(_WIDTH, draw(figure.add_subplot(), *arguments))
            no_metadata = dict.fromkeys(("Date", "Creator", "Format", "Type"))
            figure.savefig(text, format="svg", metadata=no_metadata, transparent=True)
        return Markup(text.getvalue()[text.getvalue().index("<svg") :])

    return as_svg


def _numbered(axis: Any, label: str) -> None:
    """Give an axis its label, and a few ticks in plain numbers."""
    axis.set_major_locator(MaxNLocator(_MOST_TICKS))
    axis.set_major_formatter(FuncFormatter(lambda value, _: _tick(value)))
    axis.set_label_text(label)


def _legend(axes: Axes) -> None:
    axes.figure.legend(loc="outside upper center", ncols=_LEGEND_COLUMNS, frameon=False)


def _tick(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "M")):
        if abs(value) >= size:
            return amount(value / size) + suffix
    return amount(value)


def _short(text: str, longest: int = _LONGEST_LABEL) -> str:
    return plain(text if len(text) <= longest else text[: longest - 1] + "…")


@_chart
def outcomes(axes: Axes, histogram: Histogram, spread: Spread, unit: str) -> float:
    """A histogram of the simulated outcomes, with their mean and their likely range."""
    axes.axvspan(spread.p05, spread.p95, color=MAIN, alpha=0.1, linewidth=0)
    axes.stairs(histogram.counts, histogram.edges, fill=True, color=MAIN, alpha=0.85)
    axes.axvline(spread.mean, color=SECOND, linewidth=2)
    above = axes.get_xaxis_transform()
    label = f"mean {roughly(spread.mean)}"
    axes.text(spread.mean, 1.02, label, transform=above, ha="center", va="bottom")
    axes.yaxis.set_visible(False)
    axes.spines["left"].set_visible(False)
    _numbered(axes.xaxis, unit)
    return 2.4


@_chart
def bars(axes: Axes, rows: Mapping[str, Estimate], unit: str, stressed: Sequence[str]) -> float:
    """A bar for each row, in colour if it is `stressed`. Labels stand above, to save width."""
    least = min(0, *(low for _, low, _ in rows.values()))
    widest = max(0, *(high for _, _, high in rows.values())) - least or 1
    for position, (label, (mean, low, high)) in enumerate(rows.items()):
        axes.barh(position, mean, 0.36, color=MAIN if label in stressed else MUTED)
        if high > low:
            axes.plot([low, high], [position, position], color=INK, linewidth=1.2)
        title = _short(label, _LONGEST_BAR_LABEL)
        axes.text(least + 0.01 * widest, position - 0.24, title, va="bottom")
        figure = roughly(mean) if mean else "0"
        axes.text(max(high, 0) + 0.02 * widest, position, figure, va="center", fontweight="bold")
    axes.set(xlim=(least, least + 1.25 * widest), ylim=(len(rows) - 0.6, -0.75), yticks=[])
    _numbered(axes.xaxis, unit)
    return 0.7 + 0.52 * len(rows)


@_chart
def lines(axes: Axes, series: Mapping[str, Mapping[float, Estimate]], unit: str) -> float:
    """A line of the outcome against the budget for each series, with its interval."""
    for position, (label, points) in enumerate(series.items()):
        budgets, colour = sorted(points), _SERIES[position % len(_SERIES)]
        means, lows, highs = zip(*(points[budget] for budget in budgets), strict=True)
        axes.fill_between(budgets, lows, highs, color=colour, alpha=0.15, linewidth=0)
        marker = _MARKERS[position % len(_MARKERS)]
        axes.plot(budgets, means, marker=marker, color=colour, label=_short(label))
    axes.set(xlim=(0, None), ylim=(min(0, axes.get_ylim()[0]), None))
    _numbered(axes.xaxis, "budget")
    _numbered(axes.yaxis, unit)
    if len(series) == 1:
        return 2.8
    _legend(axes)
    return 2.8 + 0.25 * math.ceil(len(series) / _LEGEND_COLUMNS)


@_chart
def weeks(axes: Axes, expected: Sequence[float], actual: Sequence[float], unit: str) -> float:
    """What was expected of each week as bars, and what happened as a line."""
    if expected:
        axes.bar(range(1, len(expected) + 1), expected, color=MUTED, label="expected")
    if actual:
        axes.plot(range(1, len(actual) + 1), actual, "o-", color=MAIN, label="actual")
    axes.xaxis.set_major_locator(MaxNLocator(10, integer=True))
    axes.set(xlabel="week", ylim=(0, None))
    _numbered(axes.yaxis, unit)
    _legend(axes)
    return 2.6


@_chart
def introductions(axes: Axes, friends_by_agent: Mapping[str, Sequence[str]]) -> float:
    """Agents on the left, joined to their friends on the right."""
    rows = {f: None for friends in friends_by_agent.values() for f in friends}
    height, agents = max(len(rows), len(friends_by_agent)), len(friends_by_agent)
    right = {friend: (row + 0.5) * height / len(rows) for row, friend in enumerate(rows)}
    for row, (agent, friends) in enumerate(friends_by_agent.items()):
        left = (row + 0.5) * height / agents
        for friend in friends:
            axes.plot([0, 1], [left, right[friend]], color=MUTED, linewidth=1.2)
        axes.plot(0, left, "o", color=SECOND, markersize=9)
        axes.text(-0.09, left, _short(agent), ha="right", va="center")
    for position in right.values():
        axes.plot(1, position, "o", color=MAIN, markersize=6)
    axes.text(0, -0.4, "agents", ha="right", fontweight="bold")
    axes.text(1, -0.4, "their friends", fontweight="bold")
    axes.set(xlim=(-1.4, 2.4), ylim=(height, -1.2))
    axes.set_axis_off()
    return 0.5 + 0.21 * height


@_chart
def backtest(axes: Axes, held: Sequence[HeldOut]) -> float:
    """Forecasts against outcomes. A perfect one lies on the diagonal."""
    held = held[:: len(held) // _MOST_POINTS + 1]
    seen, most = [each.outcome for each in held], 1.0
    for each in held:
        most = max(most, each.outcome, each.forecast, each.flat, each.p95 or 0)
        if each.p95 is not None:
            axes.plot([each.outcome] * 2, [each.p05 or 0, each.p95], color=MAIN, alpha=0.3)
    axes.plot([0, most], [0, most], color=MUTED, linewidth=1)
    axes.plot(seen, [each.forecast for each in held], "o", color=MAIN, label="the fit")
    axes.plot(seen, [each.flat for each in held], "x", color=SECOND, label="a flat rate")
    _numbered(axes.xaxis, "adopters, as it turned out")
    _numbered(axes.yaxis, "forecast")
    _legend(axes)
    return 4.0


@_chart
def qini(axes: Axes, points: Sequence[Sequence[float]]) -> float:
    """The extra buyers against the share who get an offer, by the scores and at random."""
    shares, caused = zip(*points, strict=True)
    axes.plot([100 * share for share in shares], caused, color=MAIN, label="by the scores")
    axes.plot([0, 100], [0, caused[-1]], color=MUTED, label="at random")
    _numbered(axes.xaxis, "per cent of users who get an offer")
    _numbered(axes.yaxis, "extra buyers")
    _legend(axes)
    return 3.2
