"""`imlib.calibrate`: gather a past campaign, and fit the model to it."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.api.arguments import (
    READING,
    graph_of,
    orders_of,
    out_folder,
    refuse_given,
    table_of,
    taking,
    tell_assumptions,
)
from imlib.api.campaign import Campaign, as_campaign, snapshot_of
from imlib.api.programmes import campaigns_in
from imlib.arrays import Array
from imlib.campaign.news import News, record
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_number, check_whole, counted
from imlib.fitting.adoptions import MOST_ITEMS, Adoptions
from imlib.fitting.carried import carried_over
from imlib.fitting.design import Design
from imlib.fitting.files import write_fit
from imlib.fitting.past import Past, answered_offers, fitted
from imlib.fitting.past_design import design_of, period_of
from imlib.fitting.past_orders import PastOrders
from imlib.fitting.population import ObservedNetwork
from imlib.fitting.spillover import Coins
from imlib.graph.reading import GraphOptions
from imlib.inputs.adoptions import Log, LogPart
from imlib.inputs.answers import PastOffers, read_past_offers
from imlib.inputs.columns import KINDS, PAST_OFFERS, PAST_TEST
from imlib.inputs.features import Features, read_features
from imlib.inputs.opened import Table, refuse_unsettled
from imlib.inputs.purchases import Starts, buyers_of
from imlib.inputs.settling import TABLE_OPTIONS, open_tables
from imlib.inputs.spreadsheets import as_csv
from imlib.inputs.tables import Statements
from imlib.inputs.user_table import UserTable
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate
from imlib.messages import mention, mention_call
from imlib.model.lookup import UserLookup
from imlib.model.trees import on_a_referral_tree
from imlib.request.fit import CurvePoint, Fit, merged_fit
from imlib.storage.locations import PathLike, locate
from imlib.storage.written import write_recorded

_OWN = (
    *("offers", "campaign", "curves", "features", "known_before", "adopted", "log", "days"),
    *("groups", "customers", "skip_unknown", "overwrite", "orders", "order_rows"),
)


@taking(*_OWN, *READING)
def calibrate(
    graph: Any = None,
    *,
    out: PathLike | None = None,
    seed: int = 0,
    engine: Engine | str | None = None,
    **options: Any,
) -> Fit:
    """Fit acceptance curves, α and the organic rate together, to past data or to a `campaign`.

    `campaign` may list several, beside a past test. Their holdouts are the control arm, and what
    they say nothing about is kept.

    `offers` has the columns user, discount and accepted, and `curves` puts users in segments. α and
    the organic rate take a graph, with all who `adopted` or a `log` of user, time and perhaps item.
    `days` is the period that the rates refer to, to which a log's are scaled. `groups` has the
    columns user and group. With `features`, a table of numbers or categories by user, the fit also
    has each user's scores. `known_before` affirms that these columns of it did not see the outcome.
    With the shop's `orders`, `offers` needs only user, discount and send_on: the orders say who
    bought and how soon, and those from before the test give features.
    `out` is a folder for the fit, which `Problem(fit=...)` takes, and for curve-points.csv. A file
    there that imlib did not write is replaced only with `overwrite`.

    >>> past = pd.DataFrame({"user": range(400), "discount": 0.2, "accepted": [1, 0, 0, 0] * 100})
    >>> round(imlib.calibrate(offers=past).curves[0].chance, 2)
    0.25
    """
    given = dict.fromkeys(_OWN) | options | {"graph": graph}
    campaign = given["campaign"]
    folder, seed = out_folder(out, "calibrate", given), check_whole("the seed", seed, 0)
    chosen = chosen_engine(engine, graph)
    _check_together(given)
    given = open_tables(
        given, True, KINDS | {"offers": PAST_OFFERS if given["orders"] is None else PAST_TEST}
    )
    offers = given["offers"]
    for name in ("offers", "log", "features"):
        if not isinstance(given[name], Table | None):
            raise InputError(f"{name} must be a file or a data frame")
    several = campaign if isinstance(campaign, list | tuple) else [campaign]
    given_ones = [own for each in several if each is not None for own in _periods_or_itself(each)]
    campaigns = [snapshot_of(as_campaign(each, chosen)) for each in given_ones]
    campaigns.sort(key=lambda each: each.ledger.clock.start or "")
    if len({each.tag for each in campaigns}) < len(campaigns):
        raise InputError("two of these are the same campaign, whose answers would count twice")
    if campaigns and (
        len(campaigns) > 1 or offers is not None or _has_more_to_keep(campaigns[0], given)
    ):
        fit = _carried_over(campaigns, given, chosen, seed)
    else:
        fit = _fitted(campaigns[0] if campaigns else None, given, chosen, seed)
    if folder is not None:
        folder.make_folder()
        points = {f.name: [getattr(p, f.name) for p in fit.curves] for f in fields(CurvePoint)}
        write_recorded(folder / "curve-points.csv", as_csv(pa.table(points)))
        write_fit(fit, folder)
    return fit


def _periods_or_itself(given: Any) -> list[Any]:
    return [given] if isinstance(given, Campaign) else campaigns_in(locate(given))


def _has_more_to_keep(now: Snapshot, given: Mapping[str, Any]) -> bool:
    """Whether a real campaign knew or showed more than a fit to its answers alone would keep."""
    problem = now.problem
    if problem.asks:
        return True
    if not problem.is_real or any(given[name] is not None for name in ("features", "curves")):
        return False
    knew = (
        problem.fit or problem.scores or problem.has_repeats or problem.stated.organic is not None
    )
    return bool(knew or any(now.ledger.holdouts))


def _carried_over(
    campaigns: list[Snapshot], given: dict[str, Any], engine: Engine, seed: int
) -> Fit:
    """A past test is the start. Word of mouth is fitted to the last campaign, if it shows any."""
    last, base = campaigns[-1], None
    if given["offers"] is not None:
        base = _fitted(None, given | {"adopted": None, "log": None}, engine, seed)
    else:
        refuse_given({n: given[n] for n in ("features", "curves")}, "to several campaigns")
    ledgers = [_with_its_buyers(each, given) for each in campaigns]
    fit = carried_over(ledgers, base, seed)
    if last.problem.asks:
        return fit
    graph, buyers = last.problem.graph, ledgers[-1].adopters
    has_word = given["log"] is not None or len(buyers) > len(last.ledger.offers.accepted(2)) > 0
    if has_word and graph.num_arcs and graph.facts.rule.alpha and not last.problem.has_repeats:
        own = given | dict.fromkeys(
            ("offers", "orders", "order_rows", "features", "curves", "days")
        )
        spreading = _fitted(last, own, engine, seed)
        if spreading.alpha:
            fit = merged_fit(spreading, replace(fit, draws=replace(fit.draws, alpha=[])))
            fit = replace(fit, notes=[*fit.notes, *spreading.notes])
    source = [last.tag, len(last.events)]
    return replace(fit, draws=replace(fit.draws, answers_of=source))


def _with_its_buyers(now: Snapshot, given: Mapping[str, Any]) -> Ledger:
    """As if the campaign had been told that this is the full list."""
    if given["adopted"] is None or not now.ledger.rounds:
        return now.ledger
    buyers, draft = buyers_of(given["adopted"], Starts.on(now.ledger.clock.start)), Draft.on(now)
    skips = bool(given["skip_unknown"])
    record(
        draft, News(adopted=Statements(buyers), seen_through=now.ledger.rounds, skip_unknown=skips)
    )
    return draft.done().ledger


def _fitted(now: Snapshot | None, given: dict[str, Any], chosen: Engine, seed: int) -> Fit:
    """To a past test or a log, or to one campaign's own answers."""
    offers, log, days, known_before, skip_unknown, graph = (
        given[n] for n in ("offers", "log", "days", "known_before", "skip_unknown", "graph")
    )
    tables = {n: table_of(n, given[n]) for n in ("curves", "customers", "groups")}
    answered = None if offers is None else read_past_offers(offers)
    start = now.ledger.clock.start if now else answered and answered.start
    buyers = given["adopted"]
    tables["adopted"] = None if buyers is None else buyers_of(buyers, Starts.on(start or None))
    days = None if days is None else check_number(mention("days"), days, 1e-3, 1e6)
    orders, shop = orders_of(given, chosen), None
    if orders and answered:
        shop = PastOrders.of(answered, orders, days)
        answered, days = shop.answered(answered), float(shop.days)
        if graph is not None:  # the shop's other buyers are ordinary
            tables["adopted"], skip_unknown = UserTable.of("adopted", shop.buyers()), True
    seen = _Seen(tables, log, days, chosen)
    affirmed = [known_before] if isinstance(known_before, str) else known_before or ()
    known = None if given["features"] is None else read_features(given["features"], affirmed)
    design = None
    if answered:
        if known:
            _check_matches(known, answered, bool(skip_unknown))
        design = design_of(answered, seen.table("curves").as_mapping(), known)
        refuse_unsettled([offers])
    if now is not None:
        past = _of_campaign(now, seen, bool(skip_unknown))
    else:
        past = _of_files(answered, design, graph, GraphOptions.of(given), seen, bool(skip_unknown))
    tell_assumptions(None, [known, orders])
    if shop and answered:
        known, notes = shop.features(known, answered), [*shop.notes, *past.notes]
        past = replace(past, delays=shop.drawn_delays(seed), notes=notes)
    fit = fitted(replace(past, features=known), chosen, seed)
    if shop:
        draws = replace(fit.draws, borrowed=shop.borrowed(design), daily_orders=shop.daily_orders)
        fit = replace(fit, draws=draws)
    return fit if now is None else _with_its_source(fit, now)


