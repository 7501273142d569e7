"""The state of a campaign. One `apply` serves live campaigns, replay and simulation.

Applying an event only writes its facts down. All that follows from them, such as agents and money,
is worked out when it is asked for. So a correction needs no undoing, and replay takes linear time.
"""

import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, distinct, frozen, is_in
from imlib.ledger import events
from imlib.ledger.books import Books
from imlib.ledger.costs import Charges, Costs
from imlib.ledger.evidence import Evidence, Ordering, Seen, silence_of
from imlib.ledger.friends import Friends, learned_of_asks, without_the_joined
from imlib.ledger.learning import updated
from imlib.ledger.offers import NO_AGENT, Fate, Offers, Rules
from imlib.ledger.overspending import Room
from imlib.ledger.reported import Reported
from imlib.model.audience import Sales
from imlib.model.problem import CURVE, ORGANIC, Problem, stage_budgets, varied
from imlib.request.money import FULL, SLACK
from imlib.response.asks import Asks
from imlib.response.calendar import FOREVER, Clock, Silence
from imlib.response.response import Response

# The estimate of a coupon's cost weighs as much as this many real bills. Orders scatter by about
# half their size, so it is trusted to within 0.5 / √25, a tenth.
_ESTIMATE_WEIGHT_IN_BILLS = 25


