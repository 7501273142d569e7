"""The shadow price of money: at it, the rest of a campaign is expected to spend what is left.

At a price, each friend has a most profitable discount. An accessible user is worth the profits of
the friends whom nobody else will bring, and gets the best ladder of probes for that worth. Users'
chances of being won and their worths depend on each other, so they are settled in turn.
"""

from typing import NamedTuple

import numpy as np

from imlib.allocate.ladders import Ladders, worth_row
from imlib.allocate.offer_table import OfferTable, best_level
from imlib.arrays import Array
from imlib.compiled import kernel, routine
from imlib.model.money import FULL

CLOSED, REACHED, UNREACHED = range(3)  # a friend's standing

_TURNS = 4  # more change no probe on the paper's graphs
_RARELY_WON = 0.25  # where nobody's chance is higher, agents hardly compete and two turns do
_TOLERANCE = 1.01  # of a price
_PRICE_RANGE = 1e-5
_NEVER_SURE = 0.999  # keeps a friend's other agents from looking entirely worthless


class Prospects(NamedTuple):
    """The users who may still be probed, and their friends as positions among all friends."""

    offsets: Array
    friends: Array
    as_friend: Array  # their own position there, if becoming an agent loses an offer; or else -1
    ladder: Array  # which curve of the ladders is theirs
    refused: Array  # the level
    probes: Array  # how many more they may get
    ceiling: Array  # the highest level that leaves enough money for their friends
    ceiling_chance: Array  # that a probe at that level wins them
    ceiling_cost: Array  # its expected cost, in products
    most_worth: float  # in products: an agent is of no use once they have cost all the money
    introduce_rate: float


class Friends(NamedTuple):
    gains: Array
    standing: Array
    unreached: Array  # each one's chance of staying out of reach, if no more probes are sent


class Prices(NamedTuple):
    levels: Array  # each prospect's next probe, or 0
    worths: Array  # each prospect's, in products
    winning: Array  # each prospect's chance of being won in the end
    uses: Array  # the millionths of the budget that each friend's offer takes, if they are reached
    profits: Array  # and what it gains beyond its price
    reaching: Array  # each friend's chance of being reached, and not as an agent
    accepting: Array  # each friend's chance of that, and of being persuaded
    prices: Array  # in adopters for a product: of money for probes, and for offers
    used: Array  # one number: what all of these are expected to take of the budget

    @property
    def price(self) -> float:
        return float(self.prices[1])


@kernel
def shadow_prices(
    prospects: Prospects,
    ladders: Ladders,
    friends: Friends,
    table: OfferTable,
    budgets: Array,
    guess: float,
) -> Prices:
    """`budgets` holds the money left: one sum for both stages, or one for each.

    The table's floor comes on top of the prices. The search starts from `guess`, unless it is 0.
    """
    users, count = len(prospects.ladder), len(friends.gains)
    found = Prices(
        np.zeros(users, np.int64),
        np.zeros(users),
        np.zeros(users),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(count),
        np.zeros(2),
        np.zeros(1),
    )
    dearest = _dearest_prices(friends, table)
    highest, prices = _highest_price(friends, dearest), found.prices
    prices[0] = prices[1] = guess if guess > 0 else highest / 10
    assumed = np.zeros(users)
    for turn in range(_TURNS):
        missed = _missed(prospects, assumed, friends.unreached)
        for stage in range(len(budgets) - 1, -1, -1):
            least, most = highest * _PRICE_RANGE, highest * (1 if stage else 100)
            # Steps that grow bracket the price, and then halving narrows the bracket.
            step = 1.1 if turn or guess > 0 else 3.0
            cheap, dear, price = 0.0, np.inf, min(max(prices[stage], least), most)
            is_last = False
            while True:
                prices[stage] = price
                prices[1] = prices[len(budgets) - 1]
                _choose_offers(friends, table, dearest, found)
                probing = _choose_probes(prospects, ladders, table.floor, assumed, missed, found)
                offering = _expect_offers(prospects, friends, found)
                found.used[0] = probing + offering
                cost = probing + offering if len(budgets) == 1 else (probing, offering)[stage]
                cheap, dear = (price, dear) if cost > budgets[stage] else (cheap, price)
                if is_last or dear <= least or cheap >= most:
                    break
                if dear > cheap * _TOLERANCE:
                    price = min(cheap * step, most) if dear == np.inf else max(dear / step, least)
                    price = np.sqrt(cheap * dear) if cheap > 0 and dear < np.inf else price
                    step *= step
                elif price == cheap:
                    price = dear
                elif cost > 0:
                    break
                else:  # where one step overshoots the budget, taking it beats spending nothing
                    price, is_last = cheap, True
        most_likely = 0.0
        for user in range(users):  # the step of Frank and Wolfe's method, which damps swings
            assumed[user] += (
                (min(found.winning[user], _NEVER_SURE) - assumed[user]) * 2 / (turn + 3)
            )
            most_likely = max(most_likely, found.winning[user])
        if most_likely == 0 or (turn and most_likely < _RARELY_WON):
            break
    return found


