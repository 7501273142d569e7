"""`pooled`: one budget, and a hard limit on rounds.

Every round but the last probes each accessible user with the next step of their ladder, at the
price of money that the rest of the campaign implies. The last rounds also make offers: first to the
strongest friends reached so far, whose cascades then show what the others would still add.
"""

from functools import partial

import numpy as np

from imlib.allocate.descent import descend
from imlib.allocate.ladders import LONGEST, STEP, best_ladders
from imlib.allocate.outlook import CLOSED, REACHED, UNREACHED, Outlook, Prospects, outlook
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.history import NOT_REACHED, History
from imlib.model.money import FULL
from imlib.model.offers import ACCEPTED, Batch, Decision, Terms
from imlib.model.problem import Problem
from imlib.policies.policy import Policy

DEFAULT_ROUNDS = 6

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02


def pooled(rounds: int = DEFAULT_ROUNDS) -> Policy:
    terms = Terms(two_stage=True, probes=True, pools=True)
    return Policy("pooled", partial(_decide, rounds), terms, adaptive=True, rounds=rounds)


def _decide(rounds: int, problem: Problem, history: History, oracle: Oracle) -> Decision:
    left, money = rounds - len(history.rounds), history.money_left
    if left <= 0 or not money[2] or not len(problem.neighbourhood.all_friends):
        return Decision()
    market = _Market(problem, history, oracle, rounds)
    index, expected = market.survey()
    probes = market.probes(expected)
    waves = min(_MOST_WAVES, (rounds + 1) // 2)
    if len(probes.places) and left > waves:
        return Decision([probes])
    # The plan for all who are reached, of which this wave sends its share.
    planned = int(expected.amounts[market.standing == REACHED].sum())
    budget = min(planned, money[2]) if len(probes.places) else money[2]
    free = money[2] - int(probes.amounts.sum()) * history.is_pooled
    places = history.seedable
    reached = index.restricted(problem.neighbourhood.nodes[places])
    amounts = descend(reached, problem.curve_rows[places], budget)
    if left > 1:
        amounts[np.isin(places, probes.places)] = 0  # a user has one open offer at a time
        order = np.argsort(-reached.gains(np.zeros(len(places))), kind="stable")
        totals = np.cumsum(amounts[order])
        is_later = totals - amounts[order] >= amounts.sum() / min(left, max(2, waves))
        amounts[order[is_later | (totals > free)]] = 0
    return Decision([probes, Batch.of_allocation(2, places, amounts)])


class _Market:
    """What this round knows. Friends are numbered as in the neighbourhood's `all_friends`."""

    def __init__(self, problem: Problem, history: History, oracle: Oracle, rounds: int) -> None:
        around = problem.neighbourhood
        self._problem, self._history, self._oracle = problem, history, oracle
        self._friends = friends = around.all_friends
        self._users = users = np.flatnonzero(history.can_recruit)
        unreached = (history.via[friends] == NOT_REACHED) & ~history.barred[friends]
        self.standing = np.select(
            [history.can_seed[friends], unreached], [REACHED, UNREACHED], CLOSED
        )

        kinds, kind_of = oracle.remember(
            "kinds of curve", lambda: np.unique(problem.curve_rows, axis=0, return_inverse=True)
        )
        longest = min(LONGEST, rounds - 1)
        self._ladders = oracle.remember(("ladders", longest), lambda: best_ladders(kinds, longest))
        self._probes_left = min(longest, rounds - len(history.rounds) - 1)
        number = np.full(len(around.nodes), -1)
        number[friends] = np.arange(len(friends))
        lists = around.friends.take(users)
        self._prospects = Prospects(
            offsets=lists.offsets,
            friends=number[lists.values],
            as_friend=number[users],
            ladder=kind_of.ravel()[users],
            refused=history.highest[1, users] // STEP,
        )

    def survey(self) -> tuple[Index, Outlook]:
        """An index over all friends that allows for what has happened, and the outlook on it."""
        problem, history, oracle = self._problem, self._history, self._oracle
        nodes = problem.neighbourhood.nodes
        first = oracle.index(nodes[self._friends], history.budgets[2] / FULL)
        won = (r.places[(r.stages == 2) & (r.answers == ACCEPTED)] for r in history.rounds)
        index = first.given(nodes[np.concatenate([self._friends[:0], *won])])
        expected, gains = self._outlook(index)
        watched = np.setdiff1d(history.adopters, history.unwatched)
        if not len(watched):
            return index, expected
        # So far the cascades count as they were expected. Now count them as they went.
        is_open = (self.standing != CLOSED) & (expected.reaching > _WITHIN_REACH)
        kept = np.union1d(
            first.nodes[is_open & (gains >= _WORTH_A_LOOK * expected.price)], history.unwatched
        )
        fresh = oracle.paired_index(first, kept, watched).given(history.unwatched)
        index = fresh.widened(first.nodes, np.clip(gains, 0, _WORTH_A_LOOK * expected.price))
        return index, self._outlook(index)[0]

    def _outlook(self, index: Index) -> tuple[Outlook, Array]:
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
            )
            # Short of certainty, so that friends who cover each other do not both look worthless.
            accepting = found.accepting.clip(0, 0.99)
        return found, gains

    def probes(self, expected: Outlook) -> Batch:
        """All could be accepted, so together they must fit the money. The worthiest go first."""
        amounts, money = expected.levels * STEP, self._history.money_left[1]
        if amounts.sum() > money:
            for row in np.argsort(-expected.worths / np.maximum(amounts, 1), kind="stable"):
                amounts[row] *= amounts[row] <= money
                money -= amounts[row]
        return Batch.of_allocation(1, self._users, amounts)