def _check_together(arguments: Mapping[str, Any]) -> None:
    def only(*names: str) -> dict[str, Any]:
        return {name: arguments[name] for name in names}

    has = {name for name, value in arguments.items() if value is not None}
    if not has & {"offers", "campaign", "adopted", "log"}:
        raise InputError(
            f"give {mention('offers', blank='FILE')} or "
            f"{mention('campaign', blank='DIR')}, or a GRAPH with {mention('adopted')} or "
            f"{mention('log')}"
        )
    if "features" in has and not has & {"offers", "campaign"}:
        raise InputError(
            f"{mention('features')} does not apply without {mention('offers')} or "
            f"{mention('campaign')}"
        )
    if "orders" in has and "offers" not in has:
        raise InputError(
            f"{mention('orders')} does not apply without {mention('offers')}; a campaign has its "
            f"own from {mention_call('next')}"
        )
    if "orders" in has and "campaign" not in has:
        refuse_given(only("adopted", "log"), f"with {mention('orders')}")
    if "features" not in has:
        refuse_given(only("known_before"), f"without {mention('features')}")
    if "log" in has:
        refuse_given(only("adopted"), f"with {mention('log')}, which lists the adopters")
    elif "campaign" in has and "offers" not in has:
        refuse_given(only("days"), f"with {mention('campaign')}, which has its own dates")
    reading = {name: arguments.get(name) for name in READING if name not in TABLE_OPTIONS}
    if "campaign" in has:
        given = only("graph", "customers") | reading
        refuse_given(given, f"with {mention('campaign')}, which has its own")
    elif ("graph" in has) != bool(has & {"adopted", "log"}) and "orders" not in has:
        raise InputError(
            f"fitting alpha takes both a GRAPH and {mention('adopted')}, or a GRAPH and "
            f"{mention('log')}"
        )
    elif "graph" not in has:
        given = only("customers", "groups") | reading
        given |= {} if "features" in has else only("skip_unknown")
        refuse_given(given, "without a GRAPH")
    elif "offers" not in has:
        refuse_given(only("curves"), f"without {mention('offers')}")


