"""What one round of `pooled` knows: each friend's gain, the price of money, and the next probes."""

import math

import numpy as np

from imlib.allocate.ladders import LONGEST, Ladders, best_ladders
from imlib.allocate.separable import fill_at_one_price
from imlib.allocate.shadow_price import (
    CLOSED,
    REACHED,
    UNREACHED,
    Friends,
    Prices,
    Prospects,
    shadow_prices,
)
from imlib.arrays import Array, Ragged
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.chances import after_refusal
from imlib.model.costs import Costs
from imlib.model.curves import chance_table
from imlib.model.history import History
from imlib.model.money import FULL
from imlib.model.offers import Batch
from imlib.model.problem import Problem

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02
_MANY_FRIENDS = 20_000
_FEWEST_SHORTLISTED = 4096
_SHORTLISTED_PER_OFFER = 20


def candidates(problem: Problem) -> Array:
    """The positions of all who could ever get a stage 2 offer."""
    around = problem.neighbourhood
    return around.friends_and_contacts if problem.terms.direct else around.all_friends


def _shortlist(problem: Problem, index: Index, budget: int) -> tuple[Array, Index, Array]:
    """The positions of the friends who set the price, their index, and every friend's gain alone.

    Among very many, they are a multiple of those who would get money if all were reached.
    """
    friends, alone = candidates(problem), index.gains(np.zeros(len(index)))
    if len(friends) > _MANY_FRIENDS:
        curves = problem.curve_rows[friends]
        if problem.terms.overspend_risk:  # then only accepted offers take money
            rate = chance_table(curves, np.array([problem.pricing.top])).mean()
            budget = int(min(budget / max(rate, 1e-3), FULL * len(friends)))
        paid = np.count_nonzero(fill_at_one_price(curves, alone, budget))
        count = max(_FEWEST_SHORTLISTED, _SHORTLISTED_PER_OFFER * int(paid))
        if count < len(friends):
            best = np.sort(np.argsort(-alone, kind="stable")[:count])
            return friends[best], index.restricted(index.nodes[best]), alone
    return friends, index, alone


