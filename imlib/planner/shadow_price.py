"""The shadow price of money: at it, the rest of a campaign is expected to spend what is left.

At a price, each friend has a most profitable discount. An accessible user is worth the profits of
the friends whom nobody else will bring, and gets the best ladder of probes for that worth. Users'
chances of being won and their worths depend on each other, so they are settled in turn.
"""

from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.compiled import kernel, leaf, routine
from imlib.planner.ladders import Ladders, worth_row
from imlib.planner.offer_table import OfferTable, best_level
from imlib.planner.price_search import IS_OVER, PRICE, advance_search, is_close, new_search
from imlib.request.money import FULL

CLOSED, REACHED, UNREACHED = range(3)  # a friend's standing

# The search brackets the price, so these change only how soon it ends. Its steps are small from a
# price that was found before, and large from a first guess, which is a share of the highest price.
_FIRST_GUESS, _SMALL_STEP, _LARGE_STEP = 0.1, 1.1, 3.0
_DEAREST_PROBES = 100  # times a coupon's highest price, since one agent brings many friends
_TURNS = 4  # more change no probe on the paper's graphs
# If nobody is won with a higher chance than this, agents hardly compete and two turns are enough.
# For 15,000 contacts that saves a tenth of the time, at the same spread.
_RARELY_WON = 0.25
_PRICE_RANGE = 1e-5  # the lowest price tried, as a share of the highest: as good as free money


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
    """Each shortlisted friend's marginal gain, and whether an offer can reach them."""

    gains: Array
    standing: Array
    unreached: Array  # each one's chance of staying out of reach, if no more probes are sent


class Prices(NamedTuple):
    """The shadow prices, and the probes and offers that are best at them."""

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


class _Bounds(NamedTuple):
    """Bounds by which the search skips users who cannot pay at a given price, as most cannot."""

    friend_price: Array  # the price above which no offer to that friend pays
    worth: Array  # the profits of the friends whom each prospect would bring, at a price of 0
    slope: Array  # and the least that they fall for each unit of the price


@kernel
def shadow_prices(
    prospects: Prospects,
    ladders: Ladders,
    friends: Friends,
    table: OfferTable,
    budgets: Array,
    guess: float,
) -> Prices:
    """Return the prices at which the expected spending meets the budgets, and the plan at them.

    `budgets` holds the money left: one sum for both stages, or one for each.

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
    bounds = _bounds(prospects, friends, table)
    highest = _highest_price(friends, bounds.friend_price)
    found.prices[0] = found.prices[1] = guess if guess > 0 else highest * _FIRST_GUESS
    assumed = np.zeros(users)
    for turn in range(_TURNS):
        missed = friends.unreached.copy()
        _bring(prospects, assumed, missed)
        is_settled = turn > 0
        for stage in range(len(budgets) - 1, -1, -1):
            least, most = highest * _PRICE_RANGE, highest * (1 if stage else _DEAREST_PROBES)
            step = _SMALL_STEP if turn or guess > 0 else _LARGE_STEP
            search = new_search(min(max(found.prices[stage], least), most), step)
            while not search[IS_OVER]:
                found.prices[stage] = search[PRICE]
                found.prices[1] = found.prices[len(budgets) - 1]
                _choose_offers(friends, table, bounds, found)
                probing = _choose_probes(
                    prospects, ladders, table.floor, bounds, assumed, missed, found
                )
                offering = _expect_offers(prospects, friends, found)
                found.used[0] = probing + offering
                cost = probing + offering if len(budgets) == 1 else (probing, offering)[stage]
                is_settled &= is_close(cost, budgets[stage])
                advance_search(search, cost, budgets[stage], least, most)
        most_likely = 0.0
        for user in range(users):  # the step of Frank and Wolfe's method, which damps swings
            # The step is below 1: nobody is assumed sure, so `_choose_probes` never divides by 0.
            assumed[user] += (found.winning[user] - assumed[user]) * 2 / (turn + 3)
            most_likely = max(most_likely, found.winning[user])
        if is_settled or most_likely == 0 or (turn and most_likely < _RARELY_WON):
            break
    for friend in range(count):
        found.reaching[friend] = 1 - found.reaching[friend]
        found.accepting[friend] *= found.reaching[friend]
    return found


@routine
def _bounds(prospects: Prospects, friends: Friends, table: OfferTable) -> _Bounds:
    by_friend = np.zeros((len(friends.gains), 2))  # side by side, for the cache
    friend_price = np.zeros(len(friends.gains))
    for friend, gain in enumerate(friends.gains):
        kind, best, dearest = table.kinds[friend], 0.0, 0.0
        for level in range(1, len(table.amounts) if friends.standing[friend] != CLOSED else 0):
            profit = gain * table.persuading[kind, level] - table.floor * table.cost[kind, level]
            best = max(best, profit)
            dearest = max(dearest, profit / max(table.use[kind, level], 1e-9))
        friend_price[friend] = dearest
        if friends.unreached[friend] > 0:
            by_friend[friend, 0], by_friend[friend, 1] = best * friends.unreached[friend], dearest
    worths, slopes = np.empty(len(prospects.ladder)), np.empty(len(prospects.ladder))
    for user in range(len(worths)):
        worth, dearest = 0.0, 1e-12
        for place in range(prospects.offsets[user], prospects.offsets[user + 1]):
            worth += by_friend[prospects.friends[place], 0]
            dearest = max(dearest, by_friend[prospects.friends[place], 1])
        worths[user], slopes[user] = worth, worth / dearest  # profits are convex in the price
    return _Bounds(friend_price, worths, slopes)


@leaf
def _highest_price(friends: Friends, dearest: Array) -> float:
    """Return the top of the range in which the price of offers is sought.

    It is at least twice any gain. With low curves it would otherwise be too low for an agent with
    many friends.
    """
    highest = 1e-9
    for friend, gain in enumerate(friends.gains):
        highest = max(highest, dearest[friend], 2 * gain)
    return highest


@leaf
def _bring(prospects: Prospects, winning: Array, missed: Array) -> None:
    """Lower each friend's chance of staying out of reach, given the chances of `winning`."""
    for user in range(len(winning)):
        if winning[user] == 0:
            continue
        missing = 1 - winning[user] * prospects.introduce_rate
        for friend in prospects.friends[prospects.offsets[user] : prospects.offsets[user + 1]]:
            missed[friend] *= missing