@dataclass(frozen=True)
class _Seen:
    """The tables about what happened, before they are looked up."""

    tables: dict[str, UserTable | None]
    log: Table | None
    days: float | None
    engine: Engine

    def table(self, name: str) -> UserTable:
        return UserTable.of(name, self.tables[name])

    def on(
        self, lookup: UserLookup, seeds: Array, adopters: Array, customers: Array
    ) -> ObservedNetwork:
        graph = lookup.users.graph
        seeds, adopters, customers = (
            each[each < graph.num_nodes] for each in (seeds, adopters, customers)
        )
        seeds, listed = np.setdiff1d(seeds, customers), lookup.settled(self.table("groups"))
        nodes = lookup.nodes(listed, "grouped user")
        pairs = zip(listed.users, listed.values, nodes.tolist(), strict=True)
        groups = {user: str(name) for user, name, node in pairs if 0 <= node < graph.num_nodes}
        if self.log is None:
            seen = Adoptions.undated(np.setdiff1d(adopters, customers), seeds)
            return ObservedNetwork(graph, seen, customers, groups)
        seen = self._dated(
            Log.of(self.log, self.engine.read(self.log, LogPart.of)), lookup, seeds, customers
        )
        return ObservedNetwork(graph, seen, customers, groups, self.days)

    def _dated(self, log: Log, lookup: UserLookup, seeds: Array, customers: Array) -> Adoptions:
        nodes = lookup.users.nodes_of(log.users)
        unknown, where = [log.users[row] for row in np.flatnonzero(nodes < 0).tolist()], ""
        if unknown:
            first, where = log.first_of(unknown)
            unknown.sort(key=first.__ne__)
        kind = KINDS["log" if len(unknown) == len(nodes) else "accessible"]  # is anyone matched?
        table = UserTable(log.name, kind=kind, guests=log.guests)
        lookup.nodes(table.holding(unknown, [where] * len(unknown)), "adopter")
        is_kept = (nodes >= 0) & (nodes < lookup.users.graph.num_nodes) & ~np.isin(nodes, customers)
        rows = is_kept[log.user_of]
        if not rows.any():
            raise InputError(f"{log.name}: none of its users is in the graph, or all are customers")
        if log.item_of.max() >= MOST_ITEMS:
            raise InputError(f"{log.name}: the limit is {MOST_ITEMS:,} items")
        if self.days and not np.ptp(log.days[rows]):
            raise InputError(
                f"{log.name}: all its times are the same, so {mention('days')} cannot scale it"
            )
        nodes = nodes.astype(np.int32)[log.user_of[rows]]
        seen = Adoptions.dated(log.item_of[rows], nodes, log.days[rows], seeds)
        if (again := len(nodes) - len(seen.nodes)) > 0:
            lookup.notes.append(
                f"Left out {counted(again, 'row')} where a user adopts an item again."
            )
        tell_assumptions(None, [log])
        return seen


