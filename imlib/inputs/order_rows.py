"""The rows of a table of orders as clean columns, and an order's several rows as one."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError, quoted
from imlib.inputs.cells import is_refunded
from imlib.inputs.rows import Rows
from imlib.inputs.sieve import Sifted, Survey
from imlib.inputs.times import Times, as_written
from imlib.messages import mention
from imlib.texts import TEXT

WHOLE = np.inf  # the refund of an order that is said to be refunded, with no sum

# A text that is not given is empty, and a number NaN. The time is there in both of its readings.
TEXTS = ("order", "user", "referrer", "code", "origin")
NUMBERS = ("day", "month", "amount", "discount_amount", "refunded", "line")
NO_ROWS = pa.table(
    {name: pa.array([], TEXT) for name in TEXTS} | {name: np.empty(0) for name in NUMBERS}
)


@dataclass(frozen=True)
class BatchFacts:
    """What a batch shows of the whole table."""

    times: Times | None  # with each day once
    has_refund_sums: bool  # other than 0 and 1, which may be no and yes
    has_refunds_of_one: bool
    tally: Counter[str]
    survey: Survey


def cleaned(sifted: Sifted) -> tuple[BatchFacts, pa.Table]:
    rows = sifted.rows
    amount = "amount" if "amount" in rows.columns else "paid"
    if amount not in rows.columns:
        raise InputError(
            f"{rows.origin}: no column has a title for the order's amount; name it with "
            f"{mention('columns', 'amount=TITLE')} if it is before discounts, or with "
            f"{mention('columns', 'paid=TITLE')} if it is after them"
        )
    texts = {role: _ids(rows, role) for role in ("order", "user", "referrer")}
    texts["code"] = rows.shown("code") if "code" in rows.columns else pa.repeat("", len(rows))
    texts["origin"] = pa.repeat(rows.origin.encode(errors="replace").decode(), len(rows))
    is_alone = np.asarray(pc.equal(texts["order"], ""))  # no other row can fill its gaps
    for role in ("time", amount):
        rows.refuse_any(pa.array(is_alone & ~rows.is_filled(role)), role, "is empty")
    is_dated, times = rows.is_filled("time"), None
    numbers = {first: np.full(len(rows), np.nan) for first in ("day", "month")}
    if is_dated.any():
        times = as_written(rows.where_true(is_dated))
        for first, days in times.readings.items():
            numbers[first][is_dated] = days
        days_once = {first: np.unique(np.floor(own)) for first, own in times.readings.items()}
        times = replace(times, readings=days_once)
    refunds = _numbers(rows, "refunded", _refunds)
    numbers |= {
        "amount": _numbers(rows, amount, Rows.amounts),
        "discount_amount": _numbers(rows, "discount_amount", _unsigned),
        "refunded": refunds,
        "line": np.full(len(rows), np.nan) if rows.numbers is None else rows.numbers * 1.0,
    }
    has_sums = bool((np.isfinite(refunds) & (refunds != 0) & (refunds != 1)).any())
    facts = BatchFacts(times, has_sums, bool((refunds == 1).any()), rows.tally, sifted.survey)
    return facts, pa.table({name: texts[name].cast(TEXT) for name in TEXTS} | numbers)


def _ids(rows: Rows, role: str) -> pa.Array:
    empty = pa.repeat("", len(rows))
    if role not in rows.columns or not (is_filled := rows.is_filled(role)).any():
        return empty
    return pc.replace_with_mask(empty, pa.array(is_filled), rows.where_true(is_filled).ids(role))


def _numbers(rows: Rows, role: str, read: Callable[[Rows, str], Array]) -> Array:
    found = np.full(len(rows), np.nan)
    if role in rows.columns and (is_filled := rows.is_filled(role)).any():
        found[is_filled] = read(rows.where_true(is_filled), role)
    return found


def _unsigned(rows: Rows, role: str) -> Array:
    """Some shops write what they take off with a minus."""
    text = pc.replace_substring_regex(rows.shown(role), r"^\((.*)\)$|^'?(\D*)[-−]", r"\1\2")
    return replace(rows, columns=rows.columns | {role: text}).amounts(role)


def _refunds(rows: Rows, role: str) -> Array:
    cells = rows.shown(role).dictionary_encode()
    said = [is_refunded(cell) for cell in cells.dictionary.to_pylist()]
    found = np.array([np.nan if own is None else WHOLE if own else 0.0 for own in said])
    found = found[cells.indices.to_numpy()]
    if (is_sum := np.isnan(found)).any():
        found[is_sum] = _unsigned(rows.where_true(is_sum), role)
    return found


@dataclass(frozen=True)
class Merging:
    """Makes one row of each order. It is given all the rows of the orders that it sees.

    Where some items were refunded with no sum, `refunded` becomes their share, with a minus.
    """

    first: str  # the day or the month, in a date
    order_rows: str | None  # what several amounts of one order are
    has_refund_sums: bool
    knows_lines: bool

    def __call__(self, rows: pa.Table) -> pa.Table:
        refunds = rows["refunded"].to_numpy()
        if not self.has_refund_sums:
            refunds = np.where(refunds == 1, WHOLE, refunds)
        rows = rows.drop_columns(["day", "month", "refunded"]).append_column(
            "time", rows[self.first]
        )
        rows = rows.append_column("refunded", pa.array(refunds))
        ids = rows["order"].combine_chunks()
        numbers = ids.dictionary_encode().indices.to_numpy()
        has_others = (np.bincount(numbers)[numbers] > 1) & np.asarray(pc.not_equal(ids, ""))
        if has_others.any():
            merged = self._merged(rows.filter(has_others))
            rows = pa.concat_tables([rows.filter(~has_others), merged])
        for role in ("time", "amount"):
            self._refuse(rows, np.isnan(rows[role].to_numpy()), f"has no {role} in any row")
        return rows.drop_columns(["origin", "line"])

    def _refuse(self, rows: pa.Table, is_bad: Array, cause: str) -> None:
        for row in rows.filter(is_bad).sort_by("line")[:1].to_pylist():
            has_line = self.knows_lines and row["line"] == row["line"]
            where = f"{row['origin']}, line {row['line']:.0f}" if has_line else row["origin"]
            raise InputError(f"{where}: order {quoted(row['order'])} {cause}")

    def _merged(self, rows: pa.Table) -> pa.Table:
        rows = rows.sort_by([(name, "ascending") for name in ("order", "amount", "code", "line")])
        orders = rows["order"].combine_chunks().dictionary_encode().indices.to_numpy()
        starts = np.flatnonzero(np.diff(orders, prepend=-1))
        own = {name: rows[name].to_numpy() for name in ("amount", "discount_amount", "refunded")}

        def refuse(is_bad: Array, cause: str) -> None:
            self._refuse(rows, is_bad[orders], cause)

        def count(is_so: Array) -> Array:
            return np.bincount(orders, is_so)

        def highest(values: Array) -> Array:
            return np.fmax.reduceat(values, starts)

        def total(values: Array) -> Array:
            return np.where(
                count(~np.isnan(values)), count(np.nan_to_num(values, posinf=0)), np.nan
            )

        def is_repeated(values: Array) -> Array:
            return (count(values > 0) > 1) & (np.fmin.reduceat(values, starts) == highest(values))

        users = _distinct_texts(rows["user"], orders)
        refuse(np.asarray(pc.list_value_length(users)) > 1, "has rows of different users")
        has_several, are_equal = count(own["amount"] > 0) > 1, is_repeated(own["amount"])
        if self.order_rows is None:
            refuse(
                has_several,
                "has an amount in several rows. If they are its items, which add up, give "
                f"{mention('order_rows', 'items')}; if each repeats the order's whole amount, give "
                f"{mention('order_rows', 'repeats')}",
            )
        sums = {name: highest(values) for name, values in own.items()}
        if self.order_rows == "repeats":
            refuse(has_several & ~are_equal, "has different amounts, so its rows are no repeats")
        elif self.order_rows == "items":
            items, given_back = total(own["amount"]), own["refunded"] == WHOLE
            for name in ("discount_amount", "refunded"):
                # Items of different prices have no equal share, so the sum is the order's own.
                is_of_the_order = is_repeated(own[name]) & ~are_equal
                sums[name] = np.where(is_of_the_order, sums[name], total(own[name]))
            # A yes beside a no is of its item. Beside empty cells, it is of the whole order.
            is_whole = (count(given_back) > 0) & (count(own["refunded"] == 0) == 0)
            shares = count(np.nan_to_num(own["amount"]) * given_back) / np.maximum(items, 1e-12)
            sums["amount"] = items
            sums["refunded"] = np.where(
                is_whole, WHOLE, np.where(shares > 0, -shares, sums["refunded"])
            )
        comma = pa.scalar(",", TEXT)
        columns = {name: rows[name].take(starts) for name in ("order", "origin")} | sums
        columns |= {
            "user": pc.binary_join(users, comma),
            "referrer": pc.binary_join(_distinct_texts(rows["referrer"], orders), comma),
            "code": pc.binary_join(_distinct_texts(rows["code"], orders), comma),
            "time": np.fmin.reduceat(rows["time"].to_numpy(), starts),
            "line": np.fmin.reduceat(rows["line"].to_numpy(), starts),
        }
        return pa.table({name: columns[name] for name in rows.column_names})


def _distinct_texts(texts: pa.ChunkedArray, orders: Array) -> pa.LargeListArray:
    """For each order, the different texts that its rows have."""
    coded = texts.combine_chunks().dictionary_encode()
    pairs = orders.astype(np.int64) << 32 | coded.indices.to_numpy()
    pairs = np.unique(pairs[np.asarray(pc.not_equal(texts, ""))])
    offsets = np.searchsorted(pairs >> 32, np.arange(orders[-1] + 2))
    return pa.LargeListArray.from_arrays(offsets, coded.dictionary.take(pairs & 0xFFFFFFFF))
