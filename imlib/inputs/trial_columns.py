"""The columns of a trial's table that may show how its arms were dealt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.opened import Table
from imlib.inputs.row_dates import dates_title, holds_dates
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import HARMLESS, plain_title

# These only name a row or a person, even where a file that is sorted by arm numbers its rows.
_NAMES = (HARMLESS - {"segment", "curve", "group", "value"}) | {"column1"}
_OF_THE_DESIGN = {"stratum", "cluster"}
FEW_ROWS = 0.05  # so small a share of rows with a date, or without one, is taken for slips


@dataclass(frozen=True)
class TrialColumns:
    """Cells as text, with a row for each user of the trial."""

    name: str
    argument: str
    strata: pa.Array | None
    clusters: pa.Array | None
    others: Mapping[str, pa.Array]  # by title
    dates_title: str | None  # that of `others` which says when each user was assigned
    batches: Sequence[Rows]
    rows: Array  # each user's row among all those of `batches`, or -1 for none

    @classmethod
    def of(cls, table: Table, batches: Sequence[Rows]) -> "TrialColumns":
        sieve = table.parts[0].sieve
        titles = [sieve.header[column] for column in sieve.undeclared]
        dated = sieve.header[sieve.roles["send_on"]] if "send_on" in sieve.roles else None
        if table.kind.is_dated:
            dated = dates_title_of(table, batches)
        if dated in {sieve.header[sieve.roles[r]] for r in sieve.roles.keys() & _OF_THE_DESIGN}:
            dated = None

        def of_role(role: str) -> pa.Array | None:
            if role not in sieve.roles:
                return None
            title = sieve.header[sieve.roles[role]]
            cells = cells_under(batches, title)
            are_days = role == "stratum" and any(holds_dates(rows, title) for rows in batches)
            # A few rows without a date are a stratum of their own.
            if not are_days or np.asarray(pc.equal(cells, "")).mean() > FEW_ROWS:
                for rows in batches:
                    rows.refuse_any(pa.array(~rows.is_filled(role)), role, "is empty")
            return cells

        others = {t: cells_under(batches, t) for t in titles if plain_title(t) not in _NAMES}
        others |= {} if dated is None else {dated: cells_under(batches, dated)}
        strata, clusters = of_role("stratum"), of_role("cluster")
        numbers = np.arange(sum(map(len, batches)))
        return cls(table.name, table.argument, strata, clusters, others, dated, batches, numbers)

    def where(self, user: int) -> str:
        """The file and the line of this user's row, or the file alone if they have none."""
        row = int(self.rows[user])
        for rows in self.batches:
            if 0 <= row < len(rows):
                return rows.where(row)
            row -= len(rows)
        return self.name

    def take(self, rows: Array) -> "TrialColumns":
        """Return the columns of these rows. A row of -1 gets empty cells."""
        chosen = pa.array(rows, pa.int64(), rows < 0)

        def taken(cells: pa.Array | None) -> pa.Array | None:
            return None if cells is None else cells.take(chosen).fill_null("")

        return replace(
            self,
            strata=taken(self.strata),
            clusters=taken(self.clusters),
            others={title: taken(cells) for title, cells in self.others.items()},
            rows=np.append(self.rows, -1)[rows],
        )


def dates_title_of(table: Table, batches: Sequence[Rows]) -> str | None:
    """The title of the table's dates. Its first batches may have none, if it is sorted by arm."""
    titles = (dates_title(rows, table.kind.declared.ignored) for rows in batches)
    return next((title for title in titles if title is not None), None)


def cells_under(batches: Sequence[Rows], title: str) -> pa.Array:
    """A column of all batches. The parts of a folder may order their columns differently."""
    for rows in (rows for rows in batches if title not in rows.titles.values()):
        raise InputError(f"{rows.origin}: there is no column {quoted(title)}, as in other parts")
    return pa.concat_arrays(
        [pa.array([], pa.string()), *(rows.shown(rows.titled(title)) for rows in batches)]
    )
