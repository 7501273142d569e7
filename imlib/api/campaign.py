"""A campaign that its user drives: take the offers, bring back the answers, repeat."""

import inspect
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.api import amending, exporting
from imlib.api.answers import NEWS, news_of
from imlib.api.arguments import READING, log, out_folder, refuse_given, taking, tell_assumptions
from imlib.api.measuring import measured, measured_trial
from imlib.api.planning import Forecasting
from imlib.api.programmes import campaigns_in, measured_programme, programme_status
from imlib.campaign import measuring, news
from imlib.campaign.beside import Beside
from imlib.campaign.changes import AMENDABLE
from imlib.campaign.dating import DoubtedDateError
from imlib.campaign.listing import EndedOffer, ended_offers, offer_table, offers_of
from imlib.campaign.memory import is_a_programme
from imlib.campaign.ordering import with_the_shops_baskets
from imlib.campaign.overview import is_untouched, overview_of, timeline
from imlib.campaign.schedule import next_date
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.campaign.standing import (
    Amendment,
    Standing,
    Status,
    notes_on,
    opening_notes,
    standing_of,
)
from imlib.campaign.state import State
from imlib.campaign.worth import as_it_ran
from imlib.coverage.settings import Sampling
from imlib.engines.choice import chosen_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError, counted
from imlib.inputs.settling import TABLE_OPTIONS
from imlib.ledger.offers import Fate, Offer
from imlib.messages import mention, worded
from imlib.model.problem import Problem, User
from imlib.policies.catalog import AnyPolicy
from imlib.policies.listing import DEFAULT_POLICY
from imlib.programme.totals import Programme
from imlib.records import fields_of, from_plain
from imlib.report.replacing import check_page
from imlib.simulation import what_if
from imlib.simulation.forecast import Forecast, Simulated
from imlib.simulation.model_checks import contradictions, learned
from imlib.simulation.planner import Planner
from imlib.simulation.projection import Projection, projection_of
from imlib.simulation.splits import with_split_settled
from imlib.simulation.verdict import RUN
from imlib.storage.locations import PathLike, locate


