"""The conditions of `--where`. They are data, and are never run as code."""

import csv
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import plain_cell
from imlib.inputs.rows import Rows
from imlib.inputs.times import days_of

_TRUTHS = {"yes": "1", "true": "1", "no": "0", "false": "0"}


@dataclass(frozen=True)
class RowCondition:
    title: str
    operator: str
    value: str

    @classmethod
    def of(cls, text: str) -> "RowCondition":
        found = re.fullmatch(r"(?s)(.*?)(!=|[<>]=?|=)(.*)", text)
        if not found or not found[1].strip() or found[3].startswith(("=", "<", ">")):
            raise InputError(f"--where {quoted(text)} is not like TITLE=A,B, TITLE!=A or TITLE>0")
        condition = cls(found[1].strip(), found[2], found[3].strip())
        if condition.compares and np.isnan(condition._bound):
            raise InputError(f"--where {quoted(text)} needs a number, or a date like 2026-03-31")
        return condition

    def __str__(self) -> str:
        return f"{self.title}{self.operator}{self.value}"

    @property
    def compares(self) -> bool:
        return self.operator[0] in "<>"

    @property
    def _is_of_dates(self) -> bool:
        return not re.fullmatch(r"-?\d*\.?\d+%?", self.value)

    @property
    def _bound(self) -> float:
        if self._is_of_dates:
            return float(days_of(pa.array([self.value]))[0])
        return float(self.value.replace("%", "e-2"))

    def accepts(self, cell: str) -> bool:
        """Whether a cell meets = or !=. Case does not matter, 25 is 25.00, and yes is true."""
        listed = next(csv.reader(self.value.splitlines(), skipinitialspace=True), [])
        values = {_comparable(value) for value in (self.value, *listed)}
        return (_comparable(cell) in values) == (self.operator == "=")

    def holds(self, rows: Rows, role: str) -> Array:
        """For each row. An empty cell is neither above nor below anything."""
        text = rows.shown(role)
        if not self.compares:
            coded = text.dictionary_encode()
            met = np.array([*map(self.accepts, coded.dictionary.to_pylist())], bool)
            return met[coded.indices.to_numpy()]
        filled = np.flatnonzero(np.asarray(pc.not_equal(text, "")))
        name = f"{quoted(self.title)} cell"
        own = rows.holding(**{name: text}).take(filled)
        numbers = np.full(len(rows), np.nan)
        if self._is_of_dates:
            numbers[filled] = days_of(own.columns[name])
            cause = "{} is no date that can be read in one way only"
            own.refuse_any(pa.array(np.isnan(numbers[filled])), name, cause)
            numbers = numbers if ":" in self.value else np.floor(numbers)
        elif len(filled):
            numbers[filled] = own.signed_amounts(name)
        is_beyond = numbers > self._bound if ">" in self.operator else numbers < self._bound
        return np.asarray(is_beyond | (numbers == self._bound) & ("=" in self.operator))


def _comparable(cell: str) -> str:
    text = plain_cell(unicodedata.normalize("NFKC", cell)).rstrip(".")
    return _TRUTHS.get(text) or re.sub(r"(?<=\d)[.,]0{1,2}$|(?<=\.\d)0+$", "", text)
