"""A shop's orders. They stay with the engine, which gives sums by user and the uses of codes."""

import copy
import hashlib
import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.errors import InputError
from imlib.inputs.opened import Table, joined, refuse_unsettled
from imlib.inputs.order_days import OrderDays
from imlib.inputs.order_rows import NO_ROWS, Merging, cleaned
from imlib.inputs.piles import OnePile, Piles
from imlib.inputs.spreadsheets import unmarked
from imlib.inputs.times import date_of_day, which_comes_first
from imlib.messages import mention
from imlib.storage import catalog
from imlib.texts import Texts

ORDER_ROWS = ("items", "repeats")
_CODE = r"""[^\s,;|\[\]{}"']+"""
_MINUTES = 24 * 60
_DAYS_OF_MARGIN = 14  # before the orders that are wanted: enough for any time zone, and a holiday


class Coupon(NamedTuple):
    """It takes off a `share` of the order, or else a `sum`."""

    offer: int
    share: float = 0.0
    sum: float = 0.0


class Uses(NamedTuple):
    """Each use of a coupon. Its `key` is the same in every table that has the order."""

    offers: Array
    keys: Array
    costs: Array  # these two are less part refunds
    revenues: Array  # -1 for an order that is refunded in full
    days: Array


class FirstOrders(NamedTuple):
    """Each buyer's first order in a table."""

    users: Texts
    referrers: Texts
    days: Array
    revenues: Array  # as in `Uses`
    have_codes: Array
    offers: Array  # of the campaign's own code, or -1

    def take(self, is_kept: Array) -> "FirstOrders":
        rows = np.flatnonzero(is_kept)
        return FirstOrders(
            self.users.take(rows), self.referrers.take(rows), *(c[rows] for c in self[2:])
        )

    @property
    def are_referred(self) -> Array:
        """By someone other than themselves."""
        users, referrers = (pa.array(own, pa.large_string()) for own in self[:2])
        return np.asarray(pc.and_(pc.not_equal(referrers, ""), pc.not_equal(referrers, users)))


@dataclass(frozen=True)
class Sales:
    """The orders of some users, by user and time. Sums are less refunds."""

    users: Texts
    user_of: Array  # each order's row in `users`
    days: Array
    revenues: Array  # before discounts
    discounts: Array
    is_kept: Array  # not refunded in full
    has_code: Array

    def first_of(self, is_among: Array) -> Array:
        """Whether each order is its user's first among these."""
        rows, found = np.flatnonzero(is_among), np.zeros(len(self.days), bool)
        found[rows[np.diff(self.user_of[rows], prepend=-1) > 0]] = True
        return found

    def last_of(self, is_among: Array) -> Array:
        rows, found = np.flatnonzero(is_among), np.zeros(len(self.days), bool)
        found[rows[np.diff(self.user_of[rows], append=len(self.users)) > 0]] = True
        return found


class Sums(NamedTuple):
    users: Texts  # ascending
    columns: dict[str, Array]


