"""What one round of `pooled` knows: each friend's gain, the price of money, and the next probes.

Offers come from a table of levels, each with its expected cost. With a margin, money has a floor
under its price: the gain at which it only returns itself.
"""

import math

import numpy as np

from imlib.allocate.ladders import LONGEST, Ladders, best_ladders
from imlib.allocate.offer_table import OfferTable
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
from imlib.model.problem import Problem

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02
_MANY_FRIENDS = 20_000
_FEWEST_SHORTLISTED = 4096
_SHORTLISTED_PER_OFFER = 20
_EARLY_RISK = 0.05  # of what is left. Later rounds can still spend what an early one holds back
_ROUNDS_FOR_BOTH = 4  # a coupon, two probes, and the friends' offers
_NOTICEABLE_OVERLAP = 0.02  # of the open friends' gains; less is within their sampling error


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
        pricing = problem.pricing
        # Steps of 5 %, and single per cents below the first.
        self.amounts = np.unique([0, *pricing.levels(100)[:4], *pricing.levels(20)])
        self._sent = 1 - problem.terms.holdout
        self.risk = history.risk_left * (1 if self.rounds_left == 1 else _EARLY_RISK)
        # Without risk, an open offer holds all that it may cost. Each later round can use it again.
        waits = not history.can_seed.any()
        self.held = 0.0 if self.risk else 1 / max(1, self.rounds_left - waits)
        own = self.prospects.as_friend
        self.has_coupon = (own >= 0) & (self.standing[own] == REACHED)
        self.can_have_both = (
            self.has_coupon
            & (history.offers_left[self.users] > 1)
            & (self.rounds_left >= _ROUNDS_FOR_BOTH)
        )
        self.as_friend = own
        self.prospects = self.prospects._replace(as_friend=np.where(self.can_have_both, -1, own))

    def table(self, positions: Array, held: float) -> OfferTable:
        """`held` is the share of an offer's unused reserve that counts against the budget."""

        def by_kind() -> tuple[Array, Array, Array]:
            persuading = np.tile(chance_table(curves, self.amounts), (2, 1))
            has_agent = np.repeat([False, True], len(curves))[:, None]
            charges = self.costs.of(2, np.broadcast_to(self.amounts, persuading.shape), has_agent)
            expected = charges.expected(self.problem.assumptions.accepting(persuading, 2))
            is_offer = (self.amounts > 0) / FULL
            return (
                self._sent * persuading,
                self._sent * expected * is_offer,
                charges.most * is_offer,
            )

        curves, kinds = self.friend_kinds()
        persuading, cost, most = self.oracle.remember("offer table", by_kind)
        is_direct = self.problem.terms.direct & self.problem.neighbourhood.is_accessible[positions]
        kinds = kinds[positions] + len(curves) * ~is_direct
        use = most if held == 1 else cost + held * (most - cost)
        return OfferTable(kinds, self.amounts, persuading, cost, use, self.problem.least_gain)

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
        if not len(watched) or not self._is_worth_resampling(first, index, won):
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

    def _is_worth_resampling(self, first: Index, expected: Index, won: Array) -> bool:
        # Adopters whom the accepted offers do not explain may have taken any friend's gain.
        if len(self.history.adopters) > 2 * first.spread(np.isin(self.friends, won)):
            return True
        if self.rounds_left > self.waves:
            return False
        nobody, is_open = np.zeros(len(first)), self.standing == REACHED
        before, after = (each.gains(nobody)[is_open].sum() for each in (first, expected))
        return bool(before - after > _NOTICEABLE_OVERLAP * before)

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
        accepting = np.zeros(len(index))
        for _ in range(2):
            gains = index.gains(accepting)
            found = self._prices(Friends(gains, self.standing))
            # Short of certainty, so that friends who cover each other do not both look worthless.
            accepting = found.accepting.clip(0, 0.99)
        return found, gains

    def _prices(self, friends: Friends) -> Prices:
        table, fees = self.table(self.friends, self.held), self.costs.of(1, self.levels).sending

        def at(fees: Array) -> Prices:
            return shadow_prices(self.prospects, self.ladders(fees), friends, table, self.budgets)

        if not self.held or not self.costs.refusals_are_free:
            return at(fees)
        if table.floor and (found := at(fees)).price < table.floor:
            return found
        return at(fees + self.held * self.levels)  # probes and offers compete for the reserve
