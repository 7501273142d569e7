"""Notices a history that has lost its last entries, from what else the folder holds.

Everything read here is written after the entry that it reflects. So it is read before the history,
and a writer in between cannot make it look ahead.
"""

import json
from dataclasses import dataclass

from imlib.campaign.migration import Views, if_readable
from imlib.errors import InputError
from imlib.journal.journal import FORMAT, VERSION, Journal
from imlib.ledger.ledger import Ledger
from imlib.storage.locations import Location

_MARK = "latest.json"
VIEWS = ("result.json", "offers.csv", "offers.parquet")


def write_watermark(journal: Journal) -> None:
    mark = {"format": FORMAT, "version": VERSION, "entries": len(journal.hashes)}
    (journal.campaign / _MARK).write(json.dumps(mark | {"sha256": journal.hashes[-1]}).encode())


@dataclass(frozen=True)
class Watermark:
    """How far the folder shows that the campaign has got."""

    folder: Location
    entries: int = 0
    sha256: str = ""
    views: Views | None = None  # which stand in for a mark that is missing

    @classmethod
    def of(cls, folder: Location) -> "Watermark":
        with if_readable():
            mark = json.loads((folder / _MARK).read())
            return cls(folder, int(mark["entries"]), str(mark["sha256"]))
        return cls(folder, views=Views.of(folder))

    def check(self, journal: Journal, ledger: Ledger | None) -> None:
        """`ledger` is None if there is no history at all."""
        if self.views:
            is_behind = self.views.are_ahead_of(ledger)
        elif ledger is None:
            is_behind = self.entries > 1
        else:
            is_behind = journal.hashes[self.entries - 1 : self.entries] != [self.sha256]
        if is_behind:
            files = [name for name in (_MARK, *VIEWS) if (self.folder / name).exists()]
            raise InputError(
                f"{self.folder}: {files[0]} shows that the campaign had gone further than "
                "history/ does. Restore the missing entries from a backup. Or, to go on without "
                f"them, move {', '.join(files)} out of the folder, and record again what was lost"
            )
