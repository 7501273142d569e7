"""Stage 1 of Algorithm 2: descent over X on f(C1), the expected worth of the agents won.

f is linear in each user's chance of accepting, as Q is, so a move between two users has the same
exact optimum. Their own answers are integrated exactly; everyone else's come from one fixed batch
of thresholds.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from imlib.allocate.line import all_allowed, best_split
from imlib.allocate.separable import fill_at_one_price, promising_pairs
from imlib.arrays import Array, Ragged
from imlib.coverage.index import Index
from imlib.paper.agent_sets import PricedSets, SecondStage, SolvedSets
from imlib.paper.descent import descend, even_start, random_pairs
from imlib.request.curves import chances
from imlib.request.money import FULL

_TOLERANCE = 1e-4  # a sweep that gains less than this share of the agents' worth is the last
_MOST_SWEEPS = 40  # only a backstop, beside the tolerance and the caps on work
_PRICED_STARTS = 8  # turns of averaging; with one, `2cd` reaches up to 9 % fewer on wiki-Vote
_FEW_AGENTS = 6  # among so few, every pair is tried: 15 moves a sweep
# Users without an offer who still get a look from the slow allocator. Without them, `2cd` reaches
# up to 6 % fewer where friends are in tight groups.
_RESERVES = 4
# Work is counted in elementary steps, about a nanosecond each, so the host changes no answer.
_PRICED_WORK = 2_000_000_000
_SOLVED_WORK = 400_000_000
# A scenario has a threshold for each user. About so many thresholds are drawn in all.
_THRESHOLDS, _FEWEST_SCENARIOS, _MOST_SCENARIOS = 1 << 19, 16, 256

Worth = PricedSets | SolvedSets


@dataclass(frozen=True)
class FirstStage:
    curves: Array
    budget: int
    thresholds: Array  # a row per scenario, a column per accessible user

    def chances(self, amounts: Array) -> Array:
        return chances(self.curves, amounts / FULL)

    def sets(self, amounts: Array) -> Array:
        return self.thresholds < self.chances(amounts)


def scenario_count(users: int) -> int:
    """Return how many scenarios to draw: fewer for many users, where each costs more."""
    return max(_FEWEST_SCENARIOS, min(_MOST_SCENARIOS, _THRESHOLDS // max(1, users)))


def stratified(uniforms: Array) -> Array:
    """Thresholds that cover [0, 1) evenly in each column, in the order of these uniforms."""
    ranks = np.argsort(np.argsort(uniforms, axis=0, kind="stable"), axis=0, kind="stable")
    return (ranks + 0.5) / len(uniforms)


def recruit(first: FirstStage, second: SecondStage) -> Array:
    """Each accessible user's amount. Converges on prices, then on the index if that is cheap."""
    amounts, priced = _priced_start(first, second)
    _converge(first, priced, amounts, _PRICED_WORK)

    everyone = np.arange(len(amounts))
    promise = np.where(amounts > 0, np.inf, priced.gains(first.sets(amounts), everyone))
    wanted = max(_FEW_AGENTS, np.count_nonzero(amounts) + _RESERVES)
    few = np.sort(np.argsort(-promise, kind="stable")[:wanted])
    first = FirstStage(first.curves[few], first.budget, first.thresholds[:, few])
    second = _among(second, few)
    distinct = len(np.unique(first.sets(amounts[few]), axis=0))
    if 2 * distinct * len(few) * SolvedSets.work_of_a_value(second) < _SOLVED_WORK:
        amounts[few] = _solved(first, second, amounts[few])
    return amounts


def recruit_as_published(
    first: FirstStage,
    second: SecondStage,
    degrees: Array,
    uniforms: Array,
    allocate: Callable[[Index, Array], Array],
) -> Array:
    amounts = even_start(first.curves, degrees, first.budget)
    worth = SolvedSets(second, allocate)
    for one, other in random_pairs(uniforms, len(amounts)):
        _move(first, worth, amounts, one, other)
    return amounts


