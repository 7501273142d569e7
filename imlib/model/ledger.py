"""The one place that enforces the rules of a campaign: who may get what, and what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array, frozen
from imlib.errors import RuleError, quoted
from imlib.model.history import NOT_REACHED, History
from imlib.model.money import FULL
from imlib.model.offers import Batch, Offer, Terms
from imlib.model.problem import Problem

OPEN, REFUSED, ACCEPTED = -1, 0, 1


@dataclass(frozen=True)
class Round:
    """One round's offers, in the order of their users' ids."""

    places: Array
    stages: Array
    amounts: Array
    via: Array
    answers: Array


class Ledger:
    """A new round is issued only once every offer of the last one has its answer."""

    def __init__(self, problem: Problem, terms: Terms) -> None:
        self.terms = terms
        self.rounds: list[Round] = []
        self.adopters = frozen(np.empty(0, np.int64))
        self.agents = frozen(np.empty(0, np.int64))
        self._around = problem.neighbourhood
        self._budgets = problem.stage_budgets(terms.two_stage)
        self._committed = {1: 0, 2: 0}  # spent, or held for an open offer
        count = len(self._around.nodes)
        self._via = np.full(count, NOT_REACHED)
        self._offered = np.zeros((3, count), bool)  # by stage
        self._barred = np.zeros(count, bool)  # from stage 2: agents and adopters

    @property
    def open_rows(self) -> Array:
        """The last round's offers that wait for an answer."""
        return np.flatnonzero(self.rounds[-1].answers == OPEN) if self.rounds else np.empty(0, int)

    @property
    def reserved(self) -> int:
        return int(self.rounds[-1].amounts[self.open_rows].sum()) if self.rounds else 0

    @property
    def spent(self) -> int:
        return sum(self._committed.values()) - self.reserved

    @property
    def remaining(self) -> int:
        return sum(self._budgets.values()) - sum(self._committed.values())

    def history(self) -> History:
        return History(
            rounds=len(self.rounds),
            money_left={stage: self._budgets[stage] - self._committed[stage] for stage in (1, 2)},
            asked=np.flatnonzero(self._offered[1]),
            agents=self.agents,
            via=self._via.copy(),
            can_seed=self._reachable() & ~self._barred & ~self._offered[2],
            adopters=self.adopters,
        )

    def _reachable(self) -> Array:
        return self._via != NOT_REACHED if self.terms.two_stage else self._around.is_accessible

    def issue(self, batches: Sequence[Batch]) -> bool:
        """Open a round with all these offers, or raise and open none. False if there are none."""
        batches = [batch for batch in batches if len(batch.places)]
        if not batches:
            return False
        if len(self.open_rows):
            raise RuleError("a round cannot start while offers of the last one are open")
        places = np.concatenate([batch.places for batch in batches])
        order = np.argsort(places, kind="stable")
        places = places[order]
        stages = np.concatenate([np.full(len(b.places), b.stage) for b in batches])[order]
        amounts = np.concatenate([batch.amounts for batch in batches])[order]
        self._check(places, stages, amounts)
        costs = {stage: int(amounts[stages == stage].sum()) for stage in (1, 2)}
        for stage, cost in costs.items():
            left = self._budgets[stage] - self._committed[stage]
            if cost > left:
                raise RuleError(
                    f"stage {stage} offers come to {cost / FULL}, and only {left / FULL} is left"
                )
        for stage, cost in costs.items():
            self._committed[stage] += cost
        self._offered[stages, places] = True
        via = np.where(stages == 2, self._via[places], NOT_REACHED)
        self.rounds.append(Round(places, stages, amounts, via, np.full(len(places), OPEN)))
        return True

    def _check(self, places: Array, stages: Array, amounts: Array) -> None:
        recruiting, seeding = stages == 1, stages == 2
        rules = (
            (~(recruiting & self.terms.two_stage | seeding), "is for a stage that does not exist"),
            ((amounts <= 0) | (amounts > FULL), "has a discount that is not above 0 and up to 1"),
            (np.diff(places, prepend=-1) == 0, "is their second in one round"),
            (recruiting & ~self._around.is_accessible[places], "cannot reach them"),
            (seeding & ~self._reachable()[places], "cannot reach them"),
            (seeding & self._barred[places], "goes to an agent or a known adopter"),
            (self._offered[stages.clip(0, 2), places], "is their second in this stage"),
        )
        for broken, cause in rules:
            if broken.any():
                user = self._around.ids[places[broken.argmax()]]
                raise RuleError(f"the offer to {quoted(user)} {cause}")

    def answer(self, rows: Array, accepted: Array) -> None:
        """Record the answers to distinct open offers of the last round."""
        last = self.rounds[-1]
        if (last.answers[rows] != OPEN).any():
            raise RuleError("an offer is answered only once")
        last.answers[rows] = accepted
        won = rows[accepted]
        self.adopt(self._around.nodes[last.places[won[last.stages[won] == 2]]])
        recruited = last.places[(last.stages == 1) & (last.answers == ACCEPTED)]
        if len(recruited):
            self._enlist(recruited, complete=not len(self.open_rows))

    def _enlist(self, recruited: Array, complete: bool) -> None:
        """Friends are assigned when the round is complete, so the order of answers is no matter."""
        self._barred[recruited] = True
        earlier = self.agents[~np.isin(self.agents, recruited)]
        self.agents = frozen(np.concatenate([earlier, recruited]))
        for agent in recruited if complete else ():
            friends = self._around.friends.row(agent)
            self._via[friends[self._via[friends] == NOT_REACHED]] = agent

    def adopt(self, nodes: Array) -> None:
        if not len(nodes):
            return
        self.adopters = frozen(np.union1d(self.adopters, nodes))
        known = self._around.nodes
        places = np.searchsorted(known, nodes).clip(max=len(known) - 1)
        self._barred[places[known[places] == nodes]] = True

    def offers(self, number: int, rows: Array) -> list[Offer]:
        """Some offers of round `number`, which counts from 1."""
        issued, ids = self.rounds[number - 1], self._around.ids
        return [
            Offer(
                round=number,
                user=ids[issued.places[row]],
                stage=int(issued.stages[row]),
                discount=int(issued.amounts[row]) / FULL,
                via=None if issued.via[row] == NOT_REACHED else ids[issued.via[row]],
            )
            for row in rows
        ]
