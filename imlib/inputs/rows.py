"""A batch of rows from any format, and the one set of rules for its ids and numbers."""

import contextlib
import uuid
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, counted, quoted
from imlib.messages import mention
from imlib.texts import TEXT, DeferredTexts, Texts

LONGEST_ID = 4096
LARGEST_AMOUNT = 1e15

_CURRENCY = r"^[A-Z]{1,2}\$|(?:zł|kr\.?|Kč|Ft)$|\p{Sc}|^[A-Z]{3}\b|\b[A-Z]{3}$"
_SIGNS = {"$": "USD", "US$": "USD", "€": "EUR", "£": "GBP", "¥": "JPY"}
_BESIDE_AMOUNT = _CURRENCY + r"|[\s\pZ'\x{2019}]"
# That the first mark is the decimal one: it groups no three digits, or the second mark does.
_SHOWS_DECIMAL = r"[{0}](\d{{1,2}}|\d{{4,}})$|(^0|\d{{4}})[{0}]|[{1}]\d{{3}}[.,]"
_ROUNDED = r"^-?\d([.,]\d+)?E\+\d\d$|^-?\d[.,]\d+e\+\d\d$"
_DECIMAL = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_DECIMAL_MARK, _IN_CURRENCY = "decimal ", "currency "  # keys of a tally start with these
NO_TIE, NOBODY_THERE, LEFT_OUT, REFERRED = "no tie", "nobody", "left out", "referred"
OF_REFERRERS = "the source is a referrer, so the target counts as a buyer."  # stored graphs say so
_ODD_LINES = {
    "blank": "Skipped {} without data.",
    "comment": "Skipped {} of comment among the data.",
    "repeated header": "Skipped {} where the header is repeated.",
    "continued": "Took {} as the rest of a quoted cell. If that is wrong, remove the stray quote.",
    LEFT_OUT: f"{mention('where')} leaves out {{}}.",
    NO_TIE: "In {} the tie is 0, so both users are kept with no arc.",
    REFERRED: f"In {{}} {OF_REFERRERS}",
    NOBODY_THERE: f"In {{}} an end is {mention('missing')}, so the other is kept with no arc.",
}