def _priced_start(first: FirstStage, second: SecondStage) -> tuple[Array, PricedSets]:
    """Settle the agents' gains and their friends' gains together, by averaging each in turn."""
    everyone = np.arange(len(first.curves))
    accepting = np.zeros(len(second.index))
    priced = PricedSets(second, second.index.gains(accepting))
    gains = priced.gains(np.zeros((1, len(everyone)), bool), everyone)
    for attempt in range(_PRICED_STARTS):
        sets = first.sets(fill_at_one_price(first.curves, gains, first.budget))
        share = 2 / (attempt + 2)  # the step of Frank and Wolfe's method
        accepting += share * (priced.mean_chances(sets) - accepting)
        priced = PricedSets(second, second.index.gains(accepting))
        gains += share * (priced.gains(sets, everyone) - gains)
    return fill_at_one_price(first.curves, gains, first.budget), priced


def _among(second: SecondStage, agents: Array) -> SecondStage:
    """The second stage of only these agents."""
    friends = second.friends.take(agents)
    kept = np.unique(friends.values)
    new_position = np.full(len(second.index) + 1, -1)
    new_position[kept] = np.arange(len(kept))
    return replace(
        second,
        index=second.index.restricted(second.index.nodes[kept]),
        curves=second.curves[kept],
        friends=Ragged(friends.offsets, new_position[friends.values]),
        as_friend=new_position[second.as_friend[agents]],
    )


def _solved(first: FirstStage, second: SecondStage, amounts: Array) -> Array:
    worth = SolvedSets(second, lambda index, at: descend(index, second.curves[at], second.budget))
    starts = [amounts]
    if len(amounts) <= _FEW_AGENTS:  # as in stage 2, look beyond the nearest local optimum
        starts += list(np.diag(all_allowed(first.curves, np.full(len(amounts), first.budget))))
    values = []
    for start in starts:
        _converge(first, worth, start, _SOLVED_WORK)
        sets, repeats = np.unique(first.sets(start), axis=0, return_counts=True)
        values.append(repeats @ [worth.value(members) for members in sets])
    return starts[int(np.argmax(values))]


def _converge(first: FirstStage, worth: Worth, amounts: Array, most_work: int) -> None:
    everyone = np.arange(len(amounts))
    for _ in range(_MOST_SWEEPS):
        if worth.work > most_work:
            break
        gains = worth.gains(first.sets(amounts), everyone)
        least = _TOLERANCE * float(np.abs(gains) @ first.chances(amounts))
        gained = _use_spare_money(first, worth, amounts, gains)
        pairs = promising_pairs(first.curves, gains, amounts, least / len(amounts)).tolist()
        if len(amounts) <= _FEW_AGENTS:
            pairs += combinations(range(len(amounts)), 2)
        for one, other in pairs:
            if worth.work <= most_work:
                gained += _move(first, worth, amounts, one, other)
        if gained <= least:
            break


def _use_spare_money(first: FirstStage, worth: Worth, amounts: Array, gains: Array) -> float:
    """Take money back from those who gain nothing, and give what is free to those who gain."""

    def fresh_gain(user: int) -> float:
        return float(worth.gains(first.sets(amounts), np.array([user]))[0])

    before = first.chances(amounts)
    for user in np.flatnonzero((amounts > 0) & (gains <= 0))[::-1]:
        gains[user] = fresh_gain(user)
        if gains[user] <= 0:
            amounts[user] = 0
    spare = first.budget - int(amounts.sum())
    for user in np.argsort(-gains, kind="stable"):
        if spare == 0 or gains[user] <= 0:
            break
        own = slice(user, user + 1)
        more = int(all_allowed(first.curves[own], amounts[own] + spare)[0] - amounts[user])
        if more and fresh_gain(user) > 0:
            amounts[user] += more
            spare -= more
    return float(gains @ (first.chances(amounts) - before))


def _move(first: FirstStage, worth: Worth, amounts: Array, one: int, other: int) -> float:
    if amounts[one] + amounts[other] in (0, 2 * FULL):
        return 0.0
    sets = first.sets(amounts)
    sets[:, [one, other]] = False
    alone, other_alone = worth.gains(sets, np.array([one, other]))
    sets[:, other] = True
    overlap = alone - worth.gains(sets, np.array([one]))[0]
    gains = (float(alone), float(other_alone), float(overlap))
    amounts[one], amounts[other], gained = best_split(
        first.curves, amounts, int(one), int(other), gains
    )
    return gained
