"""One self-contained HTML page. It has no script and loads nothing, and all text is escaped."""

import functools
import re
from itertools import groupby, zip_longest
from typing import Any

import jinja2
from markupsafe import Markup

from imlib import __version__, wording
from imlib.campaign.measuring import Measurement
from imlib.campaign.standing import Plan, Status
from imlib.errors import counted
from imlib.experiments.comparison import Comparison, Row
from imlib.ledger.offers import Offer
from imlib.messages import worded
from imlib.policies.listing import LISTINGS
from imlib.programme.totals import Programme
from imlib.report import (
    charts,
    comparison_text,
    fit_text,
    measurement_text,
    narrative,
    phrases,
    programme_text,
)
from imlib.request.fit import Fit
from imlib.simulation.forecast import Forecast
from imlib.simulation.verdict import Coupon
from imlib.simulation.weeks import Week
from imlib.storage.locations import Location
from imlib.storage.written import write_recorded

# These limits are choices that keep a page short enough to read. The JSON has no limits.
_MOST_GROUPS = 200  # rows of a fit's table
_MOST_CHARTS = 12  # of a comparison
_PERIODS_DRAWN = 12  # about a year of a programme
_MOST_WEEKS = 26  # half a year
_ROUNDS_LISTED = 12  # twice the default policy's
_AGENTS_DRAWN = 6
_AXES = {"adopters": "extra buyers", "revenue": "extra revenue", "profit": "profit"}
_ASSUMED_FOR_ALPHA = (
    "The data name everyone who adopted. Any who are missing lower α and the organic rate.",
    "Each buyer gets one chance to win each friend, and whoever buys anyway uses any coupon.",
)
_QUOTED = re.compile(r"""([Cc](?:urve|olumn) )?(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


def redacted(note: str) -> str:
    """The note without the users and cells that it quotes, since pages get forwarded.

    The quoted name of a curve or a column stays.
    """
    return _QUOTED.sub(lambda found: found[0] if found[1] else "…", worded(note))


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
    filters = (
        wording.estimate,
        wording.money,
        wording.per_cent,
        wording.roughly,
        phrases.how_often,
        phrases.likely,
        phrases.span,
        phrases.with_interval,
        narrative.discount,
        narrative.purpose,
        counted,
        redacted,
    )
    environment.filters |= {function.__name__: function for function in filters}
    environment.globals["version"] = __version__
    return environment


def _write(
    file: Location, template: str, headline: str, lead: str | None = None, **values: Any
) -> None:
    page = _templates().get_template(template).render(values, headline=headline, lead=lead)
    write_recorded(file, page.encode(), is_shared=True)


@functools.singledispatch
def write_page(result: object, file: Location) -> None:
    raise TypeError(f"a {type(result).__name__} has no page")


@write_page.register
def _of_a_campaign(result: Plan, file: Location) -> None:
    measure = narrative.objective(result)
    status = result if isinstance(result, Status) else None
    measured = status.measured if status else None
    _write(
        file,
        "campaign.html",
        measurement_text.headline(measured) if measured else narrative.headline(result),
        lead=None if measured else narrative.lead(result),
        result=result,
        timeline=status.timeline if status else None,
        first=status.first_incremental if status else None,
        learned=[*map(phrases.learned_row, status.learned)] if status else [],
        judged=narrative.judged(result, measure) if result.incremental else None,
        unit=narrative.UNITS[measure],
        coupons=narrative.coupons_or_codes(result),
        measured=measured,
        caveat=narrative.caveat(result.caveats),
        rivals=narrative.against_rivals(result),
        best_budget=narrative.best_budget(result),
        holdout=narrative.holdout(result),
        safety=narrative.budget_safety(result, forecast=result),
        charts=_campaign_charts(result, measure),
        offers=_kinds_of_offer(result),
        pair_titles=narrative.PAIR_TITLES,
        pairs=result.referrals and narrative.pair_rows(result.referrals),
        referred=result.referrals and narrative.referred(result.referrals),
        rounds=result.calendar.rounds[:_ROUNDS_LISTED] if result.calendar else [],
        weeks=_weeks(result),
        buyers_title=_buyers_title(result),
        assumptions=result.overview.assumptions,
    )


def _kinds_of_offer(result: Plan) -> list[list[Offer]]:
    """The offers by their purpose and their discount, to the per cent."""
    kinds: dict[tuple[int, float, float], list[Offer]] = {}
    for offer in result.offers:
        kinds.setdefault((offer.stage, round(offer.discount, 2), offer.get or 0), []).append(offer)
    return [kinds[kind] for kind in sorted(kinds)]


def _weeks(result: Plan) -> list[tuple[Week, Week | None, Week | None]]:
    """Each week, with what was expected of it and what has happened in it."""
    actual = result.calendar.weeks if result.calendar else []
    both = zip_longest(result.expected_weeks or [], actual)
    return [(expected or own, expected, own) for expected, own in both][:_MOST_WEEKS]


def _buyers_title(result: Plan) -> str:
    return "codes used" if result.referrals else "buyers with a coupon"


def _uses_of_money(result: Plan) -> dict[str, float]:
    """The parts of the budget by their labels. The last is what stays unspent."""
    if result.expected and result.verdict:
        spent, recruiting = result.expected.spent, result.expected.recruiting
        uses = {"Recruiting agents": recruiting} if result.arcs else {}
        uses |= {"Discounts and rewards" if result.referrals else "Coupons": spent - recruiting}
        return uses | {"Unspent": max(0.0, result.budget - spent)}
    uses = {"Spent": result.spent - result.sending}
    if narrative.is_overbooked(result):  # the most that they could cost would read as an overrun
        uses["Still to come, as expected"] = result.pending + result.sending
        return uses | {"Left after that": result.budget - result.spent - result.pending}
    uses["Reserved for open offers"] = result.reserved + result.sending
    return uses | {"Left": result.remaining}


def _estimate(figures: Plan | Forecast | Coupon, measure: str) -> charts.Estimate:
    spread = narrative.judged(figures, measure)
    return (spread.mean, spread.low, spread.high) if spread.runs > 1 else charts.exact(spread.mean)


def _campaign_charts(result: Plan, measure: str) -> dict[str, Markup]:
    """Those charts for which the result has figures, by their names in the template."""
    uses = {label: charts.exact(value) for label, value in _uses_of_money(result).items()}
    currency = "money" if result.price else "full-price products"
    drawn = {"money": charts.bars(uses, currency, [*uses][:-1])}
    if result.caused:
        spread = narrative.judged(result, measure)
        drawn["outcomes"] = charts.outcomes(result.caused, spread, _AXES[measure])
    agents = result.overview.agents[:_AGENTS_DRAWN]
    if links := {f"Agent {n}": each.friends for n, each in enumerate(agents, 1) if each.friends}:
        drawn["introductions"] = charts.introductions(links)
    drawn |= _weekly_charts(result)
    return drawn | _verdict_chart(result, measure) | _what_if_charts(result, measure)


def _weekly_charts(result: Plan) -> dict[str, Markup]:
    expected = (result.expected_weeks or [])[:_MOST_WEEKS]
    if not result.calendar or not (expected or result.has_begun):
        return {}
    actual = result.calendar.weeks[:_MOST_WEEKS] if result.has_begun else []
    return {
        f"weekly {name}": charts.weeks(
            [getattr(week, name) for week in expected],
            [getattr(week, name) for week in actual],
            label,
        )
        for name, label in (("spent", "spending"), ("buyers", _buyers_title(result)))
    }


def _verdict_chart(result: Plan, measure: str) -> dict[str, Markup]:
    """The plan beside the best simple plan and doing nothing, until the campaign has begun."""
    verdict, is_new = result.verdict, result.round <= 1 and not result.has_begun
    if not (is_new and verdict and verdict.advantage and result.incremental):
        return {}
    simple, own = verdict.coupon, _estimate(result, measure)
    if simple and result.policy == simple.policy:  # the result's figures are the simple plan's
        own = charts.exact(narrative.judged(simple, measure).mean + verdict.advantage.mean)
    name = "With the network" if result.arcs else "This campaign"
    rows = {name: own} if result.round else {}
    if simple:
        rows["The best simple plan"] = _estimate(simple, measure)
    rows["Doing nothing"] = charts.exact(0)
    return {"verdict": charts.bars(rows, _AXES[measure], [name])}


def _what_if_charts(result: Plan, measure: str) -> dict[str, Markup]:
    """Other budgets, and with `--explore` also worlds that differ from the assumptions."""
    unit, found = _AXES[measure], result.explore
    if not found:
        curve = {each.budget: charts.exact(each.profit) for each in result.by_budget or ()}
        return {"budgets": charts.lines({"": curve}, unit)} if curve else {}
    curve = {each.budget: _estimate(each, measure) for each in found.budgets if each.incremental}
    rows = {"As assumed": _estimate(result, measure)} if result.incremental else {}
    rows |= {each.scenario: _estimate(each, measure) for each in found.scenarios}
    return {
        "budgets": charts.lines({"": curve}, unit),
        "scenarios": charts.bars(rows, unit, ["As assumed"]),
    }


@write_page.register
def _of_a_measurement(result: Measurement, file: Location) -> None:
    headline = measurement_text.headline(result)
    _write(file, "measurement.html", headline, measured=result, assumptions=[])


@write_page.register
def _of_a_programme(result: Programme, file: Location) -> None:
    recent = result.periods[-_PERIODS_DRAWN:]
    profits = {e.start: (e.profit.mean, e.profit.low, e.profit.high) for e in recent if e.profit}
    _write(
        file,
        "programme.html",
        programme_text.headline(result),
        result=result,
        chart=charts.bars(profits, "profit", [*profits]) if profits else None,
        learned=[(e.start, *phrases.learned_row(own)) for e in recent for own in e.learned],
        running_interval=programme_text.RUNNING_INTERVAL,
        assumptions=programme_text.ASSUMPTIONS,
    )


@write_page.register
def _of_a_comparison(result: Comparison, file: Location) -> None:
    def point(row: Row) -> charts.Estimate:
        """A row has an interval only for its spread, and not for what is derived from that."""
        return (row.mean, row.low, row.high) if row.result == row.mean else charts.exact(row.result)

    groups: list[dict[str, Any]] = []
    for title, members in groupby(result.rows, lambda row: row.title):
        own = list(members)
        series: dict[str, dict[float, charts.Estimate]] = {}
        for row in own:
            series.setdefault(row.policy, {})[row.budget] = point(row)
        chart = None
        if len(groups) < _MOST_CHARTS and len(own) > len(series):
            chart = charts.lines(series, result.objective)
        elif len(groups) < _MOST_CHARTS:
            best = max(own, key=lambda row: row.result).policy
            chart = charts.bars({row.policy: point(row) for row in own}, result.objective, [best])
        groups.append({"title": title, "rows": own, "chart": chart})
    names = dict.fromkeys(each.policy.partition(":")[0] for each in result.summary)
    paired = (
        "All policies meet the same simulated worlds. ± is a 95% interval of the paired difference."
    )
    _write(
        file,
        "comparison.html",
        comparison_text.headline(result),
        result=result,
        groups=groups,
        policies=[f"{name} {LISTINGS[name].summary}." for name in names if name in LISTINGS],
        assumptions=[paired, *result.assumptions, *result.notes],
    )


@write_page.register
def _of_a_fit(fit: Fit, file: Location) -> None:
    _write(
        file,
        "fit.html",
        fit_text.headline(fit),
        fit=fit,
        figures=fit_text.figures(fit),
        checks=[(fit_text.check_title(check), check) for check in fit.checks],
        chart=charts.backtest(fit.backtest) if fit.backtest else None,
        qini=charts.qini(fit.qini) if fit.qini else None,
        groups=fit.groups[:_MOST_GROUPS],
        assumptions=[
            "Discounts were not picked by something that also predicts the answer.",
            *(_ASSUMED_FOR_ALPHA if fit.alpha else ()),
        ],
    )
