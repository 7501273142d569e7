"""What is known of each user beforehand: numbers and categories, as one matrix."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.opened import Table
from imlib.inputs.table_titles import columns_titled, plain_title

_MOST_CATEGORIES, _FEWEST_MEMBERS = 40, 10  # rarer ones count as one
_NUMBER = r"^[-+]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?$"
_GAP = r"^(?i:|null|none|nan|#?n/?a|\\N|-)$"
# A model that saw these would forecast the past perfectly, and the future not at all.
_OF_THE_TRIAL = {"discount", "accepted", "redeemed", "adopted", "purchased", "treated", "stage"}


@dataclass(frozen=True)
class Features:
    """`values` has a row for each user. A category is a column of 0 and 1, and a gap is NaN."""

    name: str
    users: list[str]
    titles: list[str]  # of the table's column behind each of `values`
    values: Array
    notes: Sequence[str]


def read_features(table: Table) -> Features:
    batches, sieve = table.batches(), table.parts[0].sieve
    users = [user for rows in batches for user in rows.ids("user").to_pylist()]
    if len({*users}) < len(users):
        seen: set[str] = set()
        for user, line in zip(
            users, (line for rows in batches for line in rows.lines()), strict=True
        ):
            if user in seen:
                raise InputError(f"{line}: user {quoted(user)} is repeated")
            seen.add(user)
    ignored = {
        c for title in sieve.kind.declared.ignored for c in columns_titled(title, sieve.header)
    }
    ignored |= {*sieve.roles.values(), *dict(sieve.conditions)}
    titles, columns, left_out = list[str](), list[Array](), []
    for title in (title for column, title in enumerate(sieve.header) if column not in ignored):
        own = [] if plain_title(title) in _OF_THE_TRIAL else _as_numbers(_cells(table, title))
        titles, columns = [*titles, *[title] * len(own)], [*columns, *own]
        left_out += [] if own else [quoted(title)]
    if not columns:
        raise InputError(f"{table.name}: no column tells users apart; give numbers or categories")
    notes = [f"{table.name}: Left out, as no features: {', '.join(left_out)}."] * bool(left_out)
    return Features(table.name, users, titles, np.stack(columns, axis=1), [*table.notes(), *notes])


def _cells(table: Table, title: str) -> pa.Array:
    """Parts may order their columns differently."""
    parts = []
    for rows in table.batches():
        names = [name for name, own in rows.titles.items() if own == title]
        if not names:
            raise InputError(
                f"{rows.origin}: there is no column {quoted(title)}, as in other parts"
            )
        parts.append(rows.shown(names[0]))
    return pa.concat_arrays(parts)


def _as_numbers(cells: pa.Array) -> list[Array]:
    """The columns of the matrix that stand for these cells.

    There is none for an id or a constant.
    """
    is_gap = pc.match_substring_regex(cells, _GAP)
    if pc.all(pc.or_(is_gap, pc.match_substring_regex(cells, _NUMBER))).as_py():
        text = pc.if_else(is_gap, "nan", pc.replace_substring(cells, ",", "."))
        numbers = text.cast(pa.float64()).to_numpy()
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        return [numbers] if len(np.unique(numbers[~np.isnan(numbers)])) > 1 else []
    coded = pc.utf8_lower(cells).dictionary_encode()
    codes, names = coded.indices.to_numpy(), coded.dictionary.to_pylist()
    counts = np.bincount(codes)
    common = sorted(np.flatnonzero(counts >= _FEWEST_MEMBERS), key=lambda c: (-counts[c], names[c]))
    return [
        1.0 * (codes == code) for code in common[:_MOST_CATEGORIES] if counts[code] < len(codes)
    ]
