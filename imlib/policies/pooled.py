"""`pooled`: one budget, and a hard limit on rounds.

Every round but the last probes each accessible user with the next step of their ladder, at the
price of money that the rest of the campaign implies. The last rounds also make offers: first to the
strongest friends reached so far, whose cascades then show what the others would still add.
A contact who is worth both a coupon and a probe gets the coupon first, since an adopter may become
an agent but an agent gets no coupon.
"""

from functools import partial
from statistics import NormalDist

import numpy as np

from imlib.allocate.offer_table import OfferTable, greedy_offers
from imlib.allocate.shadow_price import REACHED, Prices
from imlib.arrays import Array
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.model.chances import Chances
from imlib.model.costs import Charges
from imlib.model.history import History
from imlib.model.money import FULL, SLACK
from imlib.model.offers import NO_AGENT, Batch, Decision, Rules
from imlib.model.overspending import affordable
from imlib.model.problem import Problem
from imlib.model.response import Asked, Response
from imlib.policies.policy import PLANNED_OPTIONS, Policy, RunCost
from imlib.policies.pooled_round import PooledRound, candidates


def pooled(rounds: int) -> Policy:
    return Policy(
        "pooled",
        partial(_decide, rounds),
        Rules(two_stage=True, probes=True, pools=True),
        run_cost=RunCost(walks=5),
        plans_for=PLANNED_OPTIONS,
        rounds=rounds,
    )


def _decide(rounds: int, problem: Problem, history: History, oracle: Oracle) -> Decision:
    if history.rounds >= rounds or not history.money_left[2] or not len(candidates(problem)):
        return Decision()
    return _decision(PooledRound(problem, history, oracle, rounds))


def _decision(view: PooledRound) -> Decision:
    index, expected = view.survey()
    seedable = view.history.seedable
    reached = view.restricted(index, seedable)
    if view.rounds_left == 1:
        return _fitted(view, expected, _last_wave(view, reached), reached, expected.levels * 0)
    money = view.history.money_left[2]
    budget = min(money, expected.uses[view.standing == REACHED].sum())
    table = view.table(seedable, view.held)
    levels = greedy_offers(reached, table, (budget if expected.levels.any() else money) / FULL)
    probes, is_due = _coupon_or_probe(view, expected, levels)
    levels[np.isin(seedable, view.users[probes > 0])] = 0
    if view.rounds_left > view.waves and expected.levels.any() and not _is_short(view, levels):
        levels[~is_due] = 0
    elif not view.costs.refusals_are_free:
        levels[~is_due & ~_strongest(view, reached, table, levels * ~is_due)] = 0
    decision = _fitted(view, expected, levels, reached, probes)
    if decision.is_empty:  # an empty round would end the campaign
        view.risk = view.history.risk_left
        return _fitted(view, expected, _last_wave(view, reached), reached, probes)
    return decision


def _coupon_or_probe(view: PooledRound, expected: Prices, levels: Array) -> tuple[Array, Array]:
    """The probes to send, and which seedable users get their coupon now, ahead of a probe."""
    seedable, probes = view.history.seedable, expected.levels.copy()
    has_offer = np.isin(view.users, seedable[levels > 0]) & (probes > 0)
    as_agent = expected.winning * expected.worths * (expected.prices[0] + view.problem.least_gain)
    # A coupon that is withheld rules out the probes; a probe that wins rules out the coupon.
    at_stake = view.problem.terms.holdout * as_agent
    goes_first = has_offer & view.can_have_both
    goes_first &= expected.winning * expected.profits[view.as_friend] >= at_stake
    is_last_offer = has_offer & view.has_coupon & (view.history.offers_left[view.users] == 1)
    goes_first |= is_last_offer & (expected.profits[view.as_friend] >= as_agent)
    probes[goes_first] = 0
    return probes, np.isin(seedable, view.users[goes_first])


def _is_short(view: PooledRound, levels: Array) -> bool:
    """Whether these offers need the reserve of more rounds than the waves have."""
    table = view.table(view.history.seedable, 1)
    needed = table.use[table.kinds, levels].sum() * FULL
    return bool(view.held and needed > view.history.money_left[2])


