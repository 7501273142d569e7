"""One day of a programme: carry on what runs, start a period that is due, and post the mail."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.campaign.claims import Claimant
from imlib.campaign.dating import DoubtedDateError
from imlib.campaign.exporting import with_cells
from imlib.campaign.memory import Remembered
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.state import State, is_vacant
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.inputs.campaign_tables import Code, Contacts
from imlib.programme.audience import Listed
from imlib.programme.chronicle import Chronicle, Entry, Span
from imlib.programme.home import Home
from imlib.programme.mail import (
    CANCEL,
    CANCEL_OF_ASKS,
    MAIL,
    MAIL_OF_ASKS,
    cancellations,
    mail_of,
    to_cancel,
)
from imlib.programme.period import Running
from imlib.programme.reports import Reports
from imlib.storage import exclusive
from imlib.storage.locations import Location


@dataclass
class Daily:
    home: Home
    engine: Engine
    reports: Reports
    listed: Listed
    rest_days: int
    pool: Sequence[Code] | None  # of the shop's own codes
    contacts: Contacts | None  # whose columns join the mail
    asks: bool  # for referrals, so that the mail has their columns
    as_csv: Callable[[pa.Table], bytes]
    deliver: Callable[[pa.Table, pa.Table], None]  # the mail and the codes to cancel, to elsewhere
    notes: list[str] = field(default_factory=list)
    _states: dict[str, State] = field(default_factory=dict)

    @property
    def day(self) -> str:
        return self.reports.today.isoformat()

    def state_of(self, entry: Entry) -> State | None:
        """None if the period's folder is gone, or was never written."""
        folder = self.home.campaign(entry.start)
        if entry.start not in self._states and not is_vacant(folder):
            self._states[entry.start] = State.open(folder, self.engine)
        return self._states.get(entry.start)

    def claimant(self, start: str) -> Claimant:
        return Claimant(self.home.memory, start, self.rest_days)

    def _running(self, chronicle: Chronicle) -> list[Running]:
        states = ((each, self.state_of(each)) for each in chronicle.periods if not each.is_final)
        return [Running(each, own, self.claimant(each.start)) for each, own in states if own]

    def run(self, span: Span, start_period: Callable[[], None]) -> tuple[pa.Table, pa.Table]:
        """Returns the mail and the codes to cancel."""
        for period in self._running(self.home.chronicle):
            period.honour_opt_outs()
        try:
            if self.day >= self.home.chronicle.today:
                self.reports.refuse_stale_orders(not self.home.chronicle.periods)
            with self.home.day(self.reports.today) as is_latest:
                if is_latest:
                    self._carry_on(span, start_period)
        except DoubtedDateError as error:
            chronicle = self.home.chronicle
            if chronicle.today == self.day and chronicle.is_written:
                self._posted(chronicle)  # less the new opt-outs
            raise DoubtedDateError(f"{error}. Nothing is sent, but opt-outs are recorded") from None
        chronicle = self._claimed() if is_latest else self.home.chronicle
        if chronicle.today == self.day:
            return self._posted(chronicle)
        self.notes.append(
            f"The programme has run for {chronicle.today} already, so this run changes nothing."
        )
        mail, cancel = self.tables(Chronicle() if is_latest else chronicle)
        return _within(self.home.file("mail", self.day), mail), cancel

    def _carry_on(self, span: Span, start_period: Callable[[], None]) -> None:
        start, chronicle = span.start.isoformat(), self.home.chronicle
        for entry in (e for e in chronicle.periods if not e.is_final and not self.state_of(e)):
            self._do_without(entry, entry.start == start)
        earlier = self._running(self.home.chronicle)
        for period in earlier:
            self.notes += period.carry_on(self.reports, self.listed, self.pool)
        if all(period.entry.start != start for period in earlier):
            self.home.memory.update(partial(_with_holds_of, earlier))
            start_period()
            new = self._running(self.home.chronicle)[-1]
            self.notes += new.carry_on(self.reports, self.listed, self.pool)

    def _do_without(self, entry: Entry, is_current: bool) -> None:
        """A period that has no folder."""
        folder = self.home.campaign(entry.start)
        if entry.mailed and is_current:
            raise InputError(
                f"{folder}: this period is running, but its folder is gone. Restore it, since a "
                "new plan would spend its budget again"
            )
        if entry.mailed:
            self.notes.append(f"{folder} is gone, so that period's figures stay as they were.")
            self.home.update(lambda own: own.with_entry(replace(entry, is_final=True)))
        elif not is_current:
            self.home.update(lambda own: own.without(entry.start))

    def _claimed(self) -> Chronicle:
        """The first run of a date settles its round. Every run adds the codes to cancel."""
        periods, notes = self._running(self.home.chronicle), list[str]()

        def claimed(chronicle: Chronicle) -> Chronicle:
            if chronicle.today != self.day:
                return chronicle
            notes.clear()
            for period in periods:
                entry, now = chronicle.entry(period.entry.start), period.state.latest()
                assert entry is not None
                number = replace(period, entry=entry).unmailed_round(now)
                is_due = number and now.ledger.clock.date_of(now.ledger.days[-1]) == self.day
                if is_due and not chronicle.is_claimed:
                    entry = replace(entry, mailed=entry.mailed | {str(number): self.day})
                new = dict.fromkeys(map(str, to_cancel(now).tolist()), self.day)
                entry = replace(entry, cancelled=new | entry.cancelled)
                chronicle = chronicle.with_entry(period.with_figures(entry, self.reports, notes))
            return replace(chronicle, is_claimed=True)

        due = [each for each in periods if each.unmailed_round(each.state.now)]
        chronicle = self.home.update(claimed, partial(_with_holds_of, due))
        self.notes += notes
        return chronicle

    def tables(self, chronicle: Chronicle) -> tuple[pa.Table, pa.Table]:
        mail = (MAIL_OF_ASKS if self.asks else MAIL).empty_table()
        cancel = [(CANCEL_OF_ASKS if self.asks else CANCEL).empty_table()]
        for entry in chronicle.periods:
            number, cancelled = entry.round_mailed_on(self.day), entry.cancelled_on(self.day)
            if (number or cancelled) and (state := self.state_of(entry)):
                now = state.latest()
                cancel.append(cancellations(now, cancelled, entry.start))
                if number:
                    mail = mail_of(now, number, entry.start, partial(self._are_spared, now))
        if self.contacts:
            mail, missing = with_cells(mail, self.contacts, "send_to")
            self.notes += missing
        return mail, pa.concat_tables(cancel, promote_options="default")

    def _are_spared(self, now: Snapshot, users: Sequence[str]) -> Array:
        """A contact who has merely gone since the round was settled stays in its mail."""
        known = now.problem.users
        is_barred = np.isin(known.nodes_of(users), self.listed.barred_among(known))
        return is_barred | self.home.memory.read().have_opted_out(users)

    def _posted(self, chronicle: Chronicle) -> tuple[pa.Table, pa.Table]:
        """The mail file comes last, so that a run which fails before it has sent nothing."""
        (mail, cancel), file = self.tables(chronicle), self.home.ready_file("mail", self.day)
        self.home.ready_file("cancel", self.day).write(self.as_csv(cancel))
        self.deliver(mail := _within(file, mail), cancel)
        if not exclusive.create(file, self.as_csv(mail)):
            if len(kept := _within(file, mail)) < len(mail):  # a later date has just taken it back
                self.deliver(mail := kept, cancel)
            file.write(self.as_csv(mail))
        self.home.update(
            lambda own: replace(own, is_written=own.is_written or own.today == self.day)
        )
        return mail, cancel


def _with_holds_of(periods: Sequence[Running], known: Remembered) -> Remembered:
    for period in periods:
        known = period.claimant.with_its_holds(known, period.state.now.ledger)
    return known


def _within(file: Location, mail: pa.Table) -> pa.Table:
    """Once a date has its file, its mail can only shrink."""
    if not file.exists():
        return mail
    written = re.findall(r"[\w-]+", file.read().decode(errors="replace"))
    return mail.filter(pc.is_in(mail["offer"], pa.array(written, pa.string())))
