"""A campaign's append-only history: numbered entries, each chained to the last and kept twice.

Creating entry N is what commits it, and only one writer can. Its copy follows before anything is
acknowledged, so one damaged file loses nothing. docs/formats.md describes the format.
"""

import copy
import json
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import count
from typing import Any

from imlib.errors import InputError
from imlib.journal.large_tables import LargeTables
from imlib.journal.mapper import Mapper
from imlib.journal.people import People
from imlib.journal.private import Entry as Entry
from imlib.records import fingerprint
from imlib.storage import exclusive
from imlib.storage.locations import Location

FORMAT = "imlib-campaign"
VERSION = 4

_BY_NUMBER_SINCE = 4  # entries of earlier versions hold ids, so erasure must blank them
_LOOKS_LIKE_AN_ENTRY = re.compile(r"\d{6}.*\.json.*(?<!\.partial)")
_BLANK = {"blank": "restated by a later entry"}
_READERS = 16  # threads, which hide an object store's latency


def _file_names(number: int) -> tuple[str, str]:
    return f"{number:06}.json", f"{number:06}.copy.json"


class Journal:
    def __init__(self, campaign: Location) -> None:
        self.campaign = campaign
        self.hashes: list[str] = []  # of the entries read or written so far
        self._folder = campaign / "history"
        self._tables = LargeTables(campaign / "tables")
        self._mapper = Mapper(People(campaign / "people"))
        # Whether entries of an earlier version hold ids, and no later entry has restated them.
        self.holds_ids = False
        self._to_restore: dict[str, bytes] = {}  # files to write again, from their twins
        self._strays: set[str] = set()  # other files in the folder, found to be harmless

    def copy(self) -> "Journal":
        other = copy.copy(self)
        other.hashes = self.hashes.copy()
        return other

    def has_news(self) -> bool:
        """Return whether an entry has been added since this object last read or wrote one."""
        return self._has_entry(len(self.hashes))

    def read_on(self, with_tables: bool = True) -> list[Entry]:
        """The entries that were added since the last call."""
        self._check_not_replaced()
        names, known = set(self._folder.contents()), len(self.hashes)
        stop = next(number for number in count(known) if names.isdisjoint(_file_names(number)))
        with ThreadPoolExecutor(1 if self._folder.is_local else _READERS) as readers:
            records = list(readers.map(self._read, range(known, stop)))
        hashes = self.hashes.copy()
        for record in records:
            if record["previous"] != (hashes[-1] if hashes else ""):
                file = self._folder / _file_names(len(hashes))[0]
                raise InputError(f"{file}: this entry belongs to another campaign's history")
            hashes.append(record["sha256"])
        others = names.difference(*map(_file_names, range(stop))) - self._strays
        self._check_strays(sorted(filter(_LOOKS_LIKE_AN_ENTRY.fullmatch, others)), hashes)
        entries = self._by_id(records, with_tables)
        self.hashes = hashes
        return entries

    def _by_id(self, records: list[dict[str, Any]], with_tables: bool) -> list[Entry]:
        """Return the records' entries, with ids in place of row numbers.

        An entry may restate the whole history before it. Then the earlier ones are skipped, and it
        is returned as two entries: the restatement, and its own news.
        """
        mapper = self._mapper
        entries: list[Entry] = []
        for record in records:
            mapper = mapper.knowing(record["entry"])
        first = max((n for n, own in enumerate(records) if "restated" in own["entry"]), default=0)
        for number, record in enumerate(records[first:], len(self.hashes) + first):
            if record["entry"] == _BLANK:
                raise self._lost(number)
            load = self._tables.loaded if with_tables else self._tables.without_tables
            entry = load(record["entry"])
            if record["version"] >= _BY_NUMBER_SINCE:
                mapper, entry = mapper.by_id(entry)
            self.holds_ids = "restated" not in entry and (
                self.holds_ids or record["version"] < _BY_NUMBER_SINCE
            )
            entries += [entry.pop("restated"), entry] if "restated" in entry else [entry]
        self._mapper = mapper
        return entries

    def rewrite(self) -> None:
        """After an erasure: blank the entries that were restated, and rewrite the table of ids.

        A blank entry keeps its hashes, so the chain holds.
        """
        records = [*map(self._read, range(len(self.hashes)))]
        first = max((n for n, own in enumerate(records) if "restated" in own["entry"]), default=0)
        for number, record in enumerate(records[:first]):
            if record["version"] < _BY_NUMBER_SINCE or record["entry"] == _BLANK:
                text = _as_text(record | {"version": VERSION, "entry": _BLANK})
                for file in (self._folder / name for name in _file_names(number)):
                    if not file.exists() or file.read() != text:
                        file.write(text)
        if first:
            self._tables.keep_only(record["entry"] for record in records[first:])
        self._mapper.people.rewrite(len(self.hashes))

    def _check_not_replaced(self) -> None:
        """Raise an `InputError` if the last entry that this object knows is no longer stored."""
        if not self.hashes:
            return
        files = (self._folder / name for name in _file_names(len(self.hashes) - 1))
        if not any(file.exists() and self.hashes[-1].encode() in file.read() for file in files):
            raise InputError(
                f"{self.campaign}: this campaign was deleted, replaced or set back after it was "
                "opened; open the folder again"
            )

    def _check_strays(self, names: list[str], hashes: list[str]) -> None:
        """Warn of other files in the folder, but raise for an entry that the history lacks."""
        for name in names:
            file = self._folder / name
            record = _parsed(file, file.read())
            if record is None or record["sha256"] in hashes:
                self._strays.add(name)
                logging.getLogger("imlib").warning(f"{file} is not part of the history.")
            elif record["previous"] in ("", *hashes[:-1]):
                raise InputError(
                    f"{file}: this is another version of an entry, as after a sync conflict. Move "
                    "it out of the folder, and record again whatever only it holds"
                )
            elif not self._has_entry(len(hashes)):  # or else a writer was quicker than the listing
                raise self._lost(len(hashes), f", though {name} follows it")

    def _has_entry(self, number: int) -> bool:
        return any((self._folder / name).exists() for name in _file_names(number))

    def _lost(self, number: int, evidence: str = "") -> InputError:
        """Return the error for an entry of which neither file can be read."""
        return InputError(
            f"{self._folder / _file_names(number)[0]}: this entry and its copy are both damaged "
            f"or missing{evidence}; restore one from a backup"
        )

    def _read(self, number: int) -> dict[str, Any]:
        files = {name: self._folder / name for name in _file_names(number)}
        texts = {name: file.read() if file.exists() else b"" for name, file in files.items()}
        (first, twin), records = files, {}
        records[first] = _parsed(files[first], texts[first])
        is_twin = texts[twin] == texts[first]
        records[twin] = records[first] if is_twin else _parsed(files[twin], texts[twin])
        whole = {name: record for name, record in records.items() if record is not None}
        if len({record["sha256"] for record in whole.values()}) > 1:
            raise InputError(
                f"{files[first]}: this entry and its copy disagree, as after a sync conflict. Move "
                "the wrong one out of the folder, and record again whatever only it holds"
            )
        for name, record in whole.items():
            self._to_restore |= {other: texts[name] for other in files if other not in whole}
            return record
        raise self._lost(number)

    def mend(self) -> None:
        """Restore each damaged or missing file that was met, from its twin."""
        for name in list(self._to_restore):
            (self._folder / name).write(self._to_restore[name])
            del self._to_restore[name]

    def append(self, entry: Entry) -> bool:
        """Commit the entry and return True, or return False if another writer added one first.

        Call `mend` before acknowledging the entry: that writes its copy.
        """
        if not self.hashes:
            self._folder.make_folder()
            exclusive.check_honoured(self._folder)
        self._check_not_replaced()  # deciding a round may have taken minutes
        mapper, entry = self._mapper.by_number(entry, len(self.hashes))
        previous, entry = self.hashes[-1] if self.hashes else "", self._tables.stored(entry)
        record: Entry = {"format": FORMAT, "version": VERSION, "previous": previous, "entry": entry}
        record["sha256"] = _checksum(record)
        text, (name, twin) = _as_text(record), _file_names(len(self.hashes))
        if not exclusive.create(self._folder / name, text):
            return False
        self.hashes.append(record["sha256"])
        self._mapper = mapper
        self._to_restore[twin] = text
        return True


def _as_text(record: dict[str, Any]) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def _checksum(record: dict[str, Any]) -> str:
    return fingerprint([record["previous"], record["entry"]])


def _parsed(file: Location, text: bytes) -> dict[str, Any] | None:
    """Return the record in a file's text, or None if it is damaged. A later format raises."""
    try:
        record = json.loads(text)
        is_later = record["format"] == FORMAT and record["version"] > VERSION
        if not is_later:
            is_sound = record["entry"] == _BLANK or record["sha256"] == _checksum(record)
            return record if is_sound else None
    except (ValueError, KeyError, TypeError):
        return None
    raise InputError(
        f"{file}: the campaign has format version {record['version']}, and this imlib reads up to "
        f"{VERSION}; upgrade imlib"
    )
