"""`pooled`: one budget, and a hard limit on rounds.

Every round but the last probes each accessible user with the next step of their ladder, at the
price of money that the rest of the campaign implies. The last rounds also make offers: first to the
strongest friends reached so far, whose cascades then show what the others would still add.
A contact who is worth both a coupon and a probe gets the coupon first, since an adopter may become
an agent but an agent gets no coupon.

`uplift` is the same planner without the network: no agents, and no word of mouth.
"""

from functools import partial

import numpy as np

from imlib.arrays import Array, is_in
from imlib.coverage.index import Index
from imlib.coverage.oracle import Oracle
from imlib.graph.influence import NO_INFLUENCE
from imlib.ledger.costs import Charges
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.offers import NO_AGENT, Batch, Decision, Rules
from imlib.ledger.overspending import Room
from imlib.model.problem import Problem
from imlib.planner.offer_table import OfferTable, greedy_offers
from imlib.planner.pooled_round import PooledRound, candidates
from imlib.planner.shadow_price import REACHED, Prices
from imlib.policies.policy import MONEY_OPTIONS, PLANNED_OPTIONS, Policy, RunCost
from imlib.request.money import FULL, SLACK
from imlib.response.chances import Chances
from imlib.response.response import Asked

_WORTH_A_ROUND = 0.1  # of the money that coupons keep back. With less, it waits for their expiry


def pooled(rounds: int) -> Policy:
    return Policy(
        "pooled",
        partial(_decide, rounds, True),
        Rules(two_stage=True, probes=True, pools=True),
        run_cost=RunCost(walks=5),
        plans_for=PLANNED_OPTIONS,
        rounds=rounds,
        has_pilot=True,
    )


def uplift(rounds: int) -> Policy:
    return Policy(
        "uplift",
        partial(_decide, rounds, False),
        Rules(two_stage=False, pools=True),
        run_cost=RunCost(walks=5),
        uses_index=False,
        plans_for=MONEY_OPTIONS | {"learn"},
        rounds=rounds,
        has_pilot=True,
    )


def _decide(
    rounds: int, has_network: bool, problem: Problem, history: History, oracle: Oracle
) -> Decision:
    has_anyone = len(candidates(problem, has_network)) > 0
    if history.rounds >= rounds or not history.money_left[2] or not has_anyone:
        return Decision()
    kept_back = history.rooms[BOTH_STAGES].stakes.sum() * (not problem.terms.overspend_risk)
    if history.money_left[2] < _WORTH_A_ROUND * kept_back:
        return Decision()
    if not has_network:
        oracle = oracle.under(problem.assumptions.organic_rate, NO_INFLUENCE)
    return _decision(PooledRound(problem, history, oracle, rounds, has_network))


def _decision(view: PooledRound) -> Decision:
    seedable = view.history.seedable
    if not len(seedable) and not len(view.users):
        return Decision()
    index, expected = view.survey()
    reached = view.restricted(index, seedable)
    if view.rounds_left == 1:
        return _last_wave(view, reached)
    money = view.history.money_left[2]
    if expected.levels.any() or view.history.joining.any():  # their friends will need some
        money = min(money, expected.uses[view.standing == REACHED].sum())
    table = view.table(seedable, view.held)
    levels = greedy_offers(reached, table, money / FULL)
    probes, is_due = _coupon_or_probe(view, expected, levels)
    levels[np.isin(seedable, view.users[probes > 0])] = 0
    # Where refusals are free, only an offer that is sent early can pay for another.
    if not view.costs.refusals_are_free:
        if view.rounds_left > view.waves and expected.levels.any():
            levels[~is_due] = 0
        elif view.oracle.has_influence or view.problem.terms.learn:  # or waiting would show nothing
            levels[~is_due & ~_strongest(view, reached, table, levels * ~is_due)] = 0
    decision = _fitted(view, expected, levels, reached, probes)
    if decision.is_empty and not len(view.history.rooms[BOTH_STAGES].stakes):
        view.risk = view.history.risk_left  # an empty round would end the campaign
        decision = _fitted(view, expected, levels, reached, probes)
        return _last_wave(view, reached) if decision.is_empty else decision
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


