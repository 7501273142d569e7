"""`imlib.run`: one day of a programme."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

import pyarrow as pa

from imlib.api.answers import CORRECTING
from imlib.api.arguments import (
    READING,
    business_of,
    on_unread_sums,
    orders_of,
    refuse_given,
    table_of,
    taking,
    tell_assumptions,
)
from imlib.api.exporting import Outlet
from imlib.api.planning import Forecasting, PlanCall, source_of, started
from imlib.campaign.beside import Beside, beside_others, with_held
from imlib.campaign.claims import TakenError
from imlib.campaign.dating import MOST_DAYS_LATE
from imlib.campaign.header import graph_for
from imlib.campaign.state import State
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_date, check_number, check_whole
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.campaign_tables import (
    read_codes,
    read_contacts,
    read_introductions,
    read_redemptions,
)
from imlib.inputs.columns import KINDS
from imlib.inputs.declaration import FromConfig
from imlib.inputs.opened import Table
from imlib.inputs.settling import open_tables
from imlib.inputs.tables import Statements, user_table
from imlib.inputs.times import day_of_date
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.policies.catalog import policy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.programme import starting
from imlib.programme.audience import Listed, latest, with_opt_outs
from imlib.programme.chronicle import Chronicle, Entry, Span
from imlib.programme.daily import Daily
from imlib.programme.home import Home
from imlib.programme.reports import Reports
from imlib.programme.totals import Day, figures_of
from imlib.records import as_plain
from imlib.report.files import csv_of_offers
from imlib.request.request import BUSINESS, Request
from imlib.request.terms import MOST_DAYS
from imlib.response.calendar import FOREVER
from imlib.simulation.projection import Projection
from imlib.storage.locations import PathLike, locate

SET_BY_THE_PROGRAMME = ("days", "max_offers", "charge")

_EVERY = 28  # days of a period by default: whole weeks, so each begins on the same weekday
_OWN = (
    *("opted_out", "redeemed", "adopted", "introduced", "contacts", "codes", "order_rows"),
    *("correct", "confirm", "skip_unknown", "overwrite", "split", "rounds"),
)


@taking(*_OWN, *(name for name in BUSINESS if name not in SET_BY_THE_PROGRAMME), *READING)
def run(
    folder: PathLike,
    *,
    accessible: Any,
    budget: float,
    graph: Any = None,
    every: int | None = None,
    rest_days: int = 0,
    as_of: str | date | None = None,
    out: PathLike | None = None,
    cancel_out: PathLike | None = None,
    seed: int = 0,
    forecast: bool = True,
    runs: int | None = None,
    engine: Engine | str | None = None,
    sampling: Sampling | None = None,
    **options: Any,
) -> Day:
    """Run a programme for one day, and return the mail that is to be sent on it.

    A period begins on `start` and then `every` so many days, 28 by default. Each has the `budget`
    anew, and learns from those before it. The tables are read as they stand: the `accessible`
    contacts, the `opted_out`, and the shop's `orders` or else the `redeemed` codes and all who
    `adopted`. `rest_days` spares a person for so long after a coupon has expired. `as_of` is the
    date, by default today. `out` and `cancel_out` name a file or "table:NAME" that also gets the
    mail, or the codes to cancel. `contacts` and `codes` are those of `Campaign.export`, and the
    other `options` those of `plan`.

    >>> terms = {"budget": 900, "price": 40, "margin": 0.5, "discounts": [0.2], "organic": 0.01}
    >>> day = imlib.run("programme", accessible=range(200), redeemed=[], **terms)
    >>> day.offers > 0, day.mail["percent"][0].as_py()
    (True, 20.0)
    """
    home, chosen = Home(locate(folder)), chosen_engine(engine, graph)
    today = date.today() if as_of is None else check_date(mention("as_of"), as_of)
    options |= {"accessible": accessible, "graph": graph}
    options["budget"] = check_number("the budget", budget, 0, float("inf"))
    _check_together(options)
    start, every = _calendar(home, today, options.get("start"), every)
    terms, forecasting = starting.stated_terms(options), Forecasting(forecast, runs)
    outlets = [
        Outlet.of(each, f"{home.folder.address} {today}", options) for each in (out, cancel_out)
    ]
    try:
        given = _opened(options)
    except InputError as error:
        _record_opt_outs_alone(home, options, error)
        raise
    leaving = _record_opt_outs(home, given)
    daily = _daily(
        home, chosen, today, given, check_whole(mention("rest_days"), rest_days, 0), outlets
    )
    if today < start:
        daily.notes.append(f"The programme starts on {start}.")
        mail, cancel = daily.tables(Chronicle())
    else:
        span = Span.around(today, start, every)
        seed = check_whole("the seed", seed, 0) + span.number
        new = _NewPeriod(daily, span, given, terms, seed, forecasting, sampling or Sampling())
        mail, cancel = daily.run(span, new.start)
        daily.notes += _on_changes(home.chronicle.entry(span.start.isoformat()), terms)
    tell_assumptions(None, [leaving.stated, daily.listed.contacts, daily.reports.orders])
    doubts = [doubt for own in given.values() if isinstance(own, Table) for doubt in own.doubts]
    figures = figures_of(home.chronicle)
    notes = dict.fromkeys([*doubts, *on_unread_sums(given), *daily.notes, *figures.pop("notes")])
    files = [home.file(kind, daily.day) for kind in ("mail", "cancel")]
    mail_file, cancel_file = (str(file) if file.exists() else None for file in files)
    return Day(
        date=daily.day,
        **figures,
        notes=[*map(home.memory.read().erasure.note_for, notes)],
        offers=len(mail),
        cancelled=len(cancel),
        mail_file=mail_file,
        cancel_file=cancel_file,
        mail=mail,
        cancel=cancel,
    )


def _opened(options: Mapping[str, Any]) -> dict[str, Any]:
    return open_tables(options, True, CORRECTING if options.get("correct") else KINDS)


def _record_opt_outs(home: Home, given: Mapping[str, Any]) -> Statements:
    leaving = Statements.of("opted_out", given.get("opted_out"), bool(given.get("correct")))
    home.memory.update(partial(with_opt_outs, leaving))
    return leaving


def _record_opt_outs_alone(home: Home, options: Mapping[str, Any], error: InputError) -> None:
    """Another table may be what cannot be read, as when an export has failed."""
    if options.get("opted_out") is None:
        return
    own = {name: options.get(name) for name in ("opted_out", "correct", "encoding", "user_column")}
    for name in ("columns", "where", "ignore"):  # a line of a configuration may name no column
        lines = options.get(name) or ()
        if isinstance(lines, Mapping):
            lines = [f"{role}={title}" for role, title in lines.items()]
        own[name] = [*map(FromConfig, [lines] if isinstance(lines, str) else lines)] or None
    try:
        _record_opt_outs(home, _opened(own))
    except InputError:
        error.args = (f"{error}. Today's opt-outs are not recorded either, so bring them again",)


def _check_together(options: Mapping[str, Any]) -> None:
    has = {name for name, own in options.items() if own is not None}
    if "give" in has and "orders" not in has:
        raise InputError(f"{mention('give')} does not apply without {mention('orders')}")
    if "orders" in has:
        for name in sorted(has & {"redeemed", "adopted"}):
            raise InputError(f"{mention(name)} does not apply with {mention('orders')}")
    elif not has >= {"redeemed", "price"}:
        raise InputError(
            f"a programme must know what its coupons cost: give the shop's {mention('orders')}, "
            f"or a {mention('price')} and the used codes with {mention('redeemed')}"
        )
    elif not has & {"adopted", "organic", "fit", "scores"}:
        raise InputError(
            "redemptions alone cannot tell who would have bought anyway, so no pilot could end. "
            f"Give all buyers with {mention('adopted')}, state {mention('organic')}, or give the "
            f"shop's {mention('orders')}"
        )
    if "opted_out" not in has:
        refuse_given({"correct": options.get("correct")}, f"without {mention('opted_out')}")


def _calendar(home: Home, today: date, start: Any, every: Any) -> tuple[date, int]:
    """As stated, or as the first period has fixed them."""
    kept = home.chronicle
    start = start and check_date(mention("start"), start).isoformat()
    every = None if every is None else check_whole(mention("every"), every, 1, MOST_DAYS)
    for name, stated, own in (("start", start, kept.start), ("every", every, kept.every)):
        if stated and own and stated != own:
            raise InputError(
                f"{home.folder}: the programme runs with {mention(name, own)}, and other periods "
                f"would overlap those. Keep it, or start a folder {mention('beside')} this one"
            )
    first = date.fromisoformat(kept.start or start or today.isoformat())
    return first, kept.every or every or _EVERY


def _on_changes(entry: Entry | None, terms: Mapping[str, Any]) -> list[str]:
    if entry is None:
        return []
    changed = [n for n in sorted({*terms, *entry.terms}) if terms.get(n) != entry.terms.get(n)]
    names = ", ".join(map(mention, changed))
    return [f"The change of {names} applies from the next period, on {entry.end}."] * bool(changed)


def _first_day_that_counts(chronicle: Chronicle, today: date) -> int | None:
    """For the books of the periods that run. None if one begins, which learns from all orders."""
    running = [each for each in chronicle.periods if not each.is_final]
    if not any(each.start <= today.isoformat() < each.end for each in running):
        return None
    return day_of_date(date.fromisoformat(running[0].start))


def _daily(
    home: Home,
    engine: Engine,
    today: date,
    given: Mapping[str, Any],
    rest_days: int,
    outlets: list[Outlet | None],
) -> Daily:
    def deliver(*tables: pa.Table) -> None:
        for outlet, table in zip(outlets, tables, strict=True):
            if outlet:
                outlet.write(table)

    def read(name: str, reader: Any) -> Any:
        return None if given.get(name) is None else reader(given[name])

    last, confirm = home.chronicle.today, bool(given.get("confirm"))
    is_far = last and today > date.fromisoformat(last) + timedelta(MOST_DAYS_LATE)
    if is_far and given.get("orders") is None and not confirm and today != date.today():
        raise InputError(
            f"the date {today} is long after {last}, when the programme last ran. If it is right, "
            f"add {mention('confirm', True)}"
        )
    adopted, asks = given.get("adopted"), given.get("give") is not None
    reports = Reports(
        today,
        orders_of(given, engine, None if asks else _first_day_that_counts(home.chronicle, today)),
        read("redeemed", read_redemptions) or (),
        adopted if isinstance(adopted, Table) else table_of("adopted", adopted),
        read("introduced", read_introductions) or (),
        confirm,
    )
    listed, columns = user_table("accessible", given["accessible"]), read("contacts", read_contacts)
    reports.refuse_users_for_codes(listed)
    excluded = user_table("exclude", () if given.get("exclude") is None else given["exclude"])
    barred = [*listed.barred, *excluded.users, *excluded.passed_over]
    barred += columns.barred if columns else ()
    pool = read("codes", read_codes)
    audience = Listed(listed, barred)
    return Daily(
        home, engine, reports, audience, rest_days, pool, columns, asks, csv_of_offers, deliver
    )


def _is_idle(state: State) -> bool:
    return state.now.ledger.done and not state.now.ledger.rounds


@dataclass(frozen=True)
class _NewPeriod:
    daily: Daily
    span: Span
    given: Mapping[str, Any]
    terms: dict[str, Any]
    seed: int
    forecasting: Forecasting
    sampling: Sampling

    def start(self) -> None:
        """Plan it, claim its users and store it. Of two runs at once, one's plan stands."""
        daily, span = self.daily, self.span
        entry, business = self._begun()
        folder = daily.home.campaign(entry.start)
        source, reading = source_of(self.given["graph"], self.given)
        with graph_for(folder, source, reading, daily.engine) as graph:
            erasure = daily.home.memory.read().erasure
            business, graph = starting.without_the_erased(business, graph, erasure)
            while True:
                state, first = self._planned(business, graph)
                if is_test := _is_idle(state):
                    state, first = self._planned(starting.as_a_test(business), graph)
                    is_test = state.now.ledger.rounds > 0
                with suppress(TakenError):  # then it is planned again, without those users
                    daily.claimant(entry.start).claim_users(state.now.ledger, 0)
                    beside = Beside(state.now.problem.request.beside, folder)
                    beside.claim_users(state.now.ledger, 0)
                    break
            entry, every = replace(entry, is_test=is_test), (span.end - span.start).days
            start = (span.start - timedelta(span.number * every)).isoformat()

            def begun(chronicle: Chronicle) -> Chronicle:
                known = chronicle.entry(entry.start)
                chronicle = replace(chronicle, start=start, every=every)
                return chronicle if known and known.mailed else chronicle.with_entry(entry)

            daily.home.update(begun)
            state.save(folder, {"forecast": as_plain(first)})
        daily.notes += state.now.problem.notes
        if _is_idle(state):
            daily.notes.append(
                "No offer can go out: the budget allows none, or no contact is free."
            )
        elif is_test:
            daily.notes.append(
                "No offer is expected to pay, so this period only runs a small test."
            )

    def _begun(self) -> tuple[Entry, starting.Business]:
        daily, start = self.daily, self.span.start.isoformat()
        read = {"accessible": daily.listed.contacts, "orders": None, "order_rows": None}
        business = business_of({**self.given, **read})
        business |= {name: self.given.get(name) for name in ("budget", "split")}
        earlier = [each for each in daily.home.chronicle.periods if each.start < start]
        rates = starting.stated_rates(business)
        changed = {name for name in rates if not earlier or rates[name] != earlier[-1].rates[name]}
        learns_from = start if changed else earlier[-1].learns_from
        if changed - {"fit"}:
            if earlier:
                names = ", ".join(map(mention, sorted(changed - {"fit"})))
                daily.notes.append(f"Learning starts anew, since {names} has changed.")
            earlier = []
        telling = [e for e in earlier if e.sent and e.start >= earlier[-1].learns_from]
        states = map(daily.state_of, telling[-starting.PERIODS_READ :])
        ledgers = [state.now.ledger for state in states if state]
        last = ledgers[-1] if ledgers else None
        business = starting.of_the_period(
            business, self.span, daily.reports, last, daily.home.chronicle.periods
        )
        business = starting.with_evidence(business, ledgers, "fit" in changed, self.seed)
        end = self.span.end.isoformat()
        return Entry(start, end, self.terms, rates, learns_from, self.terms["budget"]), business

    def _planned(self, business: starting.Business, graph: Graph) -> tuple[State, Projection]:
        daily, start, today = self.daily, self.span.start.isoformat(), self.daily.reports.today
        rounds = starting.rounds_until(self.span.end, today, business)
        if (stated := self.given.get("rounds")) is not None:
            rounds = min(rounds, check_whole(mention("rounds"), stated, 2))

        def with_holds(problem: Problem) -> Problem:
            problem = beside_others(problem, daily.home.campaign(start))
            own = daily.claimant(start).held(problem.neighbourhood.ids, day_of_date(today))
            left_out = problem.users.ids_of(daily.listed.left_out_of(problem))
            return with_held(
                problem, latest(problem.request.held, own, dict.fromkeys(left_out, FOREVER))
            )

        # Buyers who are no contacts are ordinary in a list that covers the whole shop.
        skips = bool(self.given.get("skip_unknown")) or daily.reports.adopted is not None
        chosen = policy(DEFAULT_POLICY, rounds=max(2, rounds))  # the period ends before a second
        request = Request.of(business)
        call = PlanCall(
            graph, GraphOptions(), request, skips, chosen, self.seed, self.sampling, None
        )
        return started(call, self.forecasting, graph, daily.engine, with_holds)