@leaf
def _choose_offers(friends: Friends, table: OfferTable, bounds: _Bounds, found: Prices) -> None:
    """Write into `found` each friend's best offer at its current price."""
    price = found.prices[1]
    for friend in range(len(friends.gains)):
        if bounds.friend_price[friend] <= price and found.profits[friend] == 0:
            continue
        level, found.profits[friend] = best_level(table, friend, friends.gains[friend], price)
        found.uses[friend] = table.use[table.kinds[friend], level] * FULL
        found.accepting[friend] = table.persuading[table.kinds[friend], level]


@leaf
def _choose_probes(
    prospects: Prospects,
    ladders: Ladders,
    floor: float,
    bounds: _Bounds,
    assumed: Array,
    missed: Array,
    found: Prices,
) -> float:
    """Write each prospect's worth and next probe into `found`, and return the expected cost."""
    probing, rate = 0.0, prospects.introduce_rate
    least_worth = ladders.least_worth * (found.prices[0] + floor)
    for user in range(len(assumed)):
        most_worth = rate * (bounds.worth[user] - bounds.slope[user] * found.prices[1])
        if most_worth < least_worth * (1 - rate * assumed[user]) and found.levels[user] == 0:
            continue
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
            found.levels[user] = ladders.next_level[cell]
            found.winning[user] = ladders.winning[cell]
            probing += ladders.cost[cell] * FULL
        else:
            found.levels[user] = prospects.ceiling[user]
            found.winning[user] = prospects.ceiling_chance[user]
            probing += prospects.ceiling_cost[user] * FULL
    return probing


@leaf
def _expect_offers(prospects: Prospects, friends: Friends, found: Prices) -> float:
    """Return what all offers are expected to take of the budget.

    It leaves in `found.reaching` each friend's chance of *not* being reached, which `shadow_prices`
    inverts at the end.
    """
    out_of_reach, offering = found.reaching, 0.0
    for friend in range(len(out_of_reach)):
        out_of_reach[friend] = friends.unreached[friend]
    _bring(prospects, found.winning, out_of_reach)
    for user in range(len(found.winning)):
        own = prospects.as_friend[user] if found.winning[user] > 0 else -1
        if own >= 0:
            out_of_reach[own] += (1 - out_of_reach[own]) * found.winning[user]
    for friend in range(len(out_of_reach)):
        offering += found.uses[friend] * (1 - out_of_reach[friend])
    return offering