def _strongest(view: PooledRound, reached: Index, table: OfferTable, levels: Array) -> Array:
    """This wave's share of the offers. Their cascades will show what the others still add."""
    uses = table.use[table.kinds, levels]
    order = np.argsort(-reached.gains_alone, kind="stable")
    is_sent = np.empty(len(levels), bool)
    share = uses.sum() / min(view.rounds_left, max(2, view.waves))
    is_sent[order] = np.cumsum(uses[order]) - uses[order] < share
    return is_sent


def _last_wave(view: PooledRound, reached: Index) -> Decision:
    """The better of offers that the money covers, and more of them within the risk."""
    seedable, history = view.history.seedable, view.history
    no_probes, table = np.zeros(len(view.users), np.int64), view.table(seedable, 1)

    def sent(levels: Array) -> tuple[float, float, Decision]:
        """The worth and the expected cost of those that can go out."""
        decision = _fitted(view, None, levels, reached, no_probes)
        cells = table.kinds, levels * is_in(seedable, np.sort(decision.batches[1].positions))
        cost = float(table.cost[cells].sum())
        return reached.spread(table.persuading[cells]) - table.floor * cost, cost, decision

    covered = min(history.money_left[2], history.rooms[2].uncommitted)
    choices = [sent(greedy_offers(reached, table, covered / FULL))] if covered > 0 else []
    if view.risk:
        risky = view.table(seedable)
        levels = greedy_offers(reached, risky, history.money_left[2] / FULL)
        choices.append(sent(levels))
        if len(choices[-1][2].batches[1].positions) < np.count_nonzero(levels):
            # The risk leaves less money than was planned for, and with less, other discounts pay.
            choices.append(sent(greedy_offers(reached, risky, 1.02 * choices[-1][1])))
    return max(choices, key=lambda choice: choice[0])[2] if choices else Decision()


def _fitted(
    view: PooledRound, expected: Prices | None, levels: Array, reached: Index, probes: Array
) -> Decision:
    """Those of these probes and offers that the money and the risk allow, the best first."""
    history, table = view.history, view.table(view.history.seedable)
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
    response, asked = view.problem.response, Asked(positions, stages, amounts, refused)
    accepting = response.accepting(asked)
    charges = view.costs.of(stages, amounts, (stages == 2) & (history.via[positions] != NO_AGENT))
    rates = accepting * gains / (charges.expected(accepting) if view.risk else charges.most)
    order = np.lexsort((-rates, stages))  # probes first: their friends need the later rounds
    by_world = Chances.known(accepting)  # without a risk, no chance matters
    if view.risk:
        by_world = history.response.redeeming(asked, holdout=view.problem.terms.holdout)
    rows, risk = _affordable(view, order, stages, charges, by_world)
    own = (rows[stages[rows] == stage] for stage in (1, 2))
    return Decision(
        [Batch(stage, positions[r], amounts[r], gains[r]) for stage, r in enumerate(own, 1)],
        risk=risk,
    )


def _affordable(
    view: PooledRound, order: Array, stages: Array, charges: Charges, accepting: Chances
) -> tuple[Array, float]:
    """Also the risk that they add."""

    def within(rows: Array, room: Room) -> tuple[Array, float]:
        own = charges.take(rows)
        count, risk = room.affordable(own, accepting.take(rows), view.risk)
        if risk:
            return rows[:count], risk
        is_kept, most = np.arange(len(rows)) < count, own.most
        spare = room.uncommitted - most[:count].sum()
        for row in np.flatnonzero(~is_kept & (most <= spare + SLACK)).tolist():
            is_kept[row] = most[row] <= spare + SLACK  # a smaller one may still fit
            spare -= most[row] * is_kept[row]
        return rows[is_kept], 0.0

    rooms = view.history.rooms
    while not view.history.is_pooled:
        parts = [within(order[stages[order] == stage], rooms[stage])[0] for stage in (1, 2)]
        before, (order, risk) = order, within(np.concatenate(parts), rooms[BOTH_STAGES])
        if len(order) == len(before):
            return order, risk
    return within(order, rooms[BOTH_STAGES])
