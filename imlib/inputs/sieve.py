"""The one rule for a table's columns: each has a role, is settled, is harmless or is asked about.

A table is sifted a batch at a time, on the driver or on executors. Only all batches together can
show that a column is harmless, so each brings a `Survey`, and these add up.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import OPT_OUT
from imlib.inputs.columns import ASKED, DROPPED, KINDS, Kind, Meaning, titles
from imlib.inputs.conditions import RowCondition
from imlib.inputs.declaration import EVERY_OTHER
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import (
    HARMLESS,
    TIME_TITLES,
    columns_titled,
    plain_title,
    roles_of,
)

FEW = 20  # so many distinct values, or fewer, may be kinds of row
_SHOWN = 5
_SAMPLE = 1000  # rows, in which a varied column shows that it is

_HARMLESS_IF_FILLED = {"discount", *TIME_TITLES}
_FREE_TEXT = ("status", "notes")
_KNOWN_ELSEWHERE = {title for kind in KINDS.values() for title in kind.known}
# A header with all the titles of one of these is that of a table which imlib wrote.
_OWN_MARKS = ({"usercheck"}, {"round", "stage", "via", "cost"}, {"chance", "low", "high"})
_OWN = {
    *("round", "stage", "discount", "via", "chance", "gain", "cost", "offer", "offerid", "code"),
    *("usercheck", "accepted", "fate", "reserved", "exposed", "campaign", "imlibkey", "sendto"),
    *("low", "high", "offers", "amount", "sendon", "expires"),
}

_NEGATIVE = r"^(?:\D{0,4}[\s'\p{Sc}])?(?:[-−(]\D{0,4}\d[\d.,'\x{2019}\pZ]*|\d[\d.,]*-)\D{0,5}$"
_ZERO = r"^(?:\D{0,3}[\s\p{Sc}])?0[0[:punct:]\s]*\D{0,4}$"
_NEVER = r"^(?:0001|1899|1900|1970|9999)-(?:01-01|12-3[01])|^0?1.0?1.(?:0001|1900|1970)\b"
_SAYS_NO = rf"{_NEGATIVE}|^(?i:no|false)$|(?:{OPT_OUT})"
_GAP = rf"^[[:punct:]\s–—]*$|{_ZERO}|{_NEVER}|^(?i:null|none|nan|nat|#?n/?a|\\N)$"
# With a year in any language's dates, or as 31.03.26, 20260331 or seconds since 1970.
_DATE = r"\b20\d\d\D+\d|[\s/.-]20\d\d\b|^\d\d?[/.-]\d\d?[/.-]\d\d$|^(20\d{6}|[12]\d{9}(\d{3})?)$"


@dataclass
class Survey:
    """What the columns without a role hold, by title."""

    values: dict[str, Counter[str]] = field(default_factory=dict)  # the commonest
    marking: dict[str, str] = field(default_factory=dict)  # a cell that may rule its row out
    must_vary: set[str] = field(default_factory=set)
    rows: int = 0
    kept: int = 0  # by --where

    def __iadd__(self, other: "Survey") -> "Survey":
        for title, counts in other.values.items():
            self.values.setdefault(title, Counter()).update(counts)
        self.marking |= other.marking
        self.must_vary |= other.must_vary
        self.rows, self.kept = self.rows + other.rows, self.kept + other.kept
        return self

    @property
    def unsettled(self) -> dict[str, dict[str, int]]:
        """Each column that has to be asked about, with the values to show."""
        return {
            title: dict(counts.most_common(_SHOWN))
            | ({cell: counts[cell]} if (cell := self.marking.get(title)) is not None else {})
            for title, counts in self.values.items()
            if title in self.marking or (title in self.must_vary and 0 < len(counts) <= FEW)
        }


@dataclass(frozen=True)
class Sifted:
    rows: Rows  # those that count. They have a column for each role, and the others by number
    left_out: Rows  # by --where
    denied: dict[str, Rows]  # those to which a known column says no, by its title
    survey: Survey


@dataclass(frozen=True)
class Sieve:
    """What becomes of each column of one header. Columns go by their number."""

    kind: Kind
    header: Sequence[str]
    roles: dict[str, int]
    conditions: list[tuple[int, RowCondition]]
    known: dict[int, Meaning]
    open: list[int]  # neither a role nor a flag settles them

    @classmethod
    def of(
        cls, kind: Kind, header: Sequence[str], where: str, roles: dict[str, int] | None = None
    ) -> "Sieve":
        """`roles` are for a table that has no titles of its own."""
        roles, declared = roles or roles_of(kind, header, where), kind.declared
        conditions = []
        for condition in map(RowCondition.of, declared.conditions):
            columns = columns_titled(condition.title, header)
            if len(columns) > 1:
                raise InputError(f"{where}: two columns are titled {quoted(condition.title)}")
            conditions += [(column, condition) for column in columns]
        named = {c for title in declared.ignored for c in columns_titled(title, header)}
        named |= {*roles.values()}
        plain = [plain_title(title) for title in header]
        known = {c: kind.known[t] for c, t in enumerate(plain) if t in kind.known}
        known = {column: meaning for column, meaning in known.items() if column not in named}
        is_own = any(mark <= {*plain} for mark in _OWN_MARKS)
        named |= {c for c, title in enumerate(plain) if is_own and title in _OWN and c not in known}
        named |= {column for column, _ in conditions}
        others: Iterable[int] = range(len(header)) if kind.asks else known if kind.protects else ()
        if EVERY_OTHER in declared.ignored:  # a yes or no that imlib cannot read is still asked
            others = [
                c
                for c in others
                if c in known and plain[c] not in _FREE_TEXT and not kind.is_taken_whole
            ]
        return cls(kind, header, roles, conditions, known, [c for c in others if c not in named])

    @property
    def needed(self) -> list[int]:
        is_joined = self.kind.is_of_contacts and not self.kind.asks  # to the offers
        if is_joined or self.kind.is_of_features or self.kind.is_a_trial:
            return [*range(len(self.header))]
        return sorted(
            {*self.roles.values(), *dict(self.conditions), *self.known, *self.open, *self._dates}
        )

    @property
    def _dates(self) -> list[int]:
        titled = (c for c, title in enumerate(self.header) if plain_title(title) in TIME_TITLES)
        return [*titled] if self.kind.is_dated else []

    def sift(self, rows: Rows) -> Sifted:
        is_kept = np.ones(len(rows), bool)
        for column, condition in self.conditions:
            is_kept &= condition.holds(rows, str(column))
        survey, denied = Survey(rows=len(rows), kept=int(is_kept.sum())), {}
        said = {column: _said(rows.shown(str(column)), own) for column, own in self.known.items()}
        for column in self.open:
            self._survey(column, rows.shown(str(column)), said.get(column), is_kept, survey)
        named = self.roles | {str(column): column for column in self.needed}
        columns = {name: rows.columns[str(column)] for name, column in named.items()}
        rows = replace(rows, columns=columns, titles=titles(self.header, named))
        counts = is_kept.copy()
        for column, own in said.items() if not self.kind.is_taken_whole else ():
            denied[self.header[column]] = rows.where_true(is_kept & (own == 0))
            counts &= (own != 0) | (self.kind.if_no not in (ASKED, DROPPED))
        return Sifted(rows.where_true(counts), rows.where_true(~is_kept), denied, survey)

    def _survey(
        self, column: int, text: pa.Array, said: Array | None, is_kept: Array, survey: Survey
    ) -> None:
        title = self.header[column]
        plain, is_pool = plain_title(title), self.kind.required == ("code",)
        must_vary, is_open = False, EVERY_OTHER not in self.kind.declared.ignored
        if said is not None:
            marks = (said < 0) | ((said == 0) & (self.kind.if_no == ASKED) & is_open)
        elif plain in _KNOWN_ELSEWHERE or (
            is_pool and (plain == "value" or _share(text, _DATE) > 0)
        ):
            marks = is_kept
        elif plain in HARMLESS or (plain == "column1" and _numbers_the_rows(text)):
            marks = _matching(text, OPT_OUT if "name" in plain else _SAYS_NO)  # No is a name
        else:
            marks = _matching(text, f"{_GAP}|{_SAYS_NO}")
            if _share(text, rf"{_DATE}|^\W?[\d.,]+$") > 1 / 2:  # a word among them may say never
                marks = marks | _matching(text, r"^\D*$")
            must_vary = plain not in _HARMLESS_IF_FILLED
        rare = {}  # a marking cell is shown, however many others are commoner
        if is_marking := bool((marks & is_kept).any()):
            cell = survey.marking[title] = text[int((marks & is_kept).argmax())].as_py()
            rare[cell] = pc.sum(pc.equal(text, cell)).as_py()
        elif len(pc.unique(text[:_SAMPLE])) > FEW:  # counting all would be slow, and tell no more
            text = text[:_SAMPLE]
        survey.must_vary |= {title} if must_vary and not is_marking and survey.kept else set()
        counts = pc.value_counts(text)
        counts = counts.take(pc.sort_indices(counts.field(1), [("", "descending")])[: FEW + 1])
        pairs = zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True)
        survey.values.setdefault(title, Counter()).update(dict(pairs) | rare)


def _matching(text: pa.Array, pattern: str) -> Array:
    """No pattern here matches a positive whole number, and those are quick to tell."""
    if pc.all(pc.and_not(pc.ascii_is_decimal(text), pc.starts_with(text, "0"))).as_py():
        return np.zeros(len(text), bool)
    return np.asarray(pc.match_substring_regex(text, pattern))


def _share(text: pa.Array, pattern: str) -> float:
    """Of the first distinct cells, those that match."""
    cells = pc.unique(text[:_SAMPLE])
    return float(pc.mean(pc.match_substring_regex(cells, pattern).cast(pa.int8())).as_py() or 0)


def _said(text: pa.Array, meaning: Meaning) -> Array:
    """1 for a row that counts, 0 for one that does not, and -1 where the cell is not known."""
    coded = text.dictionary_encode()
    said = [-1 if own is None else own for own in map(meaning, coded.dictionary.to_pylist())]
    return np.array(said, np.int8)[coded.indices.to_numpy()]


def _numbers_the_rows(text: pa.Array) -> bool:
    """As the index does that pandas writes without a title."""
    return bool(pc.all(pc.ascii_is_decimal(text)).as_py()) and len(pc.unique(text)) == len(text)
