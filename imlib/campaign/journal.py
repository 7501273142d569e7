"""A campaign's append-only history: numbered entries, each chained to the last and kept twice.

Creating entry N is what commits it, and only one writer can. Its copy follows before anything is
acknowledged, so one damaged file loses nothing. docs/formats.md describes the format.
"""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from imlib.errors import InputError
from imlib.graph.store import fingerprint
from imlib.storage import exclusive
from imlib.storage.locations import Location

FORMAT = "imlib-campaign"
VERSION = 1

Entry = dict[str, Any]

_NAME = re.compile(r"(\d{6,})(\.copy)?\.json")
_READERS = 16


class Journal:
    def __init__(self, campaign: Location) -> None:
        self.campaign = campaign
        self._folder = campaign / "history"
        self.length = 0  # the entries read or written so far
        self._last_hash = ""
        self._unsound: dict[str, bytes] = {}  # files to write again, from their twins

    def _file_names(self, number: int) -> tuple[str, str]:
        return f"{number:06}.json", f"{number:06}.copy.json"

    def _stored(self) -> set[str]:
        return {name for name in self._folder.contents() if _NAME.fullmatch(name)}

    def has_news(self) -> bool:
        return any(int(name.partition(".")[0]) >= self.length for name in self._stored())

    def read_on(self) -> list[Entry]:
        """The entries that were added since the last call."""
        last = max((int(name.partition(".")[0]) for name in self._stored()), default=-1)
        numbers = range(self.length, last + 1)
        with ThreadPoolExecutor(1 if self._folder.is_local else _READERS) as readers:
            records = list(readers.map(self._read, numbers))
        last_hash = self._last_hash
        for number, record in zip(numbers, records, strict=True):
            if record["previous"] != last_hash:
                file = self._folder / self._file_names(number)[0]
                raise InputError(f"{file}: this entry belongs to another campaign's history")
            last_hash = record["sha256"]
        self.length, self._last_hash = self.length + len(records), last_hash
        return [record["entry"] for record in records]

    def _read(self, number: int) -> dict[str, Any]:
        files = {name: self._folder / name for name in self._file_names(number)}
        texts = {name: file.read() if file.exists() else b"" for name, file in files.items()}
        records = {name: _parsed(files[name], text) for name, text in texts.items()}
        for name, record in records.items():
            if record is not None:
                self._unsound |= {other: texts[name] for other in files if records[other] is None}
                return record
        raise InputError(
            f"{next(iter(files.values()))}: this entry and its copy are both damaged or missing; "
            "restore one from a backup"
        )

    def mend(self) -> None:
        """Restore each damaged or missing file that was met, from its twin."""
        for name in list(self._unsound):
            (self._folder / name).write(self._unsound[name])
            del self._unsound[name]

    def append(self, entry: Entry) -> bool:
        """False, with nothing written, if another writer has added an entry first.

        Call `mend` before acknowledging it: that writes the copy.
        """
        record: Entry = {"format": FORMAT, "version": VERSION, "previous": self._last_hash}
        record["entry"] = entry
        record["sha256"] = _checksum(record)
        text = json.dumps(record, separators=(",", ":")).encode() + b"\n"
        name, copy = self._file_names(self.length)
        if not self.length:
            self._folder.make_folder()
        if not exclusive.create(self._folder / name, text):
            return False
        if not self.length and exclusive.create(self._folder / name, text):
            (self._folder / name).delete()
            raise InputError(f"{self.campaign}: this storage ignores conditional writes")
        self.length, self._last_hash = self.length + 1, record["sha256"]
        self._unsound[copy] = text
        return True


def _checksum(record: dict[str, Any]) -> str:
    return fingerprint([record["previous"], record["entry"]])


def _parsed(file: Location, text: bytes) -> dict[str, Any] | None:
    try:
        record = json.loads(text)
        is_later = record["format"] == FORMAT and record["version"] > VERSION
        if not is_later:
            return record if record["sha256"] == _checksum(record) else None
    except (ValueError, KeyError, TypeError):
        return None
    raise InputError(
        f"{file}: the campaign has format version {record['version']}, and this imlib reads up to "
        f"{VERSION}; upgrade imlib"
    )
