"""Turns a stated date into events, as far as the list of redemptions bears it out."""

from datetime import date, timedelta

import numpy as np

from imlib.campaign.snapshot import Draft
from imlib.errors import InputError, counted
from imlib.journal.entries import kind_of, rounds_by_event
from imlib.ledger import events
from imlib.ledger.ledger import Ledger
from imlib.ledger.liveness import Shortfall, shortfall_by
from imlib.ledger.offers import Fate
from imlib.messages import mention, mention_call
from imlib.wording import roughly

# A scheduler may be down for some weeks. A mistyped year is at least nine months off.
MOST_DAYS_LATE = 90


class DoubtedDateError(InputError):
    """The date would lead to offers that the budget may not cover. `--confirm` overrules this."""


def record_date(
    draft: Draft, as_of: date, is_confirmed: bool, kept: float, is_alive: bool = False
) -> None:
    """Let time pass, and close the round that is due. An earlier date changes nothing.

    `kept` is the share of the known redemptions that the list still has. Fresh orders show that it
    `is_alive`, however few used a code.
    """
    ledger, clock = draft.ledger, draft.ledger.clock
    if clock.start is None:  # then the last round counts as sent on this first date
        day = ledger.days[-1] if ledger.days else 0
        draft.add(events.Dated(day, (as_of - timedelta(day)).isoformat()))
        return
    day = clock.day_of(as_of)
    can_tell_more = clock.trusted < clock.today and (
        is_confirmed or is_alive or clock.has_new_answers
    )
    is_new = day > clock.today or (day == clock.today and can_tell_more)
    if is_new and not ledger.is_over:  # so a scheduler adds no more entries
        if not is_confirmed:
            _refuse_a_far_date(ledger, day)
        is_sure = is_confirmed or is_alive
        trusted = day if is_sure else _trusted_day(draft, day, kept)
        draft.add(events.Dated(day, trusted=trusted, is_confirmed=is_sure))
    _close_if_due(draft)


def _close_if_due(draft: Draft) -> None:
    ledger = draft.ledger
    if len(ledger.open_offers) and ledger.is_due_on(ledger.clock.today):
        draft.add(events.Closed(ledger.open_offers))


def _refuse_a_far_date(ledger: Ledger, day: int) -> None:
    expected, date_of = ledger.next_change, ledger.clock.date_of
    if expected is not None and day > expected + MOST_DAYS_LATE:
        raise DoubtedDateError(
            f"the date {date_of(day)} is {day - expected:,} days after {date_of(expected)}, which "
            f"the campaign expects next. If it is right, add {mention('confirm', True)}"
        )


def _trusted_day(draft: Draft, day: int, kept: float) -> int:
    """The day up to which silence counts, once `day` is stated."""
    ledger = draft.ledger
    found = shortfall_by(ledger, day, kept)
    if found is None:
        return day
    told = _told(ledger, found, day)
    believing = Draft.on(draft.done())
    believing.add(events.Dated(day))
    _close_if_due(believing)
    ahead = believing.done().advanced().ledger
    is_last_word = day >= ledger.offers.expires.max()  # no later list could bear it out
    if (found.is_dead or is_last_word) and ahead.rounds > ledger.rounds:
        raise DoubtedDateError(
            f"{told}, and new offers could spend the budget twice. Bring the full list, or give "
            f"the date on which it ends. If it is right, add {mention('confirm', True)}"
        )
    if ahead.done or (is_last_word and not found.is_dead):
        if found.is_dead:
            draft.notes.append(f"More may be spent than shows, since {told}.")
        return day
    draft.notes.append(
        f"No money is freed until new rows or {mention('confirm', True)} bear out this date, "
        f"since {told}."
    )
    return found.since


def _told(ledger: Ledger, found: Shortfall, day: int) -> str:
    seen = f"only {counted(found.seen, 'redemption')}" if found.seen else "no redemption"
    first, last = map(ledger.clock.date_of, (found.since, day))
    return (
        f"the list of redemptions may have stalled or shrunk: from {first} to {last} it has "
        f"{seen}, where about {roughly(found.due)} were due"
    )


def distrust_a_dead_list(draft: Draft) -> None:
    """For a campaign that is reopened. Its silence was let pass while it could free no money."""
    ledger, today = draft.ledger, draft.ledger.clock.today
    found = shortfall_by(ledger, today) if today and ledger.problem.has_delays else None
    if found and found.is_dead and found.since < ledger.clock.trusted:
        draft.add(events.Dated(today, trusted=found.since))
        draft.notes.append(
            f"Money is kept back until {mention_call('next')} has new rows or "
            f"{mention('confirm', True)}, since {_told(ledger, found, today)}."
        )


def was_stated_and_passed(draft: Draft, as_of: date) -> bool:
    clock = draft.ledger.clock
    if clock.start is None or (day := clock.day_of(as_of)) >= clock.today:
        return False
    return day in _stated_days(draft).values()


def take_back_dates_after(draft: Draft, as_of: date) -> None:
    """With them go the rounds that they led to, as if those had never been issued."""
    ledger, stored = draft.ledger, draft.snapshot.events
    if ledger.clock.start is None:
        return
    days, limit = _stated_days(draft), ledger.clock.day_of(as_of)
    first = next((place for place, day in days.items() if day > limit), None)
    if first is None:
        return
    rounds = rounds_by_event(stored)[first]
    offers, numbers = ledger.offers, np.flatnonzero(ledger.offers.rounds > rounds)
    is_answered = np.isin(offers.fates[numbers], (Fate.ACCEPTED, Fate.REFUSED))
    if len(out := numbers[is_answered | np.isin(numbers, [*ledger.codes])]):
        raise InputError(
            f"the date {ledger.clock.date_of(days[first])} cannot be taken back: round "
            f"{offers.rounds[out[0]]} followed from it, and has been exported or answered"
        )
    closed = [
        n for each in stored[first:] if kind_of(each) is events.Closed for n in each["offers"]
    ]
    last = np.flatnonzero((offers.rounds == rounds) & (offers.fates == Fate.CLOSED))
    reopened = last[np.isin(last, closed) & ~ledger.left_alone[offers.positions[last]]]
    earlier = max((day for place, day in days.items() if place < first), default=None)
    had_ended = ledger.done and all(kind_of(each) is not events.Ended for each in stored[first:])
    draft.add(events.DatesTakenBack(earlier, rounds, reopened, had_ended))
    if len(numbers):
        draft.notes.append(f"Send no offer that was listed after round {rounds} before now.")


def _stated_days(draft: Draft) -> dict[int, int]:
    """The days that stand, by the place of their event."""
    days: dict[int, int] = {}
    for place, each in enumerate(draft.snapshot.events):
        if kind_of(each) is events.Dated:
            days[place] = each["day"]
        elif kind_of(each) is events.DatesTakenBack:
            last = -1 if each["day"] is None else each["day"]
            days = {own: day for own, day in days.items() if day <= last}
    return days
