"""The conditions of `--where`. They are data, and are never run as code."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import plain_cell
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import columns_titled
from imlib.inputs.times import has_offset, is_recent_date, written_days, written_times
from imlib.messages import mention

_TRUTHS = {"yes": "1", "true": "1", "no": "0", "false": "0"}
_WHOLE_DATE = r"(\w+[ ,./-]+){2,3}\w+"  # with a day, and without a clock
# Such as 0, $0.00, 0,00 kr and 0.00e+00.
_NO_AMOUNT = r"-?([a-z]{0,3}[$€£¥₹] ?|[a-z]{3} )?0([.,]0+)?(e[+-]\d+| ?[$€£¥₹%]| [^\W\d]{2,3})?"
_NO_DATE = "{} is no date that can be read in one way only"


@dataclass(frozen=True)
class RowCondition:
    title: str
    operator: str
    value: str

    @classmethod
    def of(cls, text: str) -> "RowCondition":
        found = re.fullmatch(r"(?s)(.*?)(!=|[<>]=?|=)(.*)", text)
        if not found or not found[1].strip() or found[3].startswith(("=", "<", ">")):
            raise InputError(
                f"{mention('where')} {quoted(text)} is not like TITLE=A,B, TITLE!=A or TITLE>0"
            )
        condition = cls(found[1].strip(), found[2], found[3].strip())
        if condition.compares and np.isnan(condition._bound):
            raise InputError(
                f"{mention('where')} {quoted(text)} needs a number, or a date like 2026-03-31"
            )
        return condition

    def __str__(self) -> str:
        return f"{self.title}{self.operator}{self.value}"

    def column_in(self, header: Sequence[str], where: str) -> int | None:
        """Return the column that this condition names, if the header has it."""
        columns = columns_titled(self.title, header)
        if len(columns) > 1:
            raise InputError(f"{where}: two columns are titled {quoted(self.title)}")
        return columns[0] if columns else None

    @property
    def compares(self) -> bool:
        return self.operator[0] in "<>"

    @property
    def role(self) -> str:
        """The role under which an edge list reads this condition's column."""
        return f"where {self.title}"

    @property
    def _is_of_dates(self) -> bool:
        return not re.fullmatch(r"-?\d*\.?\d+%?", self.value)

    @property
    def _bound(self) -> float:
        if self._is_of_dates:
            return float(self._times(pa.array([self.value]))[0])
        return float(self.value.replace("%", "e-2"))

    @property
    def _values(self) -> list[str]:
        """The values that = or != lists. The whole text is one too, as cells may have commas."""
        listed = next(csv.reader(self.value.splitlines(), skipinitialspace=True), [])
        return [self.value, *listed]

    @property
    def accepts_empty(self) -> bool:
        return not self.compares and ("" in self._values) == (self.operator == "=")

    def _times(self, cells: pa.Array) -> Array:
        """The cells as days since 1970, as finely as this condition's own date is written."""
        if ":" not in self.value:
            return written_days(cells)
        return written_times(cells, in_utc=has_offset(self.value))

    def holds(self, rows: Rows, role: str) -> Array:
        """Return whether each row meets the condition. An empty cell is neither above nor below."""
        name = f"{quoted(self.title)} cell"
        own = rows.holding(**{name: rows.shown(role)})
        if not self.compares:
            return self._is_listed(own, name) == (self.operator == "=")
        is_filled, numbers = own.is_filled(name), np.full(len(rows), np.nan)
        own = own.where_true(is_filled)
        if self._is_of_dates:
            numbers[is_filled] = self._times(own.columns[name])
            own.refuse_any(pa.array(np.isnan(numbers[is_filled])), name, _NO_DATE)
        elif len(own):
            numbers[is_filled] = own.signed_amounts(name)
        is_beyond = numbers > self._bound if ">" in self.operator else numbers < self._bound
        return np.asarray(is_beyond | (numbers == self._bound) & ("=" in self.operator))

    def _is_listed(self, rows: Rows, role: str) -> Array:
        """Return whether each cell is one of the values.

        Case does not matter, 25 is 25.00, yes is true, and a day includes all its times.
        """
        coded = rows.columns[role].dictionary_encode()
        cells, codes = coded.dictionary.to_pylist(), coded.indices.to_numpy()
        values = {*map(_comparable, self._values)}
        is_listed = np.array([_comparable(cell) in values for cell in cells], bool)
        dates = [value for value in self._values if re.fullmatch(_WHOLE_DATE, value)]
        wanted = written_days(pa.array(dates, pa.string()))
        if np.isfinite(wanted).any():
            days = written_days(coded.dictionary)
            is_ambiguous = np.zeros(len(cells), bool)
            for cell in np.flatnonzero(np.isnan(days) & ~is_listed):
                is_ambiguous[cell] = is_recent_date(cells[cell])
            rows.refuse_any(pa.array(is_ambiguous[codes]), role, _NO_DATE)
            is_listed |= np.isin(days, wanted)
        return is_listed[codes]


def is_no_amount(cell: str) -> bool:
    """Whether a cell is zero, with any decimals and in any currency."""
    return re.fullmatch(_NO_AMOUNT, cell.casefold()) is not None


def _comparable(cell: str) -> str:
    text = plain_cell(unicodedata.normalize("NFKC", cell)).rstrip(".")
    if is_no_amount(text):
        return "0"
    return _TRUTHS.get(text) or re.sub(r"(?<=\d)[.,]0{1,2}$|(?<=\.\d)0+$", "", text)
