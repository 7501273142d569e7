"""The table of ids. The chain names a person by their row in it, and never by their id.

It also holds the notes, which may quote an id. It lies outside the chain of hashes, so that erasure
can rewrite it. An entry that brings new rows writes them first as a part of their own, twice, and
then names that part. So writers who race cannot mix their rows.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.storage.locations import Location
from imlib.texts import NO_TEXTS, Texts


@dataclass(frozen=True)
class People:
    folder: Location
    texts: Texts = NO_TEXTS
    parts: tuple[tuple[str, int], ...] = ()  # each one's name, and its number of rows

    @property
    def unwritten(self) -> Texts:
        return self.texts[sum(count for _, count in self.parts) :]

    def texts_of(self, numbers: Sequence[Any]) -> Texts:
        """Return the texts in these rows. A row's number may be a string, and None gives None."""
        return Texts(self.texts.arrow.take(pa.array(numbers).cast(pa.int64())))

    def including(self, texts: Texts) -> "People":
        """Return the table with a new row for each of these texts that it lacks."""
        new = texts.take(np.flatnonzero(self.texts.rows_of(texts) < 0)).distinct()
        return replace(self, texts=Texts.of(self.texts, new))

    def replacing(self, texts: Mapping[str, str]) -> "People":
        """Return the table with some rows replaced. `texts` maps a row's number to its new text."""
        rows = np.arange(len(self.texts))
        rows[[*map(int, texts)]] = len(rows) + np.arange(len(texts))
        return replace(self, texts=Texts.of(self.texts, texts.values()).take(rows))

    def files_of(self, name: str) -> tuple[Location, Location]:
        return self.folder / f"{name}.parquet", self.folder / f"{name}.copy.parquet"

    def written(self, entry: int) -> "People":
        """Write the new rows as a part for this entry, and return the table that lists the part."""
        name = f"{entry:06}-{os.urandom(4).hex()}"
        self.folder.make_folder()
        self.folder.keep_from_others()
        content = _as_parquet(self.unwritten)
        for file in self.files_of(name):
            file.write(content)
        return replace(self, parts=(*self.parts, (name, len(self.unwritten))))

    def with_part(self, name: str, count: int) -> "People":
        """Return the table extended by the stored part of this name, which has `count` rows."""
        files = self.files_of(name)
        rows = next((own for own in map(_read, files) if own and len(own) == count), None)
        if rows is None:
            raise InputError(
                f"{files[0]}: this table of ids and its copy are both damaged or missing; restore "
                "one from a backup"
            )
        return People(self.folder, Texts.of(self.texts, rows), (*self.parts, (name, count)))

    def rewrite(self, entries: int) -> None:
        """Make the files hold these rows and no others. `entries` is the history's length."""
        first = 0
        for name, count in self.parts:
            rows, first = self.texts[first : first + count], first + count
            for file in self.files_of(name):
                if _read(file) != rows:
                    file.write(_as_parquet(rows))
        own = {file.path for name, _ in self.parts for file in self.files_of(name)}
        for name in self.folder.contents():  # a writer who was killed, or lost a race, leaves one
            if (self.folder / name).path not in own and name[:6] < f"{entries:06}":
                (self.folder / name).delete()


def _as_parquet(rows: Texts) -> pa.Buffer:
    content = pa.BufferOutputStream()
    pq.write_table(pa.table({"text": rows.arrow}), content, write_page_checksum=True)
    return content.getvalue()


def _read(file: Location) -> Texts | None:
    """Return the rows of a part's file, or None if it is missing or damaged."""
    content = pa.BufferReader(file.read() if file.exists() else b"")
    with suppress(pa.ArrowException, OSError, KeyError):
        return Texts.of(*pq.read_table(content, page_checksum_verification=True)["text"].chunks)
    return None
