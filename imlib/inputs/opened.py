"""Any table but a graph, once it is opened: its titles, and the rows that count."""

import os
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.errors import UnsettledError, counted, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import Declaration
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.first_rows import FirstRows
from imlib.inputs.formats import Part, open_parts
from imlib.inputs.in_memory import InMemoryTable, is_frame
from imlib.inputs.layout import split_line
from imlib.inputs.line_items import doubts_on_line_items, refuse_line_items
from imlib.inputs.questions import ADVICE, MOST_COLUMNS, if_day_of_assignment, question
from imlib.inputs.rows import Rows, check_amounts_agree, tally_notes
from imlib.inputs.sieve import Sieve, Sifted, Survey
from imlib.inputs.table_titles import plain_title
from imlib.inputs.times import is_recent_date
from imlib.inputs.workbook import refuse_unsaved
from imlib.messages import mention
from imlib.storage import catalog
from imlib.storage.locations import Location, locate

HIDDEN = "hidden row"  # the title under which a sheet's hidden rows are asked about
_OR_CODES = (
    f"\n  If one holds the codes, give {mention('columns', 'code=TITLE')}: then only a code "
    "redeems."
)


@dataclass(frozen=True)
class SiftedPart:
    """A part, with its partition's keys and a sheet's hidden rows as further columns."""

    part: Part
    sieve: Sieve

    @property
    def size(self) -> int:
        return self.part.size

    def splits(self, size: int) -> list[range | None]:
        return self.part.splits(size)

    def batches(self, split: range | None = None) -> Iterator[Sifted]:
        preview = self.part.preview
        width = len(self.sieve.header) - len(preview.partition) - bool(preview.hidden)
        own = {str(column): column for column in self.sieve.needed if column < width} or {"0": 0}
        for rows in self.part.with_preview(replace(preview, roles=own)).batches(split):
            more = [pa.repeat(value, len(rows)) for value in preview.partition.values()]
            if preview.hidden and rows.numbers is not None:
                more.append(pa.array(np.where(np.isin(rows.numbers, preview.hidden), "yes", "no")))
            added = {str(column): cells for column, cells in enumerate(more, width)}
            if preview.is_sheet:
                refuse_unsaved(rows)
            yield self.sieve.sift(replace(rows, columns=rows.columns | added))


