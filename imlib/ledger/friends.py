"""What the asks of a campaign have brought so far, and what that teaches."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.ledger.books import Books
from imlib.ledger.offers import Fate, Offers
from imlib.model.asking import TIED_AT_FIRST
from imlib.model.neighbourhood import Neighbourhood
from imlib.response.asks import Asks
from imlib.response.pair_rates import Brought, share_come_by


class Friends(NamedTuple):
    """A row for each new customer whose order with a code stands, by offer and day."""

    offers: Array
    keys: Array
    days: Array
    are_tied: Array

    @classmethod
    def of(cls, books: Books) -> "Friends":
        rows = [
            (offer, key, use.day, use.is_tied)
            for offer, uses in books.uses.items()
            for key, use in uses.items()
            if use.earns
        ]
        columns = np.array(rows, np.int64).reshape(-1, 4).T
        return cls(*columns[:, np.lexsort((columns[1], columns[2], columns[0]))])

    def by_offer(self, count: int) -> Array:
        return np.bincount(self.offers, minlength=count)


def learned_of_asks(asks: Asks, offers: Offers, friends: Friends, today: int) -> Asks:
    """Return the belief about asks, updated by when friends came and by how many."""
    life, passed = asks.valid_days, share_come_by(asks.valid_days)
    is_out = ~np.isin(offers.fates, Fate.UNSENT)
    days = (today - offers.sent_on).clip(0, life) * is_out
    friends = Friends(*(own[days[friends.offers] > 0] for own in friends))
    own_days = (friends.days - offers.sent_on[friends.offers]).clip(0, days[friends.offers] - 1)
    counts = friends.by_offer(len(days))
    is_last = np.diff(friends.offers, append=-1) != 0
    is_full = is_last & (counts[friends.offers] >= asks.max_uses)
    days[friends.offers[is_full]] = own_days[is_full] + 1  # nobody could use it after that
    chances = np.diff(passed)[:, own_days] / passed[:, days[friends.offers]]
    timed = replace(asks, timings=asks.timings + np.log(chances).sum(axis=1))
    if not days.any():
        return asks
    weights = asks.weights[offers.positions]
    by_timing = passed @ np.bincount(days, weights, life + 1)
    exposures = weights * (timed.timing_weights @ passed)[days]
    seen = Brought(offers.pairs, counts, exposures, asks.shapes[offers.positions])
    count = len(friends.offers) + sum(TIED_AT_FIRST)
    return replace(
        timed,
        rates=asks.rates.given(seen),
        lateness=exposures.sum() / np.maximum(by_timing, 1e-12),
        known_share=(friends.are_tied.sum() + asks.known_share * sum(TIED_AT_FIRST)) / count,
    )


def without_the_joined(asks: Asks, around: Neighbourhood, books: Books) -> Asks:
    """Return the belief with the friends marked who have bought, as they can be won no more."""
    joined = np.array(sorted(books.bought_on), np.int64)
    return replace(asks, joined=joined[np.isin(joined, around.nodes)]) if len(joined) else asks