@dataclass(frozen=True, eq=False)
class Orders:
    """Days count from 1970, and are those that the table writes, whatever its time zone."""

    name: str
    roles: frozenset[str]
    trade: OrderDays
    has_clock: bool
    notes: list[str]
    doubts: list[str]
    codes: Texts  # in lower case: each cell of that column, and each code within one
    _piles: Piles  # by user
    _read_whole: Callable[[], "Orders"] | None = None
    _coupons: Mapping[str, Coupon] = field(default_factory=dict)

    @classmethod
    def read(
        cls, table: Any, order_rows: str | None, piled: Callable[..., Any], since: int | None = None
    ) -> "Orders":
        """`piled` is an engine's. Of a catalog table, those before the day `since` may be left out.

        They are then read only if someone asks for the `whole`.
        """
        if not isinstance(table, Table):
            raise InputError("orders must be a file, a table or a data frame")
        if order_rows not in (None, *ORDER_ROWS):
            raise InputError(
                f"{mention('order_rows')} must be {' or '.join(ORDER_ROWS)}, not {order_rows!r}"
            )
        if since is None or not (recent := _narrowed(table, since)):
            return cls._read(table, order_rows, piled)[0]
        found, is_clear = cls._read(recent, order_rows, piled)
        trade = found.trade.within(since - _DAYS_OF_MARGIN)  # earlier ones are not all there
        whole = cache(partial(cls.read, table, order_rows, piled))
        if not is_clear or not (trade.days < since).any():  # it could not show a gap at its start
            return whole()
        table.survey = recent.survey
        return replace(found, trade=trade, _read_whole=whole)

    @classmethod
    def _read(
        cls, table: Table, order_rows: str | None, piled: Callable[..., Any]
    ) -> tuple["Orders", bool]:
        """Also whether further rows would leave the meaning of these as it is."""
        has_ids = "order" in table.sieve.roles
        batches, piles = piled(table, cleaned, "order" if has_ids else "user")
        table.survey = joined(batch.survey for batch in batches)
        refuse_unsettled([table])
        notes = table.notes(sum((batch.tally for batch in batches), Counter[str]()))
        first, on_times = which_comes_first([batch.times for batch in batches if batch.times])
        piles = piles or OnePile(NO_ROWS)
        has_sums = any(batch.has_refund_sums for batch in batches)
        merging = Merging(first, order_rows, has_sums, piles.knows_lines)

        def merged(rows: pa.Table) -> tuple[tuple[OrderDays, bool, Texts], pa.Table]:
            orders = merging(rows)
            times = orders["time"].to_numpy()
            cells = [*map(_folded, orders["code"].unique().to_pylist())]
            codes = Texts.of({*cells, *codes_in(" ".join(cells))})
            return (OrderDays.of(times), bool((times % 1).any()), codes), orders

        digests, piles = piles.dealt_anew(merged, "user")
        days, have_clocks, codes = zip(*digests, strict=True)
        found = cls(
            name=table.name,
            roles=frozenset(table.sieve.roles),
            trade=OrderDays.joined(days),
            has_clock=any(have_clocks),
            notes=[*notes, *(f"{table.name}: {note}" for note in on_times)],
            doubts=table.doubts,
            codes=Texts.of(*codes).distinct(),
            _piles=piles,
        )
        are_refunds_clear = has_sums or not any(batch.has_refunds_of_one for batch in batches)
        return found, are_refunds_clear and found.told_apart_by != "day"

    @property
    def whole(self) -> "Orders":
        return self._read_whole() if self._read_whole else self

    @property
    def days(self) -> Array:
        """Those on which anyone ordered, ascending."""
        return self.trade.days

    def doubts_of_gaps(self, first: int, end: int) -> list[str]:
        """For a result that counts the orders of these days."""
        return [
            f"{self.name}: there is no order {from_to(gap)}. Unless the shop was shut, the table "
            "lacks a part, and this result is wrong."
            for gap in self.trade.gaps(first, min(end, self.trade.span[1]))
        ]

    @property
    def told_apart_by(self) -> str:
        return "id" if "order" in self.roles else "time" if self.has_clock else "day"

    def with_coupons(self, by_code: Mapping[str, Coupon]) -> "Orders":
        """The codes are in lower case. They say what an order cost, where the table does not."""
        return replace(self, _coupons=by_code)

    def first_orders(self) -> FirstOrders:
        pricing = _Pricing(self._coupons, "paid" in self.roles)

        def firsts(rows: pa.Table) -> pa.Table:
            rows = rows.filter(_are_first(rows))
            sales, uses = pricing.of(rows)
            own = pc.index_in(rows["user"], uses["user"].cast(rows["user"].type).combine_chunks())
            columns = {
                "day": sales.days,
                "revenue": np.where(sales.is_kept, sales.revenues, -1.0),
                "has_code": sales.has_code,
                "offer": uses["offer"].take(own).fill_null(-1),
            }
            return pa.table({"user": rows["user"], "referrer": rows["referrer"], **columns})

        found = pa.concat_tables(self._piles.map(firsts)).sort_by("user")
        texts = (Texts.of(*own.chunks) for own in found.columns[:2])
        return FirstOrders(*texts, *(own.to_numpy() for own in found.columns[2:]))  # type: ignore[arg-type]

    def uses(self) -> tuple[Uses, Texts]:
        """Also the buyer of each that is their first order, and otherwise the empty text."""
        pricing = _Pricing(self._coupons, "paid" in self.roles)
        found = self._piles.map(lambda rows: pricing.of(_of_those_with_codes(rows))[1])
        uses = pa.concat_tables(found).sort_by([(n, "ascending") for n in _OF_A_USE]).to_pydict()
        names, met = [], Counter[tuple[int, str]]()
        for offer, order, time in zip(uses["offer"], uses["order"], uses["time"], strict=True):
            minute = f"minute {int(time * _MINUTES + 1e-3)}"
            met[offer, minute] += not order
            names.append(f"order {_as_typed(order)}" if order else f"{minute} {met[offer, minute]}")
        hashes = (hashlib.blake2b(name.encode(), digest_size=6).hexdigest() for name in names)
        firsts = Texts.of(
            [u if is_so else "" for u, is_so in zip(uses["user"], uses["is_first"], strict=True)]
        )
        found_uses = Uses(
            np.array(uses["offer"], np.int64),
            np.array([int(digits, 16) for digits in hashes], np.int64),
            np.array(uses["cost"], np.float64),
            np.array(uses["revenue"], np.float64),
            np.floor(uses["time"]).astype(np.int64),
        )
        return found_uses, firsts

    def summed(
        self, columns: Callable[[Sales], Mapping[str, Array]], since: float = -np.inf
    ) -> Sums:
        """`columns` gives numbers for each order from that day on, to add up by user.

        Guests are left out.
        """
        pricing = _Pricing(self._coupons, "paid" in self.roles)

        def sum_up(rows: pa.Table) -> Sums:
            rows = rows.filter((pc.field("user") != "") & (pc.field("time") >= since))
            # In one order, so that no sum depends on how the rows were dealt.
            users = rows["user"].combine_chunks().dictionary_encode().indices
            keys = pa.table({"user": users, "time": rows["time"], "amount": rows["amount"]})
            rows = rows.take(pc.sort_indices(keys, [(n, "ascending") for n in keys.column_names]))
            sales = pricing.of(rows)[0]
            count, own = len(sales.users), columns(sales)
            return Sums(sales.users, {n: np.bincount(sales.user_of, own[n], count) for n in own})

        parts = self._piles.map(sum_up)
        users = Texts.of(*(part.users for part in parts))
        sums = {  # a column at a time, as all of them may take gigabytes
            name: np.concatenate([part.columns.pop(name) for part in parts])[users.order]
            for name in [*parts[0].columns]
        }
        return Sums(users.ascending(), sums)