@dataclass(frozen=True)
class Rows:
    origin: str
    columns: dict[str, pa.Array]
    numbers: Array | None  # each row's line or row number; a DataFrame has none
    unit: str = "line"
    tally: Counter[str] = field(default_factory=Counter)  # odd lines, by the keys of _ODD_LINES
    titles: dict[str, str] = field(default_factory=dict)  # each role's name in the header
    separator: str = ""  # of a text file; it tells whether 1.234 may be a thousand
    comments: Sequence[tuple[int, str]] = ()  # the lines among these rows that were skipped

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def where(self, row: int) -> str:
        if self.numbers is not None:
            return f"{self.origin}, {self.unit} {self.numbers[row]}"
        own = (column for role, column in self.columns.items() if not role.isdigit())
        cells = ", ".join(repr(column[row].as_py()) for column in own)
        return f"{self.origin}, the row ({cells[:200]})"

    def lines(self) -> Texts:
        if self.numbers is None:
            return Texts.of(map(self.where, range(len(self))))
        return numbered_lines(f"{self.origin}, {self.unit}", self.numbers)

    def holding(self, **columns: pa.Array) -> "Rows":
        """The same rows with these columns alone, and a tally of their own."""
        return replace(self, columns=columns, tally=Counter())

    def where_true(self, is_wanted: Array) -> "Rows":
        return self if is_wanted.all() else self.take(np.flatnonzero(is_wanted))

    def take(self, rows: list[int] | Array) -> "Rows":
        chosen = pa.array(rows, pa.int64())
        columns = {role: without_views(cells).take(chosen) for role, cells in self.columns.items()}
        return replace(
            self, columns=columns, numbers=None if self.numbers is None else self.numbers[rows]
        )

    def shown(self, role: str) -> pa.Array:
        """A column of any type as text, in which a gap is empty."""
        column = _plain(self.columns[role])
        if pa.types.is_floating(column.type):
            column = pc.if_else(pc.is_nan(column), None, column)
        try:
            text = column.cast(pa.string())
        except pa.ArrowException:
            text = pa.array([str(cell) if cell else "" for cell in column.to_pylist()], pa.string())
        return pc.utf8_trim_whitespace(pc.fill_null(text, ""))

    def is_filled(self, role: str) -> Array:
        column = self.columns[role]
        if pa.types.is_primitive(column.type):  # spelling numbers and times would be slow
            return ~np.asarray(pc.is_null(column, nan_is_null=True))
        return np.asarray(pc.not_equal(self.shown(role), ""))

    def filled(self, role: str) -> list[int]:
        """The rows whose cell is not empty."""
        return np.flatnonzero(self.is_filled(role)).tolist() if role in self.columns else []

    def optional_fractions(self, role: str) -> list[float | None]:
        """None for an empty cell, and for all if there is no such column."""
        found: list[float | None] = [None] * len(self)
        if filled := self.filled(role):
            for row, share in zip(filled, self.take(filled).fractions(role).tolist(), strict=True):
                found[row] = share
        return found

    def refuse_any(self, bad: pa.Array, role: str, cause: str) -> None:
        """Stop at the first `bad` row. `cause` may hold {} for that row's cell."""
        row = pc.index(pc.fill_null(bad, True), True).as_py()
        if row >= 0:
            cell = quoted(self.columns[role][row].as_py())
            raise InputError(f"{self.where(row)}: the {role} {cause.format(cell)}")

    def ids(self, role: str) -> pa.Array:
        """The column as text. An integer stands for its decimal spelling."""
        column = self.decoded(role)
        if pa.types.is_decimal(column.type):
            self.refuse_any(
                pc.not_equal(pc.floor(column), column), role, "{} is not a whole number"
            )
            return column.cast(pa.decimal256(76)).cast(pa.string())
        if pa.types.is_floating(column.type):
            exact = 2.0 ** {16: 11, 32: 24, 64: 53}[column.type.bit_width]
            column = column.cast(pa.float64())
            whole = pc.and_(pc.equal(pc.floor(column), column), pc.less(pc.abs(column), exact))
            self.refuse_any(pc.invert(whole), role, "{} is not text or an exact whole number")
            column = column.cast(pa.int64())
        if pa.types.is_integer(column.type):
            return column.cast(pa.string())
        column = self.text(role)
        lengths = pc.binary_length(column)
        shortest, longest = pc.min_max(lengths).as_py().values()
        if shortest == 0:
            mend = (
                f"; {mention('missing', '')} or {mention('format', 'adjacency')} keeps the row's "
                "other user"
            )
            cause = "is empty" + mend * (role in ("source", "target"))
            self.refuse_any(pc.equal(lengths, 0), role, cause)
        if longest and longest > LONGEST_ID:
            cause = f"{{}} is longer than {LONGEST_ID:,} bytes"
            self.refuse_any(pc.greater(lengths, LONGEST_ID), role, cause)
        letters = column.buffers()[2].to_pybytes() if len(column) else b""
        if b"+" in letters:
            cause = "{} is a long id that a spreadsheet has rounded; export the ids as text"
            self.refuse_any(pc.match_substring_regex(column, _ROUNDED), role, cause)
        if b"\n" in letters:
            cause = "{} runs over several lines; is a quote left open?"
            self.refuse_any(pc.match_substring(column, "\n"), role, cause)
        return column

    def text(self, role: str) -> pa.Array:
        column = self.decoded(role)
        textual = ("string", "binary", "decimal", "int", "null")
        if pa.types.is_nested(column.type) or not any(t in str(column.type) for t in textual):
            raise InputError(f"{self.origin}: the {role} column holds {column.type}, not text")
        try:
            return pc.utf8_trim_whitespace(column.cast(pa.string()))
        except pa.ArrowException:
            raise InputError(f"{self.origin}: the {role} column is not UTF-8 text") from None

    def titled(self, title: str) -> str:
        """The key of that column. The parts of a folder may order their columns differently."""
        return next(key for key, own in self.titles.items() if key.isdigit() and own == title)

    def cells(self, role: str) -> list[Any]:
        """Return the column's cells, or None for each row if the table lacks it."""
        return self.columns[role].to_pylist() if role in self.columns else [None] * len(self)

    def texts_or_gaps(self, role: str) -> list[str]:
        cells = self.columns[role].to_pylist()
        return ["" if cell is None or cell != cell else str(cell).strip() for cell in cells]

    def fractions(self, role: str) -> Array:
        """The column as numbers from 0 to 1. Text may have a decimal comma or a per cent sign."""
        rows = self._with_per_cent_signs(role) if "%" in self.titles.get(role, "") else self
        return rows._up_to(1, role, rows._parsed, "{} is not from 0 to 1 (or 0% to 100%)")

    def _with_per_cent_signs(self, role: str) -> "Rows":
        """Return the rows with % after each cell, for a column whose title has that sign.

        25 is then 25%. But 0.25 may be either, and is refused unless some cell is above 1.
        """
        text = pc.utf8_trim_whitespace(self.decoded(role).cast(pa.string()))
        is_bare, numbers = pc.invert(pc.ends_with(text, "%")), self._parsed(role, text)
        if not pc.any(pc.and_(is_bare, pc.greater(numbers, 1))).as_py():
            cause = "{} may be a share or per cents; add % to the cells, or take it off the header"
            self.refuse_any(pc.and_(is_bare, pc.greater(numbers, 0)), role, cause)
        signed = pc.if_else(is_bare, pc.binary_join_element_wise(text, "%", ""), text)
        return replace(self, columns=self.columns | {role: signed})

    def amounts(self, role: str) -> Array:
        """The column as numbers from 0 up. Text may have a currency sign and grouped digits."""
        if "currency" in self.columns:
            self._tally_currencies(pc.utf8_upper(self.shown("currency")), "column")
        cause = f"{{}} is not from 0 to {LARGEST_AMOUNT:g}"
        return self._up_to(LARGEST_AMOUNT, role, self._parsed_amounts, cause)

    def signed_amounts(self, role: str) -> Array:
        text = pc.replace_substring_regex(self.text(role), r"^\((.*)\)$|^−(.*)", r"-\1\2")
        text = pc.replace_substring_regex(text, r"^'?-([^\d.,]+)", r"\1-")  # as in -US$5
        return np.asarray(self._parsed_amounts(role, text))

    def _tally_currencies(self, names: pa.Array, place: str) -> None:
        for name in pc.unique(names.drop_null()).to_pylist():
            if name:
                self.tally[f"{_IN_CURRENCY}{place} {_SIGNS.get(name, name)}"] += 1

    def _up_to(self, most: float, role: str, parse: Callable[..., pa.Array], cause: str) -> Array:
        column = self.decoded(role)
        if not pa.types.is_floating(column.type):
            column = parse(role, self.text(role))
        values = column.cast(pa.float64()).to_numpy() + 0.0  # -0 becomes 0
        outside = ~((values >= 0) & (values <= most))
        if outside.any():
            self.refuse_any(pa.array(outside), role, cause)
        return values

    def _parsed_amounts(self, role: str, text: pa.Array) -> pa.Array:
        """Return the text as numbers.

        The other cells show whether the comma of 1,234 groups digits or starts the decimals.
        """
        with contextlib.suppress(pa.ArrowInvalid):
            numbers = text.cast(pa.float64())
            if not self._dots_may_group(text):
                self._tally_decimal_mark(".", text)
                return numbers

        def any_is(pattern: str) -> bool:
            return bool(pc.any(pc.match_substring_regex(text, pattern)).as_py())

        signs = pc.extract_regex(text, f"(?P<sign>{_CURRENCY})")
        self._tally_currencies(signs.drop_null().field("sign"), "cells")
        in_dollars = self.separator != ";" and any_is(r"^[$£]")
        text = pc.replace_substring_regex(text, r"^\p{Sc}\s*-$", "0")  # as accountants write it
        text = pc.replace_substring_regex(text, _BESIDE_AMOUNT, "")
        digits = pc.replace_substring_regex(text, "[.,]", "")
        self._parsed(role, digits)  # refuses what is no number
        divides, groups = (any_is(_SHOWS_DECIMAL.format(*marks)) for marks in (",.", ".,"))
        groups |= in_dollars and not divides
        if divides == groups:
            cause = "{} can be read in two ways; write it without a thousands separator"
            self.refuse_any(pc.match_substring_regex(text, "," if divides else "[.,]"), role, cause)
        mark, group = (",", ".") if divides and not groups else (".", ",")
        whole = rf"^[+-]?\d{{1,3}}(\{group}\d{{3}})+(\{mark}\d*)?$"
        ill_grouped = pc.and_not(
            pc.match_substring(text, group), pc.match_substring_regex(text, whole)
        )
        self.refuse_any(ill_grouped, role, "{} is not written like the other numbers")
        self._tally_decimal_mark(mark, text)
        return self._parsed(role, pc.replace_substring(text, group, ""))

    def _tally_decimal_mark(self, mark: str, text: pa.Array) -> None:
        """Note this batch's decimal mark, so that `check_amounts_agree` can compare the batches."""
        if (row := pc.index(pc.match_substring_regex(text, "[.,]"), True).as_py()) >= 0:
            self.tally[f"{_DECIMAL_MARK}{mark}{quoted(text[row].as_py())} in {self.origin}"] += 1

    def _dots_may_group(self, text: pa.Array) -> bool:
        """Return whether a dot may separate thousands. With tabs, one in every cell does not."""
        if self.separator not in (";", "\t"):
            return False
        dotted = pc.sum(pc.match_substring(text, ".")).as_py() or 0
        return 0 < dotted < len(text) + (self.separator == ";")

    def _parsed(self, role: str, text: pa.Array) -> pa.Array:
        try:
            return text.cast(pa.float64())
        except pa.ArrowInvalid:
            self.refuse_any(pc.equal(text, ""), role, "is empty")
        per_cent = pc.ends_with(text, "%")
        text = pc.replace_substring_regex(pc.replace_substring(text, ",", "."), r"[\s\pZ]*%$", "")
        self.refuse_any(
            pc.invert(pc.match_substring_regex(text, _DECIMAL)), role, "{} is not a number"
        )
        # Moving the point in the text keeps 7% the very same float as 0.07.
        plain = pc.and_(per_cent, pc.invert(pc.match_substring(text, "e", ignore_case=True)))
        values = pc.if_else(plain, pc.binary_join_element_wise(text, "e-2", ""), text)
        return pc.divide(values.cast(pa.float64()), pc.if_else(pc.xor(per_cent, plain), 100.0, 1.0))

    def decoded(self, role: str) -> pa.Array:
        column = _plain(self.columns[role])
        if column.null_count:
            self.refuse_any(pc.is_null(column), role, "is empty")
        return column


