"""Scores, habits and long tables of users, which a history keeps as Parquet, named by hash."""

import hashlib
import json
from collections.abc import Callable, Iterable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.inputs.score_table import ScoreTable
from imlib.journal.private import BY_USER
from imlib.request.habits import Habits
from imlib.storage.locations import Location

_LONG = 10_000  # rows


class LargeTables:
    """The folder of tables. Each is written twice, before the entry that refers to it."""

    def __init__(self, folder: Location) -> None:
        self._folder = folder

    def stored(self, entry: dict[str, Any]) -> dict[str, Any]:
        """Write the entry's large tables, and return it with references in their place."""
        return _with_each_argument(entry, self._written)

    def loaded(self, entry: dict[str, Any]) -> dict[str, Any]:
        """Return the entry with each reference replaced by its table."""
        return _with_each_argument(entry, self._read)

    def without_tables(self, entry: dict[str, Any]) -> dict[str, Any]:
        """Return the entry with None for each table of users, long or short, and for the fit."""
        dropped = (*BY_USER, "scores", "orders", "fit", "default_value", "basket")
        return _with_each_argument(entry, lambda name, value: None if name in dropped else value)

    def keep_only(self, entries: Iterable[dict[str, Any]]) -> None:
        """Delete the tables that none of these entries names."""
        named = json.dumps([*entries])
        for name in self._folder.contents():
            if name.partition(".")[0] not in named:
                (self._folder / name).delete()

    def _files(self, sha256: str) -> tuple[Location, Location]:
        return self._folder / f"{sha256}.parquet", self._folder / f"{sha256}.copy.parquet"

    def _written(self, name: str, value: Any) -> Any:
        more = {}
        if isinstance(value, ScoreTable):
            table, more = value.as_arrow(), {"name": value.name, "is_fitted": value.is_fitted}
        elif isinstance(value, Habits):
            table, more = value.as_arrow(), value.facts
        elif name in BY_USER and value is not None and len(value) > _LONG:
            values = {"value": [*value.values()]} if isinstance(value, dict) else {}
            table = pa.table({"user": [*value], **values})
        else:
            return value
        pq.write_table(table, content := pa.BufferOutputStream())
        sha256 = hashlib.sha256(written := content.getvalue()).hexdigest()
        self._folder.make_folder()
        self._folder.keep_from_others()
        for file in self._files(sha256):
            file.write(written)
        return [{"parquet": sha256, **more}]  # no real value is a dict in a list

    def _read(self, name: str, value: Any) -> Any:
        if not (isinstance(value, list) and value and isinstance(value[0], dict)):
            return value
        reference, files = value[0], self._files(value[0]["parquet"])
        for content in (file.read() for file in files if file.exists()):
            if hashlib.sha256(content).hexdigest() == reference["parquet"]:
                return _as_argument(name, pq.read_table(pa.BufferReader(content)), reference)
        raise InputError(
            f"{files[0]}: this table and its copy are both damaged or missing; restore one from a "
            "backup"
        )


def _as_argument(name: str, table: pa.Table, reference: dict[str, Any]) -> Any:
    if name == "scores":
        return ScoreTable.of_arrow(reference["name"], table, reference["is_fitted"])
    if name == "orders":
        return Habits.of_arrow(table, reference)
    if table.num_columns == 1 and table["user"].type == pa.int64() and not table["user"].null_count:
        return table["user"].to_numpy()  # rows in the table of ids
    users = table["user"].to_pylist()
    if table.num_columns == 1:
        return users
    return dict(zip(users, table["value"].to_pylist(), strict=True))


def _with_each_argument(entry: dict[str, Any], change: Callable[[str, Any], Any]) -> dict[str, Any]:
    """Return the entry with `change` applied to each argument of the problem in it.

    The first entry holds all the arguments, and an amendment holds some.
    """
    entry = dict(entry)
    for key in entry.keys() & {"problem", "changes"}:
        entry[key] = {name: change(name, value) for name, value in entry[key].items()}
    for key in entry.keys() & {"steps", "events"}:
        entry[key] = [_with_each_argument(each, change) for each in entry[key]]
    if "restated" in entry:
        entry["restated"] = _with_each_argument(entry["restated"], change)
    return entry
