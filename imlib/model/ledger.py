"""The state of a campaign. One `apply` serves live campaigns, replay and simulation.

Applying an event only writes its facts down. All that follows from them, such as agents and money,
is worked out when it is asked for. So a correction needs no undoing, and replay takes linear time.
"""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, frozen, is_in
from imlib.model import events
from imlib.model.costs import Charges, Costs
from imlib.model.history import History
from imlib.model.learning import updated
from imlib.model.money import FULL, SLACK
from imlib.model.offers import NO_AGENT, Fate, Offers, Rules
from imlib.model.problem import Problem, stage_budgets, varied

_NO_LIMIT = 1 << 30


class Ledger:
    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.problem, self.rules = problem, rules
        self.costs = Costs(problem.terms, rules.probe_stage)
        self.budgets = stage_budgets(problem, rules.two_stage)
        self.budget = problem.pricing.products(problem.budget) * FULL  # those are rounded down
        self.is_pooled = rules.pools and problem.split is None
        self.rounds = self.reopened_after = self.seen_through = 0
        self.done = self.is_amended = False
        self.risk_taken = 0.0
        self.holdouts: list[float] = []  # by round, from the first
        self.prices: list[float | None] = []  # the same
        self.corrected: set[int] = set()  # offers
        self.opted_out: set[int] = set()  # nodes
        self.opt_out_answers: set[int] = set()  # offers
        self.adoptions_taken_back: set[int] = set()  # nodes
        self.introduced: dict[int, Array] = {}  # an agent's node -> their friends' nodes
        self.introductions_taken_back: dict[int, frozenset[int]] = {}  # the same
        self.codes: dict[int, str] = {}  # by offer
        self.offers = Offers.room_for(0)
        self._room = self.offers
        self._highest = np.zeros((3, len(problem.neighbourhood.nodes)), np.int64)
        self._reported: list[Array] = [NOBODY]  # in parts, of which the first is ascending
        self._confirmed: list[Array] = [NOBODY]
        self._complete_reports = 0
        self._memo = np.empty((0, 0))
        self._derived: dict[str, Any] = {}
        self._believed: Problem | None = None

    def copy(self) -> "Ledger":
        other = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, set | dict | list | np.ndarray):
                setattr(other, name, value.copy())
        other.offers = other._room = Offers(*(column.copy() for column in self.offers))
        return other

    def move_to(self, problem: Problem) -> None:
        """To a lighter copy of its own problem."""
        self.problem, self._believed = problem, None

    def apply(self, event: events.Event) -> None:
        self._believed = None
        match event:
            case events.Issued():
                self._issue(event)
            case events.Answered(offers, accepted):
                self._settle(offers, np.where(accepted, Fate.ACCEPTED, Fate.REFUSED))
            case events.Adopted(users, confirmed, is_complete):
                self._reported.append(users)
                self._confirmed.append(confirmed)
                self._complete_reports += is_complete
                if self.adoptions_taken_back:
                    self.adoptions_taken_back -= {*users.tolist(), *confirmed.tolist()}
                self._forget("adopters", "unwatched")
            case events.Ended():
                self.done = True
            case events.AcceptedLate(offers):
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
                for parts in (self._reported, self._confirmed):
                    parts[:] = [np.setdiff1d(np.concatenate(parts), users)]
                self.adoptions_taken_back.update(users.tolist())
                self._forget_all()
            case events.OptedOut(users, offers, answers):
                self._settle(offers, Fate.OPTED_OUT)
                self.opted_out.update(users.tolist())
                earlier = np.array([*self.opt_out_answers], np.int64)
                others = earlier[~np.isin(self.nodes_of(earlier), users)]
                self.opt_out_answers = {*others.tolist(), *answers.tolist()}
                self._forget_all()
            case events.OptOutTakenBack(users):
                self.opted_out.difference_update(users.tolist())
                self._forget_all()
            case events.Introduced(agents, sizes, friends):
                self._introduce(agents, Ragged.of_sizes(sizes, friends))
                self._forget_all()
            case events.SeenThrough(number, settled):
                accepted = self.offers.accepted(2)
                self.offers.is_watched[accepted[self.offers.rounds[accepted] <= number]] = True
                self.seen_through = max(self.seen_through, settled)
                self._forget("unwatched")
            case events.CodesGiven(offers, codes):
                self.codes.update(zip(offers.tolist(), codes, strict=True))
            case events.Amended(_, reopens, risk):  # the problem has its changes already
                self.is_amended = True
                if reopens:
                    self.done, self.reopened_after = False, self.rounds
                self.risk_taken = self.risk_taken if risk is None else risk
                self._forget_all()
            case _:
                raise TypeError(f"no rule applies {event!r}")

    def _issue(self, event: events.Issued) -> None:
        first, around = len(self.offers.fates), self.problem.neighbourhood
        stop = first + len(event.users)
        if stop > len(self._room.fates):
            self._room = Offers.room_for(2 * stop)
            for column, kept in zip(self._room, self.offers, strict=True):
                column[:first] = kept
        self.offers, new = self._room.take(slice(stop)), slice(first, stop)
        self.rounds += 1
        self.risk_taken += event.risk
        self.holdouts.append(event.holdout)
        self.prices.append(event.price)
        offers, positions = self.offers, around.nodes.searchsorted(event.users)
        offers.rounds[new], offers.positions[new] = self.rounds, positions
        offers.stages[new], offers.amounts[new] = event.stages, event.amounts
        offers.via[new] = np.where(event.via < 0, NO_AGENT, around.nodes.searchsorted(event.via))
        offers.refused[new], offers.gains[new] = self._highest[event.stages, positions], event.gains
        repricing = (event.price or 1) / (self.problem.terms.price or 1)
        for name in Charges._fields:
            getattr(offers, name)[new] = getattr(event, name) * repricing
        offers.fates[new] = event.withheld * Fate.WITHHELD
        self._highest[event.stages, positions] = event.amounts
        self._forget("money", "open")
        if len(event.memo_users):
            self._note(event)

    def _note(self, event: events.Issued) -> None:
        nodes = self.problem.neighbourhood.nodes
        # A user whom an amendment has put out of reach: it also empties the memo.
        positions = nodes.searchsorted(event.memo_users).clip(max=len(nodes) - 1)
        rows, values = event.memo_tables * len(nodes) + positions, event.memo_values
        if rows.max() >= len(self._memo):
            memo = np.full(((rows.max() // len(nodes) + 1) * len(nodes), values.shape[1]), np.nan)
            memo[: len(self._memo), : self._memo.shape[1]] = self._memo
            self._memo = memo
        self._memo[rows] = values

    def _introduce(self, agents: Array, friends: Ragged) -> None:
        for row, agent in enumerate(agents.tolist()):
            if agent in self.introduced:
                known = self.introductions_taken_back.get(agent, frozenset())
                known = known.union(self.introduced[agent].tolist())
                self.introductions_taken_back[agent] = known.difference(friends.row(row).tolist())
            self.introduced[agent] = np.sort(friends.row(row))

    def _settle(self, numbers: Array, fates: Array | int) -> None:
        offers = self.offers
        offers.fates[numbers] = fates
        offers.answered_in[numbers] = self.rounds
        offers.reports_before[numbers] = self._complete_reports
        self._forget("money", "open")
        stages = offers.stages[numbers][offers.fates[numbers] == Fate.ACCEPTED]
        if len(stages) and stages.min() == 1:
            self._forget("agents", "via")
        if len(stages) and stages.max() == 2:
            self._forget("adopters", "unwatched")

    def _forget(self, *names: str) -> None:
        for name in names:
            self._derived.pop(name, None)

    def _forget_all(self) -> None:
        """After what may raise a gain, so that the memo's old gains are bounds no more."""
        self._derived.clear()
        self._memo = np.empty((0, 0))

    def _once(self, name: str, derive: Callable[[], Array]) -> Array:
        if name not in self._derived:
            self._derived[name] = frozen(derive())
        return self._derived[name]

    @property
    def is_fresh(self) -> bool:
        """Whether nothing has happened yet that a policy could see."""
        return not (self.rounds or self.opted_out or len(self.adopters))

    @property
    def charges(self) -> Charges:
        return Charges(self.offers.sending, self.offers.if_accepted, self.offers.if_refused)

    @property
    def open_offers(self) -> Array:
        """Their numbers. All are of the last round."""
        return self._once("open", lambda: np.flatnonzero(self.offers.fates == Fate.OPEN))

    def spent_in(self, stage: int) -> float:
        def by_stage() -> Array:
            return np.bincount(self.offers.stages, self.charges.paid(self.offers.fates), 3)

        return float(self._once("money", by_stage)[stage])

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
        """Below 0 once the budget is overrun, or while offers are open under a risk of that."""
        return self.unspent - self.reserved

    @property
    def overspent(self) -> float:
        return -self.unspent if self.unspent < -SLACK else 0.0

    @property
    def exposed(self) -> float:
        return float(self.charges.exposed(self.offers.fates).sum())

    @property
    def agents(self) -> Array:
        """Their positions, in the order recruited."""

        def in_order() -> Array:
            won = self.offers.accepted(1)
            agents = self.offers.positions[won[self.offers.answered_in[won].argsort(kind="stable")]]
            return np.array(list(dict.fromkeys(agents.tolist())), np.int64)

        return self._once("agents", in_order)

    def nodes_of(self, numbers: Array) -> Array:
        """Of the users who got these offers."""
        return self.problem.neighbourhood.nodes[self.offers.positions[numbers]]

    @property
    def reported(self) -> Array:
        """The nodes of all who were reported to have adopted, ascending."""
        return np.union1d(_merged(self._reported), _merged(self._confirmed))

    @property
    def adopters(self) -> Array:
        """The nodes of those, and of all who accepted in stage 2, but of no customer."""

        def known() -> Array:
            parts = [
                _merged(self._reported),
                *self._confirmed,
                self.nodes_of(self.offers.accepted(2)),
            ]
            return self.problem.audience.without_customers(np.unique(np.concatenate(parts)))

        return self._once("adopters", known)

    @property
    def unwatched(self) -> Array:
        """The nodes of those who accepted in stage 2, and whose cascades nobody has seen."""

        def waiting() -> Array:
            won, offers = self.offers.accepted(2), self.offers
            won = won[
                (offers.reports_before[won] == self._complete_reports) > offers.is_watched[won]
            ]
            nodes = self.nodes_of(won)
            if len(nodes):
                nodes = np.unique(nodes[~is_in(nodes, _merged(self._reported))])
            return self.problem.audience.without_customers(nodes)

        return self._once("unwatched", waiting)

    @property
    def watched(self) -> Array:
        """The adopters whose influence has run its course."""
        return self.adopters[~is_in(self.adopters, self.unwatched)]

    def friends_of(self, agents: Array) -> Ragged:
        """Whom these agents bring: those whom they introduced, if that is known, or else all."""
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

    @property
    def via(self) -> Array:
        """For each position, the first agent who brings them, unless they need none."""

        def first_agents() -> Array:
            around = self.problem.neighbourhood
            agents = self.agents[~self._has_opted_out()[self.agents]]
            friends, via = self.friends_of(agents), np.full(len(around.nodes), NO_AGENT)
            via[friends.values[::-1]] = agents[friends.owners()][::-1]  # the last write stays
            if self.problem.terms.direct:
                via[around.accessible] = NO_AGENT
            return via

        return self._once("via", first_agents)

    def _has_opted_out(self) -> Array:
        def marked() -> Array:
            nodes = np.array(sorted(self.opted_out), np.int64)
            return self.problem.neighbourhood.marking(nodes)

        return self._once("opted out", marked)

    def _offers_left(self) -> Array:
        around, offers = self.problem.neighbourhood, self.offers
        limit = self.problem.terms.max_offers
        left = np.full(len(around.nodes), limit or _NO_LIMIT)
        if limit:
            left -= np.bincount(offers.positions, minlength=len(left))
        if any(self.holdouts):
            left[offers.positions[offers.fates == Fate.WITHHELD]] = 0
        if self.opted_out:
            left[self._has_opted_out()] = 0
        return left

    @property
    def believed(self) -> Problem:
        """The problem, with its doubt narrowed by all that has happened."""
        problem, start = self.problem, self.problem.assumptions.belief
        if start is None or self.is_fresh:
            return problem
        if self._believed is None:
            belief = updated(problem, start, self.offers, self.watched)
            self._believed = varied(problem, assumptions=problem.assumptions.believing(belief))
        return self._believed

    def history(self) -> History:
        problem, rules, around = self.problem, self.rules, self.problem.neighbourhood
        left = {stage: self.budgets[stage] - self.spent_in(stage) for stage in (1, 2)}
        total, offers_left = left[1] + left[2], self._offers_left()
        is_free = offers_left > 0
        is_free[self.agents] = False
        tops = [problem.pricing.top if stage == rules.probe_stage else 1 for stage in range(3)]
        barred = ~is_free | around.is_customer | (self._highest[2] >= tops[2])
        barred[around.positions_among(self.adopters)] = True
        is_reached = self.via != NO_AGENT
        if problem.terms.direct or not rules.two_stage:
            is_reached |= around.is_accessible
        can_recruit = around.is_accessible & is_free & (self._highest[1] < tops[1])
        needs_belief = problem.terms.learn or problem.terms.overspend_risk
        return History(
            rounds=self.rounds,
            reopened_after=self.reopened_after,
            offers=self.offers._replace(fates=self.offers.fates.copy()),
            budgets=dict(self.budgets),
            money_left={
                stage: max(0, math.floor((total if self.is_pooled else min(own, total)) + SLACK))
                for stage, own in left.items()
            },
            spent=self.spent,
            is_pooled=self.is_pooled,
            risk_left=max(0.0, problem.terms.overspend_risk - self.risk_taken),
            highest=self._highest.copy(),
            offers_left=offers_left,
            agents=self.agents,
            via=self.via,
            is_reached=is_reached,
            barred=barred,
            can_recruit=can_recruit & rules.two_stage,
            adopters=self.adopters,
            unwatched=self.unwatched,
            memo=self._memo,
            belief=self.believed.assumptions.belief if needs_belief else None,
        )


def _merged(parts: list[Array]) -> Array:
    """Joins `parts` in place into one ascending array."""
    if len(parts) > 1:
        parts[:] = [np.unique(np.concatenate(parts))]
    return parts[0]