class PooledRound:
    """Friends are numbered in the order of the shortlist, and prospects in that of `users`."""

    def __init__(self, problem: Problem, history: History, oracle: Oracle, rounds: int) -> None:
        around = problem.neighbourhood
        self.problem, self.history, self.oracle = problem, history, oracle
        self.costs = Costs(problem.terms, probe_stage=1)
        self.rounds_left = rounds - history.rounds
        self.waves = min(_MOST_WAVES, (rounds - history.reopened_after + 1) // 2)
        self.stretch = 1.0  # the discounts that a unit of money will pay for
        self.levels = np.concatenate([[0], problem.pricing.levels(100)])
        self._longest = min(LONGEST, rounds - 1)
        budget = history.budgets[2]
        self._whole = oracle.index(around.nodes[candidates(problem)], budget / FULL)
        self.friends, self._first, self._alone = oracle.remember(
            "shortlist", lambda: _shortlist(problem, self._whole, budget)
        )
        is_open = ~history.barred[self.friends]
        self.standing = np.select(
            [is_open & history.is_reached[self.friends], is_open], [REACHED, UNREACHED], CLOSED
        )
        users = history.recruitable
        lists, as_friend = around.friends_among(users, self.friends)
        if len(self.friends) < len(self._whole):
            rows = np.flatnonzero(lists.sizes())
            users, lists, as_friend = users[rows], lists.take(rows), as_friend[rows]
        self.users = users
        self._agent_curves, kind_of = oracle.remember(
            "kinds of agent", lambda: problem.curve_kinds(1, around.accessible)
        )
        self.prospects = self._as_prospects(
            lists, as_friend, kind_of[np.searchsorted(around.accessible, users)]
        )

    def _as_prospects(self, lists: Ragged, as_friend: Array, kinds: Array) -> Prospects:
        history, top = self.history, self.problem.pricing.top
        # After an amendment of the discounts, what was refused may lie between two levels.
        refused = np.searchsorted(self.levels, history.highest[1, self.users], side="right") - 1
        probes = min(self._longest, self.rounds_left - 1)
        ceiling, winning = self._ceilings(kinds, refused)
        products, most_worth = history.money_left[1] / FULL, math.inf
        if history.is_pooled and history.money_left[1] < 2 * top:
            # All the money while it pays for one offer, and no bound once it pays for two.
            most_worth = products / min(1, 2 - history.money_left[1] / top)
        return Prospects(
            *lists,
            as_friend=as_friend,
            ladder=kinds,
            refused=refused,
            probes=np.minimum(history.offers_left[self.users], probes),
            ceiling=ceiling,
            ceiling_chance=winning,
            ceiling_cost=self.costs.of(1, self.levels[ceiling]).expected(winning) / FULL,
            most_worth=most_worth,
            introduce_rate=self.problem.assumptions.introduce_rate,
        )

    def _ceilings(self, kinds: Array, refused: Array) -> tuple[Array, Array]:
        """Each prospect's highest probe, and its chance.

        A probe must leave money for an offer. Beyond the one that makes the most of both chances
        together, a higher probe only starves the offer.
        """
        problem, history, levels = self.problem, self.history, self.levels
        left = history.money_left[1] - self.costs.of(1, levels).most
        usable = (left >= 0).astype(np.float64)
        if history.is_pooled:
            offers = self.costs.of(2, levels, has_agent=True).most
            friend_curves, _ = self.friend_kinds()
            keenest = chance_table(friend_curves, levels).max(axis=0)
            usable *= keenest[np.maximum(np.searchsorted(offers, left, side="right") - 1, 0)]
        if usable[-1] == usable[0] > 0:
            return np.full(len(kinds), len(levels) - 1), np.zeros(len(kinds))
        table = self.oracle.remember(
            "chances of probes",
            lambda: chance_table(self._agent_curves, np.minimum(levels, problem.pricing.top)),
        )
        winning = np.maximum(after_refusal(table[kinds], table[kinds, refused][:, None]), 0)
        ceiling = (winning * usable).argmax(axis=1)
        return ceiling, winning[np.arange(len(kinds)), ceiling]

    def friend_kinds(self) -> tuple[Array, Array]:
        """The distinct curves of stage 2, and for each position which is theirs."""
        return self.oracle.remember("kinds of friend", lambda: self.problem.curve_kinds(2))

    def ladders(self, fees: Array) -> Ladders:
        """`fees` holds what sending a probe of each level costs, in millionths."""
        return self.oracle.remember(
            ("ladders", self._longest, fees.tobytes()),
            lambda: best_ladders(self._agent_curves, self.levels, self._longest, fees / FULL),
        )

    def survey(self) -> tuple[Index, Prices]:
        """An index over the shortlist that allows for what has happened, and the prices on it."""
        history, first, nodes = self.history, self._first, self.problem.neighbourhood.nodes
        won = history.offers.positions[history.offers.accepted(2)]
        index = first.given(np.intersect1d(nodes[won], first.nodes))
        expected, gains = self._priced(index)
        watched = np.setdiff1d(history.adopters, history.unwatched)
        if not len(watched) or not self.is_worth_resampling(first, index, won):
            return index, expected
        # So far the cascades count as they were expected. Now count them as they went.
        is_open = (self.standing != CLOSED) & (expected.reaching > _WITHIN_REACH)
        unwatched = np.intersect1d(history.unwatched, first.nodes)
        slight = _WORTH_A_LOOK * (expected.price + self.problem.least_gain)
        kept = np.union1d(first.nodes[is_open & (gains >= slight)], unwatched)
        fresh = self.oracle.paired_index(first, np.setdiff1d(kept, watched), watched)
        if fresh is None:
            return index, expected
        index = fresh.given(unwatched).widened(first.nodes, np.clip(gains, 0, slight))
        return index, self._priced(index)[0]

    def is_worth_resampling(self, first: Index, expected: Index, won: Array) -> bool:
        return True

    def restricted(self, index: Index, positions: Array) -> Index:
        """Restrict `index` to these friends. One outside the shortlist shares no reach."""
        if len(index) < len(self._whole):
            index = index.widened(self._whole.nodes, self._alone)
        return index.restricted(self.problem.neighbourhood.nodes[positions])

    @property
    def budgets(self) -> Array:
        stages = (2,) if self.history.is_pooled else (1, 2)
        return np.array([self.history.money_left[stage] for stage in stages])

    def _priced(self, index: Index) -> tuple[Prices, Array]:
        """Also the gains that they rest on: each friend's, given the others' expected chances."""
        curves, accepting = self.problem.curve_rows[self.friends], np.zeros(len(index))
        for _ in range(2):
            gains = index.gains(accepting)
            found = self.prices(Friends(curves, gains, self.standing, self.stretch))
            # Short of certainty, so that friends who cover each other do not both look worthless.
            accepting = found.accepting.clip(0, 0.99)
        return found, gains

    def prices(self, friends: Friends) -> Prices:
        ladders = self.ladders(np.zeros(len(self.levels)))
        found = shadow_prices(self.prospects, ladders, friends, None, self.budgets)
        if self.costs.refusals_are_free and (offered := found.amounts @ found.reaching):
            freed = 1 - found.amounts @ found.accepting / offered
            waves = min(self.rounds_left, self.waves)
            self.stretch = float(sum(freed**wave for wave in range(waves)))
        return found

    def probes(self, expected: Prices) -> Batch:
        """All could be accepted, so together they must fit the money. The worthiest go first."""
        amounts, money = self.levels[expected.levels], self.history.money_left[1]
        if self.history.is_pooled and not self.history.can_seed.any():
            money -= self.levels[1]
        if amounts.sum() > money:
            for row in np.argsort(-expected.worths / np.maximum(amounts, 1), kind="stable"):
                amounts[row] *= amounts[row] <= money
                money -= amounts[row]
        return Batch.of_allocation(1, self.users, amounts, expected.worths * expected.prices[0])

    def money_beside(self, probing: float) -> int:
        """What is left for this round's offers, if its probes cost so much."""
        history = self.history
        total = history.unspent
        return max(0, math.floor(min(history.money_left[2], total - probing)))
