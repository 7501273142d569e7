"""A campaign's ledger and history, which change together or not at all."""

import logging
from itertools import count

from imlib.campaign.entries import News, replay, take_step
from imlib.campaign.header import header_of, is_inside, planner_of, stored_graph
from imlib.campaign.journal import Entry, Journal
from imlib.campaign.offer_files import write_offers
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.policies.catalog import AnyPolicy
from imlib.simulation.planner import Planner
from imlib.storage import exclusive
from imlib.storage.locations import Location, PathLike

_MOST_ATTEMPTS = 100


class State:
    def __init__(self, planner: Planner) -> None:
        self.planner = planner
        self.ledger = planner.new_ledger()
        self.header: Entry = {}
        self.journal: Journal | None = None
        self._unsaved: list[Entry] = []

    @classmethod
    def open(
        cls,
        folder: Location,
        engine: Engine,
        policy: AnyPolicy | None = None,
        graph: PathLike | None = None,
    ) -> "State":
        journal = Journal(folder)
        entries = journal.read_on() if folder.is_folder() else []
        if not entries:
            raise InputError(f"{folder}: there is no campaign here; `imlib plan --out` starts one")
        state = cls(planner_of(entries[0], folder, engine, policy, graph))
        state.header, state.journal = entries[0], journal
        replay(state.planner.problem, state.ledger, [*entries[0]["steps"], *entries[1:]])
        return state

    def save(self, folder: Location, extras: Entry) -> bool:
        """Start a history in `folder`, in one write. False if another campaign is there."""
        if self.journal is not None:
            if self.journal.campaign.address != folder.address:
                raise InputError(
                    f"the campaign is kept in {self.journal.campaign}, and cannot fork"
                )
            return True
        journal = Journal(folder)
        if folder.exists() and not folder.is_folder():
            raise InputError(f"{folder}: this is a file, and a campaign is a folder")
        if journal.has_news():
            return False
        if not exclusive.is_guarded(folder):
            logging.getLogger("imlib").warning(
                f"{folder}: this storage cannot keep two writers apart; run one command at a time."
            )
        graph = stored_graph(self.planner.problem.graph, folder)
        header = header_of(self.planner, graph, folder) | extras | {"steps": self._unsaved}
        if not journal.append(header):
            is_own_copy = graph is not self.planner.problem.graph.shards and is_inside(
                graph, folder
            )
            # A put that was retried may have won after all, and then the store is in use.
            if is_own_copy and journal.read_on()[:1] != [header]:
                graph.folder.delete_folder()
            return False
        self.header, self.journal, self._unsaved = header, journal, []
        self._acknowledge(journal)
        return True

    def catch_up(self) -> None:
        """Take in what other writers have added."""
        if self.journal is not None:
            replay(self.planner.problem, self.ledger, self.journal.read_on())

    def update(self, news: News, advance: bool) -> Entry:
        """Take a step, on top of whatever other writers have done. Returns what was new."""
        for attempt in count():
            self.catch_up()
            ledger = self.ledger.copy()
            entry = take_step(self.planner, ledger, news, advance)
            if self.journal is None:
                self._unsaved += [entry] if entry else []
                self.ledger = ledger
                return entry
            if not entry or self.journal.append(entry):
                self.ledger = ledger
                self._acknowledge(self.journal)
                return entry
            if attempt == _MOST_ATTEMPTS:
                break
        raise InputError("other writers keep changing the campaign; try again")

    def _acknowledge(self, journal: Journal) -> None:
        """Write the copies and the open offers, and again if another writer has moved on."""
        while True:
            journal.mend()
            write_offers(journal.campaign, self.planner, self.ledger)
            if not journal.has_news():
                return
            self.catch_up()

    def preview(self, news: News) -> Entry:
        """Take a step that is never stored."""
        self.journal = None
        return self.update(news, advance=True)
