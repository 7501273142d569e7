"""What one round of `pooled` knows: each friend's gain, the price of money, and the next probes.

Offers come from a table of levels, each with its expected cost. With a margin, money has a floor
under its price: the gain at which it only returns itself.
"""

import math
from functools import cached_property

import numpy as np

from imlib.allocate.separable import fill_at_one_price
from imlib.arrays import Array, Ragged, is_in, positions_in
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.ledger.costs import Charges, Costs
from imlib.ledger.history import History
from imlib.model.problem import Problem
from imlib.planner.ladders import LONGEST, Ladders, best_ladders
from imlib.planner.offer_table import OfferTable, expected_costs
from imlib.planner.shadow_price import (
    CLOSED,
    REACHED,
    UNREACHED,
    Friends,
    Prices,
    Prospects,
    shadow_prices,
)
from imlib.request.curves import chance_table, rows_through
from imlib.request.money import FULL
from imlib.response.belief import distinct_columns
from imlib.response.chances import after_refusal

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_WORTH_A_LOOK = 0.3  # of the price: a friend who gains less is not sampled again
_WITHIN_REACH = 0.02
_MANY_FRIENDS = 20_000
_SAMPLED_FOR_A_PRICE = 10_000
_FEWEST_SHORTLISTED = 4096
_SHORTLISTED_PER_OFFER = 20
_KEENNESS_STEP = 1.5  # agents whose scores differ by less share a ladder, which takes much memory
_ROUNDS_FOR_BOTH = 4  # a coupon, two probes, and the friends' offers
_NOTICEABLE_OVERLAP = 0.02  # of the open friends' gains; less is within their sampling error


def candidates(problem: Problem, has_agents: bool) -> Array:
    """The positions of all who could ever get a stage 2 offer."""
    around = problem.neighbourhood
    if not has_agents:
        return around.contacts
    return around.friends_and_contacts if problem.terms.direct else around.all_friends


def _shortlist(
    problem: Problem, friends: Array, index: Index, budget: int
) -> tuple[Array, Index, Array]:
    """The positions of the friends who set the price, their index, and every friend's gain alone.

    Among very many, they are a multiple of those who would get money if all were reached.
    """
    alone = index.gains_alone
    paid = np.count_nonzero(fill_at_one_price(problem.response.curves.rows[friends], alone, budget))
    count = max(_FEWEST_SHORTLISTED, _SHORTLISTED_PER_OFFER * int(paid))
    if count >= len(friends):
        return friends, index, alone
    best = np.sort(np.argsort(-alone, kind="stable")[:count])
    return friends[best], index.restricted(index.nodes[best]), alone


