"""Ranges, chances and amounts, worded alike on the terminal and on every page."""

from imlib.records import Interval
from imlib.simulation.model_checks import Learned
from imlib.simulation.spread import Spread
from imlib.wording import chance, money, per_cent, roughly

_RUNS_FOR_A_PER_CENT = 100  # with fewer, one run is more than 1 %, so the runs are counted
_LEARNED = {
    "curve default": "Share won by a coupon",
    "organic": "Share who buy anyway",
    "redeem_days": "Median days until a coupon is used",
    "alpha": "Strength of word of mouth",
    "influence": "Word of mouth, as a multiple of that assumed",
}
_NOT_SHARES = ("alpha", "influence", "redeem_days")


def span(figure: Interval | Spread) -> str:
    """The ends of the 95 % interval, as in "121 to 390"."""
    return f"{roughly(figure.low)} to {roughly(figure.high)}"


def with_interval(figure: Interval | None) -> str:
    """A table's cell, as in "226 (121 to 390)". It is empty where there is no figure."""
    return f"{roughly(figure.mean)} ({span(figure)})" if figure else ""


def likely(spread: Spread) -> str:
    """The range that holds nine in ten simulated outcomes."""
    return f"likely between {roughly(spread.p05)} and {roughly(spread.p95)} (90%)"


def risk(share: float, runs: int, event: str, happened: str) -> str:
    """A clause on how often something went wrong in a forecast.

    With many runs it is "the chance of a loss is below 2%", where "a loss" is the `event`. With
    few it is "none of 32 simulated campaigns lost money", where "lost money" is what `happened`.
    """
    if runs >= _RUNS_FOR_A_PER_CENT:
        return f"the chance of {event} is {chance(share, runs)}"
    return f"{how_often(share, runs)} {happened}"


def how_often(share: float, runs: int) -> str:
    """A chance, as in "below 2%", or with few runs a count: "none of 32 simulated campaigns"."""
    if runs >= _RUNS_FOR_A_PER_CENT:
        return chance(share, runs)
    return f"{round(share * runs) or 'none'} of {runs} simulated campaigns"


def pair(give: float, get: float | None) -> str:
    """The two amounts of an ask: the friend's discount, and the contact's reward."""
    return f"give {money(give)}, get {money(get or 0)}"


def learned_row(found: Learned) -> tuple[str, str, str, str]:
    """The name of what was learned, its first and present values, and its interval."""
    form = "{:.2f}" if found.name in _NOT_SHARES else "{:.1%}"
    first, now, low, high = map(
        form.format, (found.at_first, found.estimate, found.low, found.high)
    )
    at = "" if found.discount is None else f" at {per_cent(found.discount)} off"
    segment = found.name.removeprefix("curve ")
    name = _LEARNED.get(found.name, f"Share won in the segment {segment}")
    return name + at, first, now, f"{low} to {high}"
