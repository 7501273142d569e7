"""What other campaigns mean for this one: whom they hold, and which codes they have given.

Their events are folded by the one ledger, without their graphs.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial

import numpy as np

from imlib.campaign.claims import Claimant
from imlib.campaign.header import amended, request_of
from imlib.campaign.memory import Memory, Remembered, is_a_programme
from imlib.campaign.migration import Upcast
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError
from imlib.inputs.campaign_tables import Code
from imlib.inputs.times import day_of_date
from imlib.journal.entries import read_events, users_so_far
from imlib.journal.journal import Journal
from imlib.ledger.events import Closed, HeldElsewhere
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import Fate, Rules
from imlib.messages import mention
from imlib.model.problem import Problem, varied
from imlib.model.resolving import without_a_graph
from imlib.response.calendar import FOREVER
from imlib.storage.locations import Location, locate

_FIRST_ENTRY = re.compile(r"(?:(.+)/)?history/000000(?:\.copy)?\.json")


class Beside:
    """The campaigns in these folders, as one in the folder `own` sees them.

    Each folder has a memory, which keeps what its campaigns knew after they have gone. One that is
    stored writes to it, and one that is not only reads.
    """

    def __init__(self, folders: Sequence[str], own: Location | None, is_dry: bool = False) -> None:
        self._writes = own is not None and not is_dry
        places = [*map(own.with_address if own else locate, folders)]
        self._campaigns = {place.address: _campaigns(place, own) for place in places}
        names_a_campaign = any(
            each.address == address for address, held in self._campaigns.items() for each in held
        )
        if own and names_a_campaign:
            places.append(own)  # two that name each other then share a memory
        by_address = sorted({place.address: place for place in places}.items())
        self._claimants = {address: Claimant(Memory(p), _name(own)) for address, p in by_address}
        found = {each.address: each for held in self._campaigns.values() for each in held}
        self._ledgers = {address: _ledger_of(each) for address, each in found.items()}

    @property
    def _others(self) -> list[Ledger]:
        return [ledger for ledger in self._ledgers.values() if ledger]

    def remember(self, own: Ledger | None) -> None:
        for address, claimant in self._claimants.items() if self._writes else ():
            ledgers = {
                _name(each): self._ledgers[each.address]
                for each in self._campaigns.get(address, ())
            }
            claimant.memory.update(partial(_knowing, claimant, ledgers | {claimant.name: own}))

    def held(self, start: str | None, next_day: int, users: Sequence[str]) -> dict[str, int]:
        """The day of this campaign until which each user gets no offer.

        A hold without a date lasts past the round of `next_day`. Neither a memory nor an erasure
        keeps ids, so those are asked about these `users`.
        """
        found: dict[str, int] = {}

        def hold(user: str, day: int) -> None:
            if day > max(next_day, found.get(user, 0)):
                found[user] = day

        first = day_of_date(date.fromisoformat(start)) if start else None
        for claimant in self._claimants.values():
            for user, day in claimant.held(users, first).items():
                hold(user, day)
        for other in self._others:
            shift = next_day - other.clock.today
            if start and other.clock.start:
                shift = (date.fromisoformat(other.clock.start) - date.fromisoformat(start)).days
            for user, until in _holds(other):
                hold(user, next_day + 1 if until is None else until + shift * (until < FOREVER))
            found |= dict.fromkeys(other.problem.users.pseudonyms_of(users), FOREVER)
        return found

    def kept_clear(self, now: Snapshot) -> Snapshot:
        """The campaign as the others stand by now."""
        if not self._claimants:
            return now
        ledger = now.ledger
        self.remember(ledger)
        return with_holds(
            now, self.held(ledger.clock.start, ledger.next_day, now.problem.neighbourhood.ids)
        )

    def claim_users(self, ledger: Ledger, after_round: int) -> None:
        for claimant in self._claimants.values() if self._writes else ():
            claimant.claim_users(ledger, after_round)

    def free(self, pool: Sequence[Code]) -> list[Code]:
        given = {code.casefold() for other in self._others for code in other.codes.values()}
        free = [each for each in pool if each.code.casefold() not in given]
        for claimant in self._claimants.values():
            free = claimant.free(free)
        return free

    def claim_codes(self, codes: Sequence[str]) -> None:
        for claimant in self._claimants.values() if self._writes else ():
            claimant.claim_codes(codes)


def _knowing(
    claimant: Claimant, ledgers: Mapping[str, Ledger | None], known: Remembered
) -> Remembered:
    for name, ledger in ledgers.items():
        known = replace(claimant, name=name).with_all_it_knows(known, ledger) if ledger else known
    return known


def _name(campaign: Location | None) -> str:
    return campaign.address.rstrip("/").rpartition("/")[2] if campaign else ""


def with_held(problem: Problem, held: Mapping[str, int]) -> Problem:
    """With the day until which other campaigns hold each of these users."""
    request = replace(problem.request, held=held)
    return varied(problem, request=request, held=problem.users.held(held)) if held else problem


def beside_others(problem: Problem, own: Location | None = None) -> Problem:
    beside = Beside(problem.request.beside, own)
    beside.remember(None)
    return with_held(problem, beside.held(problem.terms.start, 0, problem.neighbourhood.ids))


def with_holds(now: Snapshot, held: Mapping[str, int]) -> Snapshot:
    """An open offer to someone who is held for ever, as after opting out elsewhere, is closed."""
    ledger, around = now.ledger, now.problem.neighbourhood
    nodes, until = now.problem.users.held(held)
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
        return now
    draft = Draft.on(now)
    draft.add(new)
    waiting = draft.ledger.open_offers
    if len(closing := waiting[draft.ledger.left_alone[ledger.offers.positions[waiting]]]):
        draft.add(Closed(closing))
    return draft.done()


def _campaigns(folder: Location, own: Location | None) -> list[Location]:
    """All in the folder but `own`. One that was put away deeper down still counts."""
    is_home = own is not None and folder.address in (own.address, own.parent.address)
    if not is_home and not folder.is_folder():
        raise InputError(
            f"{folder}: {mention('beside')} takes a campaign or a folder of them, and there is none"
        )
    if is_a_programme(folder):  # whose memory has all that its periods know
        return []
    names = sorted(
        {found[1] or "" for found in map(_FIRST_ENTRY.fullmatch, folder.contents()) if found}
    )
    near, deeper = [n for n in names if "/" not in n], [n for n in names if "/" in n]
    if deeper and not near:
        raise InputError(
            f"{folder}: its campaigns lie deeper down, such as {deeper[0]}. Give "
            f"{mention('beside')} the folder that holds them"
        )
    found = (folder / name if name else folder for name in (*near, *deeper))
    return [each for each in found if own is None or each.address != own.address]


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
