"""python -m benchmarks.paper_gaps: do the habits of the authors' program explain their figures?

A plain model of that program, in which each habit can be turned off. It takes only gains and
spreads from imlib, and holds gains fixed within one allocation. Prints a table of docs/paper.md.
"""

import functools
import math
import statistics
from dataclasses import dataclass
from itertools import product

import numba
import numpy as np

from benchmarks import cases
from imlib.coverage.index import Index
from imlib.request.curves import LINEAR, SQUARE
from imlib.simulation.planner import Planner

BUDGETS, DRAWS = (10, 50), 20
RATES = np.arange(1, 11) / 10


@dataclass(frozen=True)
class Setting:
    index: Index
    curves: np.ndarray  # for each user, a and b of a·c + b·c²
    degrees: np.ndarray
    contacts: np.ndarray
    friends: dict

    def chances(self, discounts):
        return discounts * (self.curves[..., 0] + self.curves[..., 1] * discounts)

    def lowest_rates(self, random):
        """What each user costs. The program reads their thresholds, so it never probes."""
        accepting = self.curves[:, :1] * RATES + self.curves[:, 1:] * RATES**2
        return RATES[(accepting[:, :-1] < random.random((len(accepting), 1))).sum(axis=1)]


@functools.cache
def setting(case, accessible):
    problem = cases.problem(case, 50, accessible)
    around = problem.neighbourhood
    index = Planner.of(problem, "cd", 0, cases.ONE_THREAD, None).oracle.index(around.nodes, 50)
    friends = {u: around.friends_of(np.array([u])) for u in around.accessible}
    curves = problem.response.curves.rows[:, [LINEAR, SQUARE]]
    return Setting(index, curves, around.degrees, around.accessible, friends)


@numba.njit
def _sweep(discounts, worth, order, only_ends, skips_full):
    """Moves money within every pair. A user gains worth[0]·c + worth[1]·c². True if any moved."""
    moved = False
    for place, i in enumerate(order):
        for j in order[place + 1 :]:
            total, now = discounts[i] + discounts[j], discounts[i]
            if total == 0 or max(now, discounts[j]) > 1 - 1e-9:
                continue
            bend = worth[i, 1] + worth[j, 1]
            slope = worth[i, 0] - worth[j, 0] - 2 * worth[j, 1] * total
            low, high, best = max(0.0, total - 1), min(1.0, total), now
            peak = low if only_ends or bend >= 0 else min(high, max(low, -slope / (2 * bend)))
            for c in (low, high, peak):
                if (c - best) * (slope + bend * (c + best)) > 1e-9:
                    best = c
            if skips_full and best != now and max(best, total - best) > 1 - 1e-9:
                break
            discounts[i], discounts[j], moved = best, total - best, moved or best != now
    return moved


def swept(world, users, gains, budget, random, sweeps, only_ends, skips_full=False):
    discounts, count = np.zeros(len(users)), math.ceil(1.5 * budget)
    discounts[np.argsort(-world.degrees[users], kind="stable")[:count]] = budget / count
    worth = gains[users, None] * world.curves[users]
    for _ in range(sweeps):
        if not _sweep(discounts, worth, random.permutation(len(users)), only_ends, skips_full):
            break
    return discounts


def descent(world, budget, random, sweeps=50, only_ends=True):
    discounts = np.zeros(len(world.curves))
    gains = world.index.gains(discounts)
    discounts[world.contacts] = swept(
        world, world.contacts, gains, budget, random, sweeps, only_ends
    )
    return discounts


def greedy_by_curve(world, friends, gains, share):
    """Half price, or all of it on a quadratic curve. A half is given from any positive rest."""
    prices = np.where(world.curves[friends, 0] == 0, 1, 0.5)
    won = gains[friends] * prices * (world.curves[friends, 0] + world.curves[friends, 1] * prices)
    offers, total = {}, 0.0
    for best in np.argsort(-won / prices, kind="stable"):
        if share <= 1e-9:
            break
        if prices[best] <= max(0.5, share):
            offers[friends[best]], total = prices[best], total + won[best]
            share -= prices[best]
    return offers, total


