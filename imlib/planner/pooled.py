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
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.offers import Batch, Decision, Rules
from imlib.model.problem import Problem
from imlib.planner.affording import afforded
from imlib.planner.offer_table import OfferTable, greedy_offers
from imlib.planner.pooled_round import PooledRound
from imlib.planner.recruits import Recruits
from imlib.planner.shadow_price import REACHED, Prices
from imlib.planner.shortlist import candidates
from imlib.planner.survey import survey
from imlib.policies.policy import MONEY_OPTIONS, PLANNED_OPTIONS, Policy, RunCost
from imlib.request.money import FULL

# With less free money than this share of what open coupons reserve, the planner waits for their
# expiry rather than use up a round on few offers.
_WORTH_A_ROUND = 0.1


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
    return _decision(PooledRound.of(problem, history, oracle, rounds, has_network))


def _decision(view: PooledRound) -> Decision:
    """Return this round's probes and offers, or an empty decision if none is worth sending."""
    history, recruits = view.history, Recruits.of(view)
    if not len(history.seedable) and not len(recruits.users):
        return Decision()
    index, expected = survey(view, recruits.prospects)
    reached = view.shortlist.restricted(index, view.problem.neighbourhood.nodes[history.seedable])
    if view.rounds_left == 1:
        return _last_wave(view, reached, view.risk)
    wishes = _wanted_batches(view, recruits, expected, reached)
    decision = afforded(view, wishes, view.risk)
    if not decision.is_empty or len(history.rooms[BOTH_STAGES].stakes):
        return decision
    # An empty round would end the campaign, so no later round needs its share of the risk.
    decision = afforded(view, wishes, history.risk_left)
    return _last_wave(view, reached, history.risk_left) if decision.is_empty else decision


def _wanted_batches(
    view: PooledRound, recruits: Recruits, expected: Prices, reached: Index
) -> list[Batch]:
    """The probes and the offers that this round should send, if the money allows."""
    seedable, money = view.history.seedable, view.history.money_left[2]
    if expected.levels.any() or view.history.joining.any():  # keep money for agents' friends
        money = min(money, expected.uses[view.standing == REACHED].sum())
    table = view.coupons.table(seedable, view.held)
    levels = greedy_offers(reached, table, money / FULL)
    probes, is_due = _coupon_or_probe(view, recruits, expected, levels)
    levels[np.isin(seedable, recruits.users[probes > 0])] = 0
    # Where refusals are free, only an offer that is sent early can pay for another.
    if not view.costs.refusals_are_free:
        if view.rounds_left > view.waves and expected.levels.any():
            levels[~is_due] = 0
        elif view.oracle.has_influence or view.problem.terms.learn:  # or waiting would show nothing
            levels[~is_due & ~_strongest(view, reached, table, levels * ~is_due)] = 0
    worths = expected.worths * (expected.prices[0] + table.floor)
    probing = Batch.of_allocation(1, recruits.users, view.probes.levels[probes], worths)
    return [probing, _offers(view, reached, levels)]


def _offers(view: PooledRound, reached: Index, levels: Array) -> Batch:
    """Return the batch of coupons at these levels, each with its marginal gain."""
    seedable, menu = view.history.seedable, view.coupons
    gains = reached.gains(menu.persuading[menu.kinds[seedable], levels])
    return Batch.of_allocation(2, seedable, menu.amounts[levels], gains)


def _coupon_or_probe(
    view: PooledRound, recruits: Recruits, expected: Prices, levels: Array
) -> tuple[Array, Array]:
    """The probes to send, and which seedable users get their coupon now, ahead of a probe."""
    users, seedable, probes = recruits.users, view.history.seedable, expected.levels.copy()
    has_offer = np.isin(users, seedable[levels > 0]) & (probes > 0)
    as_buyer = expected.profits[recruits.as_friend]
    as_agent = expected.winning * expected.worths * (expected.prices[0] + view.problem.least_gain)
    # A coupon that is withheld rules out the probes; a probe that wins rules out the coupon.
    at_stake = view.problem.terms.holdout * as_agent
    goes_first = has_offer & recruits.can_have_both & (expected.winning * as_buyer >= at_stake)
    is_last_offer = has_offer & recruits.has_coupon & (view.history.offers_left[users] == 1)
    goes_first |= is_last_offer & (as_buyer >= as_agent)
    probes[goes_first] = 0
    return probes, np.isin(seedable, users[goes_first])


def _strongest(view: PooledRound, reached: Index, table: OfferTable, levels: Array) -> Array:
    """Return which offers go out in this wave: its share of the money, by falling gain.

    Their cascades will show what the other offers still add.
    """
    uses = table.use[table.kinds, levels]
    order = np.argsort(-reached.gains_alone, kind="stable")
    is_sent = np.empty(len(levels), bool)
    share = uses.sum() / min(view.rounds_left, max(2, view.waves))
    is_sent[order] = np.cumsum(uses[order]) - uses[order] < share
    return is_sent


def _last_wave(view: PooledRound, reached: Index, risk: float) -> Decision:
    """Return the last round's offers, by the better of two plans.

    One stays within the money even if all accept. The other sends more, within the `risk`.
    """
    seedable, history = view.history.seedable, view.history
    table = view.coupons.table(seedable, held=1)

    def sent(levels: Array) -> tuple[float, float, Decision]:
        """The worth and the expected cost of those that can go out."""
        decision = afforded(view, [_offers(view, reached, levels)], risk)
        cells = table.kinds, levels * is_in(seedable, np.sort(decision.batches[1].positions))
        cost = float(table.cost[cells].sum())
        return reached.spread(table.persuading[cells]) - table.floor * cost, cost, decision

    covered = min(history.money_left[2], history.rooms[2].uncommitted)
    choices = [sent(greedy_offers(reached, table, covered / FULL))] if covered > 0 else []
    if risk:
        risky = view.coupons.table(seedable)
        levels = greedy_offers(reached, risky, history.money_left[2] / FULL)
        choices.append(sent(levels))
        _, cost, decision = choices[-1]
        if len(decision.batches[1].positions) < np.count_nonzero(levels):
            # The risk leaves less money than was planned for, and with less, other discounts pay.
            # Planning again gains 3 % of the profit in the shop of `benchmarks/money.py`.
            choices.append(sent(greedy_offers(reached, risky, cost)))
    return max(choices, key=lambda choice: choice[0])[2] if choices else Decision()