def _narrowed(table: Table, since: int) -> Table | None:
    """A catalog table without the orders long before that day, if Spark can tell which they are."""
    if table.frame is None:
        return None
    roles, narrow = table.sieve.roles, copy.copy(table)
    first = date_of_day(since - _DAYS_OF_MARGIN)
    narrow.frame = catalog.rows_from(
        table.frame, table.name, first, roles["time"], roles.get("order")
    )
    return None if narrow.frame is None else narrow


_OF_A_USE = {
    "offer": pa.int64(),
    "time": pa.float64(),
    "order": pa.string(),
    "user": pa.string(),
    "revenue": pa.float64(),
    "cost": pa.float64(),
    "is_first": pa.bool_(),
}


def _of_those_with_codes(rows: pa.Table) -> pa.Table:
    """All the orders of each user who has one with a code."""
    users = rows["user"].filter(pc.not_equal(rows["code"], ""))
    return rows.filter(pc.is_in(rows["user"], users.combine_chunks()))


def _are_first(rows: pa.Table) -> Array:
    """Whether each order is its user's first. Of two at one time, that with a code is."""
    keys = [
        ("user", "ascending"),
        ("time", "ascending"),
        ("code", "descending"),
        ("order", "ascending"),
    ]
    order = pc.sort_indices(rows, [*keys, ("amount", "ascending")]).to_numpy()
    users = rows["user"].combine_chunks().dictionary_encode().indices.to_numpy()
    found = np.zeros(len(rows), bool)
    found[order[np.diff(users[order], prepend=-1) != 0]] = True
    return found & np.asarray(pc.not_equal(rows["user"], ""))