@routine
def _dearest_prices(friends: Friends, table: OfferTable) -> Array:
    """For each friend, a price from which no offer to them pays."""
    slopes = np.zeros(len(table.use))
    for kind in range(len(slopes)):
        for level in range(1, len(table.amounts)):
            slope = table.persuading[kind, level] / max(table.use[kind, level], 1e-9)
            slopes[kind] = max(slopes[kind], slope)
    dearest = np.empty(len(friends.gains))
    for friend, gain in enumerate(friends.gains):
        dearest[friend] = gain * slopes[table.kinds[friend]]
    return dearest


@routine
def _highest_price(friends: Friends, dearest: Array) -> float:
    """Where the search starts. Low curves would start it too low for an agent with many friends."""
    highest = 1e-9
    for friend, gain in enumerate(friends.gains):
        highest = max(highest, dearest[friend], 2 * gain)
    return highest


@routine
def _missed(prospects: Prospects, winning: Array, unreached: Array) -> Array:
    """Each friend's chance of staying out of reach."""
    missed = unreached.copy()
    for user in range(len(winning)):
        if winning[user] == 0:
            continue
        missing = 1 - winning[user] * prospects.introduce_rate
        for friend in prospects.friends[prospects.offsets[user] : prospects.offsets[user + 1]]:
            missed[friend] *= missing
    return missed


@routine
def _choose_offers(friends: Friends, table: OfferTable, dearest: Array, found: Prices) -> None:
    """Each friend's best offer at the price in `found`. Most are too weak to need a look."""
    price = found.prices[1]
    for friend in range(len(friends.gains)):
        may_pay = friends.standing[friend] != CLOSED and dearest[friend] > price
        level, found.profits[friend] = best_level(
            table, friend, friends.gains[friend] * may_pay, price
        )
        found.uses[friend] = table.use[table.kinds[friend], level] * FULL
        found.accepting[friend] = table.persuading[table.kinds[friend], level]


@routine
def _choose_probes(
    prospects: Prospects,
    ladders: Ladders,
    floor: float,
    assumed: Array,
    missed: Array,
    found: Prices,
) -> float:
    """Each prospect's worth and ladder. Returns the expected cost of all probes."""
    probing, rate = 0.0, prospects.introduce_rate
    for user in range(len(assumed)):
        worth = 0.0
        for friend in prospects.friends[prospects.offsets[user] : prospects.offsets[user + 1]]:
            worth += found.profits[friend] * missed[friend]
        worth = rate * worth / (1 - rate * assumed[user])
        own = prospects.as_friend[user]
        if own >= 0:  # an agent can get no offer to adopt
            worth -= found.profits[own] * (1 - missed[own])
        found.worths[user] = worth / (found.prices[0] + floor)
        row = worth_row(min(found.worths[user], prospects.most_worth))
        cell = (prospects.ladder[user], prospects.probes[user], row, prospects.refused[user])
        if ladders.next_level[cell] <= prospects.ceiling[user]:
            found.levels[user], found.winning[user] = (
                ladders.next_level[cell],
                ladders.winning[cell],
            )
            probing += ladders.cost[cell] * FULL
        else:
            found.levels[user] = prospects.ceiling[user]
            found.winning[user] = prospects.ceiling_chance[user]
            probing += prospects.ceiling_cost[user] * FULL
    return probing


@routine
def _expect_offers(prospects: Prospects, friends: Friends, found: Prices) -> float:
    """Each friend's chance of being reached. Returns what all offers will take of the budget."""
    out_of_reach, offering = _missed(prospects, found.winning, friends.unreached), 0.0
    for user in range(len(found.winning)):
        own = prospects.as_friend[user]
        if own >= 0:
            out_of_reach[own] += (1 - out_of_reach[own]) * found.winning[user]
    for friend in range(len(friends.gains)):
        found.reaching[friend] = 1 - out_of_reach[friend]
        found.accepting[friend] *= found.reaching[friend]
        offering += found.uses[friend] * found.reaching[friend]
    return offering
