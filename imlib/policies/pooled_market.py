"""A round of `pooled` in a market: with direct offers, fees, a margin or a risk of overspending.

Offers come from a table of levels, each with its expected cost. With a margin, money has a floor
under its price: the gain at which it only returns itself. A contact who is worth both a coupon and
a probe gets the coupon first, since an adopter may become an agent but an agent gets no coupon.
"""

from statistics import NormalDist

import numpy as np

from imlib.allocate.offer_table import OfferTable, greedy_offers
from imlib.allocate.shadow_price import REACHED, Friends, Prices, shadow_prices
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.chances import Chances
from imlib.model.costs import Charges
from imlib.model.curves import chance_table
from imlib.model.history import History
from imlib.model.money import FULL, SLACK
from imlib.model.offers import NO_AGENT, Batch, Decision
from imlib.model.overspending import affordable
from imlib.model.problem import Problem
from imlib.model.response import Asked, Response
from imlib.policies.pooled_round import PooledRound

_EARLY_RISK = 0.05  # of what is left. Later rounds can still spend what an early one holds back
_ROUNDS_FOR_BOTH = 4  # a coupon, two probes, and the friends' offers
_NOTICEABLE_OVERLAP = 0.02  # of the open friends' gains; less is within their sampling error


def needs_market(problem: Problem) -> bool:
    terms = problem.terms
    fees = terms.contact_cost or terms.agent_reward
    return bool(terms.direct or terms.margin or terms.overspend_risk or fees)


