"""Where an entry holds what is private: ids, and notes that may quote one."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from imlib.inputs.score_table import ScoreTable
from imlib.journal.entries import fields_with_users
from imlib.records import fingerprint
from imlib.request.habits import Habits
from imlib.request.request import TABLES
from imlib.texts import Texts

Entry = dict[str, Any]
Change = Callable[[Sequence[Any]], Sequence[Any]]

BY_USER = (*TABLES, "held")  # the request's lists of users, and its mappings by user


def with_private(entry: Entry, of_ids: Change, of_notes: Change) -> Entry:
    """Return the entry with `of_ids` applied to its lists of ids, and `of_notes` to its notes."""
    entry = dict(entry)
    for key in entry.keys() & {"problem", "changes"}:
        entry[key] = {n: _of_option(n, own, of_ids, of_notes) for n, own in entry[key].items()}
    for key in entry.keys() & {"steps", "events", "earlier"}:
        entry[key] = [with_private(each, of_ids, of_notes) for each in entry[key]]
    for key in entry.keys() & {"restated", "forecast"}:
        entry[key] = with_private(entry[key], of_ids, of_notes)
    for key in entry.keys() & {"problem_notes", "read", "notes"}:
        entry[key] = of_notes(entry[key])
    for key in fields_with_users(entry) if "event" in entry else ():
        entry[key] = of_ids(entry[key])
    return entry


def _of_option(name: str, value: Any, of_ids: Change, of_notes: Change) -> Any:
    if isinstance(value, ScoreTable | Habits):
        return replace(value, users=Texts.of(of_ids(value.users)))
    if name == "fit" and value:
        return fit_with_private(value, of_ids, of_notes)
    if name in BY_USER and isinstance(value, Mapping):
        return dict(zip(map(str, of_ids([*value])), value.values(), strict=True))
    return of_ids(value) if name in BY_USER and value is not None else value


def fit_with_private(record: Entry, of_ids: Change, of_notes: Change) -> Entry:
    """Return a stored fit with its ids and notes changed as by `with_private`, and a new hash."""
    body, draws = dict(record["fit"]), dict(record["fit"]["draws"])
    for key in draws.keys() & {"segments", "members"}:
        draws[key] = {name: [*of_ids(users)] for name, users in draws[key].items()}
    body |= {"notes": of_notes(body["notes"]), "draws": draws}
    return record | {"fit": body, "sha256": fingerprint(body)}
