"""A referral campaign's own figures: what each pair brings, and the rewards that are due."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from imlib.campaign.offer_ids import offer_ids
from imlib.campaign.snapshot import Snapshot
from imlib.ledger.offers import Fate
from imlib.model.asking import worth_of_a_customer
from imlib.records import Interval
from imlib.response.asks import expected_uses

REWARDS = pa.schema(
    {
        **dict.fromkeys(("reward", "user"), pa.string()),
        "amount": pa.float64(),
        **dict.fromkeys(("status", "ordered_on", "offer", "code"), pa.string()),
    }
)
_CONTACTS_OF_A_MEAN = 200  # spread evenly over their zeal


@dataclass(frozen=True)
class Pair:
    """`friends` have used the codes of those who were `asked`.

    `customers` are those whom a hundred asks of average contacts should cause, and `profit` what
    they should earn. Both are None until a pilot has told.
    """

    give: float
    get: float
    asked: int
    friends: int
    customers: Interval | None
    profit: Interval | None


@dataclass(frozen=True)
class Referrals:
    """`friends` are the new customers who have used a code. `unrewarded` counts its other uses,
    as by the contact or an earlier customer. `rewards` is their part of the money spent.
    """

    friends: int
    unrewarded: int
    rewards: float
    pairs: list[Pair]


def referrals_of(now: Snapshot) -> Referrals | None:
    ledger, request = now.ledger, now.problem.request
    asks, offers = ledger.believed_asks, ledger.offers
    if asks is None:
        return None
    count, contacts = len(asks.per_use), now.problem.neighbourhood.accessible
    is_sent = ~np.isin(offers.fates, Fate.UNSENT)
    asked = np.bincount(offers.pairs[is_sent], minlength=count)
    friends = np.bincount(offers.pairs[ledger.friends.offers], minlength=count)
    contacts = contacts[np.argsort(asks.weights[contacts], kind="stable")]
    parts = np.array_split(contacts, min(_CONTACTS_OF_A_MEAN, max(1, len(contacts))))
    weights, shapes = (
        np.array([own[p].mean() for p in parts]) for own in (asks.weights, asks.shapes)
    )
    uses = 100 * expected_uses(asks.by_world[..., None] * weights, shapes, asks.max_uses).mean(-1)
    caused, margin = uses * asks.caused_by_world, request.terms.margin
    costs = uses * asks.per_use * ledger.expected_costs.dearness + 100 * request.terms.contact_cost
    profits = (margin or 0) * worth_of_a_customer(request) * caused - costs

    def interval(by_world: np.ndarray) -> Interval | None:
        figures = by_world.mean(), *np.quantile(by_world, [0.025, 0.975])
        return None if ledger.missing else Interval(*(round(float(own), 2) for own in figures))

    pairs = [
        Pair(
            *(give, get, int(asked[n]), int(friends[n])),
            interval(caused[:, n]),
            interval(profits[:, n]) if margin else None,
        )
        for n, (give, get) in enumerate(asks.rates.amounts.tolist())
    ]
    every_use = (use for own in ledger.books.uses.values() for use in own.values())
    return Referrals(
        friends=int(friends.sum()),
        unrewarded=sum(not use.is_new for use in every_use),
        rewards=round(float(friends @ asks.rates.amounts[:, 1]), 8),
        pairs=sorted(pairs, key=lambda pair: (pair.give, pair.get)),
    )


def rewards_of(now: Snapshot) -> pa.Table:
    """Each reward that was ever due, and then its reversal if its order was refunded."""
    ledger, asks, rows = now.ledger, now.problem.asks, []
    earned = sorted(ledger.books.rewarded)
    numbers = np.array([offer for offer, _ in earned], np.int64)
    users = now.problem.users.ids_of(ledger.nodes_of(numbers))
    for (number, key), offer, user in zip(earned, offer_ids(now, numbers), users, strict=True):
        assert asks is not None
        use = ledger.books.uses[number][key]
        amount = asks.rates.amounts[ledger.offers.pairs[number], 1]
        # An offer's own id ends in a check of its user, which erasure changes.
        name = f"{now.tag[:8]}-{number + 1}-{key:012x}"
        row = {"user": user, "amount": amount, "status": "due", "offer": offer}
        row |= {"ordered_on": ledger.clock.date_of(use.day), "code": ledger.codes.get(number)}
        for turn in range(ledger.books.rewarded[number, key] if amount else 0):
            own = f"{name}-{turn // 2 + 1}" if turn > 1 else name  # after a refund was taken back
            undone = {"reward": f"{own}-reversed", "amount": -amount, "status": "reversed"}
            rows.append(row | (undone if turn % 2 else {"reward": own}))
    return pa.Table.from_pylist(rows, REWARDS).sort_by("ordered_on")
