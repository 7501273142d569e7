"""What a new period is planned on: the terms as stated, and all that earlier periods have shown."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from imlib.fitting.carried import carried_over
from imlib.fitting.habits import habits_of
from imlib.graph.network import Graph
from imlib.inputs.orders import Orders
from imlib.inputs.times import date_of_day, day_of_date
from imlib.inputs.user_table import UserTable
from imlib.ledger.ledger import Ledger
from imlib.model.erasure import Erasure, without_erased
from imlib.programme.chronicle import Entry, Span
from imlib.programme.reports import Reports
from imlib.records import as_plain
from imlib.request.options import checked
from imlib.request.plain_forms import digest
from imlib.request.request import OPTIONS, Request
from imlib.request.terms import TERM_NAMES, TERMS, Terms

Business = dict[str, Any]  # the keywords of a request

HOLDOUT = 0.1  # a judgement: it costs a tenth of the profit, and periods add up their evidence
# A period's fit comes from the two before it. The earlier one began with all that was known by
# then, and the coupons of the later one are still out.
PERIODS_READ = 2

_RATES = ("curve_points", "default_curve", "organic")  # a fit that was learned takes their place
_SHARE_FOR_A_TEST = 0.5  # of the budget, of which a pilot spends a fifth


def stated_terms(options: Mapping[str, Any]) -> dict[str, Any]:
    """As plain data."""
    given = {name: options[name] for name in TERM_NAMES if options.get(name) is not None}
    terms = checked(TERMS, given) | {"budget": float(options["budget"])}
    return {name: as_plain(own) for name, own in terms.items() if name != "start"}


def stated_rates(business: Business) -> dict[str, Any]:
    rates = checked(OPTIONS, {name: business.get(name) for name in ("fit", *_RATES)})
    return {name: digest(own) for name, own in rates.items()}


def of_the_period(
    business: Business, span: Span, reports: Reports, last: Ledger | None, earlier: Sequence[Entry]
) -> Business:
    """One offer a person, so that nobody holds two. It starts today, which may be late."""
    today, days = reports.today, (span.end - span.start).days
    business = {"holdout": HOLDOUT, **business, "start": today, "days": days, "max_offers": 1}
    if reports.orders:
        habits = habits_of(
            reports.orders.whole,
            day_of_date(today),
            "give" in business,
            _caused(reports.orders.whole, last, earlier),
        )
        kept = last.problem.request.orders if last else None
        business["orders"] = kept if kept and not habits.shop.days else habits
    elif reports.adopted is not None:  # a list without dates says who has bought already
        bought = reports.buyers_since(today.isoformat())
        if bought.users:
            business["customers"] = bought.joined(business.get("customers"))
    return business


def _caused(orders: Orders, last: Ledger | None, earlier: Sequence[Entry]) -> float:
    """About how many of these orders the programme has caused, by the last period's share."""
    if last is None or last.problem.asks or not len(used := last.offers.accepted(2)):
        return 0.0
    anyway = last.response.would_buy_anyway(last.offers.take(used).asked).mean()
    since = date_of_day(orders.trade.span[0]).isoformat()
    return float((1 - anyway) * sum(each.used for each in earlier if each.end > since))


def rounds_until(end: date, today: date, business: Business) -> int:
    round_days: int = checked(TERMS, business).get("round_days", Terms().round_days)
    return math.ceil((end - today).days / round_days)


def with_evidence(
    business: Business, ledgers: Sequence[Ledger], has_new_fit: bool, seed: int
) -> Business:
    ledgers = [each for each in ledgers if each.evidence.seen.until.any()]
    ledgers = [each for each in ledgers if bool(each.problem.asks) == ("give" in business)]
    if not ledgers:
        return business
    stated = Request.of(business)
    fit = carried_over(ledgers, stated.fit if has_new_fit else None, seed, stated.scores)
    return business | dict.fromkeys(("scores", *_RATES)) | {"fit": fit}


def as_a_test(business: Business) -> Business:
    """Without any curve, so that it begins with a pilot, and goes on only if that pays."""
    if fit := business.get("fit"):
        draws = replace(fit.draws, curves={}, segments={}, scores_hash=None, asks=None)
        fit = replace(fit, curves=[], draws=draws, score_table=None)
    stated = Request.of(business)
    if stated.scores and stated.organic is None and not stated.orders:
        business = business | {"organic": float(stated.scores.chances[:, 0].mean())}
    menu = {} if stated.terms.sums else {"discounts": stated.terms.discounts}
    unstated = dict.fromkeys(("scores", "curves", "curve_points", "default_curve"))
    budget = _SHARE_FOR_A_TEST * stated.budget
    return business | unstated | menu | {"fit": fit, "budget": budget, "learn": True}


def without_the_erased(
    business: Business, graph: Graph, erasure: Erasure
) -> tuple[Business, Graph]:
    """In a graph they stay under pseudonyms, which get no offer."""
    if not erasure.pseudonyms:
        return business, graph
    business = {name: without_erased(own, erasure) for name, own in business.items()}
    if not graph.num_nodes:
        return business, graph
    erased = [user for ids in graph.ids_by_shard() for user in erasure.among(ids.to_pylist())]
    renamed = erasure.applied_to(graph, erased)
    if pseudonyms := [*renamed.aliases.values()]:
        business["exclude"] = UserTable.of("exclude", pseudonyms).joined(business.get("exclude"))
    return business, renamed
