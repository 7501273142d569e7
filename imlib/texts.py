"""A column of text, such as users' ids, which stays an Arrow array from the file to the export."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, overload

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array, Ragged
from imlib.errors import InputError, quoted

TEXT = pa.large_string()
_EMPTY = pa.array([], TEXT)
_MANY = 10_000  # texts; fewer take a millisecond to sort or to look up, however it is done
_MOST_LISTED = 1 << 18  # as strings of Python, which take four times the memory
_MOST_KEPT = 2  # a plan looks up its contacts, and its scores or orders, several times each


class Texts(Sequence[str]):
    """It reads like a list. Python's strings are made only once some code loops over it."""

    def __init__(self, arrow: pa.Array) -> None:
        self.arrow = arrow
        self._found: list[tuple[pa.Array, Array]] = []  # the latest answers of `rows_of`

    @classmethod
    def of(cls, *parts: Iterable[Any]) -> "Texts":
        """These lists or arrays, one after the other. A number stands for its spelling."""
        parts = tuple(part for part in parts if not isinstance(part, Texts) or len(part))
        if len(parts) == 1 and isinstance(parts[0], Texts):
            return parts[0]
        try:
            arrays = [_as_array(part).cast(TEXT) for part in parts]
        except UnicodeEncodeError as error:
            raise InputError(f"{quoted(error.object)} is no valid text") from None
        return cls(arrays[0] if len(arrays) == 1 else pa.concat_arrays([_EMPTY, *arrays]))

    def take(self, rows: Array) -> "Texts":
        """The texts of these rows, with None for a negative one."""
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(rows))):
            return self  # with all that it has worked out
        return Texts(self.arrow.take(pa.array(rows, pa.int64(), mask=rows < 0)))

    def start_with(self, *starts: str) -> Array:
        return np.logical_or.reduce([np.asarray(pc.starts_with(self.arrow, s)) for s in starts])

    def rows_of(self, texts: Iterable[str | None]) -> Array:
        """The first row that holds each of these texts, or -1."""
        wanted = Texts.of(texts)
        for earlier, rows in self._found:
            if earlier.equals(wanted.arrow):
                return rows.copy()
        rows = self._looked_up(wanted)
        if len(wanted) >= _MANY:
            self._found = [(wanted.arrow, rows.copy()), *self._found][:_MOST_KEPT]
        return rows

    def _looked_up(self, wanted: "Texts") -> Array:
        rows = np.arange(len(self))
        if (
            len(wanted) == len(self)
            and wanted.ascending() == self.ascending()
            and self.are_distinct
        ):
            rows[wanted.order] = self.order  # the same texts in another order
            return rows
        if 2 * len(wanted) < len(self):  # hashing the shorter list is several times as quick
            rows = np.flatnonzero(np.asarray(pc.is_in(self.arrow, wanted.arrow)))
        found = np.asarray(pc.fill_null(pc.index_in(wanted.arrow, self.take(rows).arrow), -1))
        return np.append(rows, -1)[found]

    @cached_property
    def first_rows(self) -> Array:
        """For each row, the first one that holds the same text."""
        codes = np.asarray(self.arrow.dictionary_encode(null_encoding="encode").indices)
        return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))[codes]

    @property
    def is_first(self) -> Array:
        return self.first_rows == np.arange(len(self))

    @cached_property
    def are_distinct(self) -> bool:
        ascending = self.ascending().arrow  # most tables of users are sorted later anyway
        is_repeat = pc.equal(ascending[1:], ascending[:-1])
        return ascending.null_count < 2 and not pc.any(is_repeat).as_py()

    def joined(self, separator: str) -> pa.Buffer:
        """All of them as one UTF-8 text."""
        as_one = pa.LargeListArray.from_arrays([0, len(self)], self.arrow)
        return pc.binary_join(as_one, pa.scalar(separator, TEXT))[0].as_buffer()

    def distinct(self) -> "Texts":
        """Each text once, in the order met, and no None."""
        if "order" in vars(self) and self.are_distinct and not self.arrow.null_count:
            return self
        return Texts(pc.unique(self.arrow).drop_null())

    @cached_property
    def order(self) -> Array:
        """The rows in the order of their texts' UTF-8 bytes, which is also Python's."""
        if len(self) < _MANY or self.arrow.null_count:
            return np.asarray(pc.sort_indices(self.arrow)).astype(np.int64)
        # Numbers sort several times as fast as texts, so only those that begin alike are compared.
        heads = _first_eight_bytes(self.arrow)
        order = np.argsort(heads)
        is_tie = np.diff(heads[order]) == 0
        places = np.flatnonzero(np.append(is_tie, False) | np.append(False, is_tie))
        tied = np.sort(order[places])
        order[places] = tied[np.asarray(pc.sort_indices(self.arrow.take(tied)))]
        return order

    def ascending(self) -> "Texts":
        return self._ascending or self

    @cached_property
    def _ascending(self) -> "Texts | None":
        """None if that is this very list, which must not keep itself alive."""
        found = self.take(self.order)
        if found is self:
            return None
        found.order = np.arange(len(found))
        return found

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
        if len(self) <= _MOST_LISTED:
            return iter(self._listed)
        starts = range(0, len(self), _MOST_LISTED)
        return chain.from_iterable(self.arrow[at : at + _MOST_LISTED].to_pylist() for at in starts)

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


class DeferredTexts(Texts):
    """So many texts, which are made only once one is read, as a table's lines seldom are."""

    def __init__(self, count: int, make: Callable[[], pa.Array]) -> None:
        self._count, self._make, self._found = count, make, []

    @cached_property
    def arrow(self) -> pa.Array:
        return self._make()

    def __len__(self) -> int:
        return self._count


def as_bytes(texts: pa.Array) -> Ragged:
    """The UTF-8 bytes of each large string. The letters are not copied."""
    offsets = np.frombuffer(texts.buffers()[1], np.int64)[texts.offset :][: len(texts) + 1]
    letters = np.frombuffer(texts.buffers()[2], np.uint8)[offsets[0] : offsets[-1]]
    return Ragged(offsets - offsets[0], letters)


def _first_eight_bytes(texts: pa.Array) -> Array:
    """As one number each, which sorts as they do. A short text is filled up with zeros."""
    offsets, letters = as_bytes(texts)
    from_each_byte: Array = np.ndarray(len(letters) + 1, ">u8", np.pad(letters, (0, 8)), 0, (1,))
    masks = np.array([2**64 - 256 ** (8 - size) for size in range(9)], np.uint64)
    return from_each_byte[offsets[:-1]] & masks[np.minimum(np.diff(offsets), 8)]


def _as_array(part: Iterable[Any]) -> pa.Array:
    if isinstance(part, pa.Array):
        return part
    return pa.array(part if isinstance(part, Sequence | np.ndarray) else [*part])


NO_TEXTS = Texts.of()