def _check_matches(features: Features, past: PastOffers, skips: bool) -> None:
    lookup, users = UserLookup(None, skips), [*dict.fromkeys(o.user for o in past.offers)]
    lookup.admit(UserTable.of("accessible", users))
    lookup.check_kind_of_ids(features.name, features.users, "in the past test")


def _of_files(
    offers: PastOffers | None,
    design: Design | None,
    source: Any,
    reading: GraphOptions,
    seen: _Seen,
    skips: bool,
) -> Past:
    answered, read = (offers.offers, offers.notes) if offers else ([], [])
    segments, is_listed = seen.table("curves").as_mapping(), seen.tables["curves"] is not None
    past = Past(answered, segments, is_listed, is_a_trial=True, design=design, days=seen.days)
    if offers and seen.days is None and seen.log is None:
        days, note = period_of(offers)
        past = replace(past, days=days, notes=[note] if design and not design.arms.all() else [])
    graph = None
    if source is not None:
        graph = graph_of(source, reading, seen.engine)
        lookup = UserLookup(graph, skips)
        won = {offer.user: offer.where for offer in answered if offer.accepted and offer.stage == 2}
        offered = {offer.user: offer.where for offer in answered}
        if offered:  # those with no known tie still tell of the curves
            lookup.admit(UserTable("").holding(offered, offered.values()))
        buyers = lookup.known(UserTable("").holding(won, won.values()), "offered user")
        paid = [o.user for o in answered if o.accepted and o.stage == 2 and o.discount > 0]
        adopters = np.union1d(buyers, lookup.known(seen.table("adopted"), "adopter"))
        seeds = np.intersect1d(buyers, graph.nodes_of(paid))
        network = seen.on(
            lookup, seeds, adopters, lookup.known(seen.table("customers"), "customer")
        )
        trial = [offer for offer in answered if offer.stage == 2]
        nodes = graph.nodes_of([offer.user for offer in trial])
        has_offer = np.array([offer.discount > 0 for offer in trial], bool)
        strata = 0 * nodes if design is None else design.strata
        coins = Coins(nodes[nodes >= 0], has_offer[nodes >= 0], strata[nodes >= 0])
        network = replace(network, coins=None if has_offer.all() else coins)
        known = np.union1d(network.seen.nodes, network.customers)
        if (tree := on_a_referral_tree(graph, known)) and not answered:
            raise InputError(tree)
        notes = [*graph.facts.doubts, *lookup.notes, *past.notes, *[f"{tree}."] * bool(tree)]
        past = replace(past, network=None if tree else network, notes=notes)
    tell_assumptions(graph, seen.tables.values(), read)
    return past


