"""Keeps a campaign's snapshot and its stored history together, among threads and processes."""

import os
import threading
from collections.abc import Callable, Sequence
from typing import Any

from imlib.campaign.claims import TakenError
from imlib.campaign.header import (
    amended,
    claim_store,
    header_of,
    open_graph,
    policy_of,
    reference_to,
)
from imlib.campaign.migration import Upcast
from imlib.campaign.offer_files import check_no_answer_is_lost, write_offers
from imlib.campaign.snapshot import Snapshot
from imlib.campaign.watermark import VIEWS, Watermark, write_watermark
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.journal.entries import erasure_of
from imlib.journal.journal import Entry, Journal
from imlib.messages import mention_call
from imlib.policies.catalog import AnyPolicy
from imlib.simulation.planner import Planner
from imlib.storage.locations import Location, PathLike

_MOST_ATTEMPTS = 100
_TOO_MANY_WRITERS = "other writers keep changing the campaign; try again"


class State:
    def __init__(self, now: Snapshot, journal: Journal | None = None) -> None:
        self.now, self.journal = now, journal
        self._carried: Entry = {}  # what the next entry must restate of an earlier version
        self._lock = threading.RLock()
        self.exported: set[str] = set()  # the hashes of the files that its exports wrote
        self.stand_in: Graph | None = None  # given in place of a store that is lost
        self._moved: PathLike | None = None  # where its store is now

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    @property
    def folder(self) -> Location | None:
        """Where the campaign is kept, once it is saved."""
        return self.journal.campaign if self.journal else None

    @classmethod
    def start(cls, planner: Planner, read: Sequence[str] = ()) -> "State":
        """`read` holds the notes on how the tables were read."""
        header: dict[str, Any] = header_of(planner) | {"read": list(read)}
        return cls(Snapshot(header, [], planner, planner.new_ledger(), header["tag"]))

    @classmethod
    def open(
        cls,
        folder: Location,
        engine: Engine,
        policy: AnyPolicy | None = None,
        graph: PathLike | Graph | None = None,
    ) -> "State":
        """`graph` says where the store has moved. A `Graph` stands in for one that is lost."""
        journal, watermark = Journal(folder), Watermark.of(folder)
        entries = journal.read_on() if folder.is_folder() else []
        if not entries:
            watermark.check(journal, None)
            raise InputError(
                f"{folder}: there is no campaign here; {mention_call('plan', out=None)} starts one"
            )
        history = Upcast.of(entries)
        header, stand_in = history.header, graph if isinstance(graph, Graph) else None
        chosen = policy_of(header["policy"], folder, policy)
        moved = None if isinstance(graph, Graph) else graph
        found = stand_in or open_graph(
            amended(header, history.events)["graph"], folder, engine, moved
        )
        events = history.all_events(found, chosen.rules)
        state = cls(Snapshot.replayed(header, events, found, chosen, engine), journal)
        state._carried, state.stand_in, state._moved = history.carried(events), stand_in, moved
        watermark.check(journal, state.now.ledger)
        return state

    def save(self, folder: Location, extras: Entry) -> bool:
        """Start a history in `folder`, in one write. False if another campaign is there."""
        with self._lock:
            if self.journal is not None:
                if self.journal.campaign.address != folder.address:
                    kept = self.journal.campaign
                    raise InputError(f"the campaign is kept in {kept}, and cannot fork")
                return True
            if not is_vacant(folder):
                return False
            journal, now = Journal(folder), self.now
            with reference_to(now.problem.graph, folder) as graph:
                header = now.header | extras | {"graph": graph, "steps": [{"events": now.events}]}
                header["nonce"] = os.urandom(8).hex()  # tells this from the same plan made again
                # A put that was retried may have won after all.
                if not journal.append(header) and not _starts_with(journal, header):
                    return False
            self.journal, self.now = journal, now.with_header(header)
            self._acknowledge()
            return True

    def latest(self) -> Snapshot:
        """With what other writers have added."""
        with self._lock:
            journal = self.journal and self.journal.copy()  # adopted only if all goes well
            if journal and (entries := journal.read_on()):
                self._take_in(entries, journal)
            return self.now

    def _take_in(self, entries: list[Entry], journal: Journal) -> None:
        events = [event for entry in entries for event in entry.get("events", ())]
        if any("events" not in entry for entry in entries) or erasure_of(events):
            self._reopen()  # what is held here has ids that are gone, or is of another version
            return
        replaced = amended({"policy": {}}, events).get("graph")
        engine = self.now.planner.oracle.engine
        graph = replaced and open_graph(replaced, journal.campaign, engine, None)
        self.now, self.journal, self._carried = self.now.after(events, graph), journal, {}

    def _reopen(self) -> None:
        assert self.journal is not None
        planner = self.now.planner
        own = planner.policy if planner.policy.is_own else None
        again = State.open(self.journal.campaign, planner.oracle.engine, own, self._moved)
        self.now, self.journal, self._carried = again.now, again.journal, again._carried

    def commit_and_reopen(self, commit: Callable[[Snapshot, Journal], bool]) -> None:
        """For a step that changes what is held already. It fails if another writer came first."""
        with self._lock:
            for _ in range(_MOST_ATTEMPTS):
                now = self.latest()
                assert self.journal is not None
                if commit(now, self.journal):
                    self.journal.mend()
                    self._reopen()
                    self._acknowledge()
                    return
        raise InputError(_TOO_MANY_WRITERS)

    def update(self, step: Callable[[Snapshot], Snapshot], dry_run: bool = False) -> Snapshot:
        """Take a step, on top of whatever other writers have done. It is stored whole or not."""
        with self._lock:
            for _ in range(_MOST_ATTEMPTS):
                before, journal = self.latest(), self.journal
                try:
                    after = step(before)
                except TakenError:
                    continue
                if journal:
                    check_no_answer_is_lost(journal.campaign, before, after)
                if dry_run:
                    return after
                if journal is None or self._commit(journal, before, after):
                    self.now = after
                    self._acknowledge()
                    return self.now
        raise InputError(_TOO_MANY_WRITERS)

    def _commit(self, journal: Journal, before: Snapshot, after: Snapshot) -> bool:
        events = after.events[len(before.events) :]
        if events and not journal.append({"events": events} | self._carried):
            return False
        self._carried = {} if events else self._carried
        return True

    def _acknowledge(self) -> None:
        """Write the copies and the views, and again if another writer has moved on."""
        while journal := self.journal:
            journal.mend()
            claim_store(self.now.problem.graph, journal.campaign)
            for name in ("history", *VIEWS):  # a new folder is open to all, as are old views
                (journal.campaign / name).keep_from_others()
            write_watermark(journal)
            write_offers(journal.campaign, self.now)
            if not journal.has_news():
                return
            self.latest()


def _starts_with(journal: Journal, header: Entry) -> bool:
    return [entry.get("nonce") for entry in journal.read_on(False)[:1]] == [header["nonce"]]


def is_vacant(folder: Location) -> bool:
    """Whether a new campaign may start here. It refuses the remains of one that was running."""
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and a campaign is a folder")
    journal, watermark = Journal(folder), Watermark.of(folder)
    if journal.has_news() or journal.read_on(False):
        return False
    watermark.check(journal, None)
    return True