def _rough_price(
    prospects: Prospects, ladders: Ladders, friends: Friends, table: OfferTable, budgets: Array
) -> float:
    """Among very many who are reached, the price for a sample with its share of money. Else 0."""
    reached = np.flatnonzero(friends.standing == REACHED)
    step = len(reached) // _SAMPLED_FOR_A_PRICE
    if step < 2 or len(budgets) > 1:
        return 0.0
    some, nobody = reached[::step], prospects._replace(ladder=prospects.ladder[:0])
    friends = Friends(*(column[some] for column in friends))
    table = table._replace(kinds=table.kinds[some])
    return shadow_prices(nobody, ladders, friends, table, budgets // step, 0.0).price


class PooledRound:
    """Friends are numbered in the order of the shortlist, and prospects in that of `users`."""

    def __init__(
        self, problem: Problem, history: History, oracle: Oracle, rounds: int, has_agents: bool
    ) -> None:
        around, pricing = problem.neighbourhood, problem.pricing
        self.problem, self.history, self.oracle = problem, history, oracle
        self._has_agents, self.costs = has_agents, Costs(problem.terms, probe_stage=1)
        self.rounds_left = min(rounds - history.rounds, history.rounds_in_period)
        self.waves = min(_MOST_WAVES, (rounds - history.reopened_after + 1) // 2)
        self.levels = np.concatenate([[0], pricing.levels(100)])
        # Steps of 5 %, and single per cents below the first.
        self.amounts = np.unique([0, *pricing.levels(100)[:4], *pricing.levels(20)])
        self._longest = min(LONGEST, self._probes_within(rounds))
        budget, everyone = history.budgets[2], candidates(problem, has_agents)
        self._whole = oracle.index(around.nodes[everyone], budget / FULL)
        self.friends, self._first, self._alone = everyone, self._whole, np.empty(0)
        # Where only accepted offers take money, the best offers are not those to the strongest.
        if (
            len(everyone) > _MANY_FRIENDS
            and not problem.terms.overspend_risk
            and not problem.scores
        ):
            self.friends, self._first, self._alone = oracle.remember(
                ("shortlist", has_agents),
                lambda: _shortlist(problem, everyone, self._whole, budget),
            )
        is_open = ~history.barred[self.friends]
        self.standing = np.select(
            [is_open & history.is_reached[self.friends], is_open], [REACHED, UNREACHED], CLOSED
        )
        self._unreached = 1.0 * (self.standing == UNREACHED)
        if history.joining.any():
            joining = np.flatnonzero(history.joining)
            brought = around.friends_among(joining, self.friends)[0]
            chances = history.joining[joining] * self._bringing
            staying = np.log1p(-np.minimum(chances, 0.999))[brought.owners()]
            self._unreached *= np.exp(np.bincount(brought.values, staying, len(self.friends)))
        users = history.recruitable if self.rounds_left > 1 else history.recruitable[:0]
        users = users[np.diff(around.friends.offsets)[users] > 0]
        lists, as_friend = around.friends_among(users, self.friends)
        if len(self.friends) < len(self._whole):
            rows = np.flatnonzero(lists.sizes())
            users, lists, as_friend = users[rows], lists.take(rows), as_friend[rows]
        self.users = users
        self._agent_curves, kind_of = oracle.remember("kinds of agent", self._kinds_of_agent)
        self.prospects = self._as_prospects(
            lists, as_friend, kind_of[positions_in(around.accessible, users)]
        )
        self.risk = history.risk_left / self.rounds_left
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

    def _probes_within(self, rounds: int) -> int:
        """How many one user can get, with a round left for their friends.

        Each must expire first.
        """
        calendar = self.problem.calendar
        if calendar is None or not calendar.has_delays:
            return rounds - 1
        return 1 + (rounds - 2) * calendar.round_days // max(
            calendar.valid_days, calendar.round_days
        )

    @cached_property
    def _bringing(self) -> float:
        """The chance that one who takes a probe brings a friend, in time for the last round."""
        problem, rate = self.problem, self.problem.assumptions.introduce_rate
        days = np.array([(self.rounds_left - 1) * problem.terms.round_days])
        return rate * float(problem.response.share_redeemed(days)[0])

    def _kinds_of_agent(self) -> tuple[Array, Array]:
        """A few curves, and for each accessible user which is theirs, or nearest to their own."""
        problem, contacts = self.problem, self.problem.neighbourhood.accessible
        if problem.scores is None or not self._has_agents:
            return problem.response.curves.kinds(1, contacts)
        own = problem.response.curves.chances_at(contacts, 1, self.levels[1:])
        steps = np.round(np.log(sum(own.T) / own.shape[1] + 1e-3) / math.log(_KEENNESS_STEP))
        steps = (steps - steps.min(initial=0)).astype(np.int64)
        kinds = (np.cumsum(np.bincount(steps) > 0) - 1)[steps]
        means = np.stack([np.bincount(kinds, each) for each in own.T], axis=1)
        return rows_through(self.levels[1:], means / np.bincount(kinds)[:, None]), kinds

    def _kinds_of_friend(self) -> tuple[Array, Array, Array]:
        """One position of each kind, each position's kind, and which kinds need an agent."""
        problem, around = self.problem, self.problem.neighbourhood
        needs_agent = ~(around.is_accessible & (problem.terms.direct or not self._has_agents))
        columns = [
            problem.curve_names[2][1],
            needs_agent,
            problem.response.organic_ratios.view(np.int64),
        ]
        if problem.scores is None:
            some, kinds = distinct_columns(*columns)
        else:  # whoever has a score is a kind of their own, and these stay in their order
            scored = np.flatnonzero(problem.scores.is_scored)
            others = np.flatnonzero(~problem.scores.is_scored)
            firsts, alike = distinct_columns(*(column[others] for column in columns))
            some, kinds = np.append(scored, others[firsts]), np.empty(len(needs_agent), np.int64)
            kinds[scored], kinds[others] = np.arange(len(scored)), len(scored) + alike
        return some, kinds, needs_agent[some].astype(np.int8)

    @cached_property
    def _kinds(self) -> tuple[Array, Array, Array]:
        key = ("kinds of friend", self._has_agents)
        return self.oracle.remember_for_good(key, self._kinds_of_friend)

    @cached_property
    def _charges(self) -> Charges:
        """In products, by level: a row for offers without an agent, and one for those with one."""
        charges = self.costs.of(2, self.amounts[None, :], np.array([[False], [True]]))
        is_offer = np.tile((self.amounts > 0) / FULL, (2, 1))
        return Charges(*(each * is_offer for each in charges))

    @cached_property
    def _by_kind(self) -> tuple[Array, Array]:
        """By kind and level: the chance of persuading, and the expected cost."""
        problem, sent = self.problem, 1 - self.problem.terms.holdout
        (some, _, needs_agent), charges = self._kinds, self._charges

        def worked_out() -> tuple[Array, Array]:
            persuading = problem.response.curves.chances_at(some, 2, self.amounts)
            anyway = np.minimum(
                problem.response.organic_ratios[some] * problem.assumptions.organic_rate, 1
            )
            parts = sent * charges.expected(np.zeros(1)), sent * charges.at_stake
            cost = expected_costs(
                persuading, anyway * problem.response.coupon_share, needs_agent, *parts
            )
            persuading *= sent
            return persuading, cost

        return self.oracle.remember(("offer table", self._has_agents), worked_out)

    def table(self, positions: Array, held: float = 0.0) -> OfferTable:
        """`held` is the share of an offer's unused reserve that counts against the budget."""
        (_, kinds, needs_agent), (persuading, cost) = self._kinds, self._by_kind
        use = self._charges.most[needs_agent] if held else cost
        if 0 < held < 1:
            use = cost + held * (use - cost)
        return OfferTable(
            kinds[positions], self.amounts, persuading, cost, use, self.problem.least_gain
        )

    def _as_prospects(self, lists: Ragged, as_friend: Array, kinds: Array) -> Prospects:
        history, top = self.history, self.problem.pricing.top
        # After an amendment of the discounts, what was refused may lie between two levels.
        refused = np.searchsorted(self.levels, history.highest[1, self.users], side="right") - 1
        probes = min(self._longest, max(0, self._probes_within(self.rounds_left)))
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
            introduce_rate=self._bringing,
        )

    def _ceilings(self, kinds: Array, refused: Array) -> tuple[Array, Array]:
        """Each prospect's highest probe, and its chance.

        A probe must leave money for an offer. Beyond the one that makes the most of both chances
        together, a higher probe only starves the offer.
        """
        problem, history, levels = self.problem, self.history, self.levels
        left = history.money_left[1] - self.costs.of(1, levels).most
        usable = (left >= 0).astype(np.float64)
        offers = self.costs.of(2, levels, has_agent=True).most
        if history.is_pooled and len(kinds) and left[-1] < offers[-1]:
            keenest = np.interp(levels, self.amounts, self._by_kind[0].max(axis=0))
            usable *= keenest[np.maximum(np.searchsorted(offers, left, side="right") - 1, 0)]
        if not len(kinds) or usable[-1] == usable[0] > 0:
            return np.full(len(kinds), len(levels) - 1), np.zeros(len(kinds))
        table = self.oracle.remember(
            "chances of probes",
            lambda: chance_table(self._agent_curves, np.minimum(levels, problem.pricing.top)),
        )
        winning = np.maximum(after_refusal(table[kinds], table[kinds, refused][:, None]), 0)
        ceiling = (winning * usable).argmax(axis=1)
        return ceiling, winning[np.arange(len(kinds)), ceiling]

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
        index = first.given(nodes[won][is_in(nodes[won], first.nodes)]) if len(won) else first
        expected, gains = self._priced(index, first.gains_alone, self.budgets)
        if not self.oracle.has_influence or len(history.adopters) <= len(won) == len(
            history.unwatched
        ):
            return index, expected
        unwatched = history.unwatched[is_in(history.unwatched, first.nodes)]
        unwatched = unwatched[is_in(unwatched, np.sort(nodes[won]))]
        if len(unwatched) == len(history.adopters) or not self._is_worth_resampling(
            first, index, won
        ):
            return index, expected
        # So far the cascades count as they were expected. Now count them as they went.
        is_open = (self.standing != CLOSED) & (expected.reaching > _WITHIN_REACH)
        watched = np.setdiff1d(history.adopters, history.unwatched)
        spreading = np.setdiff1d(history.unwatched, unwatched)
        slight = _WORTH_A_LOOK * (expected.price + self.problem.least_gain)
        kept = np.union1d(first.nodes[is_open & (gains >= slight)], unwatched)
        fresh = self.oracle.paired_index(first, np.setdiff1d(kept, watched), watched, spreading)
        if fresh is None:
            return index, expected
        index = fresh.given(unwatched).widened(first.nodes, np.clip(gains, 0, slight))
        return index, self._priced(index, index.gains_alone, self.budgets)[0]

    def _is_worth_resampling(self, first: Index, expected: Index, won: Array) -> bool:
        # Adopters whom the accepted offers do not explain may have taken any friend's gain.
        if len(self.history.adopters) > 2 * first.spread(np.isin(self.friends, won)):
            return True
        if self.rounds_left > self.waves:
            return False
        is_open = self.standing == REACHED
        before, after = (each.gains_alone[is_open].sum() for each in (first, expected))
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

    def _priced(self, index: Index, alone: Array, budgets: Array) -> tuple[Prices, Array]:
        """Also the gains that they rest on: each friend's, given the others' expected chances.

        The search starts from the gains `alone`, which are no lower.
        """
        found = self._prices(Friends(alone, self.standing, self._unreached), budgets, 0.0)
        # Short of certainty, so that friends who cover each other do not both look worthless.
        gains = index.gains(found.accepting.clip(0, 0.99))
        if ((alone - gains) * found.accepting).sum() <= _NOTICEABLE_OVERLAP * (
            alone * found.accepting
        ).sum():
            return found, gains
        return self._prices(
            Friends(gains, self.standing, self._unreached), budgets, found.price
        ), gains

    def _prices(self, friends: Friends, budgets: Array, guess: float) -> Prices:
        table, fees = self.table(self.friends, self.held), self.costs.of(1, self.levels).sending

        def at(fees: Array) -> Prices:
            ladders = self.ladders(fees)
            start = guess or _rough_price(self.prospects, ladders, friends, table, budgets)
            return shadow_prices(self.prospects, ladders, friends, table, budgets, start)

        if not self.held or not self.costs.refusals_are_free:
            return at(fees)
        if table.floor and (found := at(fees)).price < table.floor:
            return found
        return at(fees + self.held * self.levels)  # probes and offers compete for the reserve
