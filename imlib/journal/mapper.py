"""The one step between an entry as a campaign holds it, by id, and as the chain does, by number."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.journal.entries import erasure_of
from imlib.journal.people import People
from imlib.journal.private import Entry, with_private
from imlib.model.erasure import Erasure
from imlib.texts import Texts

_NOTE = "\n"  # begins a note's row. No id that a file can hold does


@dataclass(frozen=True)
class Mapper:
    people: People
    erasure: Erasure | None = None

    def knowing(self, stored: Entry) -> "Mapper":
        """Return the mapper after this stored entry's additions to, and erasures of, the ids."""
        people = self.people.with_part(*stored["people"]) if "people" in stored else self.people
        people = people.replacing(stored["erases"]) if stored.get("erases") else people
        return replace(self, people=people)

    def by_id(self, stored: Entry) -> tuple["Mapper", Entry]:
        """Return the updated mapper, and the stored entry with ids in place of row numbers."""

        def of_notes(numbers: Sequence[Any]) -> list[str]:
            return [text.removeprefix(_NOTE) for text in self.people.texts_of(numbers)]

        entry = with_private(stored, self.people.texts_of, of_notes)
        return replace(self, erasure=erasure_of(entry.get("events", ()), self.erasure)), entry

    def by_number(self, entry: Entry, number: int) -> tuple["Mapper", Entry]:
        """Return the updated mapper, and the entry with row numbers in place of ids.

        New ids are written to the table of ids first. An erased id is never written again.
        """
        erasure, people, added = erasure_of(entry.get("events", ()), self.erasure), self.people, {}
        if erasure and erasure is not self.erasure:
            rows = enumerate(people.texts)
            added["erases"] = {
                str(n): new for n, old in rows if (new := _without_erased_ids(old, erasure)) != old
            }
            people = people.replacing(added["erases"])

        def of_ids(given: Sequence[Any]) -> list[Any]:
            nonlocal people
            texts = Texts.of(given)
            rows = people.texts.rows_of(texts)
            new = texts.take(np.flatnonzero(rows < 0))
            if erasure:
                new = Texts.of(text and _without_erased_ids(text, erasure) for text in new)
            people = people.including(new)
            rows[rows < 0] = people.texts.rows_of(new)
            return pa.array(rows, mask=rows < 0).to_pylist()

        stored = (
            with_private(entry, of_ids, lambda notes: of_ids([_NOTE + n for n in notes])) | added
        )
        if len(people.unwritten):
            people = people.written(number)
            stored["people"] = [*people.parts[-1]]
        return Mapper(people, erasure), stored


def _without_erased_ids(text: str, erasure: Erasure) -> str:
    """Return an id or a note as it may be stored, with pseudonyms for those who are erased."""
    if text.startswith(_NOTE):
        return _NOTE + erasure.note_for(text.removeprefix(_NOTE))
    return erasure.id_for(text)
