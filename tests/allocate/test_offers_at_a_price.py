"""The shadow price and the greedy offers, against plain versions that skip nobody."""

import numba
import numpy as np
import pytest

from imlib.planner.ladders import best_ladders, worth_row
from imlib.planner.offer_table import OfferTable, greedy_offers
from imlib.planner.price_search import IS_OVER, PRICE, advance_search, new_search
from imlib.planner.shadow_price import Friends, Prospects, shadow_prices
from imlib.request.curves import rows_through
from tests import exact
from tests.indexes import index_of, random_weights

AMOUNTS = np.array([0, 100_000, 250_000, 500_000])


def random_table(random, users, floor):
    persuading = np.cumsum(random.uniform(0.01, 0.2, (users, 4)) * (AMOUNTS > 0), axis=1)
    cost = persuading * AMOUNTS / 1e6
    return OfferTable(np.arange(users), AMOUNTS, persuading, cost, cost, floor)


@numba.njit
def searched(prices, costs, budget):
    search, tries = new_search(500.0, 3.0), 0
    while not search[IS_OVER]:
        advance_search(search, costs[np.searchsorted(prices, search[PRICE])], budget, 1e-3, 1e3)
        tries += 1
    return search[PRICE], tries


@pytest.mark.parametrize(("steps", "most_tries"), [(5, 22), (100_000, 11)])
def test_the_search_ends_where_the_cost_just_fits(steps, most_tries):
    random = np.random.default_rng(0)
    for _ in range(30):
        prices = np.sort(random.lognormal(0, 1, steps))
        costs = np.arange(steps + 1, 0, -1.0)
        budget = random.uniform(0.2, 0.9) * steps + 1
        price, tries = searched(prices, costs, budget)
        found, cheaper = costs[prices.searchsorted([price, price / 1.0101])]
        assert found <= budget
        assert found >= 0.98 * budget or cheaper > budget
        assert tries <= most_tries


@pytest.mark.parametrize("seed", range(6))
def test_nobody_who_would_pay_at_the_price_is_skipped(seed):
    """No two prospects share a friend, so each one's worth is a plain sum."""
    random, count = np.random.default_rng(seed), 300
    offsets = np.append(0, np.cumsum(random.integers(1, 12, count)))
    users, floor = offsets[-1], seed % 2 * 1.5
    table, gains = random_table(random, users, floor), random.lognormal(0, 0.8, users)
    ladders = best_ladders(
        rows_through(AMOUNTS[1:], np.array([[0.1, 0.2, 0.3]])), AMOUNTS, 2, np.zeros(4)
    )
    none, zeros = np.zeros(count, np.int64), np.zeros(count)
    prospects = Prospects(
        offsets,
        np.arange(users),
        none - 1,
        none,
        none,
        none + 2,
        none + 3,
        zeros,
        zeros,
        np.inf,
        1.0,
    )
    friends = Friends(gains, np.full(users, 2), np.ones(users))
    found = shadow_prices(prospects, ladders, friends, table, np.array([3_000_000]), 0.0)
    price = found.price + floor
    profits = (gains[:, None] * table.persuading - price * table.cost).max(axis=1)
    assert found.profits == pytest.approx(profits)
    worths = np.add.reduceat(profits, offsets[:-1]) / price
    levels = [ladders.next_level[0, 2, worth_row.py_func(worth), 0] for worth in worths]
    assert found.levels.tolist() == levels
    assert 0 < np.count_nonzero(levels) < count
    assert 0.9 * 3e6 < found.used[0] <= 3e6


@pytest.mark.parametrize("seed", range(6))
def test_greedy_offers_take_the_best_step_each_time(seed):
    random, users, budget = np.random.default_rng(seed), 12, 0.5
    weights, table = random_weights(random, users, 25), random_table(random, users, seed % 2 * 8.0)
    found, levels = greedy_offers(index_of(weights, users), table, budget), [0] * users

    def worth_and_cost(levels):
        cells = range(users), levels
        cost = table.cost[cells].sum()
        return exact.value(
            weights, dict(enumerate(table.persuading[cells]))
        ) - table.floor * cost, cost

    while True:
        before, steps = worth_and_cost(levels), []
        for user in range(users):
            for level in range(levels[user] + 1, 4):
                raised = [*levels[:user], level, *levels[user + 1 :]]
                worth, cost = worth_and_cost(raised)
                if cost <= budget and worth > before[0]:
                    steps.append(((worth - before[0]) / (cost - before[1]), raised))
        if not steps:
            break
        levels = max(steps)[1]
    assert found.tolist() == levels
