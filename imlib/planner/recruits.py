"""The accessible users whom a round may probe, and how high each one's probes may go."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array, Ragged, positions_in
from imlib.planner.pooled_round import PooledRound
from imlib.planner.probe_menu import probes_within
from imlib.planner.shadow_price import REACHED, Prospects
from imlib.request.money import FULL
from imlib.response.chances import after_refusal

_ROUNDS_FOR_BOTH = 4  # a coupon, two probes, and the friends' offers


@dataclass(frozen=True)
class Recruits:
    """The users who may be probed in this round. Each array has a row for each of `users`."""

    users: Array
    as_friend: Array  # their own number on the shortlist, or -1
    has_coupon: Array  # whether they could get an offer to buy now
    can_have_both: Array  # whether there is time for that offer, and for probes after it
    prospects: Prospects

    @classmethod
    def of(cls, view: PooledRound) -> "Recruits":
        users, friends, as_friend = _with_friends(view)
        has_coupon = (as_friend >= 0) & (view.standing[as_friend] == REACHED)
        has_time = view.rounds_left >= _ROUNDS_FOR_BOTH
        can_have_both = has_coupon & (view.history.offers_left[users] > 1) & has_time
        prospects = _as_prospects(view, users, friends, np.where(can_have_both, -1, as_friend))
        return cls(users, as_friend, has_coupon, can_have_both, prospects)


def _with_friends(view: PooledRound) -> tuple[Array, Ragged, Array]:
    """Return the recruitable users with friends, those friends, and the users' shortlist rows."""
    around, recruitable = view.problem.neighbourhood, view.history.recruitable
    users = recruitable if view.rounds_left > 1 else recruitable[:0]
    users = users[np.diff(around.friends.offsets)[users] > 0]
    friends, as_friend = around.friends_among(users, view.shortlist.positions)
    if not view.shortlist.is_cut:
        return users, friends, as_friend
    rows = np.flatnonzero(friends.sizes())
    return users[rows], friends.take(rows), as_friend[rows]


def _as_prospects(view: PooledRound, users: Array, friends: Ragged, as_friend: Array) -> Prospects:
    problem, history, menu = view.problem, view.history, view.probes
    kinds = menu.kinds[positions_in(problem.neighbourhood.accessible, users)]
    # After an amendment of the discounts, what was refused may lie between two levels.
    refused = np.searchsorted(menu.levels, history.highest[1, users], side="right") - 1
    probes = min(menu.longest, max(0, probes_within(problem, view.rounds_left)))
    ceiling, winning = _ceilings(view, kinds, refused)
    money, top = history.money_left[1], problem.pricing.top
    return Prospects(
        *friends,
        as_friend=as_friend,
        ladder=kinds,
        refused=refused,
        probes=np.minimum(history.offers_left[users], probes),
        ceiling=ceiling,
        ceiling_chance=winning,
        ceiling_cost=view.costs.of(1, menu.levels[ceiling]).expected(winning) / FULL,
        most_worth=most_an_agent_is_worth(money, top) if history.is_pooled else math.inf,
        introduce_rate=view.chance_of_bringing,
    )


def most_an_agent_is_worth(money: int, top: int) -> float:
    """Return a bound on an agent's worth in products, where `top` is the largest offer.

    An agent needs money left for their friends. So with money for one offer, they are worth no more
    than that money. The bound then rises smoothly, and is gone with money for two. With 1.5 offers
    of a whole product, it is 3 products.
    """
    return math.inf if money >= 2 * top else money / FULL / min(1, 2 - money / top)


def _ceilings(view: PooledRound, kinds: Array, refused: Array) -> tuple[Array, Array]:
    """Return the level of each prospect's highest probe, and its chance.

    A probe must leave money for an offer to a friend. The ceiling maximizes the chance that the
    probe is accepted, times the chance of the best offer that the rest can pay for.
    """
    history, levels, coupons = view.history, view.probes.levels, view.coupons
    left = history.money_left[1] - view.costs.of(1, levels).most
    usable = (left >= 0).astype(np.float64)
    offers = view.costs.of(2, coupons.amounts, has_agent=True).most
    if history.is_pooled and len(kinds) and left[-1] < offers[-1]:
        keenest = coupons.persuading.max(axis=0)
        usable *= keenest[np.maximum(np.searchsorted(offers, left, side="right") - 1, 0)]
    if not len(kinds) or usable[-1] == usable[0] > 0:
        return np.full(len(kinds), len(levels) - 1), np.zeros(len(kinds))
    table = view.probes.chances(view.problem.pricing.top)
    winning = np.maximum(after_refusal(table[kinds], table[kinds, refused][:, None]), 0)
    ceiling = (winning * usable).argmax(axis=1)
    return ceiling, winning[np.arange(len(kinds)), ceiling]