class MarketRound(PooledRound):
    def __init__(self, problem: Problem, history: History, oracle: Oracle, rounds: int) -> None:
        super().__init__(problem, history, oracle, rounds)
        pricing = problem.pricing
        # Steps of 5 %, and single per cents below the first.
        self._amounts = np.unique([0, *pricing.levels(100)[:4], *pricing.levels(20)])
        self._sent = 1 - problem.terms.holdout
        self._risk = history.risk_left * (1 if self.rounds_left == 1 else _EARLY_RISK)
        # Without risk, an open offer holds all that it may cost. Each later round can use it again.
        waits = not history.can_seed.any()
        self._held = 0.0 if self._risk else 1 / max(1, self.rounds_left - waits)
        own = self.prospects.as_friend
        self._has_coupon = (own >= 0) & (self.standing[own] == REACHED)
        self._can_have_both = (
            self._has_coupon
            & (history.offers_left[self.users] > 1)
            & (self.rounds_left >= _ROUNDS_FOR_BOTH)
        )
        self._own = own
        self.prospects = self.prospects._replace(as_friend=np.where(self._can_have_both, -1, own))

    def _table(self, positions: Array, held: float) -> OfferTable:
        """`held` is the share of an offer's unused reserve that counts against the budget."""

        def by_kind() -> tuple[Array, Array, Array]:
            persuading = np.tile(chance_table(curves, self._amounts), (2, 1))
            has_agent = np.repeat([False, True], len(curves))[:, None]
            charges = self.costs.of(2, np.broadcast_to(self._amounts, persuading.shape), has_agent)
            expected = charges.expected(self.problem.assumptions.accepting(persuading, 2))
            is_offer = (self._amounts > 0) / FULL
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
        return OfferTable(kinds, self._amounts, persuading, cost, use, self.problem.least_gain)

    def is_worth_resampling(self, first: Index, expected: Index, won: Array) -> bool:
        if self.rounds_left > self.waves:
            return False
        nobody, is_open = np.zeros(len(first)), self.standing == REACHED
        before, after = (each.gains(nobody)[is_open].sum() for each in (first, expected))
        # Adopters whom the accepted offers do not explain may have taken any friend's gain.
        explained = first.spread(np.isin(self.friends, won))
        is_surprise = len(self.history.adopters) > 2 * explained
        return bool(is_surprise or before - after > _NOTICEABLE_OVERLAP * before)

    def prices(self, friends: Friends) -> Prices:
        table, fees = self._table(self.friends, self._held), self.costs.of(1, self.levels).sending

        def at(fees: Array) -> Prices:
            return shadow_prices(self.prospects, self.ladders(fees), friends, table, self.budgets)

        if not self._held or not self.costs.refusals_are_free:
            return at(fees)
        if table.floor and (found := at(fees)).price < table.floor:
            return found
        return at(fees + self._held * self.levels)  # probes and offers compete for the reserve

    def decide(self) -> Decision:
        index, expected = self.survey()
        seedable = self.history.seedable
        reached = self.restricted(index, seedable)
        if self.rounds_left == 1:
            return self._fitted(expected, self._last_wave(reached), reached, expected.levels * 0)
        money = self.history.money_left[2]
        budget = min(money, expected.uses[self.standing == REACHED].sum())
        table = self._table(seedable, self._held)
        levels = greedy_offers(reached, table, (budget if expected.levels.any() else money) / FULL)
        probes, is_due = self._coupon_or_probe(expected, levels)
        levels[np.isin(seedable, self.users[probes > 0])] = 0
        if self.rounds_left > self.waves and expected.levels.any() and not self._is_short(levels):
            levels[~is_due] = 0
        elif not self.costs.refusals_are_free:
            levels[~is_due & ~self._strongest(reached, table, levels * ~is_due)] = 0
        decision = self._fitted(expected, levels, reached, probes)
        if decision.is_empty:  # an empty round would end the campaign
            self._risk = self.history.risk_left
            return self._fitted(expected, self._last_wave(reached), reached, probes)
        return decision

    def _coupon_or_probe(self, expected: Prices, levels: Array) -> tuple[Array, Array]:
        """The probes to send, and which seedable users get their coupon now, ahead of a probe."""
        seedable, probes = self.history.seedable, expected.levels.copy()
        has_offer = np.isin(self.users, seedable[levels > 0]) & (probes > 0)
        as_agent = (
            expected.winning * expected.worths * (expected.prices[0] + self.problem.least_gain)
        )
        # A coupon that is withheld rules out the probes; a probe that wins rules out the coupon.
        at_stake = self.problem.terms.holdout * as_agent
        goes_first = has_offer & self._can_have_both
        goes_first &= expected.winning * expected.profits[self._own] >= at_stake
        is_last_offer = has_offer & self._has_coupon & (self.history.offers_left[self.users] == 1)
        goes_first |= is_last_offer & (expected.profits[self._own] >= as_agent)
        probes[goes_first] = 0
        return probes, np.isin(seedable, self.users[goes_first])

    def _is_short(self, levels: Array) -> bool:
        """Whether these offers need the reserve of more rounds than the waves have."""
        table = self._table(self.history.seedable, 1)
        needed = table.use[table.kinds, levels].sum() * FULL
        return bool(self._held and needed > self.history.money_left[2])

    def _strongest(self, reached: Index, table: OfferTable, levels: Array) -> Array:
        """This wave's share of the offers. Their cascades will show what the others still add."""
        uses = table.use[table.kinds, levels]
        order = np.argsort(-reached.gains(np.zeros(len(levels))), kind="stable")
        is_sent = np.empty(len(levels), bool)
        share = uses.sum() / min(self.rounds_left, max(2, self.waves))
        is_sent[order] = np.cumsum(uses[order]) - uses[order] < share
        return is_sent

    def _last_wave(self, reached: Index) -> Array:
        """The better of offers that the money covers, and more of them within the risk."""
        seedable, money = self.history.seedable, self.history.money_left[2] / FULL
        table = self._table(seedable, 1)
        covered = greedy_offers(reached, table, money)
        if not self._risk:
            return covered
        risky, budget = self._table(seedable, 0), money
        for _ in range(2):  # the margin of safety depends on the offers, and they on it
            levels = greedy_offers(reached, risky, budget)
            cost, most = (each[table.kinds, levels] for each in (table.cost, table.use))
            deviation = float(np.sqrt(np.maximum(cost * (most - cost), 0).sum()))
            budget = max(money / 4, money + NormalDist().inv_cdf(self._risk) * deviation)
        levels = greedy_offers(reached, risky, budget)

        def worth(levels: Array) -> float:
            sent = self._fitted(None, levels, reached, np.zeros(len(self.users), np.int64))
            cells = table.kinds, levels * np.isin(seedable, sent.batches[1].positions)
            return reached.spread(table.persuading[cells]) - table.floor * table.cost[cells].sum()

        return max(covered, levels, key=worth)

    def _fitted(
        self, expected: Prices | None, levels: Array, reached: Index, probes: Array
    ) -> Decision:
        """Those of these probes and offers that the money and the risk allow, the best first."""
        history, table = self.history, self._table(self.history.seedable, 1)
        persuading = table.persuading[table.kinds, levels]
        worths = np.zeros(len(probes))
        if expected is not None:
            worths = expected.worths * (expected.prices[0] + table.floor)
        batches = [
            Batch.of_allocation(1, self.users, self.levels[probes], worths),
            Batch.of_allocation(
                2, history.seedable, self._amounts[levels], reached.gains(persuading)
            ),
        ]
        positions, amounts, gains = (
            np.concatenate([getattr(batch, name) for batch in batches])
            for name in ("positions", "amounts", "gains")
        )
        stages = np.repeat([1, 2], [len(batch.positions) for batch in batches])
        refused = history.highest[stages, positions]
        response, asked = Response(self.problem), Asked(positions, stages, amounts, refused)
        accepting = response.accepting(asked)
        charges = self.costs.of(
            stages, amounts, (stages == 2) & (history.via[positions] != NO_AGENT)
        )
        rates = accepting * gains / (charges.expected(accepting) if self._risk else charges.most)
        order = np.lexsort((-rates, stages))  # probes first: their friends need the later rounds
        by_world = response.redeeming(asked, history.belief if self._risk else None)
        rows = self._affordable(order, stages, charges, by_world)
        own = (rows[stages[rows] == stage] for stage in (1, 2))
        return Decision(
            [Batch(stage, positions[r], amounts[r], gains[r]) for stage, r in enumerate(own, 1)]
        )

    def _affordable(
        self, order: Array, stages: Array, charges: Charges, accepting: Chances
    ) -> Array:
        def within(rows: Array, money: float) -> Array:
            own = Charges(*(column[rows] for column in charges))
            count, risk = affordable(own, accepting.take(rows), money, self._risk)
            if risk:
                return rows[:count]
            is_kept, spare = np.arange(len(rows)) < count, money - own.most[:count].sum()
            for row in np.flatnonzero(~is_kept & (own.most <= spare + SLACK)).tolist():
                is_kept[row] = own.most[row] <= spare + SLACK  # a smaller one may still fit
                spare -= own.most[row] * is_kept[row]
            return rows[is_kept]

        history = self.history
        total = history.unspent
        while not history.is_pooled:
            parts = [within(order[stages[order] == s], history.money_left[s]) for s in (1, 2)]
            before, order = order, within(np.concatenate(parts), total)
            if len(order) == len(before):
                return order
        return within(order, total)
