"""One self-contained HTML page. It has no script and loads nothing, and all text is escaped."""

import functools
from itertools import groupby
from typing import Any

import jinja2

from imlib import __version__
from imlib.campaign.state import State
from imlib.errors import counted
from imlib.experiments.running import condition_title
from imlib.report import charts, narrative, wording
from imlib.report.comparison import comparison_decision
from imlib.report.results import Result
from imlib.storage.locations import Location

_MOST_OFFERS = 200
_MOST_CHARTS = 12


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("imlib.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: wording.plain(value) if type(value) is str else value,
    )
    shown = (wording.estimate, wording.money, wording.per_cent, counted)
    environment.filters |= {function.__name__: function for function in shown}
    environment.globals["version"] = __version__
    return environment


def _write(file: Location, template: str, **values: Any) -> None:
    file.write(_templates().get_template(template).render(values).encode())


def _estimate(spread: Result) -> charts.Estimate:
    return spread["mean"], spread["low"], spread["high"]


def write_campaign_page(file: Location, state: State, result: Result, read: list[str]) -> None:
    """`read` holds the notes on how the tables were read."""
    unit, measured = result["measure"], functools.partial(narrative.measured, result)
    drawn, spread = {}, result["spread"] and measured(result)
    if spread:
        drawn["outcomes"] = charts.outcomes(result["outcomes"], spread, unit)
    if spread and result["baseline"]:
        rivals = {
            "This campaign": spread,
            "Coupons for the best-connected": measured(result["baseline"]),
        }
        rows = {label: _estimate(each) for label, each in rivals.items()}
        drawn["lift"] = charts.bars(rows, unit, ["This campaign"])
    uses = {label: (sum_, sum_, sum_) for label, sum_ in narrative.uses_of_money(result).items()}
    drawn["money"] = charts.bars(uses, narrative.money_unit(result), list(uses)[:-1])
    agents = narrative.introductions(state, result["offers"])
    if links := {agent.user: agent.friends for agent in agents[:6] if agent.friends}:
        drawn["introductions"] = charts.introductions(links)
    if explored := result.get("explore"):
        points = {each["budget"]: _estimate(measured(each)) for each in explored["budgets"]}
        drawn["budgets"] = charts.lines({"": points}, unit)
        rows = {each["scenario"]: _estimate(measured(each)) for each in explored["scenarios"]}
        drawn["scenarios"] = charts.bars(
            {"As assumed": _estimate(spread), **rows}, unit, ["As assumed"]
        )
    _write(
        file,
        "campaign.html",
        result=result,
        spread=spread,
        decision=narrative.decision(result),
        lift=narrative.lift(result),
        charts=drawn,
        agents=agents,
        offers=sorted(result["offers"], key=lambda offer: -offer["gain"])[:_MOST_OFFERS],
        assumptions=narrative.assumptions(state.planner),
        read=read,
    )


def write_comparison_page(file: Location, result: Result, assumptions: list[str]) -> None:
    unit, rows = result["measure"], result["rows"]
    groups: list[dict[str, Any]] = []
    for title, members in groupby(rows, condition_title):
        own = list(members)
        series: dict[str, dict[float, charts.Estimate]] = {}
        for row in own:
            series.setdefault(row["policy"], {})[row["budget"]] = _estimate(row)
        chart = None
        if len(groups) < _MOST_CHARTS and len(own) > len(series):
            chart = charts.lines(series, unit)
        elif len(groups) < _MOST_CHARTS:
            best = max(own, key=lambda row: row["mean"])["policy"]
            chart = charts.bars({row["policy"]: _estimate(row) for row in own}, unit, [best])
        groups.append({"title": title, "rows": own, "chart": chart})
    decision = comparison_decision(result)
    _write(
        file,
        "comparison.html",
        result=result,
        groups=groups,
        decision=decision,
        assumptions=assumptions,
        read=[],
    )