class Campaign:
    """One run of a policy on a problem: alternate `next_offers` and `record` until no offers come.

    After `save` or `open`, every change is stored before the call that makes it returns. Threads
    may share a campaign.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> graph = imlib.read_graph(arcs)
    >>> campaign = imlib.Campaign(imlib.Problem(graph, ["ann"], budget=2))
    >>> while offers := campaign.next_offers():
    ...     campaign.record(accepted=[offer.user for offer in offers])
    >>> campaign.agents, campaign.adopters
    (('ann',), ('bo',))
    """

    def __init__(
        self,
        problem: Problem,
        policy: AnyPolicy = DEFAULT_POLICY,
        seed: int = 0,
        *,
        engine: Engine | str | None = None,
        sampling: Sampling | None = None,
    ) -> None:
        planner = Planner.of(problem, policy, seed, engine, sampling)
        planner.check_has_curves()
        self._state, self._last_notes = State.start(with_split_settled(planner)), list[str]()

    @classmethod
    def open(
        cls,
        folder: PathLike,
        *,
        policy: AnyPolicy | None = None,
        graph: PathLike | None = None,
        engine: Engine | str | None = None,
    ) -> "Campaign":
        """A campaign from `save` or `imlib plan --out`.

        `policy` is needed only for a policy of your own, and `graph` only if its store has moved.
        """
        return cls._of(State.open(locate(folder), chosen_engine(engine), policy, graph))

    @classmethod
    def _of(cls, state: State) -> "Campaign":
        campaign = cls.__new__(cls)
        campaign._state, campaign._last_notes = state, []
        return campaign

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Keep the campaign in `folder` from now on. Another campaign there is never replaced."""
        out_folder(folder, "plan", {"overwrite": overwrite})
        if not self._state.save(locate(folder), {}):
            raise InputError(
                f"{locate(folder)}: there is a campaign already; open it or choose another folder"
            )

    def next_offers(self) -> list[Offer]:
        """The open offers, or else a new round. There are none if it is `done`, or has to wait."""
        now = self._state.update(self._advanced)
        return [*offers_of(now, now.ledger.open_offers)]

    def _beside(self, now: Snapshot, dry_run: bool) -> Beside:
        return Beside(now.problem.request.beside, self._state.folder, dry_run)

    def _advanced(self, now: Snapshot, dry_run: bool = False) -> Snapshot:
        beside = self._beside(now, dry_run)
        after = beside.kept_clear(now).advanced()
        beside.claim_users(after.ledger, now.ledger.rounds)
        return after

    @taking(*NEWS)
    def record(
        self,
        accepted: Iterable[User] = (),
        refused: Iterable[User] = (),
        adopted: Any = (),
        **news: Any,
    ) -> None:
        """Record what has happened. Either all of it applies or none.

        `accepted` and `refused` answer each user's latest offer, unless `round` names another. With
        `round`, a call can be repeated at any time and changes nothing. `answers` is a table like
        offers.csv, and `redeemed` a table or list of codes, offer ids or users. `introduced` maps
        agents to the friends whom they brought. `seen_through` says that all adopters are known for
        offers up to that round. `as_of` says that redemptions are reported up to that date, and
        closes a round that is due. A date is refused if it is far ahead, or if the redemptions seem
        to have stalled, unless `confirm` says that all is right.

        `orders` is the shop's own table. It gives the redemptions, their real costs, the buyers,
        the refunds and the date at once.

        With `correct`, an answer replaces the one that it contradicts, and `adopted` or `opted_out`
        may map a user to False, which takes that report back. An earlier `as_of` takes back the
        later dates, unless their offers have been exported.
        """
        self._step(news | {"accepted": accepted, "refused": refused, "adopted": adopted}, False)

    def close(self, round: int) -> None:
        """End the offers of this round that are still open. A late yes is still taken."""
        self._step({"close": round}, advances=False)

    @taking("accepted", "refused", "adopted", *NEWS)
    def advance(self, *, close: int | None = None, dry_run: bool = False, **news: Any) -> Standing:
        """As `imlib next`: `record` these news, `close` a round and issue the next, in one step."""
        now, notes = self._step(news | {"close": close}, True, dry_run)
        return Standing(**standing_of(now, *notes))

    def _step(
        self, given: dict[str, Any], advances: bool, dry_run: bool = False
    ) -> tuple[Snapshot, list[str]]:
        reported = news_of(self._state.now, given)
        try:
            now, draft = self._recorded(reported, advances, dry_run)
        except DoubtedDateError as error:
            if not self._recorded(reported.opt_outs, False, dry_run)[1].told or dry_run:
                raise
            raise DoubtedDateError(f"{error}. Only the opt-outs are recorded") from None
        tell_assumptions(
            None, [reported.adopted.stated, reported.opted_out.stated, reported.orders]
        )
        if advances:
            new = ", ".join(draft.told) or "nothing new"
            log.info(f"{'Dry run: would record' if dry_run else 'Recorded'} {new}.")
        for note in () if advances else draft.notes:
            log.warning(note)
        self._last_notes = draft.notes
        return now, draft.notes

    def _recorded(self, told: news.News, advances: bool, dry_run: bool) -> tuple[Snapshot, Draft]:
        drafts = []

        def step(now: Snapshot) -> Snapshot:
            now = with_the_shops_baskets(now, told.orders) if told.orders else now
            drafts.append(Draft.on(now))
            news.record(drafts[-1], told)
            now = drafts[-1].done()
            if not advances and now.ledger.opted_out != drafts[-1].snapshot.ledger.opted_out:
                self._beside(now, dry_run).remember(now.ledger)
            return self._advanced(now, dry_run) if advances else now

        return self._state.update(step, dry_run), drafts[-1]

    @taking(*AMENDABLE, *READING, "order_rows")
    def amend(
        self,
        *,
        graph: Any = None,
        dry_run: bool = False,
        forecast: bool = False,
        runs: int | None = None,
        skip_unknown: bool = False,
        **changes: Any,
    ) -> Amendment:
        """Change the `budget`, `rounds`, the graph, or any other argument of `Problem`.

        `accessible`, `exclude` and `customers` add users, and the others replace. A new graph from
        a file is read as the old one was, unless `read_graph`'s options say otherwise. With
        `forecast` or `runs`, the result sets the forecast before beside the one after.
        """
        forecasting = Forecasting(forecast or runs is not None, runs)
        return amending.amend(self._state, graph, changes, forecasting, dry_run, bool(skip_unknown))

    @taking("contacts", "codes", "all", "rewards", "out", "overwrite", *TABLE_OPTIONS)
    def export(self, **options: Any) -> pa.Table:
        """The open offers, each with its coupon code and the row of `contacts` for its `send_to`.

        An offer keeps its code: one from the pool `codes`, or else a random one. With `all`, every
        offer ever made is listed. `out` names a CSV, Parquet or xlsx file to write as well, or
        "table:NAME", in which these rows replace this campaign's earlier ones. The rest of the
        pool is written beside it. A file that is no export is replaced only with `overwrite`.
        With `rewards`, it lists a referral campaign's rewards and their reversals instead.
        """
        if options.pop("rewards", None):
            return exporting.export_rewards([self._state], options)
        table, self._last_notes = exporting.export(self._state, options)
        return table

    def history(self) -> pa.Table:
        """A row for each offer ever made, with its fate and what it has cost."""
        now = self._state.latest()
        return offer_table(now, np.arange(len(now.ledger.offers.fates)))

    def forecast(self, runs: int | None = None) -> Forecast:
        """The campaign's final totals, given all that has happened so far."""
        now = as_it_ran(self._state.latest())
        return Simulated.of(now.planner, now.ledger, runs).forecast

    def status(
        self, runs: int | None = None, *, forecast: bool = True, explore: bool = False
    ) -> Status:
        """As `imlib status`: where the campaign stands, and a fresh forecast beside its first."""
        now, forecasting = self._state.latest(), Forecasting(forecast, runs, explore)
        valued = as_it_ran(now) if forecast else now
        planner, ledger = valued.planner, valued.ledger
        first = from_plain(Projection, now.header.get("forecast", {}))
        forecasting.check(planner)
        if forecast and (ledger.missing or not is_untouched(now)):
            found = projection_of(planner, ledger, runs)
        elif forecast and first.verdict and (runs is None or first.verdict.choice != RUN):
            found = first  # it may be of another campaign than was asked for, and says so
        else:
            found = forecasting.afresh(planner)
        notes = [*contradictions(ledger), *found.notes]
        kept = now.ledger.measured
        own = first if first.spread and not ledger.is_amended else None
        found = replace(found, expected_weeks=first.expected_weeks or found.expected_weeks)
        explores = explore and found.spread
        return Status(
            **fields_of(found) | standing_of(now, *notes),
            explore=what_if.explore(planner, ledger, runs, own) if explores else None,
            overview=overview_of(now),
            first_spread=first.spread,
            first_incremental=first.incremental,
            timeline=timeline(now),
            measured=from_plain(measuring.Measurement, kept) if kept else None,
            learned=learned(ledger),
        )

    def explore(self, runs: int | None = None) -> what_if.Exploration:
        """Forecasts at other budgets, and in worlds where the assumptions are wrong."""
        now = as_it_ran(self._state.latest())
        return what_if.explore(now.planner, now.ledger, runs)

    def report(
        self,
        file: PathLike,
        runs: int | None = None,
        *,
        explore: bool = False,
        overwrite: bool = False,
    ) -> Status:
        """Write the page for whoever signs the budget, and return what it shows."""
        from imlib.report.page import write_page  # Matplotlib is slow to load

        page = check_page(locate(file), {"overwrite": overwrite})
        if not self._state.latest().events:
            self.next_offers()
        result = self.status(runs, explore=explore)
        write_page(result, page)
        return result

    @taking("order_rows", *TABLE_OPTIONS)
    def measure(
        self,
        adopters: Any = None,
        *,
        orders: Any = None,
        skip_unknown: bool = False,
        **options: Any,
    ) -> measuring.Measurement:
        """What the campaign caused, from the shop's `orders` or the final list of all who adopted.

        It needs a holdout. Once the campaign is over, its page leads with this.
        """
        tables = {"adopted": adopters, "orders": orders}
        return measured([self._state], options | tables, bool(skip_unknown))

    def _money(self, name: str) -> float:
        now = self._state.now
        return now.problem.pricing.money(getattr(now.ledger, name))

    @property
    def spent(self) -> float:
        return self._money("spent")

    @property
    def reserved(self) -> float:
        """The most that the open offers can still cost."""
        return self._money("reserved")

    @property
    def remaining(self) -> float:
        """The budget less `spent` and `reserved`. It can be below 0."""
        return self._money("remaining")

    @property
    def exposed(self) -> float:
        """What the coupons that ended without an answer would add, if all were used in time."""
        return self._money("exposed")

    @property
    def pending(self) -> float:
        """What the coupons that still work are expected to cost."""
        return self._money("pending")

    @property
    def next_date(self) -> str | None:
        """When the open round closes, a wait ends, or else the last coupon expires."""
        return next_date(self._state.now.ledger)

    @property
    def overspent(self) -> float:
        return self._money("overspent")

    @property
    def agents(self) -> tuple[str, ...]:
        now = self._state.now
        return tuple(now.problem.neighbourhood.ids[position] for position in now.ledger.agents)

    @property
    def adopters(self) -> tuple[str, ...]:
        now = self._state.now
        return tuple(now.problem.users.ids_of(now.ledger.adopters))

    @property
    def withdrawn(self) -> list[EndedOffer]:
        """The offers that were withdrawn, or ended by an opt-out. Cancel their codes."""
        now = self._state.now
        fates = now.ledger.offers.fates
        return ended_offers(now, np.flatnonzero(np.isin(fates, Fate.CANCELLED)))

    @property
    def notes(self) -> list[str]:
        """Sentences on what deserves a look, such as money that cannot be spent."""
        now = self._state.now
        return [*map(worded, opening_notes(now)), *self.current_notes]

    @property
    def current_notes(self) -> list[str]:
        """The `notes` without those on its inputs."""
        return [*map(worded, [*notes_on(self._state.now), *self._last_notes])]

    @property
    def done(self) -> bool:
        """Whether `next_offers` has found that no more rounds will come."""
        return self._state.now.ledger.done

    def __repr__(self) -> str:
        now = self._state.now
        ledger = now.ledger
        state = "over" if ledger.done else counted(len(ledger.open_offers), "open offer")
        return (
            f"<Campaign of {now.planner.policy.name}: round {ledger.rounds}, {state}, "
            f"{self.spent:,g} of {now.problem.budget:,g} spent>"
        )

    def _repr_html_(self) -> str:
        return Standing(**standing_of(self._state.now))._repr_html_()


