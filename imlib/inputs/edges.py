"""Edge lists: rows become arcs between text ids, with a probability if the table gives one."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import NO
from imlib.inputs.columns import BOTH_ENDS, Kind
from imlib.inputs.conditions import RowCondition
from imlib.inputs.declaration import Declaration
from imlib.inputs.first_rows import ZERO
from imlib.inputs.formats import Part, open_parts, partition_keys
from imlib.inputs.guess.names import names_a_referrer, says_undirected
from imlib.inputs.rows import LEFT_OUT, NO_TIE, NOBODY_THERE, REFERRED, Rows, without_views
from imlib.inputs.table_titles import columns_titled
from imlib.messages import mention

NO_VALUE = r"NULL|null|None|NaN|nan|#?N/A|n/a|\\N"


@dataclass(frozen=True)
class Edges:
    """One batch of an edge list. A row marked `mutual` stands for both directions."""

    rows: Rows  # those that are arcs
    sources: pa.Array
    targets: pa.Array
    given: Array | None  # probabilities or weights
    mutual: Array | None
    lone: list[pa.Array]  # the users of the other rows
    tally: Counter[str]

    @classmethod
    def of(cls, rows: Rows, declared: Declaration) -> "Edges":
        lone, tally, missing = [], Counter[str](), declared.missing
        for condition in map(RowCondition.of, declared.conditions):
            if condition.role in rows.columns:  # or else it has chosen among partitions
                is_kept = condition.holds(rows, condition.role)
                tally[LEFT_OUT] += int((~is_kept).sum())
                rows = rows.where_true(is_kept)
        if missing is not None:
            gone = {end: _is_missing(rows.columns[end], missing) for end in BOTH_ENDS}
            if names_a_referrer(rows.titles.get("source", "")):
                gone["source"] |= _is_missing(rows.columns["source"], "")
            either = gone["source"] | gone["target"]
            lone += [rows.take(np.flatnonzero(either & ~gone[end])).ids(end) for end in BOTH_ENDS]
            rows, tally[NOBODY_THERE] = rows.take(np.flatnonzero(~either)), int(either.sum())
        targets = rows.ids("target")
        if names_a_referrer(rows.titles.get("source", "")):
            rows, tally[REFERRED] = _self_referred(rows, targets), len(rows)
        sources = rows.ids("source")
        given = rows.fractions("probability") if "probability" in rows.columns else None
        is_untied = _zeros(rows.columns["tie"]) if "tie" in rows.columns else np.zeros(0, bool)
        if "weight" in rows.columns:
            given = rows.amounts("weight")
            is_untied = (given == 0) | (is_untied if len(is_untied) else False)
        if is_untied.any():
            lone += [sources.filter(is_untied), targets.filter(is_untied)]
            kept, tally[NO_TIE] = np.flatnonzero(~is_untied), int(is_untied.sum())
            rows, sources, targets = rows.take(kept), sources.take(kept), targets.take(kept)
            given = None if given is None else given[kept]
        return cls(rows, sources, targets, given, _mutual(rows), lone, tally + rows.tally)


def _as_text(column: pa.Array) -> pa.Array | None:
    try:
        return pc.utf8_trim_whitespace(without_views(column).cast(pa.string()))
    except pa.ArrowException:  # if the column is needed, its own refusal follows
        return None


def _is_missing(column: pa.Array, missing: str) -> Array:
    is_null = np.asarray(pc.is_null(column, nan_is_null=True))
    text = _as_text(column)
    return (
        is_null
        if text is None
        else is_null | np.asarray(pc.fill_null(pc.equal(text, missing), False))
    )


def _zeros(column: pa.Array) -> Array:
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        return np.asarray(pc.fill_null(pc.equal(column.cast(pa.float64(), safe=False), 0), False))
    pattern = f"^({ZERO}|(?i:{NO.replace(' ', '|')}))$"
    return _where(column, lambda cells: pc.match_substring_regex(cells, pattern))


def _where(column: pa.Array, holds: Callable[[pa.Array], pa.Array]) -> Array:
    """Return `holds` for each cell, evaluated once for each distinct one."""
    text = _as_text(column)
    if text is None:
        return np.zeros(len(column), bool)
    coded = text.dictionary_encode()
    return np.asarray(pc.fill_null(holds(coded.dictionary).take(coded.indices), False))


def _mutual(rows: Rows) -> Array | None:
    """Return which rows Gephi's column Type calls undirected, or None without that column."""
    if "type" not in rows.columns:
        return None
    return _where(
        rows.columns["type"],
        lambda cells: pa.array([*map(says_undirected, cells.to_pylist())], pa.bool_()),
    )


