"""A campaign's offers, as objects and as a table."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.campaign.offer_ids import offer_ids
from imlib.campaign.snapshot import Snapshot
from imlib.ledger.issuing import offer_columns
from imlib.ledger.offers import NO_AGENT, Fate, Offer
from imlib.request.money import FULL
from imlib.request.pricing import Pricing


@dataclass(frozen=True)
class PricedOffer:
    """An `Offer`. `cost` and `amount` are both its discount in money."""

    round: int
    user: str
    stage: int
    discount: float
    via: str | None
    chance: float
    gain: float
    cost: float
    offer_id: str
    amount: float


@dataclass(frozen=True)
class EndedOffer:
    """An offer that no longer stands. Its code, if it has one, should be cancelled."""

    offer_id: str
    round: int
    user: str
    discount: float
    fate: str
    code: str | None


def _rows(now: Snapshot, numbers: Array) -> Iterator[tuple[Any, ...]]:
    # Only rounds from before the calendar lack their chances. All who buy anyway took those.
    columns = offer_columns(now.problem, now.ledger.rules, now.ledger.offers.take(numbers), 1.0)
    return zip(*columns, offer_ids(now, numbers), _amounts(now, numbers), strict=True)


def offers_of(now: Snapshot, numbers: Array) -> list[Offer]:
    return [
        Offer(*first, chance=chance, gain=gain, offer_id=offer_id, amount=amount)
        for *first, chance, gain, offer_id, amount in _rows(now, numbers)
    ]


def _amounts(now: Snapshot, numbers: Array) -> list[float]:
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
    return np.array(amounts)[own].tolist()


def priced_offers(now: Snapshot, numbers: Array) -> list[PricedOffer]:
    return [
        PricedOffer(number, user, stage, discount, via, chance, gain or 0.0, amount, own, amount)
        for number, user, stage, discount, via, chance, gain, own, amount in _rows(now, numbers)
    ]


def ended_offers(now: Snapshot, numbers: Array) -> list[EndedOffer]:
    fates, codes = now.ledger.offers.fates, now.ledger.codes
    return [
        EndedOffer(str(o.offer_id), o.round, o.user, o.discount, Fate.NAMES[fates[n]], codes.get(n))
        for n, o in zip(numbers.tolist(), offers_of(now, numbers), strict=True)
    ]


def offer_table(now: Snapshot, numbers: Array) -> pa.Table:
    """`cost` is what each offer has cost so far, so that the column adds up to the money spent."""
    ledger, ids, money = now.ledger, now.problem.neighbourhood.ids, now.problem.pricing.money
    offers, charges = ledger.offers.take(numbers), ledger.charges

    def users(positions: Array) -> pa.Array:
        return pa.array(
            [None if p == NO_AGENT else ids[p] for p in positions.tolist()], pa.string()
        )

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
            "offer": pa.array(offer_ids(now, numbers), pa.string()),
            "round": pa.array(offers.rounds, pa.int32()),
            "user": users(offers.positions),
            "stage": pa.array(offers.stages, pa.int32()),
            "discount": offers.amounts / FULL,
            "via": users(offers.via),
            "code": pa.array([ledger.codes.get(n) for n in numbers.tolist()], pa.string()),
            "fate": pa.array(np.array(Fate.NAMES)[offers.fates], pa.string()),
            **{name: each(own[numbers], money, pa.float64()) for name, own in sums.items()},
            "amount": pa.array(_amounts(now, numbers), pa.float64()),
            "send_on": each(offers.sent_on, date_of, pa.string()),
            "expires": each(offers.expires, date_of, pa.string()),
        }
    )
