"""Puts a price on money: the one at which the rest of a campaign is expected to spend what is left.

At a price, each friend has a most profitable discount. An accessible user is worth the profits of
the friends whom nobody else will bring, and gets the best ladder of probes for that worth. Users'
chances of being won and their worths depend on each other, so they are settled in turn.
"""

from typing import NamedTuple

import numpy as np

from imlib.allocate.ladders import Ladders, worth_row
from imlib.allocate.line import best_amount, chance, steepest_rise
from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.model.money import FULL

CLOSED, REACHED, UNREACHED = range(3)  # a friend's standing

_TURNS = 4
_BISECTIONS = 14
_PRICE_RANGE = 1e-5
_NEVER_SURE = 0.999  # keeps a friend's other agents from looking entirely worthless


class Prospects(NamedTuple):
    """The users who may still be probed, and their friends as positions among all friends."""

    offsets: Array
    friends: Array
    as_friend: Array  # their own position there, or -1
    ladder: Array  # which curve of the ladders is theirs
    refused: Array  # the level


class Prices(NamedTuple):
    levels: Array  # each prospect's next probe, or 0
    worths: Array  # each prospect's, in money
    winning: Array  # each prospect's chance of being won in the end
    amounts: Array  # each friend's discount, should they be reached
    reaching: Array  # each friend's chance of being reached, and not as an agent
    accepting: Array  # each friend's chance of that, and of accepting
    prices: Array  # in adopters: of money for probes, and for offers

    @property
    def price(self) -> float:
        return float(self.prices[1])


@kernel
def outlook(
    prospects: Prospects,
    ladders: Ladders,
    probes: int,
    curves: Array,
    gains: Array,
    standing: Array,
    budgets: Array,
    stretch: float,
) -> Prices:
    """`budgets` holds the money left: one sum for both stages, or one for each.

    A unit of it pays for `stretch` units of offers, which is above 1 if refused ones are free.
    """
    users = len(prospects.ladder)
    found = Prices(
        np.zeros(users, np.int64),
        np.zeros(users),
        np.zeros(users),
        np.zeros(len(gains), np.int64),
        np.zeros(len(gains)),
        np.zeros(len(gains)),
        np.zeros(2),
    )
    highest = 1e-9
    for friend, gain in enumerate(gains):
        highest = max(highest, stretch * gain * max(2, steepest_rise(curves, friend, np.int64(0))))
    prices = found.prices
    prices[0] = prices[1] = highest / 10
    assumed = np.zeros(users)
    for turn in range(_TURNS):
        missed = _missed(prospects, assumed, standing)
        for stage in range(len(budgets) - 1, -1, -1):
            cheap, dear = highest * _PRICE_RANGE, highest * (1 if stage else 100)
            for attempt in range(_BISECTIONS + 1):
                prices[stage] = np.sqrt(cheap * dear) if attempt < _BISECTIONS else dear
                prices[1] = prices[len(budgets) - 1]
                costs = _spend(
                    prospects,
                    ladders,
                    probes,
                    curves,
                    gains,
                    standing,
                    budgets[-1],
                    stretch,
                    assumed,
                    missed,
                    found,
                )
                cost = costs[0] + costs[1] if len(budgets) == 1 else costs[stage]
                cheap, dear = (
                    (prices[stage], dear) if cost > budgets[stage] else (cheap, prices[stage])
                )
        for user in range(users):
            assumed[user] += (min(found.winning[user], _NEVER_SURE) - assumed[user]) / (
                1.5 + 0.7 * turn
            )
    return found


@routine
def _missed(prospects: Prospects, winning: Array, standing: Array) -> Array:
    """Each friend's chance of staying out of reach."""
    missed = np.empty(len(standing))
    for friend in range(len(standing)):
        missed[friend] = standing[friend] == UNREACHED
    for user in range(len(winning)):
        for friend in prospects.friends[prospects.offsets[user] : prospects.offsets[user + 1]]:
            missed[friend] *= 1 - winning[user]
    return missed


@routine
def _spend(
    prospects: Prospects,
    ladders: Ladders,
    probes: int,
    curves: Array,
    gains: Array,
    standing: Array,
    most: int,
    stretch: float,
    assumed: Array,
    missed: Array,
    found: Prices,
) -> tuple[float, float]:
    """Fill `found` for its prices. Returns the expected cost of probes and of offers."""
    prices, profits = found.prices, np.zeros(len(gains))
    for friend in range(len(gains)):
        gain = gains[friend] * (standing[friend] != CLOSED)
        amount = best_amount(curves, friend, gain, prices[1] / stretch, min(most, FULL))
        found.amounts[friend] = amount
        found.accepting[friend] = chance(curves, friend, amount)
        profits[friend] = gain * found.accepting[friend] - prices[1] / stretch * amount / FULL
    probing = offering = 0.0
    for user in range(len(assumed)):
        worth = 0.0
        for friend in prospects.friends[prospects.offsets[user] : prospects.offsets[user + 1]]:
            worth += profits[friend] * missed[friend]
        worth /= 1 - assumed[user]
        own = prospects.as_friend[user]
        if own >= 0:  # an agent can get no offer to adopt
            worth -= profits[own] * (1 - missed[own])
        found.worths[user] = worth / prices[0]
        cell = (
            prospects.ladder[user],
            probes,
            worth_row(found.worths[user]),
            prospects.refused[user],
        )
        found.levels[user], found.winning[user] = ladders.next_level[cell], ladders.winning[cell]
        probing += ladders.cost[cell] * FULL
    out_of_reach = _missed(prospects, found.winning, standing)
    for user in range(len(assumed)):
        own = prospects.as_friend[user]
        if own >= 0:
            out_of_reach[own] += (1 - out_of_reach[own]) * found.winning[user]
    for friend in range(len(gains)):
        found.reaching[friend] = 1 - out_of_reach[friend]
        found.accepting[friend] *= found.reaching[friend]
        offering += found.amounts[friend] * found.reaching[friend]
    return probing, offering / stretch