def _with_its_source(fit: Fit, now: Snapshot) -> Fit:
    """So that the same campaign, amended with this fit, does not learn from its answers again."""
    source, today = [now.tag, len(now.events)], now.ledger.clock.today
    draws = replace(fit.draws, answers_of=source, adopters_of=source if fit.alpha else None)
    is_dated = fit.alpha and fit.days is None and now.problem.has_delays and today
    return replace(fit, draws=draws, days=float(today) if is_dated else fit.days)


def _of_campaign(now: Snapshot, seen: _Seen, skips: bool) -> Past:
    problem, ledger, curves = now.problem, now.ledger, seen.tables["curves"]
    lookup, assumed = UserLookup(problem.users, skips), problem.assumptions
    won = ledger.nodes_of(ledger.offers.accepted(2))
    adopters = np.union1d(ledger.adopters, lookup.known(seen.table("adopted"), "adopter"))
    everyone = {**problem.request.table("curves").as_mapping(), **assumed.curves}
    # With curves of their own, agents' answers say nothing of anyone's curve as a buyer.
    offers, factors = answered_offers(ledger, stages=(2,) if assumed.agent_curves else (1, 2))
    if not offers and len(ledger.pending_offers) and problem.has_delays:
        raise InputError(
            "the campaign's coupons may all still be redeemed, so they show no rate yet; say up "
            f"to which date its redemptions are reported, with {mention_call('next', as_of=None)}"
        )
    segments = everyone if curves is None else curves.as_mapping()
    past = Past(offers, segments, curves is not None, ledger.rules.probe_stage, notes=lookup.notes)
    delays, today = ledger.response.delays, ledger.clock.today
    if delays and today:
        past = replace(past, delays=delays.by_world, factors=factors)
    past = replace(past, coupon_share=problem.response.coupon_share)
    tell_assumptions(None, seen.tables.values())
    is_asked = any(
        each is not None for each in (seen.tables["adopted"], seen.tables["groups"], seen.log)
    )
    if is_asked or (
        len(adopters) > len(won) > 0 and problem.graph.num_arcs and problem.graph.facts.rule.alpha
    ):
        if past.delays is not None:
            past = replace(past, coupon_share=min(1, problem.terms.valid_days / today))
        network = seen.on(lookup, won, adopters, problem.audience.customers)
        nodes, made = ledger.nodes_of(np.arange(len(ledger.offers.fates))), ledger.offers
        has_holdout = np.array([0, *ledger.holdouts])[made.rounds] > 0
        rows = (made.stages == 2) & has_holdout & (nodes < problem.graph.num_nodes)
        coins = Coins(nodes[rows], made.fates[rows] != Fate.WITHHELD, made.rounds[rows])
        network = replace(network, coins=coins if rows.any() else None)
        return replace(past, network=network)
    past.notes.append(
        "Alpha is not fitted: that takes a graph under alpha, and a report of adopters."
    )
    if assumed.organic:
        past.notes.append("The curves include those who would have bought anyway.")
    return past
