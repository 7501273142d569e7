"""A campaign's offers, as objects and as a table."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.campaign.offer_ids import offer_ids
from imlib.campaign.snapshot import Snapshot
from imlib.ledger.issuing import offer_columns
from imlib.ledger.offers import Fate, Offer
from imlib.records import OPTIONAL, Records
from imlib.request.money import FULL
from imlib.request.pricing import Pricing

OF_ASKS = ("give", "get", "max_uses")  # the columns that only asks have


@dataclass(frozen=True)
class EndedOffer:
    """An offer that no longer stands. Its code, if it has one, should be cancelled."""

    offer_id: str
    round: int
    user: str
    discount: float
    fate: str
    code: str | None
    give: float | None = field(default=None, metadata=OPTIONAL)  # these two are of asks
    get: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Exported:
    """What `imlib export` has written."""

    out: str
    offers: int
    withdrawn: list[EndedOffer]
    notes: list[str]
    rewards: int | None = field(default=None, metadata=OPTIONAL)  # rows, in place of offers


def _columns(now: Snapshot, numbers: Array) -> dict[str, pa.Array]:
    """The fields of `Offer`."""
    # Only rounds from before the calendar lack their chances. All who buy anyway took those.
    columns = offer_columns(now.problem, now.ledger.rules, now.ledger.offers.take(numbers), 1.0)
    sums, ids = amounts_of(now, numbers), pa.array(offer_ids(now, numbers), pa.string())
    offers, baskets = now.ledger.offers.take(numbers), now.ledger.costs.baskets
    is_estimate = ~np.array([False, *now.ledger.in_sums])[offers.rounds] & (baskets is not None)
    if baskets is not None:
        usual = baskets[offers.positions] * offers.amounts / FULL * (now.problem.terms.price or 1)
        sums = np.where(is_estimate, usual.round(2), sums)
    costs, amounts = pa.array(sums), pa.array(sums, mask=is_estimate)
    gains = pc.fill_null(columns["gain"], 0.0)
    of_asks = {name: columns.pop(name) for name in OF_ASKS if name in columns}
    return columns | {"gain": gains, "cost": costs, "offer_id": ids, "amount": amounts} | of_asks


def offers_of(now: Snapshot, numbers: Array) -> Records[Offer]:
    return Records(Offer, pa.table(_columns(now, numbers)))


def amounts_of(now: Snapshot, numbers: Array) -> Array:
    """Each offer's discount in money, at the price of its own round."""
    offers, prices = now.ledger.offers, now.ledger.prices
    kinds, own = np.unique(
        offers.rounds[numbers] << 32 | offers.amounts[numbers], return_inverse=True
    )
    pricing = now.problem.pricing
    amounts = [
        (pricing if price == pricing.price else Pricing(price)).amount_of(kind & 0xFFFFFFFF)
        for kind, price in ((kind, prices[(kind >> 32) - 1]) for kind in kinds.tolist())
    ]
    return np.array(amounts, np.float64)[own]


def ended_offers(now: Snapshot, numbers: Array) -> list[EndedOffer]:
    fates, codes = now.ledger.offers.fates, now.ledger.codes
    return [
        EndedOffer(
            *(str(o.offer_id), o.round, o.user, o.discount, Fate.NAMES[fates[n]], codes.get(n)),
            *(o.give, o.get),
        )
        for n, o in zip(numbers.tolist(), offers_of(now, numbers), strict=True)
    ]


def offer_table(now: Snapshot, numbers: Array) -> pa.Table:
    """`cost` is what each offer has cost so far, so that the column adds up to the money spent."""
    ledger, columns, money = now.ledger, _columns(now, numbers), now.problem.pricing.money
    offers, charges = ledger.offers.take(numbers), ledger.charges

    def each(values: Array, convert: Callable[[Any], Any], kind: pa.DataType) -> pa.Array:
        distinct, own = np.unique(values, return_inverse=True)
        return pa.array([*map(convert, distinct.tolist())], kind).take(own)

    fates, date_of = ledger.offers.fates, ledger.clock.date_of
    sums = {
        "cost": charges.paid(fates),
        "reserved": charges.reserved(fates),
        "exposed": ledger.exposures,
    }
    return pa.table(
        {
            "offer": columns["offer_id"],
            **{name: columns[name] for name in ("round", "user", "stage", "discount", "via")},
            "code": pa.array([ledger.codes.get(n) for n in numbers.tolist()], pa.string()),
            "fate": pa.array(np.array(Fate.NAMES)[offers.fates], pa.string()),
            **{name: each(own[numbers], money, pa.float64()) for name, own in sums.items()},
            "amount": columns["amount"],
            "send_on": each(offers.sent_on, date_of, pa.string()),
            "expires": each(offers.expires, date_of, pa.string()),
            **{name: columns[name] for name in OF_ASKS if name in columns},
        }
    )