def as_campaign(given: Campaign | PathLike, engine: Engine | str | None) -> Campaign:
    return given if isinstance(given, Campaign) else Campaign.open(given, engine=engine)


def snapshot_of(campaign: Campaign) -> Snapshot:
    return campaign._state.latest()


@taking(*[*inspect.signature(Campaign.amend).parameters][1:])
def amend(folder: PathLike, *, engine: Engine | str | None = None, **changes: Any) -> Amendment:
    """`Campaign.amend` on a stored campaign. A new `graph` serves even if the old one is gone.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> plan = imlib.plan(arcs, ["ann"], budget=2, out="spring", forecast=False)
    >>> imlib.amend("spring", budget=3).budget
    3.0
    """
    state = amending.opened_for(
        locate(folder), chosen_engine(engine, changes.get("graph")), changes
    )
    return Campaign._of(state).amend(**changes)


@taking("overwrite", "contacts", *TABLE_OPTIONS)
def rewards(
    folder: PathLike,
    *,
    out: PathLike | None = None,
    graph: PathLike | None = None,
    engine: Engine | str | None = None,
    **options: Any,
) -> pa.Table:
    """The rewards of a referral campaign or programme, and their reversals, as `export --rewards`.

    Each has an id that never changes, so pay each id once.

    >>> plan = imlib.plan(None, range(50), 500, price=40, give=[10], get=[5], out="asks")
    >>> imlib.rewards("asks").column_names[:3]
    ['reward', 'user', 'amount']
    """
    place, chosen = locate(folder), chosen_engine(engine)
    states = [State.open(each, chosen, graph=graph) for each in campaigns_in(place)]
    return exporting.export_rewards(states, options | {"out": out}, place.address)


