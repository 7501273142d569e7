"""What a policy may see of a campaign: its offers so far, and what followed from them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imlib.arrays import Array
from imlib.ledger.costs import Costs
from imlib.ledger.ledger import Ledger
from imlib.ledger.offers import NO_AGENT, Fate, Offers
from imlib.ledger.overspending import Room
from imlib.request.money import SLACK
from imlib.response.calendar import FOREVER
from imlib.response.response import Response

BOTH_STAGES = 0
_NO_LIMIT = 1 << 30


@dataclass(frozen=True)
class History:
    """A campaign between two rounds. Users are positions in the problem's neighbourhood.

    `memo` holds the rows that the policy noted in earlier rounds, and NaN in the others. It is
    stored with a campaign, so that work such as lazy gains outlives the process. Whatever could
    raise a gain, such as a correction, empties it.
    """

    rounds: int
    reopened_after: int  # the rounds before the last reopening; 0 if there was none
    offers: Offers
    budgets: dict[int, int]  # by stage, in millionths
    money_left: dict[int, int]  # less what pending coupons need
    rooms: dict[int, Room]  # by stage, and for BOTH_STAGES
    costs: Costs  # of offers to come
    is_pooled: bool  # then both stages show the same money
    risk_left: float
    highest: Array  # by stage and position, the highest offer so far
    offers_left: Array  # for each position, how many more they may get
    agents: Array  # in the order recruited; within a round, by id
    via: Array  # for each position, the agent through whom an offer would go, or NO_AGENT
    is_reached: Array  # for each position, whether stage 2 can get to them
    barred: Array  # for each position, whether they can get no more stage 2 offers
    can_recruit: Array  # for each position, whether a stage 1 offer may go there
    adopters: Array  # nodes, ascending
    unwatched: Array  # those of them whose cascades may still go on
    joining: Array  # for each position, the chance that a pending probe still makes them an agent
    rounds_in_period: int  # how many more the calendar allows
    missing: tuple[str, ...]  # the rates of which there is no evidence yet
    memo: Array
    response: Response  # updated by the evidence, if the campaign learns or takes a risk

    @property
    def can_seed(self) -> Array:
        """For each position, whether a stage 2 offer may go there."""
        return self.is_reached & ~self.barred

    @property
    def has_seeded(self) -> bool:
        """Whether an offer to adopt has gone out, since the last reopening."""
        return 2 in self.offers.stages[self.offers.rounds > self.reopened_after]

    @property
    def seedable(self) -> Array:
        return np.flatnonzero(self.can_seed)

    @property
    def recruitable(self) -> Array:
        return np.flatnonzero(self.can_recruit)

    @property
    def asked(self) -> Array:
        """The positions of the users who have had a stage 1 offer."""
        return np.flatnonzero(self.highest[1])

    def new_among(self, friends: Array) -> Array:
        """Those of a possible agent's friends whom recruiting them would bring within reach."""
        return friends[~self.is_reached[friends] & ~self.barred[friends]]


