"""Any table but a graph: whether an argument is one, what is declared of it, and its rows."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from imlib.errors import InputError
from imlib.inputs.columns import CONTACTS, Kind
from imlib.inputs.declaration import Declaration
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.formats import Declared, open_parts
from imlib.inputs.in_memory import is_frame
from imlib.inputs.layout import split_line
from imlib.inputs.rows import Rows, tally_doubts, tally_notes
from imlib.storage.catalog import is_spark_table
from imlib.storage.locations import Location, locate

_TABLES = (
    *("accessible", "adopted", "agent_curves", "answers", "candidates", "codes", "contacts"),
    *("curve_points", "curves", "customers", "exclude", "groups", "introduced", "log", "offers"),
    *("opted_out", "redeemed", "values"),
)


class Table:
    """A table that is opened. Its `notes` are complete once all rows are read."""

    def __init__(self, source: Any, kind: Kind, frame_name: str = "the table") -> None:
        self.name, self._parts = open_parts(source, kind, frame_name)
        self._tally: Counter[str] = Counter()
        self._comments: list[tuple[str, str]] = []

    def batches(self, doubts: list[str] | None = None) -> Iterator[Rows]:
        """After the last, the table's doubts are added to `doubts`."""
        for rows in (rows for part in self._parts for rows in part.batches()):
            yield rows
            self._tally += rows.tally
            self._comments += [(text, f"{rows.origin}, line {n}") for n, text in rows.comments]
        if doubts is not None:
            doubts += self.doubts

    @property
    def notes(self) -> list[str]:
        return [f"{self.name}: {n}" for n in (*self._parts[0].notes, *tally_notes(self._tally))]

    @property
    def doubts(self) -> list[str]:
        own = (doubt for part in self._parts for doubt in part.glance.doubts)
        return [*own, *tally_doubts(self.name, self._tally)]

    @property
    def header(self) -> tuple[str, ...]:
        return self._parts[0].glance.header

    @property
    def user_title(self) -> str | None:
        return self.header[self._parts[0].glance.roles["user"]] if self.header else None

    def passed_over(self) -> dict[str, str]:
        """The cells of headers, titles and comments that stand where a user would, and where."""
        lines, found = list(self._comments), {}
        for part in self._parts:
            if isinstance(part, DelimitedFile):
                lines += [(text, f"{part.name}, line {n}") for n, text in part.layout.above]
            elif self.user_title not in (None, "0"):  # pandas numbers columns that have no name
                found[str(self.user_title)] = f"{part.name}, the header"
        first = self._parts[0]
        if isinstance(first, DelimitedFile):
            for text, where in lines:
                cells, column = split_line(text, first.layout.separator), first.roles["user"]
                found |= dict.fromkeys(cells[column : column + 1] or cells[:1], where)
        return found


def is_table(given: Any) -> bool:
    """Text is no path here: it would be too easy to mistake for a user."""
    is_file = isinstance(given, os.PathLike | Location | Declared)
    return is_file or is_spark_table(given) or is_frame(given)


def text_as_path(given: Any) -> Any:
    """For an argument that is a table far more often than a list."""
    return locate(given) if isinstance(given, str) and not is_spark_table(given) else given


def with_declared(arguments: Mapping[str, Any], text_is_path: bool = False) -> dict[str, Any]:
    """A call's arguments, in which each list carries the call's `encoding` and `user_column`."""
    encoding, user_column = arguments.get("encoding"), arguments.get("user_column")
    if encoding is None and user_column is None:
        return dict(arguments)
    declaration, sources = Declaration(encoding=encoding, user_column=user_column), []

    def marked(given: Any) -> Any:
        if isinstance(given, list | tuple) and any(map(is_table, given)):
            return [*map(marked, given)]
        given = text_as_path(given) if text_is_path else given
        if not is_table(given) or isinstance(given, Declared):
            return given
        given = given.read_all() if isinstance(given, pa.RecordBatchReader) else given
        sources.append(Declared(given, declaration))
        return sources[-1]

    found = {name: marked(each) if name in _TABLES else each for name, each in arguments.items()}
    refusals = []
    for source in sources if user_column is not None else ():
        try:
            open_parts(source, CONTACTS.choosing(user=user_column))
            return found
        except InputError as refusal:
            refusals.append(refusal)
    if user_column is not None:  # no list has it, so it is a slip
        raise [*refusals, InputError("--user-column does not apply without a list of users")][0]
    return found