class Table:
    """An opened table. Its header is read at once, and its rows when they are asked for."""

    def __init__(self, argument: str, source: Any, kind: Kind) -> None:
        self.argument, self.kind, self.shared = argument, kind, set[str]()
        self.name = source if isinstance(source, str) else argument
        self.frame = catalog.frame_of(source) if catalog.is_spark_table(source) else None
        self._parts: list[Part] = []
        if self.frame is None:
            self.name, self._parts = open_parts(source, kind, argument)

    @property
    def is_in_memory(self) -> bool:
        return any(isinstance(part, InMemoryTable) for part in self._parts)

    @property
    def size(self) -> int:
        """Its size in bytes. That of a catalog table is not known, and counts as 0."""
        return sum(part.size for part in self._parts)

    def __repr__(self) -> str:
        return f"the table {self.name}"

    def declare(self, declared: Declaration) -> None:
        self.kind = self.kind.declaring(declared)

    @property
    def titles(self) -> list[str]:
        headers = [self._header(part.preview) for part in self._parts] or [self.frame_header]
        return list(dict.fromkeys(title for header in headers for title in header))

    @property
    def partition_keys(self) -> set[str]:
        return {key for part in self._parts for key in part.preview.partition}

    @property
    def frame_header(self) -> list[str]:
        return [] if self.frame is None else [*self.frame.columns]

    @property
    def has_header(self) -> bool:
        return not self._parts or not self._parts[0].preview.roles

    def _header(self, preview: FirstRows) -> list[str]:
        own = [*(preview.header or preview.implied_header)]
        own = [title if title else f"column {column + 1}" for column, title in enumerate(own)]
        return [*own, *preview.partition, *[HIDDEN] * bool(preview.hidden)]

    @property
    def sieve(self) -> Sieve:
        """The sieve of its first part. A catalog table is not collected for this."""
        return (
            self.parts[0].sieve
            if self._parts
            else Sieve.of(self.kind, self.frame_header, self.name)
        )

    @cached_property
    def parts(self) -> list[SiftedPart]:
        """Its parts, each with its sieve. A catalog table is collected on the driver for this."""
        if self.frame is not None:
            self._parts = open_parts(
                catalog.collected(self.frame, self.name), self.kind, self.name
            )[1]
        return [
            SiftedPart(part, Sieve.of(self.kind, self._header(g), part.name, dict(g.roles)))
            for part, g in ((part, part.preview) for part in self._parts)
        ]

    @cached_property
    def sifted(self) -> list[Sifted]:
        return [sifted for part in self.parts for sifted in part.batches()]

    def batches(self) -> list[Rows]:
        """The rows that count."""
        refuse_unsettled([self])
        return [sifted.rows for sifted in self.sifted]

    @cached_property
    def survey(self) -> Survey:
        """What the columns without a role hold. An engine that reads the table itself sets this."""
        return joined(sifted.survey for sifted in self.sifted)

    def notes(self, tally: Counter[str] | None = None) -> list[str]:
        """How the table was read. Asked for once all cells are read, unless `tally` counts them."""
        if tally is None:
            tally = sum((sifted.rows.tally for sifted in self.sifted), Counter[str]())
        check_amounts_agree(self.name, tally)
        sieve = self.sieve
        notes = [*(self._parts[0].notes if self._parts else ()), *tally_notes(tally)]
        notes += [
            f"Column {quoted(sieve.header[column])} is read as the {role}."
            for role, column in sieve.roles.items()
            if plain_title(sieve.header[column]) != plain_title(role.removeprefix("at "))
        ]
        if sieve.conditions:
            notes.append(
                f"{mention('where')} keeps {self.survey.kept:,} of "
                f"{counted(self.survey.rows, 'row')}."
            )
        return [f"{self.name}: {note}" for note in notes]

    @property
    def doubts(self) -> list[str]:
        doubts = [doubt for part in self._parts for doubt in part.preview.doubts]
        if self.survey.rows and not self.survey.kept:
            conditions = " and ".join(map(quoted, self.kind.declared.conditions))
            doubts.append(
                f"{self.name}: no row meets {conditions}. Is that spelled as in the table?"
            )
        return list(dict.fromkeys([*doubts, *doubts_on_line_items(self.survey.line_items)]))

    @property
    def doubtful_title(self) -> str | None:
        """The first cell of a lone column, if it is unlike the others but is no known title."""
        return self._parts[0].preview.doubtful_title if self._parts else None

    def passed_over(self) -> dict[str, str]:
        """The cells of titles and comments that stand where a user would, and where."""
        found: dict[str, str] = {}
        for each in self.parts:
            part, column = each.part, each.sieve.roles["user"]
            if not isinstance(part, DelimitedFile):
                if self.kind.protects and part.preview.header:  # pandas takes any first row for one
                    found[part.preview.header[column]] = f"{part.name}, the header"
                continue
            is_header_meant = part.header and not self.kind.protects
            lines = [*part.layout.above[: -1 if is_header_meant else None]]
            lines += [
                line for s in self.sifted if s.rows.origin == part.name for line in s.rows.comments
            ]
            if self.kind.protects and not part.header:  # beside a user may stand another
                found |= {cell: part.name for cells in part.preview.rows for cell in cells[1:]}
            for number, text in lines:
                cells = split_line(text, part.layout.separator)
                own = cells[column : column + 1] or cells[:1]
                found |= dict.fromkeys(own, f"{part.name}, line {number}")
        return found


def joined(surveys: Iterable[Survey]) -> Survey:
    total = Survey()
    for survey in surveys:
        total += survey
    return total


def refuse_unsettled(tables: Sequence[Table]) -> None:
    """Raise one error that asks about the unsettled columns of all these tables, if any."""
    if asked := [table for table in tables if table.survey.unsettled]:
        most = max(1, MOST_COLUMNS // len(asked))
        raise UnsettledError("\n".join([*(_question(table, most) for table in asked), ADVICE]))
    for table in tables:
        refuse_line_items(table.argument, table.survey.line_items)


def _question(table: Table, most: int) -> str:
    keys, is_about_consent = table.partition_keys, table.kind.heeds_opt_outs
    columns = [replace(c, is_partition_key=c.title in keys) for c in table.survey.unsettled]
    lines = question(table.name, table.argument, columns, table.shared, is_about_consent, most)
    if table.argument == "assigned" and "time" not in table.parts[0].sieve.roles:
        dated = [column.title for column in columns if any(map(is_recent_date, column.shown))]
        lines += "".join(f"\n  {if_day_of_assignment(title)}" for title in dated[:1])
    lacks_codes = table.argument == "redeemed" and "code" not in table.parts[0].sieve.roles
    return lines + _OR_CODES * lacks_codes


def is_table(given: Any) -> bool:
    """Return whether this is a path, a frame or a table. Text is not, since it may be a user."""
    is_file = isinstance(given, os.PathLike | Location | Table)
    return is_file or catalog.is_spark_table(given) or is_frame(given)


def text_as_path(given: Any) -> Any:
    """Return text as a location, for an argument that is a table far more often than a list."""
    return locate(given) if isinstance(given, str) and not catalog.is_spark_table(given) else given
