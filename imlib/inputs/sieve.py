"""The one rule for a table's columns: each has a role, is settled, is harmless or is asked about.

A table is sifted a batch at a time, on the driver or on executors. Only all batches together can
show that a column is harmless, so each brings a `Survey`, and these add up.
"""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.inputs.cells import OPT_OUT, OPT_OUT_WITHIN, has_happened
from imlib.inputs.columns import ASKED, DROPPED, KINDS, Kind, Meaning, titles
from imlib.inputs.conditions import RowCondition
from imlib.inputs.declaration import EVERY_OTHER
from imlib.inputs.line_items import LineItems, order_column
from imlib.inputs.questions import FEW, OpenColumn
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import (
    HARMLESS,
    TIME_TITLES,
    columns_of_dates,
    columns_titled,
    plain_title,
    roles_of,
)

_SAMPLE = 1000  # rows, in which a varied column shows that it is

_HARMLESS_IF_FILLED = {"discount", *TIME_TITLES}
_FREE_TEXT = ("status", "notes")
_TITLE_OF_OPT_OUTS = r"opt(ed)?out|unsubscribe|donot(contact|e?mail)"  # within a plain title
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
    opt_outs: dict[str, str] = field(default_factory=dict)  # a cell that says so, unheeded
    must_vary: set[str] = field(default_factory=set)
    telling: set[str] = field(default_factory=set)  # not empty, or empty with a meaning
    line_items: list[LineItems] = field(default_factory=list)
    rows: int = 0
    kept: int = 0  # by --where

    def __iadd__(self, other: "Survey") -> "Survey":
        for title, counts in other.values.items():
            self.values.setdefault(title, Counter()).update(counts)
        self.marking |= other.marking
        self.opt_outs |= other.opt_outs
        self.must_vary |= other.must_vary
        self.telling |= other.telling
        self.line_items += other.line_items
        self.rows, self.kept = self.rows + other.rows, self.kept + other.kept
        return self

    @property
    def unsettled(self) -> list[OpenColumn]:
        """The columns that have to be asked about."""
        too_even = {title for title in self.must_vary if len(self.values[title]) <= FEW}
        asked = (too_even | self.marking.keys() | self.opt_outs.keys()) & self.telling
        return [
            OpenColumn(title, counts, self.marking.get(title), self.opt_outs.get(title))
            for title, counts in self.values.items()
            if title in asked
        ]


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
    watched: list[int]  # for opt-outs, which only a flag that names the column passes over
    undeclared: list[int]  # they have no role, are not ignored by name, and are not imlib's own

    @classmethod
    def of(
        cls, kind: Kind, header: Sequence[str], where: str, roles: dict[str, int] | None = None
    ) -> "Sieve":
        """Return the sieve for this header. `roles` are given for a table without titles."""
        roles, declared = roles or roles_of(kind, header, where), kind.declared
        conditions = []
        for condition in map(RowCondition.of, declared.conditions):
            if (column := condition.column_in(header, where)) is not None:
                conditions.append((column, condition))
        named = {c for title in declared.ignored for c in columns_titled(title, header)}
        named |= {*roles.values()}
        plain = [plain_title(title) for title in header]
        known = {c: kind.known[t] for c, t in enumerate(plain) if t in kind.known}
        known = {column: meaning for column, meaning in known.items() if column not in named}
        is_own = any(mark <= {*plain} for mark in _OWN_MARKS)
        named |= {c for c, title in enumerate(plain) if is_own and title in _OWN and c not in known}
        undeclared = [column for column in range(len(header)) if column not in named]
        # `!=` names only what to leave out, so its column may still let an opt-out in.
        named |= {column for column, condition in conditions if condition.operator != "!="}
        watched = [c for c in range(len(header)) if c not in named and kind.heeds_opt_outs]
        named |= {column for column, _ in conditions}
        others: Iterable[int] = range(len(header)) if kind.asks else known if kind.protects else ()
        if EVERY_OTHER in declared.ignored:  # a yes or no that imlib cannot read is still asked
            others = [
                c
                for c in others
                if c in known and plain[c] not in _FREE_TEXT and not kind.is_taken_whole
            ]
        unsettled = [column for column in others if column not in named]
        return cls(kind, header, roles, conditions, known, unsettled, watched, undeclared)

    @property
    def needed(self) -> list[int]:
        is_joined = self.kind.is_of_contacts and not self.kind.asks  # to the offers
        if is_joined or self.kind.is_of_features or self.kind.is_a_trial:
            return [*range(len(self.header))]
        surveyed = {*self.known, *self.open, *self.watched}
        order = self._order if self._met_by_empty_cells else None
        dates = columns_of_dates(self.header) if self.kind.is_dated else ()
        keys = () if order is None else (order,)
        return sorted({*self.roles.values(), *dict(self.conditions), *surveyed, *keys, *dates})

    @property
    def _order(self) -> int | None:
        return self.roles.get("order", order_column(self.header))

    @property
    def _met_by_empty_cells(self) -> list[tuple[int, RowCondition]]:
        """The conditions through which an order's later rows could slip."""
        return [
            own for own in self.conditions if own[1].accepts_empty and self.kind.may_list_orders
        ]

    def sift(self, rows: Rows) -> Sifted:
        meets = {own: own[1].holds(rows, str(own[0])) for own in self.conditions}
        is_kept = np.logical_and.reduce([np.ones(len(rows), bool), *meets.values()])
        survey, denied = Survey(rows=len(rows), kept=int(is_kept.sum())), {}
        said = {column: _said(rows.shown(str(column)), own) for column, own in self.known.items()}
        for column, condition in self._met_by_empty_cells:
            owner = next(self.roles[r] for r in ("code", "offer", "user", "any") if r in self.roles)
            keys, is_failed = (self._order, owner), ~meets[column, condition]
            is_passed = is_kept & ~rows.is_filled(str(column))
            survey.line_items.append(LineItems.of(condition, rows, keys, is_failed, is_passed))
        for column in sorted({*self.open, *self.watched}):
            self._survey(column, rows.shown(str(column)), said, is_kept, survey)
        named = self.roles | {str(column): column for column in self.needed}
        columns = {name: rows.columns[str(column)] for name, column in named.items()}
        rows = replace(rows, columns=columns, titles=titles(self.header, named))
        counts = is_kept.copy()
        for column, own in said.items() if not self.kind.is_taken_whole else ():
            denied[self.header[column]] = rows.where_true(is_kept & (own == 0))
            counts &= (own != 0) | (self.kind.if_no not in (ASKED, DROPPED))
        return Sifted(rows.where_true(counts), rows.where_true(~is_kept), denied, survey)

    def _survey(
        self, column: int, text: pa.Array, said: dict[int, Array], is_kept: Array, survey: Survey
    ) -> None:
        title, rare = self.header[column], {}

        def note_first(is_meant: Array, cells: dict[str, str]) -> None:
            """Such a cell is shown, however many others are commoner."""
            if is_meant.any():
                cell = cells[title] = text[int(is_meant.argmax())].as_py()
                rare[cell] = pc.sum(pc.equal(text, cell)).as_py()

        if column in self.open:
            marks, must_vary = self._marks(plain_title(title), text, said.get(column))
            note_first(marks & is_kept, survey.marking)
            survey.must_vary |= {title} if must_vary and not rare and survey.kept else set()
        if column in self.watched:
            may_get_offers = np.logical_and.reduce([is_kept, *(own != 0 for own in said.values())])
            note_first(_opt_outs(plain_title(title), text) & may_get_offers, survey.opt_outs)
        # Empty, a column says nothing, but in a list of redemptions it may say that none was used.
        says_no = column in said and bool((said[column] == 0).any())
        if self.kind.if_no == DROPPED or says_no or pc.any(pc.not_equal(text, "")).as_py():
            survey.telling.add(title)
        if not rare and len(pc.unique(text[:_SAMPLE])) > FEW:
            text = text[:_SAMPLE]  # counting all would be slow, and tell no more
        counts = pc.value_counts(text)
        counts = counts.take(pc.sort_indices(counts.field(1), [("", "descending")])[: FEW + 1])
        pairs = zip(counts.field(0).to_pylist(), counts.field(1).to_pylist(), strict=True)
        survey.values.setdefault(title, Counter()).update(dict(pairs) | rare)

    def _marks(self, plain: str, text: pa.Array, said: Array | None) -> tuple[Array, bool]:
        """The cells that may rule their row out, and whether the column must vary to pass."""
        if said is not None:
            is_no_asked = self.kind.if_no == ASKED and EVERY_OTHER not in self.kind.declared.ignored
            return (said < 0) | ((said == 0) & is_no_asked), False
        is_pool = self.kind.required == ("code",)
        if plain in _KNOWN_ELSEWHERE or (is_pool and (plain == "value" or _share(text, _DATE) > 0)):
            return np.ones(len(text), bool), False
        if plain in HARMLESS or (plain == "column1" and _numbers_the_rows(text)):
            return _matching(text, OPT_OUT if "name" in plain else _SAYS_NO), False  # No is a name
        marks = _matching(text, f"{_GAP}|{_SAYS_NO}")
        if _share(text, rf"{_DATE}|^\W?[\d.,]+$") > 1 / 2:  # a word among them may say never
            marks = marks | _matching(text, r"^\D*$")
        return marks, plain not in _HARMLESS_IF_FILLED


