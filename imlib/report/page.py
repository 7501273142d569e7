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
from imlib.report import charts, narrative, programme_text
from imlib.request.fit import Fit
from imlib.simulation.forecast import Forecast
from imlib.simulation.verdict import Coupon
from imlib.simulation.weeks import Week
from imlib.storage.locations import Location
from imlib.storage.written import write_recorded

_MOST_GROUPS = 200
_MOST_CHARTS = 12
_MOST_WEEKS = 26
_AGENTS_DRAWN = 6
_AXES = {"adopters": "extra buyers", "revenue": "extra revenue", "profit": "profit"}
_OF_ADOPTIONS = (
    "The data name everyone who adopted. Any who are missing lower α and the organic rate.",
    "Each buyer gets one chance to win each friend, and whoever buys anyway uses any coupon.",
)
_QUOTED = re.compile(r"""([Cc](?:urve|olumn) )?(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


def unnamed(note: str) -> str:
    """Pages get forwarded. A note quotes users and cells, of which only titles may stay."""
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
    shown = (
        wording.chance,
        wording.estimate,
        wording.money,
        wording.per_cent,
        wording.roughly,
        narrative.with_interval,
        counted,
        unnamed,
    )
    environment.filters |= {function.__name__: function for function in shown}
    environment.globals["version"] = __version__
    return environment


def _write(file: Location, template: str, **values: Any) -> None:
    write_recorded(
        file, _templates().get_template(template).render(values).encode(), is_shared=True
    )


@functools.singledispatch
def write_page(result: object, file: Location) -> None:
    raise TypeError(f"a {type(result).__name__} has no page")


@write_page.register
def _of_a_campaign(result: Plan, file: Location) -> None:
    measure = narrative.objective(result)
    measured = result.measured if isinstance(result, Status) else None
    _write(
        file,
        "campaign.html",
        result=result,
        timeline=result.timeline if isinstance(result, Status) else None,
        first=result.first_incremental if isinstance(result, Status) else None,
        learned=[*map(narrative.learned, result.learned)] if isinstance(result, Status) else [],
        judged=narrative.judged(result, measure) if result.incremental else None,
        unit=narrative.UNITS[measure],
        measured=measured,
        decision=narrative.measured(measured) if measured else narrative.headline(result),
        lead=None if measured else narrative.lead(result),
        caveat=narrative.caveat(result.caveats),
        rivalry=narrative.rivalry(result),
        best_budget=narrative.best_budget(result),
        holdout=narrative.holdout(result),
        safety=narrative.budget_safety(result, result),
        charts=_campaign_charts(result, measure),
        offers=_kinds_of_offer(result),
        amounts=narrative.amounts,
        pairs=result.referrals and narrative.pairs(result.referrals),
        referred=result.referrals and narrative.referred(result.referrals),
        weeks=_weeks(result),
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


def _uses_of_money(result: Plan) -> dict[str, float]:
    """The last is what stays unspent."""
    if result.expected is None or result.verdict is None:
        uses = {
            "Spent": result.spent - result.sending,
            "Reserved for open offers": result.reserved + result.sending,
        }
        return uses | {"Left": result.remaining}
    spent, recruiting = result.expected.spent, result.expected.recruiting
    uses = {"Recruiting agents": recruiting} if result.arcs else {}
    uses |= {"Discounts and rewards" if result.referrals else "Coupons": spent - recruiting}
    return uses | {"Unspent": max(0.0, result.budget - spent)}


def _campaign_charts(result: Plan, measure: str) -> dict[str, Markup]:
    def point(figures: Plan | Forecast | Coupon) -> charts.Estimate:
        spread = narrative.judged(figures, measure)
        return (spread.mean, spread.low, spread.high) if spread.runs > 1 else (spread.mean,) * 3

    uses, unit = {label: (v, v, v) for label, v in _uses_of_money(result).items()}, _AXES[measure]
    drawn = {
        "money": charts.bars(uses, "money" if result.price else "full-price products", [*uses][:-1])
    }
    if result.caused:
        drawn["outcomes"] = charts.outcomes(result.caused, narrative.judged(result, measure), unit)
    if result.calendar and (result.expected_weeks or result.has_begun):
        expected, actual = (
            result.expected_weeks or [],
            result.calendar.weeks if result.has_begun else [],
        )
        for name, label in (("spent", "spending"), ("buyers", "buyers with a coupon")):
            values = (
                [getattr(week, name) for week in own[:_MOST_WEEKS]] for own in (expected, actual)
            )
            drawn[f"weekly {name}"] = charts.weeks(*values, label)
    if (
        result.verdict
        and result.verdict.advantage
        and result.incremental
        and result.round <= 1
        and not result.has_begun
    ):
        coupon, own = result.verdict.coupon, point(result)
        if coupon and result.policy == coupon.policy:  # then the campaign is the simple plan
            own = (point(coupon)[0] + result.verdict.advantage.mean,) * 3
        name = "With the network" if result.arcs else "This campaign"
        rows = {name: own} if result.round else {}
        rows |= {"The best simple plan": point(coupon)} if coupon else {}
        drawn["verdict"] = charts.bars(rows | {"Doing nothing": (0, 0, 0)}, unit, [name])
    agents = result.overview.agents[:_AGENTS_DRAWN]
    if links := {f"Agent {n}": each.friends for n, each in enumerate(agents, 1) if each.friends}:
        drawn["introductions"] = charts.introductions(links)
    if result.by_budget:
        curve = {each.budget: (each.profit,) * 3 for each in result.by_budget}
        drawn["budgets"] = charts.lines({"": curve}, unit)
    if result.explore:
        points = {each.budget: point(each) for each in result.explore.budgets if each.incremental}
        drawn["budgets"] = charts.lines({"": points}, unit)
        rows = {each.scenario: point(each) for each in result.explore.scenarios}
        rows = {"As assumed": point(result), **rows} if result.incremental else rows
        drawn["scenarios"] = charts.bars(rows, unit, ["As assumed"])
    return drawn


@write_page.register
def _of_a_measurement(result: Measurement, file: Location) -> None:
    decision = narrative.measured(result)
    _write(file, "measurement.html", measured=result, decision=decision, lead=None, assumptions=[])


@write_page.register
def _of_a_programme(result: Programme, file: Location) -> None:
    recent = result.periods[-_MOST_CHARTS:]
    profits = {e.start: (e.profit.mean, e.profit.low, e.profit.high) for e in recent if e.profit}
    _write(
        file,
        "programme.html",
        result=result,
        decision=programme_text.headline(result),
        lead=None,
        chart=charts.bars(profits, "profit", [*profits]) if profits else None,
        learned=[(e.start, *narrative.learned(own)) for e in recent for own in e.learned],
        assumptions=programme_text.ASSUMPTIONS,
    )


@write_page.register
def _of_a_comparison(result: Comparison, file: Location) -> None:
    def point(row: Row) -> charts.Estimate:
        return (row.mean, row.low, row.high) if row.result == row.mean else (row.result,) * 3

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
        result=result,
        groups=groups,
        decision=narrative.comparison_decision(result),
        lead=None,
        policies=[f"{name} {LISTINGS[name].summary}." for name in names if name in LISTINGS],
        assumptions=[paired, *result.assumptions, *result.notes],
    )


@write_page.register
def _of_a_fit(fit: Fit, file: Location) -> None:
    _write(
        file,
        "fit.html",
        fit=fit,
        decision=narrative.fit_headline(fit),
        lead=None,
        figures=narrative.fitted(fit),
        checks=[(narrative.check_title(check), check) for check in fit.checks],
        chart=charts.backtest(fit.backtest) if fit.backtest else None,
        qini=charts.qini(fit.qini) if fit.qini else None,
        groups=fit.groups[:_MOST_GROUPS],
        assumptions=[
            "Discounts were not picked by something that also predicts the answer.",
            *_OF_ADOPTIONS * (fit.alpha is not None),
        ],
    )
