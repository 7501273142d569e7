"""What other campaigns mean for this one: whom they hold, and which codes they have given.

Their events are folded by the one ledger, without their graphs.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from imlib.campaign.header import amended, request_of
from imlib.campaign.migration import Upcast
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError
from imlib.journal.entries import read_events, users_so_far
from imlib.journal.journal import Journal
from imlib.ledger.events import Closed, HeldElsewhere
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate, Rules
from imlib.messages import mention
from imlib.model.problem import varied
from imlib.model.resolving import without_a_graph
from imlib.response.calendar import FOREVER
from imlib.storage.locations import Location, locate

_FIRST_ENTRY = re.compile(r"(?:([^/]+)/)?history/000000(?:\.copy)?\.json")


@dataclass
class Elsewhere:
    """`held` gives the day of this campaign's calendar until which each user gets no offer."""

    held: dict[str, int] = field(default_factory=dict)
    codes: set[str] = field(default_factory=set)  # in lower case


def elsewhere(
    folders: Sequence[str],
    own: Location | None,
    start: str | None,
    next_day: int,
    users: Sequence[str],
) -> Elsewhere:
    """`own` is this campaign's folder. A hold without a date lasts past the round of `next_day`.

    Another campaign keeps no id of those whom it has erased, so it is asked about these `users`.
    """
    found = Elsewhere()
    for other in filter(None, map(_ledger_of, _campaigns(folders, own))):
        found.codes |= {code.casefold() for code in other.codes.values()}
        shift = next_day - other.clock.today
        if start and other.clock.start:
            shift = (date.fromisoformat(other.clock.start) - date.fromisoformat(start)).days
        for user, until in _holds(other):
            day = next_day + 1 if until is None else until + shift * (until < FOREVER)
            if day > max(next_day, found.held.get(user, 0)):
                found.held[user] = day
        found.held |= dict.fromkeys(other.problem.users.pseudonyms_of(users), FOREVER)
    return found


def kept_clear(now: Snapshot, own: Location | None) -> tuple[Snapshot, set[str]]:
    """The campaign as the others stand by now, and their codes.

    An open offer to someone who has opted out of another campaign is closed.
    """
    folders, ledger, around = now.problem.request.beside, now.ledger, now.problem.neighbourhood
    if not folders:
        return now, set()
    found = elsewhere(folders, own, ledger.clock.start, ledger.next_day, around.ids)
    nodes, until = now.problem.users.held(found.held)
    is_near = np.isin(nodes, around.nodes)
    new, old = HeldElsewhere(nodes[is_near], until[is_near]), ledger.held
    # Until the next round is due, only opt-outs matter.
    least = FOREVER if len(ledger.open_offers) or ledger.done else ledger.next_day + 1
    before, after = (
        np.stack([each.users, each.until])[
            :, (each.until >= least) & np.isin(each.users, around.nodes)
        ]
        for each in (old, new)
    )
    if np.array_equal(before, after):
        return now, found.codes
    draft = Draft.on(now)
    draft.add(new)
    waiting = draft.ledger.open_offers
    if len(closing := waiting[draft.ledger.left_alone[ledger.offers.positions[waiting]]]):
        draft.add(Closed(closing))
    return draft.done(), found.codes


def _campaigns(folders: Sequence[str], own: Location | None) -> Iterator[Location]:
    seen = {own.address} if own else set()
    for folder in map(own.with_address if own else locate, folders):
        is_home = own is not None and folder.address in (own.address, own.parent.address)
        if not is_home and not folder.is_folder():
            raise InputError(
                f"{folder}: {mention('beside')} takes a campaign or a folder of them, and there "
                "is none"
            )
        for found in filter(None, map(_FIRST_ENTRY.fullmatch, folder.contents())):
            campaign = folder / found[1] if found[1] else folder
            if campaign.address not in seen:
                seen.add(campaign.address)
                yield campaign


def _ledger_of(campaign: Location) -> Ledger | None:
    """None if nothing has happened to anyone yet."""
    history = Upcast.of(Journal(campaign).read_on(with_tables=False))
    rules = Rules(two_stage=history.header["policy"]["stages"] == 2)
    events = history.all_events(None, rules)
    if not (so_far := users_so_far(events)).named:
        return None
    problem = without_a_graph(request_of(history.header, events), so_far)
    rounds = amended(history.header, events)["policy"]["rounds"] or 1
    ledger = Ledger(varied(problem, rounds=rounds), rules)
    for event in read_events(events, problem.users) or ():
        ledger.apply(event)
    return ledger


def _holds(other: Ledger) -> Iterator[tuple[str, int | None]]:
    """Each user, with the day of its own calendar until which another campaign holds them.

    None lasts while that campaign runs. Whoever used a coupon is held as if it still worked.
    """
    ids_of, calendar, offers = other.problem.users.ids_of, other.problem.calendar, other.offers
    yield from ((user, FOREVER) for user in ids_of(np.array([*other.opted_out], np.int64)))
    is_withheld = offers.fates == Fate.WITHHELD
    is_held = is_withheld | (offers.fates == Fate.OPEN)
    if calendar:
        is_held = ~np.isin(offers.fates, (Fate.REFUSED, Fate.WITHDRAWN))
    users = ids_of(other.nodes_of(np.flatnonzero(is_held)))
    if calendar and other.clock.start:
        end = offers.expires.max(initial=0 if other.done else calendar.period)
        yield from zip(
            users, np.where(is_withheld, end, offers.expires)[is_held].tolist(), strict=True
        )
    elif not other.done:
        yield from ((user, None) for user in users)
