"""What is known of each user beforehand: numbers and categories, as one matrix."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.opened import Table
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import columns_titled, plain_title
from imlib.inputs.times import days_of
from imlib.inputs.trial_columns import TrialColumns
from imlib.messages import mention

_MOST_CATEGORIES, _FEWEST_MEMBERS = 40, 10  # rarer ones count as one
_AMOUNT = r"^[-+−(]?\p{Sc}? ?[-.]?\d[\d.,' ]*([eE][-+]?\d+)?( ?[%\p{Sc}]| [A-Z]{3})?\)?$"
_DATE = r"^\w{1,9}[-/. ]+\w{1,9}[-/., ]+\d{2,4}\b|^\d{4}-\d\d-\d\d"
_GAP = r"^(?i:|null|none|nan|-?inf|#?n/?a|\\N|-)$"
_MOSTLY = 0.9  # of a column's cells. Where so many are numbers, any other is a slip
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
    columns: TrialColumns  # the cells as they are written
    known_before: frozenset[str]  # the titles of which the user has said so


def read_features(table: Table, known_before: Sequence[str] = ()) -> Features:
    batches, sieve = _without_repeats(table.batches()), table.parts[0].sieve
    users = [user for rows in batches for user in rows.ids("user").to_pylist()]
    ignored = {
        c for title in sieve.kind.declared.ignored for c in columns_titled(title, sieve.header)
    }
    ignored |= {column for role, column in sieve.roles.items() if role != "stratum"}
    ignored |= {*dict(sieve.conditions)}
    titles, columns, left_out = list[str](), list[Array](), []
    for title in (title for column, title in enumerate(sieve.header) if column not in ignored):
        own = [] if plain_title(title) in _OF_THE_TRIAL else _as_numbers(_cells(batches, title))
        titles, columns = [*titles, *[title] * len(own)], [*columns, *own]
        left_out += [] if own else [quoted(title)]
    if not columns:
        raise InputError(f"{table.name}: no column tells users apart; give numbers or categories")
    notes = [f"{table.name}: Left out, as no features: {', '.join(left_out)}."] * bool(left_out)
    affirmed = {title: columns_titled(title, sieve.header) for title in known_before}
    for title in (title for title, own in affirmed.items() if not own):
        raise InputError(
            f"{table.name}: {mention('known_before')} names no column of it: {quoted(title)}"
        )
    written = TrialColumns.of(table, batches)
    others = {t: own for t, own in written.others.items() if plain_title(t) not in _OF_THE_TRIAL}
    return Features(
        name=table.name,
        users=users,
        titles=titles,
        values=np.stack(columns, axis=1),
        notes=[*table.notes(), *notes],
        columns=replace(written, others=others),
        known_before=frozenset(sieve.header[c] for own in affirmed.values() for c in own),
    )


def _without_repeats(batches: list[Rows]) -> list[Rows]:
    """Return the batches with each user once, and refuse one repeated with other features."""
    listed = Counter(user for rows in batches for user in rows.ids("user").to_pylist())
    if len(listed) == listed.total():
        return batches
    first, kept = dict[str, dict[str, str]](), []
    for rows in batches:
        is_kept = np.ones(len(rows), bool)
        cells = {title: rows.shown(key) for key, title in rows.titles.items()}
        for row, user in enumerate(rows.ids("user").to_pylist()):
            if listed[user] > 1:
                own = {title: column[row].as_py() for title, column in cells.items()}
                is_kept[row] = user not in first
                if first.setdefault(user, own) != own:
                    raise InputError(
                        f"{rows.where(row)}: user {quoted(user)} is repeated, with other features"
                    )
        kept.append(rows.where_true(is_kept))
    return kept


def _cells(table: Sequence[Rows], title: str) -> list[Rows]:
    """Each batch with this column alone. Parts may order their columns differently."""
    batches = []
    for rows in table:
        names = [name for name, own in rows.titles.items() if own == title]
        if not names:
            raise InputError(
                f"{rows.origin}: there is no column {quoted(title)}, as in other parts"
            )
        batches.append(rows.holding(feature=pc.utf8_normalize(rows.shown(names[0]), "NFKC")))
    return batches


def _as_numbers(batches: Sequence[Rows]) -> list[Array]:
    """The columns of the matrix that stand for these cells. An id or a constant has none."""
    cells = pa.concat_arrays([rows.columns["feature"] for rows in batches])
    is_filled = _is_filled(cells)
    found = _in_order(batches, cells.filter(is_filled)) if is_filled.any() else None
    if found is None:
        return _categories(cells)
    numbers = np.full(len(cells), np.nan)
    numbers[is_filled] = np.where(np.isfinite(found), found, np.nan)
    return [numbers] if found.min() < found.max() else []


def _is_filled(cells: pa.Array) -> Array:
    return ~np.asarray(pc.match_substring_regex(cells, _GAP))


def _in_order(batches: Sequence[Rows], filled: pa.Array) -> Array | None:
    """The filled cells as days or as amounts. None if they name categories."""
    if pc.all(pc.match_substring_regex(filled, _DATE)).as_py():
        days = days_of(filled)
        if not np.isnan(days).any():
            return days
    if np.asarray(pc.match_substring_regex(filled, _AMOUNT)).mean() < _MOSTLY:
        return None
    try:
        return np.concatenate([_amounts(rows) for rows in batches])
    except InputError:
        if len(pc.unique(filled)) > _MOST_CATEGORIES:
            raise
        return None  # such as versions, or sizes of which one is "5+"


def _amounts(rows: Rows) -> Array:
    rows = rows.where_true(_is_filled(rows.columns["feature"]))
    bare = pc.replace_substring(rows.columns["feature"], "%", "")
    return rows.holding(feature=bare).signed_amounts("feature")


def _categories(cells: pa.Array) -> list[Array]:
    coded = pc.utf8_lower(cells).dictionary_encode()
    codes, names = coded.indices.to_numpy(), coded.dictionary.to_pylist()
    counts = np.bincount(codes)
    common = sorted(np.flatnonzero(counts >= _FEWEST_MEMBERS), key=lambda c: (-counts[c], names[c]))
    return [
        1.0 * (codes == code) for code in common[:_MOST_CATEGORIES] if counts[code] < len(codes)
    ]
