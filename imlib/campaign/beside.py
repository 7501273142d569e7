"""What other campaigns mean for this one: whom they hold, and which codes they have given.

Their histories are read as they lie, by id, so their graphs are not needed.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from imlib.campaign.entries import Stored
from imlib.campaign.header import amended
from imlib.campaign.journal import Entry, Journal
from imlib.campaign.migration import steps_and_events
from imlib.campaign.snapshot import Draft, Snapshot
from imlib.errors import InputError
from imlib.model.calendar import FOREVER, Calendar
from imlib.model.events import Closed, HeldElsewhere
from imlib.model.terms import TERM_NAMES, Terms
from imlib.storage.locations import Location, locate

_FIRST_ENTRY = re.compile(r"(?:([^/]+)/)?history/000000(?:\.copy)?\.json")


@dataclass
class Elsewhere:
    """`held` gives the day of this campaign's calendar until which each user gets no offer."""

    held: dict[str, int] = field(default_factory=dict)
    codes: set[str] = field(default_factory=set)  # in lower case


def elsewhere(
    folders: Sequence[str], own: Location | None, start: str | None, next_day: int
) -> Elsewhere:
    """`own` is this campaign's folder. A hold without a date lasts past the round of `next_day`."""
    found = Elsewhere()
    for campaign in _campaigns(folders, own):
        other = _Other.read(campaign)
        found.codes |= other.codes
        shift = next_day - other.today
        if start and other.start:
            shift = (date.fromisoformat(other.start) - date.fromisoformat(start)).days
        for user, until in other.holds():
            day = next_day + 1 if until is None else until + shift * (until < FOREVER)
            if day > max(next_day, found.held.get(user, 0)):
                found.held[user] = day
    return found


def kept_clear(now: Snapshot, own: Location | None) -> tuple[Snapshot, set[str]]:
    """The campaign as the others stand by now, and their codes.

    An open offer to someone who has opted out of another campaign is closed.
    """
    folders, ledger, around = now.problem.beside.folders, now.ledger, now.problem.neighbourhood
    if not folders:
        return now, set()
    found = elsewhere(folders, own, ledger.clock.start, ledger.next_day)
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
    for folder in map(own.beside if own else locate, folders):
        is_home = own is not None and folder.address in (own.address, own.parent.address)
        if not is_home and not folder.is_folder():
            raise InputError(
                f"{folder}: --beside takes a campaign or a folder of them, and there is none"
            )
        for found in filter(None, map(_FIRST_ENTRY.fullmatch, folder.contents())):
            campaign = folder / found[1] if found[1] else folder
            if campaign.address not in seen:
                seen.add(campaign.address)
                yield campaign


@dataclass
class _Other:
    """Another campaign, on its own calendar."""

    start: str | None
    calendar: Calendar | None
    today: int = 0
    is_done: bool = False
    users: list[str] = field(default_factory=list)  # by offer, as are `expiries` and `fates`
    rounds: list[int] = field(default_factory=list)  # the number of each one's first offer
    expiries: list[int] = field(default_factory=list)
    fates: list[str] = field(default_factory=list)
    opted_out: set[str] = field(default_factory=set)
    codes: set[str] = field(default_factory=set)

    @classmethod
    def read(cls, campaign: Location) -> "_Other":
        header, *later = Journal(campaign).read_on(with_tables=False)
        old_steps, events = steps_and_events([*header["steps"], *later])
        header = amended(
            header | {"problem": _without_users(header["problem"])}, [*map(_lightened, events)]
        )
        terms = Terms.stored(header["problem"])
        other = cls(terms.start, Calendar.of(terms, header["policy"]["rounds"] or 1))
        for step in old_steps:
            other._take_step(step)
        for event in events:
            other._take(event, terms.valid_days)
        return other

    def _take_step(self, step: Entry) -> None:
        """Of version 1, in which only the last round can be open."""
        ended = {*step.get("answers", ()), *step.get("closed", ())}
        self.users = [user for user in self.users if user not in ended]
        self.users += [offer["user"] for offer in step.get("offers", ())]
        self.expiries, self.fates = [0] * len(self.users), ["open"] * len(self.users)

    def _take(self, event: Stored, valid_days: int) -> None:
        match event["event"]:
            case "dates_taken_back":
                kept = [*self.rounds, len(self.users)][event["rounds"]]
                del self.users[kept:], self.expiries[kept:], self.fates[kept:]
                del self.rounds[event["rounds"] :]
                self.today, self.is_done = event["day"] or 0, event["had_ended"]
            case "issued":
                self.rounds.append(len(self.users))
                self.users += event["users"]
                self.fates += ["withheld" if own else "open" for own in event["withheld"]]
                expiry = (event.get("day") or 0) + (event.get("valid_days") or valid_days)
                self.expiries += [expiry] * len(event["users"])
            case "answered" | "corrected":
                for offer, is_yes in zip(event["offers"], event["accepted"], strict=True):
                    self.fates[offer] = "accepted" if is_yes else "ended"
            case "accepted_late" | "withdrawn" | "closed" as name:
                for offer in event["offers"]:
                    self.fates[offer] = "ended" if name == "withdrawn" else name
            case "opted_out":
                self.opted_out.update(event["users"])
            case "opt_out_taken_back":
                self.opted_out.difference_update(event["users"])
            case "codes_given":
                self.codes.update(code.casefold() for code in event["codes"])
            case "dated":
                self.today, self.start = event["day"], event["start"] or self.start
            case "ended" | "amended" as name:
                self.is_done = name == "ended" or (self.is_done and not event["reopens"])

    def holds(self) -> Iterator[tuple[str, int | None]]:
        """Each user, with the day until which they are held.

        None lasts while this campaign runs. Whoever used a coupon is held as if it still worked.
        """
        yield from ((user, FOREVER) for user in self.opted_out)
        end = max(self.expiries, default=0)
        if self.calendar and not self.is_done:
            end = max(end, self.calendar.period)
        for user, expiry, fate in zip(self.users, self.expiries, self.fates, strict=True):
            if fate == "ended" or (fate not in ("open", "withheld") and self.calendar is None):
                continue
            if self.calendar and self.start:
                yield user, end if fate == "withheld" else expiry
            elif not self.is_done:
                yield user, None


def _without_users(arguments: Entry) -> Entry:
    return {name: value for name, value in arguments.items() if name in (*TERM_NAMES, "rounds")}


def _lightened(event: Stored) -> Stored:
    return event | {"changes": _without_users(event["changes"])} if "changes" in event else event
