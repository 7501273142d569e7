"""One period on one day: it hears the reports, and issues the round that is due."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from imlib.campaign import exporting, news
from imlib.campaign.answering import opt_out
from imlib.campaign.beside import Beside, with_holds
from imlib.campaign.claims import Claimant, first_day_of
from imlib.campaign.measuring import Bought, Measurement, bought_by_orders, measurement, no_profit
from imlib.campaign.ordering import with_the_shops_baskets
from imlib.campaign.referred import measured_asks
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.campaign.state import State
from imlib.errors import InputError
from imlib.inputs.campaign_tables import Code
from imlib.ledger.events import Postponed, Withdrawn
from imlib.ledger.offers import Fate
from imlib.programme.audience import Listed, latest
from imlib.programme.chronicle import Entry
from imlib.programme.reports import Reports
from imlib.response.calendar import FOREVER
from imlib.simulation.model_checks import learned

# For so long after its last coupon has expired, a period still books refunds. Two weeks is the
# time that the European Union gives a buyer to withdraw from an order.
_DAYS_FOR_REFUNDS = 14


@dataclass(frozen=True)
class Running:
    entry: Entry
    state: State
    claimant: Claimant

    def honour_opt_outs(self) -> None:
        """Of those who have an offer. All others are held when the next round is due."""

        def step(now: Snapshot) -> Snapshot:
            nodes = now.ledger.nodes_of(np.arange(len(now.ledger.offers.fates)))
            are_out = self.claimant.memory.read().have_opted_out(now.problem.users.ids_of(nodes))
            opt_out(draft := Draft.on(now), nodes[are_out])
            return draft.done()

        now = self.state.now
        if len(step(now).events) > len(now.events):  # even an empty update checks all the files
            self.state.update(step)

    def carry_on(self, reports: Reports, listed: Listed, pool: Sequence[Code] | None) -> list[str]:
        """Returns the notes."""
        has_ended, notes = reports.today.isoformat() >= self.entry.end, list[str]()

        def step(now: Snapshot) -> Snapshot:
            now = self._without_overdue_mail(now, reports.today, has_ended)
            now = with_the_shops_baskets(now, reports.orders) if reports.orders else now
            news.record(draft := Draft.on(now), reports.for_period(now, has_ended))
            notes[:] = draft.notes
            now = draft.done()
            return now.ended() if has_ended else self._advanced(now, listed, pool)

        self.state.update(step)
        return notes

    def unmailed_round(self, now: Snapshot) -> int | None:
        ledger = now.ledger
        is_unmailed = len(ledger.open_offers) and str(ledger.rounds) not in self.entry.mailed
        return ledger.rounds if is_unmailed else None

    def _without_overdue_mail(self, now: Snapshot, today: date, has_ended: bool) -> Snapshot:
        """A round that was stored and never mailed goes out today, while its period lasts."""
        draft, day = Draft.on(now), now.ledger.clock.day_of(today)
        if self.unmailed_round(now) and has_ended:
            draft.add(Withdrawn(now.ledger.open_offers))
        elif self.unmailed_round(now) and now.ledger.days[-1] < day:
            draft.add(Postponed(day))
        return draft.done()

    def _advanced(self, now: Snapshot, listed: Listed, pool: Sequence[Code] | None) -> Snapshot:
        ledger, users = now.ledger, now.problem.users
        is_out = len(ledger.open_offers) and not self.unmailed_round(now)
        if ledger.done or ledger.clock.is_waiting or is_out:
            return now
        beside = Beside(now.problem.request.beside, self.state.folder)
        ids, start = now.problem.neighbourhood.ids, ledger.clock.start
        held = latest(
            self.claimant.held(ids, first_day_of(ledger)),
            beside.held(start, ledger.next_day, ids),
            dict.fromkeys(users.ids_of(listed.left_out_of(now.problem)), FOREVER),
        )
        free = None if pool is None else self.claimant.free(beside.free(pool))
        draft = Draft.on(with_holds(now, held))
        if number := self.unmailed_round(now):  # an offer that ends unsent is no silence
            offers = draft.ledger.offers
            has_ended = np.isin(offers.fates, (Fate.CLOSED, Fate.OPTED_OUT))
            if len(unsent := np.flatnonzero(has_ended & (offers.rounds == number))):
                draft.add(Withdrawn(unsent))
        after = exporting.ready_to_send(draft.done().advanced(), free)[0]
        codes = [code for number, code in after.ledger.codes.items() if number not in ledger.codes]
        for each in (self.claimant, beside):
            each.claim_users(after.ledger, ledger.rounds)
            each.claim_codes(codes if pool else ())
        return after

    def with_figures(self, entry: Entry, reports: Reports, notes: list[str]) -> Entry:
        """It is measured when its last coupon has expired, and again when the refunds are in."""
        now = self.state.now
        ledger, offers, today = now.ledger, now.ledger.offers, reports.today
        day, end = map(ledger.clock.day_of, (today, date.fromisoformat(entry.end)))
        last = max(end, int(offers.expires.max(initial=0)))
        is_final = ledger.is_over and day >= last + _DAYS_FOR_REFUNDS
        measured = entry.measured
        if ledger.is_over and day >= last and (is_final or measured is None):
            try:
                measured = measurement_of(now, entry, reports)
            except InputError as error:
                notes.append(f"The period from {entry.start} was not measured: {error}.")
        fates = offers.fates[np.isin(offers.rounds, [*map(int, entry.mailed)])]
        return replace(
            entry,
            sent=int((~np.isin(fates, Fate.UNSENT)).sum()),
            withheld=int((fates == Fate.WITHHELD).sum()),
            used=int((fates == Fate.ACCEPTED).sum()),
            spent=now.problem.pricing.money(ledger.spent),
            learned=learned(ledger) if ledger.clock.today else entry.learned,
            measured=measured,
            is_final=is_final,
            cancelled={} if is_final else entry.cancelled,
        )


def measurement_of(now: Snapshot, entry: Entry, reports: Reports) -> Measurement | None:
    """None with neither orders nor a list of buyers."""
    if reports.orders and now.problem.asks:
        return measured_asks(entry.start, now, reports.orders.whole)
    if reports.orders:
        end = now.ledger.clock.day_of(date.fromisoformat(entry.end))
        now, bought = bought_by_orders(now, reports.orders.whole, end)
    elif reports.adopted is not None:
        bought = Bought(now.ledger.adopters, no_profit=no_profit(now, reports.adopted))
    else:
        return None
    return measurement([(entry.start, now, bought)], [])
