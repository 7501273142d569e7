"""`pooled`: one budget, and a hard limit on rounds.

Every round but the last probes each accessible user with the next step of their ladder, at the
price of money that the rest of the campaign implies. The last rounds also make offers: first to the
strongest friends reached so far, whose cascades then show what the others would still add.
"""

from functools import partial

import numpy as np

from imlib.allocate.descent import descend
from imlib.allocate.ladders import LONGEST, best_ladders
from imlib.allocate.separable import fill_at_one_price
from imlib.allocate.shadow_price import CLOSED, REACHED, UNREACHED, Prices, Prospects, outlook
from imlib.arrays import NOBODY, Array, Ragged
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.curves import chances
from imlib.model.history import NOT_REACHED, History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Decision, Terms
from imlib.model.problem import Problem
from imlib.policies.policy import Policy

DEFAULT_ROUNDS = 6

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02
_MANY_FRIENDS = 20_000
_FEWEST_CONTENDERS = 4096
_CONTENDERS_PER_OFFER = 20


def pooled(rounds: int = DEFAULT_ROUNDS) -> Policy:
    terms = Terms(two_stage=True, probes=True, pools=True)
    return Policy("pooled", partial(_decide, rounds), terms, adaptive=True, rounds=rounds)


def _decide(rounds: int, problem: Problem, history: History, oracle: Oracle) -> Decision:
    left, money = rounds - len(history.rounds), history.money_left
    if left <= 0 or not money[2] or not len(problem.neighbourhood.all_friends):
        return Decision()
    waves = min(_MOST_WAVES, (rounds + 1) // 2)
    market = _Market(problem, history, oracle, rounds, min(left, waves))
    index, expected = market.survey()
    probes = market.probes(index, expected)
    if len(probes.positions) and left > waves:
        return Decision([probes])
    # The plan for all who are reached, of which this wave sends its share.
    planned = int(expected.amounts[market.standing == REACHED].sum())
    budget = int(money[2] * market.stretch)
    budget = min(planned, budget) if len(probes.positions) else budget
    free = money[2] - int(probes.amounts.sum()) * history.is_pooled
    positions, curves = history.seedable, problem.curve_rows[history.seedable]
    reached = market.over(index, positions)
    amounts = descend(reached, curves, budget)
    if not len(probes.positions) and amounts.max(initial=0) > free:  # or nothing would be sent
        amounts = descend(reached, curves, free)
    if left > 1:
        amounts[np.isin(positions, probes.positions)] = 0  # a user has one open offer at a time
        order = np.argsort(-reached.gains(np.zeros(len(positions))), kind="stable")
        totals = np.cumsum(amounts[order])
        # Where a refusal frees its money, only an offer that is sent early can pay for another.
        parts = 1 if market.is_redeemed else min(left, max(2, waves))
        amounts[order[(totals - amounts[order] >= amounts.sum() / parts) | (totals > free)]] = 0
    gains = reached.gains(chances(curves, amounts / FULL))
    return Decision([probes, Batch.of_allocation(2, positions, amounts, gains)])


def _contenders(problem: Problem, index: Index, budget: int) -> tuple[Array, Index, Array]:
    """The positions of the friends who set the price, their index, and every friend's gain alone.

    Among very many, they are a multiple of those who would get money if all were reached.
    """
    friends, alone = problem.neighbourhood.all_friends, index.gains(np.zeros(len(index)))
    if len(friends) > _MANY_FRIENDS:
        paid = np.count_nonzero(fill_at_one_price(problem.curve_rows[friends], alone, budget))
        count = max(_FEWEST_CONTENDERS, _CONTENDERS_PER_OFFER * int(paid))
        if count < len(friends):
            best = np.sort(np.argsort(-alone, kind="stable")[:count])
            return friends[best], index.restricted(index.nodes[best]), alone
    return friends, index, alone


class _Market:
    """What this round knows. Friends are numbered in the order of the contenders."""

    def __init__(
        self, problem: Problem, history: History, oracle: Oracle, rounds: int, waves: int
    ) -> None:
        around = problem.neighbourhood
        self.is_redeemed = problem.pricing.charge == "redeemed"
        self.stretch, self._waves = 1.0, waves  # the offers that a unit of money will pay for
        self._problem, self._history, self._oracle = problem, history, oracle
        budget = history.budgets[2]
        self._whole = oracle.index(around.nodes[around.all_friends], budget / FULL)
        self._friends, self._first, self._alone = oracle.remember(
            ("contenders", budget), lambda: _contenders(problem, self._whole, budget)
        )
        friends, users = self._friends, np.flatnonzero(history.can_recruit)
        lists, as_friend = around.friends_among(users, friends)
        if len(friends) < len(self._whole):
            rows = np.flatnonzero(lists.sizes())
            users, lists, as_friend = users[rows], lists.take(rows), as_friend[rows]
        self._users = users
        unreached = (history.via[friends] == NOT_REACHED) & ~history.barred[friends]
        self.standing = np.select(
            [history.can_seed[friends], unreached], [REACHED, UNREACHED], CLOSED
        )

        kinds, kind_of = oracle.remember(
            "kinds of curve",
            lambda: np.unique(problem.curve_rows[around.accessible], axis=0, return_inverse=True),
        )
        longest = min(LONGEST, rounds - 1)
        self._levels = levels = np.concatenate([[0], problem.pricing.levels(100)])
        self._ladders = oracle.remember(
            ("ladders", longest), lambda: best_ladders(kinds, levels, longest)
        )
        self._probes_left = min(longest, rounds - len(history.rounds) - 1)
        self._prospects = Prospects(
            offsets=lists.offsets,
            friends=lists.values,
            as_friend=as_friend,
            ladder=kind_of.ravel()[np.searchsorted(around.accessible, users)],
            refused=np.searchsorted(levels, history.highest[1, users]),
        )

    def survey(self) -> tuple[Index, Prices]:
        """An index over the contenders that allows for what has happened, and the outlook on it."""
        problem, history, oracle = self._problem, self._history, self._oracle
        nodes = problem.neighbourhood.nodes
        first = self._first
        won = np.concatenate([NOBODY, *(issued.adopting for issued in history.rounds)])
        index = first.given(np.intersect1d(nodes[won], first.nodes))
        expected, gains = self._outlook(index)
        watched = np.setdiff1d(history.adopters, history.unwatched)
        if not len(watched):
            return index, expected
        # So far the cascades count as they were expected. Now count them as they went.
        is_open = (self.standing != CLOSED) & (expected.reaching > _WITHIN_REACH)
        unwatched = np.intersect1d(history.unwatched, first.nodes)
        kept = np.union1d(
            first.nodes[is_open & (gains >= _WORTH_A_LOOK * expected.price)], unwatched
        )
        fresh = oracle.paired_index(first, kept, watched)
        if fresh is None:
            return index, expected
        slight = np.clip(gains, 0, _WORTH_A_LOOK * expected.price)
        index = fresh.given(unwatched).widened(first.nodes, slight)
        return index, self._outlook(index)[0]

    def over(self, index: Index, positions: Array) -> Index:
        """The surveyed `index` over any friends. Those who are no contenders overlap nobody."""
        if len(index) < len(self._whole):
            index = index.widened(self._whole.nodes, self._alone)
        return index.restricted(self._problem.neighbourhood.nodes[positions])

    def _outlook(self, index: Index) -> tuple[Prices, Array]:
        """Also the gains that it rests on: each friend's, given the others' expected chances."""
        history, curves = self._history, self._problem.curve_rows[self._friends]
        budgets = np.array([history.money_left[s] for s in ((2,) if history.is_pooled else (1, 2))])
        accepting = np.zeros(len(index))
        for _ in range(2):
            gains = index.gains(accepting)
            found = outlook(
                self._prospects,
                self._ladders,
                self._probes_left,
                curves,
                gains,
                self.standing,
                budgets,
                self.stretch,
            )
            if self.is_redeemed and (offered := found.amounts @ found.reaching):
                freed = 1 - found.amounts @ found.accepting / offered
                self.stretch = float(sum(freed**wave for wave in range(self._waves)))
            # Short of certainty, so that friends who cover each other do not both look worthless.
            accepting = found.accepting.clip(0, 0.99)
        return found, gains

    def probes(self, index: Index, expected: Prices) -> Batch:
        """All could be accepted, so together they must fit the money. The worthiest go first."""
        amounts, money = self._levels[expected.levels], self._history.money_left[1]
        gains = expected.worths * expected.prices[0]
        if self._probes_left and len(amounts) and not self._history.can_seed.any():
            amounts, gains = self._first_steps(index, amounts, gains)
        if amounts.sum() > money:
            for row in np.argsort(-expected.worths / np.maximum(amounts, 1), kind="stable"):
                amounts[row] *= amounts[row] <= money
                money -= amounts[row]
        return Batch.of_allocation(1, self._users, amounts, gains)

    def _first_steps(self, index: Index, amounts: Array, gains: Array) -> tuple[Array, Array]:
        """While nobody is reached, a small budget must pay for one agent and leave an offer."""
        money, least = self._history.money_left[1], self._levels[1]
        room = min(max(money // 2, least), money - least) if self._history.is_pooled else money
        most = self._levels[max(0, int(np.searchsorted(self._levels, room, "right")) - 1)]
        is_higher = most > self._history.highest[1, self._users]
        amounts = np.minimum(amounts, most) * is_higher
        if amounts.any() or not is_higher.any():
            return amounts, gains
        alone = index.gains(np.zeros(len(index))) * (self.standing == UNREACHED)
        prospects = self._prospects
        owners = Ragged(prospects.offsets, prospects.friends).owners()
        best = np.zeros(len(amounts))
        np.maximum.at(best, owners, alone[prospects.friends] * is_higher[owners])
        amounts[best.argmax()] = most * (best.max() > 0)
        return amounts, best
