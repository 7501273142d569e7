"""A log of dated adoptions. It is held as numbers, a batch at a time, so any engine can read it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.inputs.opened import Table, joined, refuse_unsettled
from imlib.inputs.rows import Rows
from imlib.inputs.sieve import Sifted, Survey
from imlib.inputs.times import Times, in_days
from imlib.messages import mention


@dataclass(frozen=True)
class LogPart:
    users: pa.DictionaryArray
    items: pa.DictionaryArray
    times: Times | None  # None if there are no rows
    firsts: Rows  # the first row of each user
    tally: Counter[str]
    survey: Survey
    guests: list[str]  # the lines without a user

    @classmethod
    def of(cls, sifted: Sifted) -> "LogPart":
        has_user = sifted.rows.is_filled("user")
        rows = sifted.rows.where_true(has_user)
        users = rows.ids("user").dictionary_encode()
        items = rows.ids("item") if "item" in rows.columns else pa.repeat("", len(rows))
        items = items.dictionary_encode()
        firsts = np.unique(users.indices.to_numpy(), return_index=True)[1]
        numbers = None if rows.numbers is None else rows.numbers[firsts]
        return cls(
            users,
            pa.DictionaryArray.from_arrays(items.indices, pc.utf8_lower(items.dictionary)),
            Times.of(rows) if len(rows) else None,
            Rows(rows.origin, {"user": users.dictionary}, numbers, rows.unit),
            rows.tally,
            sifted.survey,
            [*sifted.rows.where_true(~has_user).lines()],
        )


@dataclass(frozen=True)
class Log:
    """Row i says that `users[user_of[i]]` adopted item `item_of[i]`. Items are numbered by name."""

    name: str
    users: list[str]
    user_of: Array
    item_of: Array
    days: Array
    notes: list[str]
    guests: list[str]
    _firsts: list[Rows]

    @classmethod
    def of(cls, table: Table, parts: Sequence[LogPart]) -> "Log":
        name, table.survey = table.name, joined(part.survey for part in parts)
        refuse_unsettled([table])
        times = [part.times for part in parts if part.times]
        if not times:
            raise InputError(
                f"{name}: the log has no rows with a user"
                + f" that meet {mention('where')}" * bool(table.kind.declared.conditions)
            )
        days, on_times = in_days(times)
        users, user_of = _joined([part.users for part in parts])
        tally = sum((part.tally for part in parts), Counter[str]())
        notes = [*table.notes(tally), *table.doubts, *(f"{name}: {note}" for note in on_times)]
        item_of = _joined([part.items for part in parts])[1]
        firsts = [part.firsts for part in parts]
        guests = [line for part in parts for line in part.guests]
        return cls(name, users.to_pylist(), user_of, item_of, days, notes, guests, firsts)

    def first_of(self, users: Sequence[str]) -> tuple[str, str]:
        """The one of these users who comes first, and where."""
        wanted = pa.array(users, pa.string())
        for rows in self._firsts:
            if (row := pc.index(pc.is_in(rows.columns["user"], wanted), True).as_py()) >= 0:
                return rows.columns["user"][row].as_py(), rows.where(row)
        raise LookupError(users)


def _joined(columns: list[pa.DictionaryArray]) -> tuple[pa.Array, Array]:
    """The distinct texts in order, and for each row which is its own."""
    known = pa.chunked_array([each.dictionary for each in columns], pa.string()).dictionary_encode()
    texts = known.chunk(known.num_chunks - 1).dictionary
    order = pc.sort_indices(texts).to_numpy()
    ranks = np.argsort(order).astype(np.int32)
    filled = (each for each in columns if len(each))
    chunks = (chunk for chunk in known.chunks if len(chunk))
    codes = [
        ranks[chunk.indices.to_numpy()][own.indices.to_numpy()]
        for chunk, own in zip(chunks, filled, strict=True)
    ]
    return texts.take(order), np.concatenate(codes)