def status(
    folder: PathLike,
    runs: int | None = None,
    *,
    forecast: bool = True,
    explore: bool = False,
    graph: PathLike | None = None,
    engine: Engine | str | None = None,
) -> Status | Programme:
    """`Campaign.status` on a stored campaign, or a programme's figures as of its last run.

    >>> plan = imlib.plan(None, ["ann", "bo"], budget=2, out="spring", forecast=False)
    >>> imlib.status("spring", forecast=False).round
    1
    """
    if is_a_programme(locate(folder)):
        refuse_given({"runs": runs, "explore": explore, "graph": graph}, "to a programme")
        return programme_status(locate(folder))
    campaign = Campaign.open(folder, graph=graph, engine=engine)
    return campaign.status(runs, forecast=forecast, explore=explore)


@taking("order_rows", *READING)
def measure(
    campaigns: Sequence[Campaign | PathLike] | None = None,
    adopted: Any = None,
    *,
    orders: Any = None,
    assigned: Any = None,
    control: str | int | None = None,
    start: str | date | None = None,
    days: int | None = None,
    margin: float | None = None,
    graph: Any = None,
    skip_unknown: bool = False,
    engine: Engine | str | None = None,
    **reading: Any,
) -> measuring.Measurement:
    """What these campaigns caused together, word of mouth included.

    `adopted` lists all who adopted. It may also be a list of such tables, one for each campaign.
    The shop's `orders` serve in its place, and give the extra revenue and the real profit. A
    programme's folder gives the sum of its periods that are over.
    In place of campaigns, `assigned` takes any experiment: a table of user, treated and perhaps
    stratum, cluster and date. `control` is the value of treated that the other arms are set
    against, and purchases before `start` do not count. With orders, `days` is how long it ran and
    `margin` the share of revenue that is profit. Its word of mouth is measured along
    `graph`. `reading` is as for `read_graph`.

    >>> arcs = pd.DataFrame({"source": ["ann", "bo"], "target": ["bo", "cy"]})
    >>> plan = imlib.plan(arcs, ["ann"], budget=2, out="spring", forecast=False, holdout=0.2)
    >>> imlib.measure(["spring"], adopted=["bo", "cy"]).adopters
    2
    """
    reading |= {"adopted": adopted, "orders": orders}
    of_trial = {"control": control, "start": start, "days": days, "margin": margin}
    if assigned is not None:
        if campaigns:
            raise InputError(
                f"{mention('assigned')} does not apply to a campaign, which has its own holdout"
            )
        tables = {"assigned": assigned, "graph": graph}
        return measured_trial(
            reading | tables | of_trial, bool(skip_unknown), chosen_engine(engine, graph)
        )
    of_graph = {name: reading.get(name) for name in READING if name not in TABLE_OPTIONS}
    refuse_given(of_graph | {"graph": graph} | of_trial, f"without {mention('assigned')}")
    if isinstance(campaigns, str | Campaign | os.PathLike):
        campaigns = [campaigns]
    folders = [locate(each) for each in campaigns or () if not isinstance(each, Campaign)]
    for programme in filter(is_a_programme, folders):
        if len(campaigns or ()) > 1:
            raise InputError(f"{programme}: a programme is measured on its own")
        return measured_programme(programme, reading, chosen_engine(engine))
    states = [as_campaign(each, engine)._state for each in campaigns or ()]
    return measured(states, reading, bool(skip_unknown))