@dataclass(frozen=True)
class _Pricing:
    """What each order brought, and what each coupon on it cost."""

    coupons: Mapping[str, Coupon]
    is_after_discounts: bool

    def of(self, rows: pa.Table) -> tuple[Sales, pa.Table]:
        amounts, stated, refunds, times = (
            rows[name].to_numpy() for name in ("amount", "discount_amount", "refunded", "time")
        )
        discounts, costs = np.nan_to_num(stated), {}
        cells = rows["code"].combine_chunks().dictionary_encode()
        found = [*map(self._coupons_in, cells.dictionary.to_pylist() if self.coupons else ())]
        cell_of = cells.indices.to_numpy()
        for row in np.flatnonzero(np.isin(cell_of, [n for n, (own, _) in enumerate(found) if own])):
            own, has_others = found[cell_of[row]]
            each = self._costs(own, has_others, amounts[row], stated[row])
            costs[row] = [*zip(own, each, strict=True)]
            discounts[row] = sum(each) if np.isnan(stated[row]) else stated[row]
        revenues = amounts + discounts * self.is_after_discounts
        # A sum that is refunded is of what was paid. A share of the items has a minus.
        paid = np.maximum(revenues - discounts, 1e-12)
        refunded = np.nan_to_num(np.where(refunds < 0, -refunds, refunds / paid), posinf=1)
        kept = np.where((1 - refunded) * paid < 0.005, 1.0 * (refunded == 0), 1 - refunded)
        of_buyers = pc.is_in(
            rows["user"], rows["user"].take(np.array([*costs], np.int64)).combine_chunks()
        )
        are_first = np.zeros(len(rows), bool)
        are_first[np.asarray(of_buyers)] = _are_first(rows.filter(of_buyers))
        uses = [
            {
                "offer": coupon.offer,
                "time": times[row],
                **{name: rows[name][row].as_py() for name in ("order", "user")},
                "revenue": revenues[row] * kept[row] if kept[row] else -1.0,
                "cost": cost * kept[row],
                "is_first": bool(are_first[row]),
            }
            for row, own in costs.items()
            for coupon, cost in own
        ]
        users = rows["user"].combine_chunks().dictionary_encode()
        sales = Sales(
            users=Texts.of(users.dictionary),
            user_of=users.indices.to_numpy(),
            days=np.floor(times).astype(np.int64),
            revenues=revenues * kept,
            discounts=discounts * kept,
            is_kept=kept > 0,
            has_code=np.asarray(pc.not_equal(rows["code"], "")),
        )
        return sales, pa.Table.from_pylist(uses, pa.schema(_OF_A_USE))

    def _coupons_in(self, cell: str) -> tuple[list[Coupon], bool]:
        """The campaign's coupons in a cell, and whether it has other codes too."""
        cell = _folded(cell)
        codes = [cell] if cell in self.coupons else sorted({*codes_in(cell)})
        own = {self.coupons[code] for code in codes if code in self.coupons}
        return sorted(own), any(code not in self.coupons for code in codes)

    def _costs(
        self, coupons: list[Coupon], has_others: bool, amount: float, stated: float
    ) -> list[float]:
        """The table's own discount stands, unless part of it belongs to another code."""
        is_stated = stated == stated
        if self.is_after_discounts and is_stated:
            amount += stated
        elif self.is_after_discounts:
            share = sum(coupon.share for coupon in coupons)
            amount = (amount + sum(coupon.sum for coupon in coupons)) / max(1 - share, 0.01)
        due = [min(amount, coupon.sum + _in_cents(amount * coupon.share)) for coupon in coupons]
        most = stated if is_stated else amount
        if sum(due) > most or (is_stated and not has_others):
            return [most * (each / sum(due) if sum(due) else 1 / len(due)) for each in due]
        return due


def from_to(days: range) -> str:
    first, last = date_of_day(days[0]), date_of_day(days[-1])
    return f"on {first}" if first == last else f"from {first} to {last}"


def codes_in(cell: str) -> list[str]:
    """Return the codes of a cell that may list several, as in `A, B` or `["A", "B"]`."""
    return re.findall(_CODE, cell)


def _folded(cell: str) -> str:
    return unmarked(cell).casefold()


def _as_typed(order: str) -> str:
    """An order's id without what a spreadsheet adds to a number, as in '1001, 1001.0 or 1,001."""
    order = unmarked(order)
    number = re.fullmatch(r"(\d+|\d{1,3}(?:\W\d{3})+)(?:[.,]00?)?", order)
    return re.sub(r"\W", "", number[1]) if number else order


def _in_cents(amount: float) -> float:
    """Half a cent is rounded up, as a till does."""
    return int(amount * 100 + 0.5 + 1e-7) / 100
