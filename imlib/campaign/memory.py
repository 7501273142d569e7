"""What a folder remembers of its audience: opt-outs, who holds a coupon, and the codes given.

Each change writes the whole anew under the next number, and only one writer can create that. So
reading it costs the same at any age. It has keyed hashes and no ids, so erasure leaves it alone.
"""

import hashlib
import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.graph.network import loose_form
from imlib.inputs.spreadsheets import unmarked
from imlib.model.erasure import Erasure
from imlib.response.calendar import FOREVER
from imlib.storage import exclusive
from imlib.storage.locations import Location

FORMAT, VERSION = "imlib-memory", 1
FOLDER = "imlib-memory"
OPT_OUT, HOLD, CODE = range(3)

_FILE = re.compile(r"(\d{9})(?:\.copy)?\.parquet")
_MOST_ATTEMPTS = 100


class Marks(NamedTuple):
    """A row for each opt-out, hold and code, with the campaign and the round that made it."""

    kinds: Array
    hashes: Array  # of the user or the code
    until: Array  # a day since 1970
    owners: Array  # the hash of the campaign's name
    rounds: Array

    @classmethod
    def of(
        cls, kind: int, hashes: Array, until: Array | int, owner: int, rounds: Array | int
    ) -> "Marks":
        columns = kind, hashes, until, owner, rounds
        return cls(*(np.broadcast_to(own, len(hashes)).astype(np.int64) for own in columns))

    def take(self, rows: Array) -> "Marks":
        return Marks(*(column[rows] for column in self))

    def joined(self, *others: "Marks") -> "Marks":
        """Each row once, in one order."""
        rows = np.concatenate([np.stack(each, axis=1) for each in (self, *others)])
        rows = rows[np.lexsort(rows.T)]
        return Marks(*rows[np.diff(rows, axis=0, prepend=rows[:1] - 1).any(axis=1)].T)


NO_MARKS = Marks.of(HOLD, np.empty(0), 0, 0, 0)


@dataclass(frozen=True, eq=False)
class Remembered:
    """`facts` are a programme's own, as plain data."""

    erasure: Erasure = field(default_factory=Erasure)
    marks: Marks = NO_MARKS
    facts: dict[str, Any] = field(default_factory=dict)

    def hashed(self, texts: Iterable[str]) -> Array:
        key = self.erasure.key.encode()
        each = (hashlib.blake2b(t.encode(errors="replace"), key=key, digest_size=8) for t in texts)
        return np.fromiter((own.digest() for own in each), "S8").view("<i8")

    def of_users(self, users: Iterable[str]) -> Array:
        """The same for ids that match as opt-outs do."""
        return self.hashed(loose_form(unmarked(user)) for user in users)

    def of_codes(self, codes: Iterable[str]) -> Array:
        return self.hashed(code.casefold() for code in codes)

    def owner(self, name: str) -> int:
        return int(self.hashed([name])[0])

    def held_until(self, users: Sequence[str], among: Array | None = None) -> Array:
        """The day on which each user is free, by the marks `among`. It is 0 for one who is."""
        marks = self.marks.take((self.marks.kinds != CODE) & (True if among is None else among))
        if not len(marks.kinds):
            return np.zeros(len(users), np.int64)
        marks, wanted = marks.take(np.lexsort((marks.until, marks.hashes))), self.of_users(users)
        rows = marks.hashes.searchsorted(wanted, side="right") - 1
        return np.where(marks.hashes[rows] == wanted, marks.until[rows], 0)

    def have_opted_out(self, users: Sequence[str]) -> Array:
        return self.held_until(users, self.marks.kinds == OPT_OUT) == FOREVER

    def are_given(self, codes: Sequence[str], but_by: str) -> Array:
        others = (self.marks.kinds == CODE) & (self.marks.owners != self.owner(but_by))
        return np.isin(self.of_codes(codes), self.marks.hashes[others])

    def with_marks(self, kept: Array | None, *new: Marks) -> "Remembered":
        marks = self.marks if kept is None else self.marks.take(kept)
        return replace(self, marks=marks.joined(*new))

    def as_of(self, day: int) -> "Remembered":
        """Without the holds that had ended before that day."""
        return replace(self, marks=self.marks.take(self.marks.until >= day))

    def is_like(self, other: "Remembered") -> bool:
        is_same = self.erasure == other.erasure and self.facts == other.facts
        return is_same and all(map(np.array_equal, self.marks, other.marks))


class Memory:
    def __init__(self, folder: Location) -> None:
        self._folder, self._number, self._known = folder / FOLDER, -1, Remembered()

    def _numbers(self) -> list[int]:
        names = self._folder.contents() if self._folder.is_folder() else ()
        return sorted({int(found[1]) for found in map(_FILE.fullmatch, names) if found})

    def _files(self, number: int) -> tuple[Location, Location]:
        return self._folder / f"{number:09}.parquet", self._folder / f"{number:09}.copy.parquet"

    def read(self) -> Remembered:
        while (number := max(self._numbers(), default=-1)) > self._number:
            found = next(filter(None, map(_parsed, self._files(number))), None)
            if found:
                self._number, self._known = number, found
            elif number == max(self._numbers()):  # or else a writer has moved on
                raise InputError(
                    f"{self._files(number)[0]}: this file and its copy are both damaged; restore "
                    "one from a backup"
                )
        return self._known

    def update(self, change: Callable[[Remembered], Remembered]) -> Remembered:
        """On top of whatever other writers have done. `change` may be called again."""
        for _ in range(_MOST_ATTEMPTS):
            before = self.read()
            after = change(before)
            if after.is_like(before) or self._commit(after):
                return after
        raise InputError(f"{self._folder}: other writers keep changing it; try again")

    def _commit(self, remembered: Remembered) -> bool:
        number, content = self._number + 1, _as_parquet(remembered)
        if not number:
            self._folder.make_folder()
            self._folder.keep_from_others()
            exclusive.check_honoured(self._folder)
        file, twin = self._files(number)
        if not exclusive.create(file, content):
            return False
        numbers = self._numbers()
        if numbers[-1] > number:  # the number may have been free only because it was long past
            return False
        twin.write(content)
        self._number, self._known = number, remembered
        for old in (own for earlier in numbers[:-2] for own in self._files(earlier)):
            if old.exists():  # a writer that was killed has left no copy
                old.discard()
        return True


def is_a_programme(folder: Location) -> bool:
    return bool(Memory(folder).read().facts)


def _as_parquet(remembered: Remembered) -> bytes:
    erasure = remembered.erasure
    said = {"format": FORMAT, "version": VERSION, "facts": remembered.facts}
    said |= {"key": erasure.key, "pseudonyms": sorted(erasure.pseudonyms)}
    columns = {name: np.ascontiguousarray(own) for name, own in remembered.marks._asdict().items()}
    table = pa.table(columns, metadata={"imlib": json.dumps(said)})
    pq.write_table(table, content := pa.BufferOutputStream(), write_page_checksum=True)
    return bytes(content.getvalue())


def _parsed(file: Location) -> Remembered | None:
    if not file.exists():
        return None
    try:
        table = pq.read_table(pa.BufferReader(file.read()), page_checksum_verification=True)
        said = json.loads(table.schema.metadata[b"imlib"])
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        return None
    if said["version"] > VERSION:
        raise InputError(
            f"{file}: it has format version {said['version']}, and this imlib reads up to "
            f"{VERSION}; upgrade imlib"
        )
    marks = Marks(*(table[name].to_numpy() for name in Marks._fields))
    return Remembered(Erasure(said["key"], frozenset(said["pseudonyms"])), marks, said["facts"])