def history_of(ledger: Ledger, has_waited: bool = False) -> History:
    """Return what a policy may see of the ledger.

    With `has_waited`, it is as if every coupon had expired and other campaigns held nobody.
    """
    problem, rules, around = ledger.problem, ledger.rules, ledger.problem.neighbourhood
    claiming = ledger.claiming_offers[: 0 if has_waited else None]
    is_pending = ledger.are_unexpired[claiming] | (not problem.has_delays)
    pending = claiming[is_pending]
    stages, positions = ledger.offers.stages[pending], ledger.offers.positions[pending]
    rooms, joining = _rooms(ledger, claiming), np.zeros(len(around.nodes))
    if len(rooms[BOTH_STAGES].chances.kinds):
        chances = rooms[BOTH_STAGES].chances.mean[is_pending]
        joining[positions[stages == 1]] = chances[stages == 1]
    total = rooms[BOTH_STAGES].plannable
    left = {s: total if ledger.is_pooled else min(total, rooms[s].plannable) for s in (1, 2)}
    offers_left = _offers_left(ledger, FOREVER - 1 if has_waited else ledger.next_day)
    # Nobody gets a second offer in one stage while their first still works.
    is_free = (ledger.highest == 0) & (offers_left > 0)
    if probed := rules.probe_stage:
        is_free[probed] = (ledger.highest[probed] < problem.pricing.top) & (offers_left > 0)
    is_free[:, ledger.agents] = is_free[stages, positions] = False
    barred = ~is_free[2] | around.is_customer
    if not problem.has_repeats:
        barred[around.positions_among(ledger.adopters)] = True
    if problem.asks:  # they go to customers
        barred = ~is_free[2] | ~around.is_accessible
    if problem.scores:
        barred |= problem.scores.is_put_off
    is_reached = ledger.via != NO_AGENT
    if problem.terms.direct or not rules.two_stage:
        is_reached |= around.is_accessible
    is_learning = problem.terms.learn or problem.terms.overspend_risk
    days_left = FOREVER
    if problem.calendar and not ledger.reopened_after:
        days_left = problem.calendar.last_day - ledger.next_day
    return History(
        rounds=ledger.rounds,
        reopened_after=ledger.reopened_after,
        offers=ledger.offers._replace(fates=ledger.offers.fates.copy()),
        budgets=dict(ledger.budgets),
        money_left={stage: max(0, math.floor(own + SLACK)) for stage, own in left.items()},
        rooms=rooms,
        costs=ledger.expected_costs,
        is_pooled=ledger.is_pooled,
        risk_left=max(0.0, problem.terms.overspend_risk - ledger.risk_taken),
        highest=ledger.highest,
        offers_left=offers_left,
        agents=ledger.agents,
        via=ledger.via,
        is_reached=is_reached,
        barred=barred,
        can_recruit=around.is_accessible & is_free[1] & rules.two_stage,
        adopters=ledger.adopters,
        unwatched=ledger.unwatched,
        joining=joining,
        rounds_in_period=days_left // problem.terms.round_days + 1,
        missing=ledger.missing if problem.has_pilot else (),
        memo=ledger.memo,
        response=ledger.response if is_learning else problem.response,
    )


def _rooms(ledger: Ledger, pending: Array) -> dict[int, Room]:
    """Return the room for new offers in each stage and in both, beside the `pending` coupons."""
    needs_chances = bool(ledger.problem.terms.overspend_risk) or ledger.rules.pools
    money = max(0.0, ledger.unspent - ledger.kept_for_reuse)
    whole = ledger.room_with(pending, money, needs_chances)
    rooms = dict.fromkeys((BOTH_STAGES, 1, 2), whole)
    for stage in () if ledger.is_pooled or not ledger.rules.two_stage else (1, 2):
        # A policy that counts in whole millionths rounds each coupon of a menu in money.
        leeway = 1e-5 * ledger.budgets[stage] * bool(ledger.problem.pricing.exact)
        money = max(0.0, ledger.budgets[stage] + leeway - ledger.spent_in(stage))
        rooms[stage] = Room(money, whole.most_risk, scatter=whole.scatter)
        if len(pending):
            own = np.flatnonzero(ledger.offers.stages[pending] == stage)
            chances = whole.chances.take(own) if needs_chances else whole.chances
            rooms[stage] = replace(rooms[stage], stakes=whole.stakes[own], chances=chances)
    return rooms


def _offers_left(ledger: Ledger, day: int) -> Array:
    """Return how many more offers each position may get, as of `day`."""
    around, offers, held = ledger.problem.neighbourhood, ledger.offers, ledger.held
    limit = ledger.problem.terms.max_offers
    left = np.full(len(around.nodes), limit or _NO_LIMIT)
    if limit:
        left -= np.bincount(offers.positions, minlength=len(left))
    if any(ledger.holdouts):
        left[offers.positions[offers.fates == Fate.WITHHELD]] = 0
    if len(held.users):
        left[around.positions_among(held.users[held.until > day])] = 0
    if ledger.opted_out or ledger.erased:
        left[ledger.left_alone] = 0
    return left
