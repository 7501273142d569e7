"""A campaign's offers, as objects and as a table."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from imlib.arrays import Array
from imlib.campaign.offer_ids import offer_ids
from imlib.campaign.snapshot import Snapshot
from imlib.model.issuing import as_offers
from imlib.model.learning import updated
from imlib.model.money import FULL, millionths
from imlib.model.offers import NO_AGENT, Fate, Offer
from imlib.model.problem import varied


@dataclass(frozen=True)
class PricedOffer:
    """An `Offer`, with its discount in money."""

    round: int
    user: str
    stage: int
    discount: float
    via: str | None
    chance: float
    gain: float
    cost: float
    offer_id: str


@dataclass(frozen=True)
class EndedOffer:
    """An offer that no longer stands. Its code, if it has one, should be cancelled."""

    offer_id: str
    round: int
    user: str
    discount: float
    fate: str
    code: str | None


def offers_of(now: Snapshot, numbers: Array) -> list[Offer]:
    """Where the campaign learns, an offer's chance is the one believed when it was made."""
    problem, made, offers = now.problem, now.ledger.offers, []
    start = problem.assumptions.belief if problem.terms.learn else None
    rounds = made.rounds[numbers]
    for own in np.split(numbers, np.flatnonzero(np.diff(rounds)) + 1) if start else [numbers]:
        then = problem
        if start and len(own):
            belief = updated(problem, start, made.take(made.rounds < made.rounds[own[0]]))
            then = varied(problem, assumptions=problem.assumptions.believing(belief))
        offers += as_offers(then, now.ledger.rules, made.take(own))
    return [
        replace(o, offer_id=own) for o, own in zip(offers, offer_ids(now, numbers), strict=True)
    ]


def priced_offers(now: Snapshot, numbers: Array) -> list[PricedOffer]:
    """Each at the price of its own round."""
    by_round = [replace(now.problem.pricing, price=price) for price in now.ledger.prices]
    return [
        PricedOffer(
            *(o.round, o.user, o.stage, o.discount, o.via, o.chance or 0.0, o.gain or 0.0),
            *(by_round[o.round - 1].money(millionths(o.discount)), str(o.offer_id)),
        )
        for o in offers_of(now, numbers)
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

    sums = {"cost": charges.paid, "reserved": charges.reserved, "exposed": charges.exposed}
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
            **{
                name: pa.array(
                    [*map(money, of(ledger.offers.fates)[numbers].tolist())], pa.float64()
                )
                for name, of in sums.items()
            },
        }
    )