def _self_referred(rows: Rows, users: pa.Array) -> Rows:
    """Return the rows with each missing referrer replaced by the user, who is thereby kept."""
    column = rows.columns["source"]
    is_missing = pc.is_null(column, nan_is_null=True)
    named = replace(rows, columns={"source": column.filter(pc.invert(is_missing))})
    if pa.types.is_floating(column.type):
        numbers = None if rows.numbers is None else rows.numbers[~np.asarray(is_missing)]
        texts = replace(named, numbers=numbers).ids("source")
    else:
        texts = named.text("source")
    texts = pc.replace_with_mask(users, pc.invert(is_missing), texts)
    texts = pc.if_else(pc.match_substring_regex(texts, f"^({NO_VALUE})?$"), users, texts)
    return replace(rows, columns=rows.columns | {"source": texts})


@dataclass(frozen=True)
class EdgeList:
    """An edge list that is opened but not yet read."""

    name: str
    parts: Sequence[Part]
    declared: Declaration

    @classmethod
    def open(cls, source: Any, kind: Kind) -> "EdgeList":
        name, parts = open_parts(source, kind)
        for condition in map(RowCondition.of, kind.declared.conditions):
            is_read = condition.role in parts[0].preview.roles
            if not is_read and not columns_titled(condition.title, partition_keys(source)):
                raise no_column_for(condition, name)
        return cls(name, parts, kind.declared)

    @property
    def has_probabilities(self) -> bool:
        return "probability" in self.parts[0].preview.roles

    @property
    def is_symmetric(self) -> bool:
        return self.parts[0].is_symmetric

    def batches(self) -> Iterator[Rows]:
        """Rows of arcs, and rows with the column `user` for those who may have none."""
        return (rows for part in self.parts for rows in part.batches())

    def conflict_error(self, source: str, target: str, undirected: bool) -> InputError:
        """Return the error for an arc with two probabilities, reading again to find their lines."""
        first: tuple[str, float] | None = None
        for rows in (rows for rows in self.batches() if "source" in rows.columns):
            edges = Edges.of(rows, self.declared)
            assert edges.given is not None
            ends = (edges.sources, edges.targets)
            forward, backward = (
                np.asarray(pc.and_(pc.equal(tails, source), pc.equal(heads, target)))
                for tails, heads in (ends, ends[::-1])
            )
            mutual = undirected or (False if edges.mutual is None else edges.mutual)
            for row in np.flatnonzero(forward | (backward & mutual)):
                found = edges.rows.where(int(row)), float(edges.given[row])
                first = first or found
                if found[1] != first[1]:
                    earlier = first[0].removeprefix(f"{rows.origin}, ")
                    return two_probabilities(found[0], source, target, found[1], first[1], earlier)
        return InputError(f"{self.name}: the file changed while it was read")


def no_column_for(condition: RowCondition, name: str) -> InputError:
    """Return the error for a condition whose column this export of the graph lacks."""
    return InputError(
        f"{name}: there is no column {quoted(condition.title)} for {mention('where')} "
        f"{quoted(condition)}"
    )


def two_probabilities(
    where: str, source: str, target: str, here: float, other: float, elsewhere: str
) -> InputError:
    return InputError(
        f"{where}: the arc {source!r} → {target!r} has probability {here}, "
        f"but {other} in {elsewhere}"
    )
