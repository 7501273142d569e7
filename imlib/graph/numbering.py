"""Numbers users in the UTF-8 order of their ids."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array

Ids = Any  # an Arrow array of text, or a NumPy array of the integers that it spells

_MOST_DIGITS = 18  # any such number fits in 63 bits
# Integer ids are looked up in a table, which is seven times as quick as hashing them. It may be so
# many times as long as the list of ids.
_TABLE_PER_ID = 4


def compact(ids: pa.Array) -> Ids:
    """Return the ids as integers if that loses nothing, since those are quicker to number."""
    if not len(ids) or not pc.all(pc.ascii_is_decimal(ids)).as_py():
        return ids
    offsets = np.frombuffer(ids.buffers()[1], np.int32)[ids.offset : ids.offset + len(ids) + 1]
    lengths, letters = np.diff(offsets), np.frombuffer(ids.buffers()[2], np.uint8)
    longest = lengths.max()
    if longest > _MOST_DIGITS or ((letters[offsets[:-1]] == ord("0")) & (lengths > 1)).any():
        return ids
    return np.asarray(ids.cast(pa.int32() if longest < 10 else pa.int64()))


def numbered(columns: Sequence[Ids]) -> tuple[pa.Array, list[Array], Array]:
    """The sorted ids, each column as codes, and for each code its position among the ids."""
    filled = [column for column in columns if len(column)]
    if not filled:
        nothing = np.empty(0, np.int32)
        return pa.array([], pa.large_string()), [nothing] * len(columns), nothing
    is_numeric = all(isinstance(column, np.ndarray) for column in filled)
    if is_numeric and max(c.max() for c in filled) < _TABLE_PER_ID * sum(map(len, filled)) + 1024:
        is_used = np.zeros(max(column.max() for column in filled) + 1, bool)
        for column in filled:
            is_used[column] = True
        used = np.flatnonzero(is_used)
        distinct, codes = pa.array(used), filled
    else:
        kind = pa.int64() if is_numeric else pa.string()
        encoded = pc.dictionary_encode(pa.chunked_array([pa.array(c).cast(kind) for c in filled]))
        distinct = encoded.chunks[-1].dictionary
        used, codes = np.arange(len(distinct)), [np.asarray(c.indices) for c in encoded.chunks]
    texts = distinct.cast(pa.large_string())
    order = _spelling_order(np.asarray(distinct)) if is_numeric else pc.sort_indices(texts)
    positions = np.zeros(used[-1] + 1, np.int32)
    positions[used[np.asarray(order)]] = np.arange(len(used), dtype=np.int32)
    waiting = iter(codes)
    codes = [next(waiting) if len(column) else np.empty(0, np.int32) for column in columns]
    return texts.take(order), codes, positions


def _spelling_order(numbers: Array) -> Array:
    """Return the order in which these numbers sort as text: 1, 10, 2."""
    powers = 10 ** np.arange(_MOST_DIGITS + 1)
    digits = np.searchsorted(powers[1:], numbers, "right") + 1
    return np.lexsort((digits, numbers * powers[_MOST_DIGITS - digits]))