def _opt_outs(plain: str, text: pa.Array) -> Array:
    """The cells that say "unsubscribed" or the like, or that say yes under such a title."""
    found = _matching(text, f"(?:{OPT_OUT})|(?:{OPT_OUT_WITHIN})")
    if re.search(_TITLE_OF_OPT_OUTS, plain):
        return found | (_said(text, has_happened) == 1)
    return found


def _matching(text: pa.Array, pattern: str) -> Array:
    """Return which cells match. Positive whole numbers never do here, so they skip the search."""
    if pc.all(pc.and_not(pc.ascii_is_decimal(text), pc.starts_with(text, "0"))).as_py():
        return np.zeros(len(text), bool)
    return np.asarray(pc.match_substring_regex(text, pattern))


def _share(text: pa.Array, pattern: str) -> float:
    """Return the share of the first distinct cells that match."""
    cells = pc.unique(text[:_SAMPLE])
    return float(pc.mean(pc.match_substring_regex(cells, pattern).cast(pa.int8())).as_py() or 0)


def _said(text: pa.Array, meaning: Meaning) -> Array:
    """1 for a row that counts, 0 for one that does not, and -1 where the cell is not known."""
    coded = text.dictionary_encode()
    said = [-1 if own is None else own for own in map(meaning, coded.dictionary.to_pylist())]
    return np.array(said, np.int8)[coded.indices.to_numpy()]


def _numbers_the_rows(text: pa.Array) -> bool:
    """Return whether the cells are distinct whole numbers, like the index that pandas writes."""
    return bool(pc.all(pc.ascii_is_decimal(text)).as_py()) and len(pc.unique(text)) == len(text)