def with_greedy(world, budget, random, ratio=3, by_friends_cost=True):
    costs, discounts = world.lowest_rates(random), np.zeros(len(world.curves))
    waiting, is_taken = list(world.contacts), np.isin(np.arange(len(costs)), world.contacts)
    while waiting:
        gains = world.index.gains(world.chances(discounts))
        agent, most, chosen = waiting[0], 0.0, {}
        for user in waiting:
            friends = world.friends[user][~is_taken[world.friends[user]]]
            offers, gain = greedy_by_curve(world, friends, gains, ratio * costs[user])
            if gain / costs[user] >= most / costs[agent]:
                agent, most, chosen = user, gain, offers
            single = min(1.0, ratio * costs[user])
            for friend in friends:
                linear, square = world.curves[friend]
                gain = gains[friend] * single * (linear + square * single)
                if gain / costs[friend if by_friends_cost else user] >= most / costs[agent]:
                    agent, most, chosen = user, gain, {friend: 0.5 if linear else 1}
        if costs[agent] > budget + 1e-9:
            break
        budget -= costs[agent]
        waiting.remove(agent)
        for friend, price in chosen.items():
            if price > budget + 1e-9:
                break
            discounts[friend], is_taken[friend], budget = price, True, budget - price
    return discounts


def with_descent(world, budget, random, by_total=True, only_ends=True, skips_full=True):
    costs, discounts = world.lowest_rates(random), np.zeros(len(world.curves))
    waiting, is_taken = list(world.contacts), np.isin(np.arange(len(costs)), world.contacts)
    left = budget / 5
    while waiting:
        accepting = world.chances(discounts)
        gains, so_far = world.index.gains(accepting), by_total * world.index.spread(accepting)
        options = []
        for user in waiting:
            friends = world.friends[user][~is_taken[world.friends[user]]]
            offers = swept(
                world, friends, gains, 4 * costs[user], random, 10, only_ends, skips_full
            )
            gain = gains[friends] @ (world.curves[friends] * np.c_[offers, offers**2]).sum(axis=1)
            options.append(((so_far + gain) / costs[user], user, friends, offers))
        _, agent, friends, offers = max(options, key=lambda option: option[:2])
        if (left := left - costs[agent]) < -1e-9:
            break
        waiting.remove(agent)
        discounts[friends], is_taken[friends] = offers, True
    return discounts


_OF_ADA_CD = ("skips_full", "only_ends", "by_total")
MODELS = [
    ("cd", "as released", descent, {}),
    ("cd", "with no sweep", descent, {"sweeps": 0}),
    ("cd", "finding the best split of a pair", descent, {"only_ends": False}),
    ("ada-gs", "as released", with_greedy, {}),
    ("ada-gs", "with the paper's share, 4·d", with_greedy, {"ratio": 4}),
    ("ada-gs", "weighing an offer by the agent's cost", with_greedy, {"by_friends_cost": False}),
    ("ada-cd", "as released", with_descent, {}),
    ("ada-cd", "free to give a full discount", with_descent, {"skips_full": False}),
    ("ada-cd", "finding the best split of a pair", with_descent, {"only_ends": False}),
    ("ada-cd", "ranking agents by what they add", with_descent, {"by_total": False}),
    ("ada-cd", "all three", with_descent, dict.fromkeys(_OF_ADA_CD, False)),
]


def over_published(policy, model, habits, case, budget):
    """The mean spread over the published one, and the deviation of one draw."""
    size, file = (1000, "accessible-1000.csv") if policy == "cd" else (100, "accessible.csv")
    world, theirs = setting(case, file), cases.published(case, policy, budget, size)
    plans = (model(world, budget, np.random.default_rng(d), **habits) for d in range(DRAWS))
    ratios = [world.index.spread(world.chances(plan)) / theirs for plan in plans]
    return statistics.mean(ratios), statistics.stdev(ratios)


if __name__ == "__main__":
    print("| Policy | The model | / published | One draw's deviation |\n|---|---|---|---|")
    for policy, label, model, habits in MODELS:
        cells = product(cases.FILES, BUDGETS)
        means, deviations = zip(
            *(over_published(policy, model, habits, *cell) for cell in cells), strict=True
        )
        ratio = f"{statistics.geometric_mean(means):.2f} ({min(means):.2f} to {max(means):.2f})"
        print(f"| `{policy}` | {label} | {ratio} | {statistics.mean(deviations):.2f} |", flush=True)
