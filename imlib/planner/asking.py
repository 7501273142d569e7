"""A round of asks: each contact's pair, by the same table, greedy steps and risk as a coupon's."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.errors import InputError
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.offers import Batch, Decision, Fate, Rules
from imlib.messages import mention
from imlib.model.problem import Problem
from imlib.planner.offer_table import OfferTable, greedy_offers
from imlib.planner.pilot import SHARE_OF_THE_BUDGET
from imlib.policies.policy import MONEY_OPTIONS, Policy, RunCost
from imlib.request.money import FULL
from imlib.response.asks import Asks

_PILOTS_SHARE_OF_RISK = 1 / 3  # a judgement: the later rounds spend most, and so keep the most
_SHARE_OF_THE_CONTACTS = 1 / 3  # that a pilot may use up, since each is asked only once
_GUESSES = 16  # worlds, among which the contacts of an early round are dealt
# A round sends so many times its even share of what is left. In the benchmark that earns 0.91 of
# the informed list, against 0.88 for sending the best first, 0.90 for 1 and 0.89 for 2.
_PACE = 1.5
_STAGES = 6  # in which contacts are chosen where their friends overlap
_NEARLY_SURE = 0.95  # so that friends who cover each other do not both look worthless


def for_asks(policy: Policy) -> Policy:
    """The form that a policy takes where the offers are asks."""
    forms = {"pooled": (True, False), "uplift": (False, False), "coupon": (False, True)}
    if policy.is_own or policy.name not in forms:
        raise InputError(
            f"{mention('give')} does not apply to {policy.name}, which plans coupons; the default "
            "policy can ask for referrals"
        )
    return replace(
        policy,
        decide=partial(_round, *forms[policy.name]),
        rules=Rules(two_stage=False, pools=True),
        run_cost=RunCost(walks=5),
        plans_for=MONEY_OPTIONS | {"learn"},
        has_pilot=True,
    )


def pilot_of_asks(problem: Problem, history: History, oracle: Oracle) -> Decision:
    """Round 1 deals the pairs at random."""
    if not np.isin(history.offers.fates, Fate.UNSENT).all():
        return Decision()
    view = _Round(problem, history, oracle, 0.0)
    contacts = history.seedable
    contacts = contacts[np.argsort(oracle.uniforms("pilot", problem.neighbourhood.nodes[contacts]))]
    contacts = contacts[: max(1, round(_SHARE_OF_THE_CONTACTS * len(contacts)))]
    pairs = np.arange(len(contacts)) % len(view.asks.per_use)
    costs = view.costs(view.asks.uses(contacts, view.asks.mean_rates[pairs]), pairs)
    count = int((np.cumsum(costs) <= SHARE_OF_THE_BUDGET * history.budgets[2] / FULL).sum())
    count = count or min(1, len(contacts))
    return view.afforded(
        contacts[:count], pairs[:count], np.ones(count), history.risk_left * _PILOTS_SHARE_OF_RISK
    )


def _round(
    has_network: bool, is_plain: bool, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    """A plan that `is_plain` gives one pair to everyone, in an order of chance."""
    rounds = problem.rounds + history.reopened_after * is_plain  # which has no limit to amend
    rounds_left = min(rounds - history.rounds, history.rounds_in_period)
    if rounds_left <= 0 or not history.money_left[2] or not len(history.seedable):
        return Decision()
    view = _Round(problem, history, oracle, history.money_left[2] / FULL)
    if is_plain:
        rows, pairs, worths = view.one_pair_for_all()
    else:
        rows, pairs, worths = view.planned(has_network, explores=rounds_left > 1)
    if rounds_left > _PACE:
        # A fair sample of the plan goes out, so that there are contacts of every kind left when
        # more is known.
        order = np.argsort(
            oracle.uniforms("turn", problem.neighbourhood.nodes[view.contacts[rows]])
        )
        order = order[: math.ceil(len(rows) * _PACE / rounds_left)]
        rows, pairs, worths = rows[order], pairs[order], worths[order]
    for risk in (history.risk_left / rounds_left, history.risk_left):
        decision = view.afforded(view.contacts[rows], pairs, worths, risk)
        if not decision.is_empty or len(history.rooms[BOTH_STAGES].stakes):
            break  # otherwise the campaign would end, and no later round needs its risk
    return decision


@dataclass(frozen=True)
class _Round:
    """Money is in products. Tables have a row for each free contact, and a column by pair."""

    problem: Problem
    history: History
    oracle: Oracle
    money: float

    @cached_property
    def asks(self) -> Asks:
        asks = self.history.response.assumptions.asks
        assert asks is not None
        return asks

    @cached_property
    def contacts(self) -> Array:
        return self.history.seedable

    def costs(self, uses: Array, pairs: Array) -> Array:
        charges = self.history.costs.of_asks(self.asks, pairs)
        sent = 1 - self.problem.terms.holdout
        return np.asarray(sent * charges.expected(uses / self.asks.max_uses) / FULL)

    @cached_property
    def uses(self) -> Array:
        return self.asks.uses(self.contacts[:, None], self.asks.mean_rates)

    def _table(self, uses: Array, caused: Array) -> OfferTable:
        pairs, sent = np.arange(len(self.asks.per_use)), 1 - self.problem.terms.holdout
        cost = use = self.costs(uses, pairs)
        if not self.history.risk_left:  # then each code keeps all that it may cost
            use = 0 * cost + self.history.costs.of_asks(self.asks, pairs).most / FULL
        # As shares of a code's limit, so that they serve as chances.
        columns = sent * uses * caused / self.asks.max_uses, cost, use
        persuading, cost, use = (np.pad(own, ((0, 0), (1, 0))) for own in columns)
        levels = np.arange(len(pairs) + 1)
        return OfferTable(
            np.arange(len(uses)), levels, persuading, cost, use, self.problem.least_gain
        )

    @cached_property
    def _expected(self) -> OfferTable:
        return self._table(self.uses, self.asks.caused)

    @cached_property
    def _guessed(self) -> OfferTable:
        """Each contact is planned for in a world of their own, so every likely pair is tried."""
        nodes = self.problem.neighbourhood.nodes[self.contacts]
        worlds = (self.oracle.uniforms("guess", nodes, self.history.rounds) * _GUESSES).astype(int)
        asks, rates = self.asks, self.asks.by_world[:_GUESSES]
        rates = rates * (asks.mean_rates.mean() / rates.mean(axis=1))[:, None]
        anyway = asks.mean_rates * (1 - asks.caused)
        caused = np.maximum(1 - anyway / rates, 0)
        return self._table(asks.uses(self.contacts[:, None], rates[worlds]), caused[worlds])

    def planned(self, has_network: bool, explores: bool) -> tuple[Array, Array, Array]:
        """For all the money left: the rows, the best first, with their pairs and their worths."""
        table = self._guessed if explores and self.problem.terms.learn else self._expected
        has_ties = has_network and self.asks.ties.any()
        levels, money, found = np.zeros(len(self.contacts), np.int64), self.money, []
        for stages_left in range(_STAGES if has_ties else 1, 0, -1):
            worths = (self._worths(levels) if has_ties else 1.0) * (levels == 0)
            index = Index.of_nobody(self.contacts).plus(worths * self.asks.max_uses)
            wished = greedy_offers(index, table, money)
            rows = np.flatnonzero(wished)
            cells = rows, wished[rows]
            rates = worths[rows] * self._expected.persuading[cells] / self._expected.use[cells]
            rows = rows[np.argsort(-rates, kind="stable")][: math.ceil(len(rows) / stages_left)]
            levels[rows] = wished[rows]
            money -= table.use[rows, levels[rows]].sum()
            found.append((rows, levels[rows] - 1, worths[rows]))
        rows, pairs, worths = map(np.concatenate, zip(*found, strict=True))
        return rows, pairs, worths

    def one_pair_for_all(self) -> tuple[Array, Array, Array]:
        table = self._expected
        gains = table.persuading.sum(axis=0) * self.asks.max_uses - table.floor * table.cost.sum(0)
        shares = np.minimum(self.money / np.maximum(table.use.sum(axis=0), 1e-12), 1)
        level, nodes = int((shares * gains).argmax()), self.problem.neighbourhood.nodes
        rows = np.argsort(self.oracle.uniforms("plain", nodes[self.contacts]))
        rows = rows[: int(np.ceil(shares[level] * len(rows))) if level else 0]
        return rows, np.full(len(rows), level - 1), np.ones(len(rows))

    def _worths(self, levels: Array) -> Array:
        """What one friend of each contact adds, in customers, beside those of other asks."""
        asks, around, offers = self.asks, self.problem.neighbourhood, self.history.offers
        friends = around.all_friends
        budget = self.history.budgets[2] / FULL * (self.problem.terms.price or 1)
        index = self.oracle.index(around.nodes[friends], budget / asks.per_use.mean())
        uses = np.zeros(len(around.nodes))
        out = offers.take(np.isin(offers.fates, (Fate.OPEN, Fate.CLOSED, Fate.ACCEPTED)))
        uses[out.positions] = asks.uses(out.positions, asks.mean_rates[out.pairs])
        uses[self.contacts] = self.uses[np.arange(len(levels)), levels - 1] * (levels > 0)
        ties = around.friends_among(np.arange(len(around.nodes)), friends)[0]
        owners = ties.owners()
        staying = np.log1p(-np.minimum(uses * asks.tied / np.maximum(asks.ties, 1), _NEARLY_SURE))
        free = np.exp(np.bincount(ties.values, staying[owners], len(friends)))
        free[np.isin(around.nodes[friends], asks.joined)] = 0
        gains = index.gains(np.minimum(1 - free, _NEARLY_SURE))
        open_to = np.minimum(free[ties.values] / np.exp(staying[owners]), 1)  # but for their ask
        by_contact = np.bincount(owners, open_to * gains[ties.values], len(uses))
        of_a_tie = by_contact / np.maximum(asks.ties, 1)
        return np.asarray((1 - asks.tied + asks.tied * of_a_tie)[self.contacts])

    def afforded(self, contacts: Array, pairs: Array, worths: Array, risk: float) -> Decision:
        """Those of these asks, from the first on, that can go out within this risk."""
        charges = self.history.costs.of_asks(self.asks, pairs)
        counts = self.asks.of_new(contacts, pairs, self.problem.terms.holdout)
        count, taken = self.history.rooms[BOTH_STAGES].affordable(charges, counts, risk)
        gives = self.asks.rates.amounts[pairs[:count], 0] / (self.problem.terms.price or 1)
        batch = Batch(2, contacts[:count], np.round(gives * FULL).astype(np.int64), worths[:count])
        return Decision([replace(batch, pairs=pairs[:count])], risk=taken)