def numbered_lines(start: str, numbers: Array) -> Texts:
    start = start.encode(errors="backslashreplace").decode()  # a file's name may be any bytes

    def spelled() -> pa.Array:
        words = pa.scalar(start, TEXT), pa.array(numbers).cast(TEXT), pa.scalar(" ", TEXT)
        return pc.binary_join_element_wise(*words)

    return DeferredTexts(len(numbers), spelled)


def user_id(user: object, where: str) -> str:
    """An id as text. An integer stands for its decimal spelling."""
    if isinstance(user, str):
        return str(user)
    if isinstance(user, Integral) and not isinstance(user, bool):
        return str(int(user))
    raise InputError(f"{where}: a user id is text or an integer, not {user!r}")


def _plain(column: pa.Array) -> pa.Array:
    """Return the column without a dictionary or views, and with UUIDs as text."""
    if pa.types.is_dictionary(column.type):
        column = without_views(column.dictionary).take(column.indices)
    storage = getattr(column, "storage", column)
    if storage.type == pa.binary(16):
        cells = storage.to_pylist()
        return pa.array([cell and str(uuid.UUID(bytes=cell)) for cell in cells], pa.string())
    return without_views(column)


def without_views(column: pa.Array) -> pa.Array:
    """Return Polars' string views as plain text, since few of pyarrow's functions take views."""
    if not pa.types.is_string_view(column.type):
        return column
    try:
        return column.cast(pa.string())
    except pa.ArrowNotImplementedError:  # before pyarrow 18
        return pa.array(column.to_pylist(), pa.string())


def tally_notes(tally: Counter[str]) -> list[str]:
    return [
        note.format(counted(tally[odd], "line")) for odd, note in _ODD_LINES.items() if tally[odd]
    ]


def check_amounts_agree(name: str, tally: Counter[str]) -> None:
    marks = (key.removeprefix(_DECIMAL_MARK) for key in tally if key.startswith(_DECIMAL_MARK))
    if len(examples := {key[0]: key[1:] for key in sorted(marks)}) > 1:
        raise InputError(
            f"{name}: the numbers near {examples['.']} have a decimal point, and those near "
            f"{examples[',']} a decimal comma; write them alike, without a thousands separator"
        )
    for place in (f"{_IN_CURRENCY}column ", f"{_IN_CURRENCY}cells "):
        if len(own := sorted(k.removeprefix(place) for k in tally if k.startswith(place))) > 1:
            raise InputError(
                f"{name}: the amounts are in several currencies, {quoted(own[0])} and "
                f"{quoted(own[1])}; convert them to one"
            )


def consecutive(first: int, count: int) -> Array:
    return np.arange(first, first + count, dtype=np.int64)
