"""The one step between an entry as a campaign holds it, by id, and as the chain does, by number."""

from dataclasses import dataclass, replace
from typing import Any

from imlib.journal.entries import erasure_of
from imlib.journal.people import People
from imlib.journal.private import Entry, with_private
from imlib.model.erasure import Erasure

_NOTE = "\n"  # begins a note's row. No id that a file can hold does


@dataclass(frozen=True)
class Mapper:
    people: People
    erasure: Erasure | None = None

    def knowing(self, stored: Entry) -> "Mapper":
        """With the rows that this entry of the chain has added, and those that it has erased."""
        people = self.people.with_part(*stored["people"]) if "people" in stored else self.people
        people = people.replacing(stored["erases"]) if stored.get("erases") else people
        return replace(self, people=people)

    def by_id(self, stored: Entry) -> tuple["Mapper", Entry]:
        def of_notes(numbers: list[Any]) -> list[str]:
            return [text.removeprefix(_NOTE) for text in self.people.texts_of(numbers)]

        entry = with_private(stored, self.people.texts_of, of_notes)
        return replace(self, erasure=erasure_of(entry.get("events", ()), self.erasure)), entry

    def by_number(self, entry: Entry, number: int) -> tuple["Mapper", Entry]:
        """Writes the rows that the entry adds. No id that is erased gets one, whoever names it."""
        erasure, people, added = erasure_of(entry.get("events", ()), self.erasure), self.people, {}
        if erasure and erasure is not self.erasure:
            rows = enumerate(people.texts.to_pylist())
            added["erases"] = {
                str(n): new for n, old in rows if (new := _kept(old, erasure)) != old
            }
            people = people.replacing(added["erases"])

        def of_ids(texts: list[Any]) -> list[Any]:
            nonlocal people
            if erasure:
                kept = {text: _kept(text, erasure) for text in people.lacking(texts)}
                texts = [kept.get(text, text) for text in texts]
            people = people.including(people.lacking(texts))
            return people.numbers_of(texts)

        stored = (
            with_private(entry, of_ids, lambda notes: of_ids([_NOTE + n for n in notes])) | added
        )
        if len(people.unwritten):
            people = people.written(number)
            stored["people"] = [*people.parts[-1]]
        return Mapper(people, erasure), stored


def _kept(text: str, erasure: Erasure) -> str:
    if text.startswith(_NOTE):
        return _NOTE + erasure.note_for(text.removeprefix(_NOTE))
    return erasure.id_for(text)