def _strongest(view: PooledRound, reached: Index, table: OfferTable, levels: Array) -> Array:
    """This wave's share of the offers. Their cascades will show what the others still add."""
    uses = table.use[table.kinds, levels]
    order = np.argsort(-reached.gains(np.zeros(len(levels))), kind="stable")
    is_sent = np.empty(len(levels), bool)
    share = uses.sum() / min(view.rounds_left, max(2, view.waves))
    is_sent[order] = np.cumsum(uses[order]) - uses[order] < share
    return is_sent


def _last_wave(view: PooledRound, reached: Index) -> Array:
    """The better of offers that the money covers, and more of them within the risk."""
    seedable, money = view.history.seedable, view.history.money_left[2] / FULL
    table = view.table(seedable, 1)
    covered = greedy_offers(reached, table, money)
    if not view.risk:
        return covered
    risky, budget = view.table(seedable, 0), money
    for _ in range(2):  # the margin of safety depends on the offers, and they on it
        levels = greedy_offers(reached, risky, budget)
        cost, most = (each[table.kinds, levels] for each in (table.cost, table.use))
        deviation = float(np.sqrt(np.maximum(cost * (most - cost), 0).sum()))
        budget = max(money / 4, money + NormalDist().inv_cdf(view.risk) * deviation)
    levels = greedy_offers(reached, risky, budget)

    def worth(levels: Array) -> float:
        sent = _fitted(view, None, levels, reached, np.zeros(len(view.users), np.int64))
        cells = table.kinds, levels * np.isin(seedable, sent.batches[1].positions)
        return reached.spread(table.persuading[cells]) - table.floor * table.cost[cells].sum()

    return max(covered, levels, key=worth)


def _fitted(
    view: PooledRound, expected: Prices | None, levels: Array, reached: Index, probes: Array
) -> Decision:
    """Those of these probes and offers that the money and the risk allow, the best first."""
    history, table = view.history, view.table(view.history.seedable, 1)
    persuading = table.persuading[table.kinds, levels]
    worths = np.zeros(len(probes))
    if expected is not None:
        worths = expected.worths * (expected.prices[0] + table.floor)
    batches = [
        Batch.of_allocation(1, view.users, view.levels[probes], worths),
        Batch.of_allocation(2, history.seedable, view.amounts[levels], reached.gains(persuading)),
    ]
    positions, amounts, gains = (
        np.concatenate([getattr(batch, name) for batch in batches])
        for name in ("positions", "amounts", "gains")
    )
    stages = np.repeat([1, 2], [len(batch.positions) for batch in batches])
    refused = history.highest[stages, positions]
    response, asked = Response(view.problem), Asked(positions, stages, amounts, refused)
    accepting = response.accepting(asked)
    charges = view.costs.of(stages, amounts, (stages == 2) & (history.via[positions] != NO_AGENT))
    rates = accepting * gains / (charges.expected(accepting) if view.risk else charges.most)
    order = np.lexsort((-rates, stages))  # probes first: their friends need the later rounds
    by_world = response.redeeming(asked, history.belief if view.risk else None)
    rows = _affordable(view, order, stages, charges, by_world)
    own = (rows[stages[rows] == stage] for stage in (1, 2))
    return Decision(
        [Batch(stage, positions[r], amounts[r], gains[r]) for stage, r in enumerate(own, 1)]
    )


def _affordable(
    view: PooledRound, order: Array, stages: Array, charges: Charges, accepting: Chances
) -> Array:
    def within(rows: Array, money: float) -> Array:
        own = Charges(*(column[rows] for column in charges))
        count, risk = affordable(own, accepting.take(rows), money, view.risk)
        if risk:
            return rows[:count]
        is_kept, spare = np.arange(len(rows)) < count, money - own.most[:count].sum()
        for row in np.flatnonzero(~is_kept & (own.most <= spare + SLACK)).tolist():
            is_kept[row] = own.most[row] <= spare + SLACK  # a smaller one may still fit
            spare -= own.most[row] * is_kept[row]
        return rows[is_kept]

    history = view.history
    total = history.unspent
    while not history.is_pooled:
        parts = [within(order[stages[order] == s], history.money_left[s]) for s in (1, 2)]
        before, order = order, within(np.concatenate(parts), total)
        if len(order) == len(before):
            return order
    return within(order, total)
