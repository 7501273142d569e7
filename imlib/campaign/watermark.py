"""Notices a history that has lost its last entries, from what else the folder holds.

Everything read here is written after the entry that it reflects. So it is read before the history,
and a writer in between cannot make it look ahead.
"""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.campaign.journal import FORMAT, VERSION, Journal
from imlib.campaign.offer_files import listed_offers
from imlib.errors import InputError, StorageError
from imlib.model.ledger import Ledger
from imlib.storage.locations import Location

_MARK = "latest.json"
VIEWS = ("result.json", "offers.csv", "offers.parquet")
_UNREADABLE = (InputError, ValueError, KeyError, TypeError, OSError, pa.ArrowException)


@contextlib.contextmanager
def _if_readable() -> Iterator[None]:
    try:
        yield
    except StorageError:
        raise
    except _UNREADABLE:
        pass


def write_watermark(journal: Journal) -> None:
    mark = {"format": FORMAT, "version": VERSION, "entries": len(journal.hashes)}
    (journal.campaign / _MARK).write(json.dumps(mark | {"sha256": journal.hashes[-1]}).encode())


@dataclass
class Watermark:
    """How far the folder shows that the campaign has got. Version 1 left only its views."""

    folder: Location
    entries: int = 0
    sha256: str = ""
    rounds: int = 0
    open_offers: int | None = None  # in the last of those rounds
    adopters: int = 0
    done: bool = False

    @classmethod
    def of(cls, folder: Location) -> "Watermark":
        found = cls(folder)
        with _if_readable():
            mark = json.loads((folder / _MARK).read())
            return cls(folder, int(mark["entries"]), str(mark["sha256"]))
        with _if_readable():
            result = json.loads((folder / "result.json").read())
            found._saw(int(result["round"]), len(result["offers"]))
            found.adopters, found.done = int(result["adopters"]), bool(result["done"])
        with _if_readable():
            file = pa.BufferReader((folder / "offers.parquet").read())
            rounds = pq.read_table(file, columns=["round"])["round"].to_pylist()
            found._saw(int(max(rounds)), len(rounds))
        with _if_readable():
            found._saw(max(int(each) for each, _ in listed_offers(folder / "offers.csv") or ()))
        return found

    def _saw(self, number: int, open_offers: int | None = None) -> None:
        if number > self.rounds:
            self.rounds, self.open_offers = number, open_offers
        elif number == self.rounds and None not in (open_offers, self.open_offers):
            self.open_offers = min(open_offers or 0, self.open_offers or 0)

    def check(self, journal: Journal, ledger: Ledger | None) -> None:
        """`ledger` is None if there is no history at all."""
        hashes = journal.hashes
        if ledger is None:
            is_behind = self.entries > 1 or self.rounds > 1 or self.adopters > 0
        elif self.entries:
            is_behind = hashes[self.entries - 1 : self.entries] != [self.sha256]
        else:
            waiting = len(ledger.open_offers)
            shown = self.rounds, -(waiting if self.open_offers is None else self.open_offers)
            is_behind = shown > (ledger.rounds, -waiting) or self.done > ledger.done
            is_behind |= self.adopters > len(ledger.adopters) + len(ledger.reported.taken_back)
        if is_behind:
            files = [name for name in (_MARK, *VIEWS) if (self.folder / name).exists()]
            raise InputError(
                f"{self.folder}: {files[0]} shows that the campaign had gone further than "
                "history/ does. Restore the missing entries from a backup. Or, to go on without "
                f"them, move {', '.join(files)} out of the folder, and record again what was lost"
            )
