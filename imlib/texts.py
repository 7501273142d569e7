"""A column of text, such as users' ids, which stays an Arrow array from the file to the export."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted

TEXT = pa.large_string()
_EMPTY = pa.array([], TEXT)


class Texts(Sequence[str]):
    """It reads like a list. Python's strings are made only once some code loops over it."""

    def __init__(self, arrow: pa.Array) -> None:
        self.arrow = arrow

    @classmethod
    def of(cls, *parts: Iterable[Any]) -> "Texts":
        """These lists or arrays, one after the other. A number stands for its spelling."""
        if len(parts) == 1 and isinstance(parts[0], Texts):
            return parts[0]
        try:
            arrays = [_as_array(part).cast(TEXT) for part in parts]
        except UnicodeEncodeError as error:
            raise InputError(f"{quoted(error.object)} is no valid text") from None
        return cls(arrays[0] if len(arrays) == 1 else pa.concat_arrays([_EMPTY, *arrays]))

    def take(self, rows: Array) -> "Texts":
        """The texts of these rows, with None for a negative one."""
        return Texts(self.arrow.take(pa.array(rows, pa.int64(), mask=rows < 0)))

    def start_with(self, *starts: str) -> Array:
        return np.logical_or.reduce([np.asarray(pc.starts_with(self.arrow, s)) for s in starts])

    def rows_of(self, texts: Iterable[str | None]) -> Array:
        """The first row that holds each of these texts, or -1."""
        wanted, rows = Texts.of(texts).arrow, np.arange(len(self))
        if wanted.equals(self.arrow) and self.are_distinct:
            return rows
        if 2 * len(wanted) < len(self):  # hashing the shorter list is several times as quick
            rows = np.flatnonzero(np.asarray(pc.is_in(self.arrow, wanted)))
        found = np.asarray(pc.fill_null(pc.index_in(wanted, self.arrow.take(rows)), -1))
        return np.append(rows, -1)[found]

    @cached_property
    def first_rows(self) -> Array:
        """For each row, the first one that holds the same text."""
        codes = np.asarray(self.arrow.dictionary_encode(null_encoding="encode").indices)
        return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))[codes]

    @property
    def is_first(self) -> Array:
        return self.first_rows == np.arange(len(self))

    @property
    def are_distinct(self) -> bool:
        return bool(self.is_first.all())

    def distinct(self) -> "Texts":
        """Each text once, in the order met, and no None."""
        return Texts(pc.unique(self.arrow).drop_null())

    @cached_property
    def order(self) -> Array:
        """The rows in the order of their texts' UTF-8 bytes, which is also Python's."""
        return np.asarray(pc.sort_indices(self.arrow)).astype(np.int64)

    def ascending(self) -> "Texts":
        return self.take(self.order)

    @cached_property
    def _listed(self) -> list[str]:
        return self.arrow.to_pylist()

    @overload
    def __getitem__(self, row: int) -> str: ...
    @overload
    def __getitem__(self, row: slice) -> "Texts": ...
    def __getitem__(self, row: int | slice) -> "str | Texts":
        return Texts(self.arrow[row]) if isinstance(row, slice) else self.arrow[int(row)].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self.arrow)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Texts | list | tuple) and self.arrow.equals(Texts.of(other).arrow)

    def __hash__(self) -> int:
        return len(self)

    def __arrow_array__(self, type: pa.DataType | None = None) -> pa.Array:
        return self.arrow.cast(type or TEXT)

    def __reduce__(self) -> tuple[Any, ...]:
        return Texts, (self.arrow,)


def _as_array(part: Iterable[Any]) -> pa.Array:
    if isinstance(part, pa.Array):
        return part
    return pa.array(part if isinstance(part, Sequence | np.ndarray) else [*part])


NO_TEXTS = Texts.of()
