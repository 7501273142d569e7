"""Edge lists: rows become arcs between text ids, with a probability if the table gives one."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind, names_a_referrer
from imlib.inputs.formats import Part, open_parts
from imlib.inputs.rows import Rows, tally_notes

_NOBODY = r"NULL|null|None|NaN|nan|#?N/A|n/a|\\N"
_NO_ID = rf"^({_NOBODY}|#(REF!|VALUE!|NAME\?|DIV/0!|NUM!|NULL!))$"


@dataclass(frozen=True)
class Edges:
    """One batch of an edge list. A row marked `mutual` stands for both directions."""

    sources: pa.Array
    targets: pa.Array
    given: Array | None  # probabilities or weights
    mutual: Array | None

    @classmethod
    def of(cls, rows: Rows) -> "Edges":
        mutual = None
        kinds = rows.columns.get("type")  # Gephi's column
        if kinds is not None and "string" in str(kinds.type) and not kinds.type.num_fields:
            spelled = pc.utf8_lower(pc.utf8_trim_whitespace(kinds.cast(pa.string())))
            mutual = np.asarray(pc.fill_null(pc.equal(spelled, "undirected"), False))
        given = rows.fractions("probability") if "probability" in rows.columns else None
        if "weight" in rows.columns:
            given = rows.amounts("weight")
        targets = rows.ids("target")
        if names_a_referrer(rows.titles.get("source", "")):
            rows = _self_referred(rows, targets)
        return cls(rows.ids("source"), targets, given, mutual)


def _self_referred(rows: Rows, users: pa.Array) -> Rows:
    """Whoever came without a referrer becomes their own, so that the row keeps them as a user."""
    column = rows.columns["source"]
    is_missing = pc.is_null(column, nan_is_null=True)
    named = replace(rows, columns={"source": column.filter(pc.invert(is_missing))})
    if pa.types.is_floating(column.type):
        numbers = None if rows.numbers is None else rows.numbers[~np.asarray(is_missing)]
        texts = replace(named, numbers=numbers).ids("source")
    else:
        texts = named.text("source")
    texts = pc.replace_with_mask(users, pc.invert(is_missing), texts)
    texts = pc.if_else(pc.match_substring_regex(texts, f"^({_NOBODY})?$"), users, texts)
    return replace(rows, columns=rows.columns | {"source": texts})


@dataclass(frozen=True)
class IdCensus:
    """Notices ids that are not whole numbers among ids that are: a total row, NaN, or 7.0 for 7."""

    whole: int = 0
    pointed: int = 0
    other: int = 0
    examples: tuple[str, ...] = ()
    errors: tuple[str, ...] = ()  # missing values, and failed formulas

    @classmethod
    def of(cls, ids: pa.Array) -> "IdCensus":
        odd = ids.filter(pc.invert(pc.ascii_is_decimal(ids)))
        odd = odd.filter(pc.invert(pc.match_substring_regex(odd, r"^-\d+$")))
        pointed = (
            pc.sum(pc.match_substring_regex(odd, r"^-?\d+([.,]0+|([.,\pZ]\d{3})+)$")).as_py() or 0
        )
        errors = odd.filter(pc.match_substring_regex(odd, _NO_ID))
        examples = (tuple(some[:3].to_pylist()) for some in (odd, errors))
        return cls(len(ids) - len(odd), pointed, len(odd) - pointed, *examples)

    def __add__(self, later: "IdCensus") -> "IdCensus":
        return IdCensus(
            self.whole + later.whole,
            self.pointed + later.pointed,
            self.other + later.other,
            (self.examples + later.examples)[:3],
            (self.errors + later.errors)[:3],
        )

    def doubts(self, name: str) -> list[str]:
        if self.errors:
            odd = quoted(self.errors[0])
            return [f"{name} has {odd} as a user. Is that a missing value or a failed formula?"]
        if not (self.whole and self.pointed) and not 0 < 3 * self.other <= self.whole:
            return []
        return [
            f"{name} has ids that are whole numbers, and {self.pointed + self.other:,} that are "
            f"not, such as {', '.join(map(quoted, self.examples))}. Each spelling is its own user."
        ]


@dataclass(frozen=True)
class EdgeList:
    """An edge list that is opened but not yet read."""

    name: str
    parts: Sequence[Part]

    @classmethod
    def open(cls, source: Any, kind: Kind) -> "EdgeList":
        return cls(*open_parts(source, kind))

    @property
    def has_probabilities(self) -> bool:
        return "probability" in self.parts[0].roles

    @property
    def is_symmetric(self) -> bool:
        return self.parts[0].is_symmetric

    def _comment(self, pattern: str) -> re.Match[str] | None:
        matches = (re.match(pattern, comment) for comment in self.parts[0].comments)
        return next(filter(None, matches), None)

    def batches(self) -> Iterator[Rows]:
        """Rows of arcs, and rows with the column `user` for those who may have none."""
        return (rows for part in self.parts for rows in part.batches())

    def notes(self, tally: Counter[str]) -> list[str]:
        return [*self.parts[0].notes, *tally_notes(tally)]

    def doubts(self, rows: int, undirected: bool) -> list[str]:
        """Where a SNAP file's own comments disagree with how it was read."""
        doubts = []
        if not undirected and self._comment(r"#\s*Undirected graph"):
            doubts.append(
                f"{self.name} calls itself undirected, but was read as directed. "
                "Add --undirected unless it lists both directions."
            )
        counts = self._comment(r"#\s*Nodes:\s*\d+\s+Edges:\s*(\d+)")
        if counts and rows < int(counts[1]):
            doubts.append(
                f"{self.name} announces {int(counts[1]):,} edges but has {rows:,} rows. "
                "Is it cut off?"
            )
        return doubts

    def refuse_conflict(self, source: str, target: str, undirected: bool) -> InputError:
        """The message for an arc that has two probabilities. Reads again to find their lines."""
        first: tuple[str, float] | None = None
        for rows in (rows for rows in self.batches() if "source" in rows.columns):
            edges = Edges.of(rows)
            assert edges.given is not None
            ends = (edges.sources, edges.targets)
            forward, backward = (
                np.asarray(pc.and_(pc.equal(tails, source), pc.equal(heads, target)))
                for tails, heads in (ends, ends[::-1])
            )
            mutual = undirected or (False if edges.mutual is None else edges.mutual)
            for row in np.flatnonzero(forward | (backward & mutual)):
                found = rows.where(int(row)), float(edges.given[row])
                first = first or found
                if found[1] != first[1]:
                    earlier = first[0].removeprefix(f"{rows.origin}, ")
                    return two_probabilities(found[0], source, target, found[1], first[1], earlier)
        return InputError(f"{self.name}: the file changed while it was read")


def two_probabilities(
    where: str, source: str, target: str, here: float, other: float, elsewhere: str
) -> InputError:
    return InputError(
        f"{where}: the arc {source!r} → {target!r} has probability {here}, "
        f"but {other} in {elsewhere}"
    )