class Ledger:
    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.costs = Costs.under(problem, rules.probe_stage)
        self.budgets = stage_budgets(problem, rules.two_stage)
        self.budget = problem.pricing.products(problem.budget) * FULL  # not rounded
        self.is_pooled = rules.pools and problem.split is None
        self.rounds = self.reopened_after = self.seen_through = 0
        self.done = self.is_amended = False
        self.clock = Clock(problem.terms.start)
        self.risk_taken = 0.0
        # These five lists have an entry for each round, from the fields of its `Issued` event.
        self.holdouts: list[float] = []
        self.prices: list[float | None] = []
        self.days: list[int] = []
        self.in_sums: list[bool] = []
        self.risks: list[float] = []
        self.corrected: set[int] = set()  # offers
        self.opted_out: set[int] = set()  # nodes
        self.opted_in: set[int] = set()  # nodes whose opt-out was taken back
        self.erased: set[int] = set()  # nodes
        self.opt_out_answers: set[int] = set()  # offers
        self.held = events.HeldElsewhere(*problem.held)
        self.reported, self.books = Reported(), Books()
        self.has_bills = False
        self.measured: dict[str, Any] | None = None
        self.introduced: dict[int, Array] = {}  # an agent's node -> their friends' nodes
        self.introductions_taken_back: dict[int, frozenset[int]] = {}  # also by an agent's node
        self.codes: dict[int, str] = {}  # by offer
        self.offers = self._space = Offers.room_for(0)
        # As in `History`. It is large, so it is replaced and never changed, and copies share it.
        self.highest = frozen(np.zeros((3, len(problem.neighbourhood.nodes)), np.int64))
        self.memo = np.empty((0, 0))
        self.fitted: tuple[Evidence | None, Evidence | None] = (None, None)  # as `updated` takes it
        self.sales: Sales | None = None  # for a forecast, if the terms have changed since
        self._listed_on: tuple[int, int] | None = None  # the days between which a full list ended

    def copy(self) -> "Ledger":
        other = copy.copy(self)
        for name, value in vars(self).items():
            is_changing = isinstance(value, np.ndarray) and value.flags.writeable
            if is_changing or isinstance(value, set | dict | list | Reported):
                setattr(other, name, value.copy())
        other.offers = other._space = Offers(*(column.copy() for column in self.offers))
        return other

    def move_to(self, problem: Problem) -> None:
        """Point at a copy of its problem without the large tables, which is cheap to send away."""
        self.problem = problem
        self._forget(Ledger.believed)

    def apply(self, event: events.Event) -> None:
        self._forget(Ledger.believed, Ledger.expected_costs)
        match event:
            case events.Issued():
                self._issue(event)
            case events.Answered(offers, accepted, latest):
                self.clock = self.clock.answered(latest)
                self._settle(offers, np.where(accepted, Fate.ACCEPTED, Fate.REFUSED))
                if not accepted.all():  # money was freed
                    self._stop_waiting()
            case events.Adopted(users, confirmed, is_complete):
                self.reported.add(np.concatenate([users, confirmed]))
                self._forget(Ledger.adopters, Ledger.unwatched)
                if is_complete:
                    self._mark_cascades_finished(self.rounds)
            case events.Billed(offers, costs):
                self.offers.billed[offers] = self.costs.millionths(1.0) * costs
                self.has_bills = True
                self._forget(Ledger._spent_by_stage)
            case events.Ordered():
                self.books = self.books.after(event)
                if not self.problem.asks:  # with asks, the buyers are the friends in the books
                    self.reported.add(event.buyers)
                    self.reported.take_back(event.refunded)
                self._forget_all()
            case events.Measured(result):
                self.measured = result
            case events.Ended():
                self.done = True
            case events.Dated(day, start, trusted, is_confirmed):
                clock = self.clock.at(day, day if trusted is None else trusted, is_confirmed)
                self.clock = replace(clock, start=clock.start or start)
                self._forget(Ledger.pending_offers)
                if is_confirmed:
                    self._stop_waiting()
            case events.DatesTakenBack():
                self._take_back(event)
            case events.Waited(until):
                self.clock = replace(self.clock, waits_until=until)
            case events.Postponed(day):
                is_last = self.offers.rounds == self.rounds
                self.offers.expires[is_last] += day - self.days[-1]
                self.offers.sent_on[is_last] = self.days[-1] = day
                self._forget_all()
            case events.AcceptedLate(offers, latest):
                self.clock = self.clock.answered(latest)
                self._settle(offers, Fate.ACCEPTED)
            case events.Closed(offers):
                self._settle(offers, Fate.CLOSED)
            case events.Withdrawn(offers):
                self._settle(offers, Fate.WITHDRAWN)
            case events.Corrected(offers, accepted):
                self._settle(offers, np.where(accepted, Fate.ACCEPTED, Fate.REFUSED))
                self.corrected.update(offers.tolist())
                self._forget_all()
            case events.AdoptionTakenBack(users):
                self.reported.take_back(users)
                self._forget_all()
            case events.OptedOut(users, offers, answers):
                self._settle(offers, Fate.OPTED_OUT)
                self.opted_out.update(users.tolist())
                self.opted_in -= self.opted_out
                earlier = np.array([*self.opt_out_answers], np.int64)
                others = earlier[~np.isin(self.nodes_of(earlier), users)]
                self.opt_out_answers = {*others.tolist(), *answers.tolist()}
                self._forget_all()
            case events.OptOutTakenBack(users):
                self.opted_out.difference_update(users.tolist())
                self.opted_in.update(users.tolist())
                self._forget_all()
            case events.Erased(users, offers):
                self._settle(offers, Fate.OPTED_OUT)
                self.erased.update(users.tolist())
                self._forget_all()
            case events.HeldElsewhere():
                self.held = event
                self._forget_all()
            case events.Introduced(agents, sizes, friends):
                self._introduce(agents, Ragged.of_sizes(sizes, friends))
                self._forget_all()
            case events.SeenThrough(number, settled):
                if ORGANIC in self.missing:
                    self._stop_waiting()
                self._mark_cascades_finished(number)
                self.seen_through = max(self.seen_through, settled)
            case events.CodesGiven(offers, codes):
                self.codes.update(zip(offers.tolist(), codes, strict=True))
            case events.Amended(changes, reopens, risk):  # the problem has its changes already
                self.is_amended |= bool(changes)
                if reopens:
                    self.done, self.reopened_after = False, self.rounds
                self.risk_taken = self.risk_taken if risk is None else risk
                self._stop_waiting()
                self._forget_all()
            case _:
                raise TypeError(f"no rule applies {event!r}")

    def _issue(self, event: events.Issued) -> None:
        first, around = len(self.offers.fates), self.problem.neighbourhood
        stop = first + len(event.users)
        if stop > len(self._space.fates):
            self._space = Offers.room_for(2 * stop)
            for column, kept in zip(self._space, self.offers, strict=True):
                column[:first] = kept
        self.offers, new = self._space.take(slice(stop)), slice(first, stop)
        # A round from before the calendar has no date. Without a start, it counts as just sent.
        undated = self.next_day if self.problem.terms.start else 0
        self.days.append(undated if event.day is None else event.day)
        self.rounds += 1
        self.risk_taken += event.risk
        self.risks.append(event.risk)
        self.holdouts.append(event.holdout)
        self.prices.append(event.price)
        terms, self.measured = self.problem.terms, None
        self.in_sums.append(bool(terms.sums) if event.in_sums is None else event.in_sums)
        offers, positions = self.offers, around.nodes.searchsorted(event.users)
        offers.rounds[new], offers.positions[new] = self.rounds, positions
        offers.stages[new], offers.amounts[new] = event.stages, event.amounts
        offers.via[new] = np.where(event.via < 0, NO_AGENT, around.nodes.searchsorted(event.via))
        offers.refused[new], offers.gains[new] = self.highest[event.stages, positions], event.gains
        repricing = (event.price or 1) / (self.problem.terms.price or 1)
        for name in Charges._fields:
            getattr(offers, name)[new] = getattr(event, name) * repricing
        reward = terms.agent_reward if event.agent_reward is None else event.agent_reward
        offers.rewards[new] = self.costs.millionths(reward) * (event.via >= 0)
        offers.billed[new], offers.pairs[new] = np.nan, event.pairs if len(event.pairs) else 0
        offers.fates[new] = event.withheld * Fate.WITHHELD
        offers.answered_in[new] = offers.answered_after[new] = offers.is_watched[new] = 0
        offers.persuading[new] = event.persuading if len(event.persuading) else np.nan
        offers.accepting[new] = event.accepting if len(event.accepting) else np.nan
        offers.sent_on[new] = self.days[-1]
        offers.expires[new] = self.days[-1] + (event.valid_days or self.problem.terms.valid_days)
        self.highest = self.highest.copy()
        self.highest[event.stages, positions] = event.amounts
        frozen(self.highest)
        self._stop_waiting()
        self._forget(Ledger._spent_by_stage, Ledger.open_offers, Ledger.pending_offers)
        if len(event.memo_users):
            self._update_memo(event)

    def _take_back(self, event: events.DatesTakenBack) -> None:
        kept, day = event.rounds, event.day or 0
        offers = self.offers = self.offers.take(slice(self.offers.rounds.searchsorted(kept + 1)))
        self.clock = self.clock.back_to(day)
        if event.day is None:
            self.clock = replace(self.clock, start=self.problem.terms.start, reports=())
        offers.fates[event.reopened] = Fate.OPEN
        offers.answered_in[:] = np.minimum(offers.answered_in, kept)
        offers.answered_after[:] = np.minimum(offers.answered_after, self.clock.last_report)
        self.highest = np.zeros_like(self.highest)
        self.highest[offers.stages, offers.positions] = offers.amounts  # the last write stays
        frozen(self.highest)
        self.risk_taken = max(0.0, self.risk_taken - sum(self.risks[kept:]))
        for by_round in (self.holdouts, self.prices, self.in_sums, self.days, self.risks):
            del by_round[kept:]
        self.rounds, self.done = kept, event.had_ended
        self.reopened_after = min(self.reopened_after, kept)
        self.seen_through = min(self.seen_through, kept)
        if self._listed_on and self._listed_on[1] < FOREVER:
            self._listed_on = min(self._listed_on[0], day), self._listed_on[1]
        self.opt_out_answers = {n for n in self.opt_out_answers if n < len(offers.fates)}
        self._forget_all()

    def _update_memo(self, event: events.Issued) -> None:
        nodes = self.problem.neighbourhood.nodes
        # An amendment may have removed a user. Their row is then wrong, but that amendment also
        # empties the memo.
        positions = nodes.searchsorted(event.memo_users).clip(max=len(nodes) - 1)
        rows, values = event.memo_tables * len(nodes) + positions, event.memo_values
        if rows.max() >= len(self.memo):
            memo = np.full(((rows.max() // len(nodes) + 1) * len(nodes), values.shape[1]), np.nan)
            memo[: len(self.memo), : self.memo.shape[1]] = self.memo
            self.memo = memo
        self.memo[rows] = values

    def _introduce(self, agents: Array, friends: Ragged) -> None:
        for row, agent in enumerate(agents.tolist()):
            if agent in self.introduced:
                known = self.introductions_taken_back.get(agent, frozenset())
                known = known.union(self.introduced[agent].tolist())
                self.introductions_taken_back[agent] = known.difference(friends.row(row).tolist())
            self.introduced[agent] = np.sort(friends.row(row))

    def _settle(self, numbers: Array, fates: Array | int) -> None:
        """Give these offers their fates, and record when that happened."""
        offers = self.offers
        offers.fates[numbers] = fates
        offers.answered_in[numbers] = self.rounds
        offers.answered_after[numbers] = self.clock.last_report
        self._forget(Ledger._spent_by_stage, Ledger.open_offers, Ledger.pending_offers)
        stages = offers.stages[numbers][offers.fates[numbers] == Fate.ACCEPTED]
        if len(stages) and stages.min() == 1:
            self._forget(Ledger.agents, Ledger.via)
        if len(stages) and stages.max() == 2:
            self._forget(Ledger.adopters, Ledger.unwatched)

    def _mark_cascades_finished(self, number: int) -> None:
        """Record that all adopters are known, for the offers up to round `number`."""
        accepted = self.offers.accepted(2)
        self.offers.is_watched[accepted[self.offers.rounds[accepted] <= number]] = True
        self.reported.finish()
        ended = self.days[number - 1] + self.problem.terms.round_days if number else 0
        is_dated = self.problem.has_delays and self.clock.today > 0
        today = self.clock.today
        self._listed_on = (min(ended, today), today) if is_dated else (0, FOREVER)
        self._forget(Ledger.unwatched)

    def _stop_waiting(self) -> None:
        if self.clock.waits_until:
            self.clock = replace(self.clock, waits_until=0)

    def _forget(self, *derived: Any) -> None:
        """Drop these cached properties, so that they are computed again when next read."""
        for each in derived:
            vars(self).pop(each.attrname, None)

    def _forget_all(self) -> None:
        """Drop every cached property and the policy's memo.

        The memo's gains serve as upper bounds, so any event that may raise a gain calls this.
        """
        self._forget(*(each for each in vars(Ledger).values() if isinstance(each, cached_property)))
        self.memo = np.empty((0, 0))

    @property
    def is_fresh(self) -> bool:
        """Whether nothing has happened yet that a policy could see."""
        is_as_planned = self.held.users is self.problem.held[0] and not self.clock.reports
        return is_as_planned and not (
            self.rounds or self.opted_out or self.erased or len(self.adopters)
        )

    @property
    def next_day(self) -> int:
        """The day of the next round, unless the campaign has to wait."""
        due = self.days[-1] + self.problem.terms.round_days if self.days else 0
        return max(due, self.clock.today)

    def is_due_on(self, day: int) -> bool:
        """Return whether the next round is due by `day`. It is false before the first round."""
        return bool(self.days) and day >= self.days[-1] + self.problem.terms.round_days

    @property
    def next_change(self) -> int | None:
        """The day on which the open round closes, a wait ends or the last coupon expires."""
        if self.problem.calendar is None:
            return None
        if not self.done:
            return max(self.next_day, self.clock.waits_until)
        if not len(self.pending_offers):
            return None
        return int(self.offers.expires[self.pending_offers].max(initial=self.clock.today))

    @property
    def charges(self) -> Charges:
        """The charges of every offer: as billed where a bill has come, and otherwise as issued."""
        offers, costs = self.offers, self.offers.if_accepted
        if self.has_bills:
            is_billed = ~np.isnan(offers.billed) & (offers.fates == Fate.ACCEPTED)
            costs = np.where(is_billed, offers.billed + offers.rewards, costs)
        return Charges(offers.sending, costs, offers.if_refused)

    def _discounts(self, offers: Offers) -> Array:
        """Return what these coupons are expected to take off, by the baskets as now known."""
        discounts: Array = offers.if_accepted - offers.rewards
        if self.costs.baskets is None:
            return discounts
        own = offers.amounts * self.costs.baskets[offers.positions]
        return np.where(np.array([False, *self.in_sums])[offers.rounds], discounts, own)

    @cached_property
    def expected_costs(self) -> Costs:
        """The costs of future offers, scaled by how real bills compare with their estimates.

        Shared codes and larger orders make coupons dearer than estimated.
        """
        if not self.has_bills:
            return self.costs
        used = self.offers.take(self.offers.fates == Fate.ACCEPTED)
        due = self._discounts(used)
        if asks := self.problem.asks:  # then each friend is a bill, and other uses come on top
            due = self.offers.if_accepted[self.friends.offers] / asks.max_uses
        if not due.sum():
            return self.costs
        prior = _ESTIMATE_WEIGHT_IN_BILLS * due.mean()
        bills = np.where(np.isnan(used.billed), self._discounts(used), used.billed)
        dearness = (bills.sum() + prior) / (due.sum() + prior)
        is_bounded = self.problem.scatter is None  # then the next coupon may cost all that it says
        return replace(self.costs, dearness=round(max(float(dearness), 1.0 * is_bounded), 9))

    @property
    def kept_for_reuse(self) -> float:
        """The money set aside for further uses of coupons that were used and still work."""
        if self.problem.asks or not self.books.reuse:
            return 0.0
        is_live = (self.offers.fates == Fate.ACCEPTED) & self.are_unexpired
        return self.books.reuse * float(self._discounts(self.offers.take(is_live)).sum())

    @property
    def is_over(self) -> bool:
        return self.done and not self.are_unexpired.any()

    @cached_property
    def open_offers(self) -> Array:
        """The numbers of the offers that are still open. All belong to the last round."""
        return frozen(np.flatnonzero(self.offers.fates == Fate.OPEN))

    @property
    def are_unexpired(self) -> Array:
        """Whether each offer's coupon still works. Without a calendar, it works for ever."""
        return (self.offers.expires > self.clock.trusted) | (self.problem.calendar is None)

    @cached_property
    def pending_offers(self) -> Array:
        """The numbers of the coupons that have no answer and still work. Some may be open."""
        if not self.problem.has_delays:
            return self.open_offers if self.problem.calendar else NOBODY
        return frozen(np.flatnonzero(self._are_unanswered & self.are_unexpired))

    @property
    def claiming_offers(self) -> Array:
        """The numbers of the coupons that money is kept back for.

        Some shops honour a coupon on the day that it expires, so its money is free only after that.
        """
        if not self.problem.has_delays:
            return self.pending_offers
        return np.flatnonzero(self._are_unanswered & (self.offers.expires >= self.clock.trusted))

    @property
    def _are_unanswered(self) -> Array:
        """Whether each offer may yet be used, expiry aside. An ask's code works after a use."""
        fates = self.offers.fates
        is_out = (fates == Fate.OPEN) | (fates == Fate.CLOSED) | (fates == Fate.OPTED_OUT)
        return is_out | ((fates == Fate.ACCEPTED) & bool(self.problem.asks))

    @cached_property
    def friends(self) -> Friends:
        return Friends.of(self.books)

    def costs_of(self, numbers: Array) -> Array:
        """Return what these offers have cost in money by the shop's orders, rewards included."""
        asks = self.problem.asks
        rewards = asks.rates.amounts[self.offers.pairs[numbers], 1] if asks else 0.0 * numbers
        return np.array([*map(self.books.cost_of, numbers.tolist(), rewards.tolist())])

    def room_with(self, numbers: Array, money: float, needs_chances: bool = True) -> Room:
        """The room for new offers within this money, while these coupons are still out."""
        room = Room(money, self.problem.terms.overspend_risk, scatter=self.problem.scatter)
        if not len(numbers) and not self.problem.asks:
            return room
        offers = self.offers.take(numbers)
        discounts = self._discounts(offers) * self.expected_costs.dearness
        if asks := self.believed_asks:
            days = (self.clock.trusted - offers.sent_on).clip(0, asks.valid_days - 1)
            used = self.friends.by_offer(len(self.offers.fates))[numbers]
            counts = asks.to_come(offers.positions, offers.pairs, days, used)
            return replace(room, stakes=discounts * counts.limits / asks.max_uses, chances=counts)
        room = replace(room, stakes=discounts + offers.rewards - offers.if_refused)
        if not needs_chances:
            return room
        days, valid_days = silence_of(offers, self.clock.trusted)
        silence = Silence(np.minimum(days, valid_days - 1), valid_days)  # its last day may be today
        return replace(room, chances=self.response.redeeming(offers.asked, silence))

    @property
    def pending(self) -> float:
        """What the coupons that still work are expected to cost."""
        room = self.room_with(self.pending_offers, 0)
        return float((room.stakes * room.chances.mean).sum())

    @cached_property
    def _spent_by_stage(self) -> Array:
        return frozen(np.bincount(self.offers.stages, self.charges.paid(self.offers.fates), 3))

    def spent_in(self, stage: int) -> float:
        return float(self._spent_by_stage[stage])

    @property
    def spent(self) -> float:
        return self.spent_in(1) + self.spent_in(2)

    @property
    def reserved(self) -> float:
        return float(self.offers.if_accepted[self.open_offers].sum())

    @property
    def unspent(self) -> float:
        return self.budget - self.spent

    @property
    def remaining(self) -> float:
        """The money that is neither spent nor reserved for open offers.

        It is below 0 once the budget is overrun, or while open offers could overrun it.
        """
        return self.unspent - self.reserved

    @property
    def overspent(self) -> float:
        return -self.unspent if self.unspent < -SLACK else 0.0

    @property
    def exposures(self) -> Array:
        """What each offer that has ended would add, if its coupon were used before it expires."""
        return self.charges.exposed(self.offers.fates) * self.are_unexpired

    @property
    def exposed(self) -> float:
        return float(self.exposures.sum())

    @cached_property
    def agents(self) -> Array:
        """The positions of the agents, in the order in which they were recruited."""
        won = self.offers.accepted(1)
        agents = self.offers.positions[won[self.offers.answered_in[won].argsort(kind="stable")]]
        return frozen(np.array(list(dict.fromkeys(agents.tolist())), np.int64))

    def nodes_of(self, numbers: Array) -> Array:
        """Return the nodes of the users who got these offers."""
        return self.problem.neighbourhood.nodes[self.offers.positions[numbers]]

    @cached_property
    def adopters(self) -> Array:
        """The nodes of all who were reported or accepted in stage 2, but of no customer."""
        known = distinct(self.reported.everyone, self.nodes_of(self.offers.accepted(2)))
        return frozen(self.problem.audience.without_customers(known))

    @cached_property
    def unwatched(self) -> Array:
        """The nodes of the adopters whose cascades may still go on."""
        won = self.offers.accepted(2)
        is_watched = self.offers.is_watched[won] > 0
        finished = is_in(self.adopters, self.reported.finished)
        finished |= is_in(self.adopters, np.sort(self.nodes_of(won[is_watched])))
        return frozen(self.adopters[~finished])

    @property
    def watched(self) -> Array:
        """The adopters whose influence has run its course."""
        return self.adopters[~is_in(self.adopters, self.unwatched)]

    def friends_of(self, agents: Array) -> Ragged:
        """Return each agent's friends: those whom they introduced if that is known, or else all."""
        around = self.problem.neighbourhood
        friends = around.friends.take(agents)
        if not self.introduced:
            return friends
        is_brought, nodes = np.ones(len(friends.values), bool), around.nodes[friends.values]
        for row, agent in enumerate(around.nodes[agents].tolist()):
            if agent in self.introduced:
                own = slice(friends.offsets[row], friends.offsets[row + 1])
                is_brought[own] = is_in(nodes[own], self.introduced[agent])
        return friends.keeping(is_brought)

    @cached_property
    def via(self) -> Array:
        """For each position, the first agent who brings them.

        It is NO_AGENT for those whom no agent brings, and for contacts who can be reached directly.
        """
        around = self.problem.neighbourhood
        agents = self.agents[~self.left_alone[self.agents]]
        friends, via = self.friends_of(agents), np.full(len(around.nodes), NO_AGENT)
        via[friends.values[::-1]] = agents[friends.owners()][::-1]  # the last write stays
        if self.problem.terms.direct:
            via[around.accessible] = NO_AGENT
        return frozen(via)

    @cached_property
    def left_alone(self) -> Array:
        """For each position, whether they are erased, or opted out here or of another campaign."""
        own, elsewhere = (
            np.array([*self.opted_out, *self.erased], np.int64),
            self.held.users[self.held.until == FOREVER],
        )
        return frozen(self.problem.neighbourhood.marking(np.concatenate([own, elsewhere])))

    @property
    def evidence(self) -> Evidence:
        problem, shares = self.problem, None
        if self._listed_on:
            least, most = problem.response.organic_share(np.array(self._listed_on)).tolist()
            shares = least, most
        seen = Seen.of(self.offers, self.clock if problem.has_delays else None)
        return Evidence(seen, self.watched if shares else NOBODY, shares, self._ordering)

    @property
    def _ordering(self) -> Ordering | None:
        days = self.books.last_day
        if not days or days < 0 or not self.problem.has_repeats:
            return None
        is_sent = (self.offers.fates != Fate.WITHHELD) & (self.offers.sent_on < days)
        buyers = [node for node, day in self.books.bought_on.items() if day < days]
        return Ordering(days, self.nodes_of(np.flatnonzero(is_sent)), np.array(buyers, np.int64))

    @property
    def missing(self) -> tuple[str, ...]:
        """The rates that the problem lacks, and that a pilot has not found yet."""
        lacking = self.problem.missing
        if not self.problem.has_pilot or not self.rounds:
            return lacking
        is_found = {CURVE: self.evidence.seen.until.any(), ORGANIC: self.seen_through > 0}
        return tuple(rate for rate in lacking if not is_found[rate])

    @property
    def response(self) -> Response:
        """The response model, updated by the evidence so far."""
        return self.believed.response.fixed_at(self.rules.fixed_chance)

    @property
    def believed_asks(self) -> Asks | None:
        """The updated belief about asks. For coupons it is None, and no belief is worked out."""
        return self.believed.asks if self.problem.asks else None

    @cached_property
    def believed(self) -> Problem:
        """The problem, with its assumptions updated by the evidence so far."""
        problem, start = self.problem, self.problem.assumptions.belief
        if problem.asks and self.clock.trusted:
            asks = learned_of_asks(problem.asks, self.offers, self.friends, self.clock.trusted)
            asks = without_the_joined(asks, problem.neighbourhood, self.books)
            return varied(problem, assumptions=replace(problem.assumptions, asks=asks))
        if start is None or self.is_fresh:
            return problem
        belief = updated(problem, start, self.evidence, self.fitted)
        return varied(problem, assumptions=problem.assumptions.believing(belief))
