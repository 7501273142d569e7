"""The one place that enforces the rules of a campaign: who may get what, and what it costs."""

import copy
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from imlib.arrays import NOBODY, Array, frozen
from imlib.errors import RuleError, quoted
from imlib.model.curves import chances
from imlib.model.history import NOT_REACHED, History
from imlib.model.money import FULL
from imlib.model.offers import ACCEPTED, OPEN, Batch, Decision, Offer, Round, Terms
from imlib.model.problem import Problem, stage_budgets


class Ledger:
    """A new round is issued only once every offer of the last one has its answer.

    Every change replaces the arrays that it touches. So a history never changes after it is
    handed out, and a shallow copy of a ledger is a campaign of its own.
    """

    def __init__(self, problem: Problem, terms: Terms) -> None:
        count = len(problem.neighbourhood.nodes)
        self.terms = terms
        self.budgets = stage_budgets(problem, terms.two_stage)
        self.is_pooled = terms.pools and problem.split is None
        self.rounds: tuple[Round, ...] = ()
        self.open_rows = NOBODY  # the last round's offers that wait for an answer
        self.done = False
        self.agents = NOBODY
        self.adopters = NOBODY
        self.unwatched = NOBODY  # who accepted in stage 2 since adopters were last reported
        self.highest = np.zeros((3, count), np.int64)
        self.committed = {1: 0, 2: 0}  # spent, or held for an open offer
        self._around, self._pricing = problem.neighbourhood, problem.pricing
        self._via = np.full(count, NOT_REACHED)
        self._is_agent = np.zeros(count, bool)
        self._has_adopted = self._around.is_customer
        self._memo = np.empty((0, 0))

    def copy(self) -> "Ledger":
        return copy.copy(self)

    @property
    def reserved(self) -> int:
        return int(self.rounds[-1].amounts[self.open_rows].sum()) if self.rounds else 0

    @property
    def spent(self) -> int:
        return sum(self.committed.values()) - self.reserved

    @property
    def remaining(self) -> int:
        return sum(self.budgets.values()) - sum(self.committed.values())

    def _left(self, stage: int) -> int:
        return self.remaining if self.is_pooled else self.budgets[stage] - self.committed[stage]

    def history(self) -> History:
        barred = self._is_agent | self._has_adopted
        return History(
            rounds=self.rounds,
            budgets=dict(self.budgets),
            money_left={stage: self._left(stage) for stage in (1, 2)},
            is_pooled=self.is_pooled,
            highest=frozen(self.highest),
            agents=self.agents,
            via=frozen(self._via),
            barred=barred,
            can_recruit=self._reachable(1) & ~self._is_agent & ~self._used_up(1),
            can_seed=self._reachable(2) & ~barred & ~self._used_up(2),
            adopters=self.adopters,
            unwatched=self.unwatched,
            memo=frozen(self._memo),
        )

    def _reachable(self, stage: int) -> Array:
        if stage == 2 and self.terms.two_stage:
            return self._via != NOT_REACHED
        return self._around.is_accessible & (stage == 2 or self.terms.two_stage)

    def _used_up(self, stage: int) -> Array:
        return self.highest[stage] >= (self._pricing.top if stage == self.terms.probe_stage else 1)

    def issue(self, decision: Decision) -> None:
        """Open a round with all these offers, or raise and open none. No offers is the end."""
        if len(self.open_rows) or self.done:
            raise RuleError("a round cannot start while offers are open, or after the end")
        batches = [batch for batch in decision.batches if len(batch.positions)]
        if not batches:
            self.done = True
            return
        positions = np.concatenate([batch.positions for batch in batches])
        order = np.argsort(positions, kind="stable")
        positions = positions[order]
        stages = np.concatenate([np.full(len(b.positions), b.stage) for b in batches])[order]
        amounts = np.concatenate([batch.amounts for batch in batches])[order]
        self._refuse(positions[1:], positions[1:] == positions[:-1], "is their second in one round")
        self.committed = self._checked(batches)
        refused = self.highest[stages, positions]
        self.highest = _with(self.highest, (stages, positions), amounts)
        gains = np.concatenate(
            [np.full(len(b.positions), np.nan) if b.gains is None else b.gains for b in batches]
        )[order]
        via = np.where(stages == 2, self._via[positions], NOT_REACHED)
        self.rounds += (
            Round(positions, stages, amounts, via, refused, gains, np.full(len(positions), OPEN)),
        )
        self.open_rows = np.arange(len(positions))
        if decision.memo:
            self._note(decision.memo)

    def _checked(self, batches: Sequence[Batch]) -> dict[int, int]:
        """The money that would be committed, if these offers keep every rule."""
        committed = dict(self.committed)
        for batch in batches:
            stage, positions, amounts = batch.stage, batch.positions, batch.amounts
            if stage not in ((1, 2) if self.terms.two_stage else (2,)):
                self._refuse(positions, np.ones(1, bool), "is for a stage that does not exist")
            self._refuse(positions, ~self._pricing.permits(amounts), self._pricing.breach)
            self._refuse(positions, ~self._reachable(stage)[positions], "cannot reach them")
            barred = self._is_agent[positions] | (self._has_adopted[positions] & (stage == 2))
            self._refuse(positions, barred, "goes to an agent or a known adopter")
            earlier = self.highest[stage, positions]
            if stage == self.terms.probe_stage:
                self._refuse(
                    positions, amounts <= earlier, "is no higher than one that they refused"
                )
            else:
                self._refuse(positions, earlier > 0, "is their second in this stage")
            committed[stage] += int(amounts.sum())
        for stages in [(1, 2)] if self.is_pooled else [(1,), (2,)]:
            cost = sum(committed[stage] - self.committed[stage] for stage in stages)
            if cost > (left := self._left(stages[0])):
                which = "the" if self.is_pooled else f"stage {stages[0]}"
                raise RuleError(
                    f"{which} offers come to {cost / FULL}, and only {left / FULL} is left"
                )
        return committed

    def _refuse(self, positions: Array, broken: Array, cause: str) -> None:
        if broken.any():
            raise RuleError(
                f"the offer to {quoted(self._around.ids[positions[broken.argmax()]])} {cause}"
            )

    def _note(self, rows: dict[int, list[float]]) -> None:
        values = np.array(list(rows.values()))
        memo = np.full((max(len(self._memo), max(rows) + 1), values.shape[1]), np.nan)
        memo[: len(self._memo), : self._memo.shape[1]] = self._memo
        memo[list(rows)] = values
        self._memo = memo

    def answer(self, rows: Array, accepted: Array) -> None:
        """Record the answers to distinct open offers of the last round."""
        if (self.rounds[-1].answers[rows] != OPEN).any():
            raise RuleError("an offer is answered only once")
        last = replace(self.rounds[-1], answers=_with(self.rounds[-1].answers, rows, accepted))
        self.rounds = (*self.rounds[:-1], last)
        self.open_rows = np.flatnonzero(last.answers == OPEN)
        is_redeemed = self._pricing.charge == "redeemed"
        for stage in (s for s in (1, 2) if is_redeemed or s == self.terms.probe_stage):
            freed = int(last.amounts[rows[~accepted & (last.stages[rows] == stage)]].sum())
            self.committed = self.committed | {stage: self.committed[stage] - freed}
        seeds = self._around.nodes[last.positions[rows[accepted & (last.stages[rows] == 2)]]]
        if len(seeds):
            self.unwatched = np.union1d(self.unwatched, seeds[~np.isin(seeds, self.adopters)])
            self._adopt(seeds)
        recruited = last.positions[(last.stages == 1) & (last.answers == ACCEPTED)]
        if len(recruited):
            self._enlist(recruited)

    def _enlist(self, recruited: Array) -> None:
        """Friends are assigned when the round is complete, so the order of answers is no matter."""
        earlier = self.agents[: len(self.agents) - self._is_agent[recruited].sum()]
        self.agents = frozen(np.concatenate([earlier, recruited]))
        self._is_agent = _with(self._is_agent, recruited, True)
        if not len(self.open_rows):
            self._via = self._via.copy()
            for agent in recruited:
                friends = self._around.friends.row(agent)
                self._via[friends[self._via[friends] == NOT_REACHED]] = agent

    def report(self, adopters: Array) -> None:
        """Add to the known adopters. The cascades so far now count as seen."""
        self.unwatched = NOBODY
        self._adopt(adopters)

    def _adopt(self, nodes: Array) -> None:
        self.adopters = frozen(np.union1d(self.adopters, nodes))
        known = self._around.nodes
        positions = np.searchsorted(known, nodes).clip(max=len(known) - 1)
        self._has_adopted = _with(self._has_adopted, positions[known[positions] == nodes], True)


def open_offers(problem: Problem, ledger: Ledger) -> list[Offer]:
    if not len(ledger.open_rows):
        return []
    offers = as_offers(problem, ledger.terms, len(ledger.rounds), ledger.rounds[-1])
    return [offers[row] for row in ledger.open_rows]


def acceptance(
    problem: Problem, terms: Terms, positions: Array, amounts: Array, refused: Array
) -> Array:
    """The chance of each offer, given that the lower one was refused."""
    if terms.fixed_chance is not None:
        return np.full(len(positions), terms.fixed_chance)
    now, before = (chances(problem.curve_rows[positions], a / FULL) for a in (amounts, refused))
    return (now - before) / np.maximum(1 - before, 1e-12)


def as_offers(problem: Problem, terms: Terms, number: int, issued: Round) -> list[Offer]:
    """The offers of round `number`, which counts from 1."""
    ids = problem.neighbourhood.ids
    accepting = acceptance(problem, terms, issued.positions, issued.amounts, issued.refused)
    gains = accepting * issued.gains * problem.audience.gain_of_a_user
    return [
        Offer(
            round=number,
            user=ids[issued.positions[row]],
            stage=int(issued.stages[row]),
            discount=int(issued.amounts[row]) / FULL,
            via=None if issued.via[row] == NOT_REACHED else ids[issued.via[row]],
            chance=round(float(accepting[row]), 6),
            gain=None if np.isnan(gains[row]) else round(float(gains[row]), 6),
        )
        for row in range(len(issued.positions))
    ]


def _with(array: Array, where: Array | tuple[Array, Array], values: Array | bool) -> Array:
    changed = array.copy()
    changed[where] = values
    return changed
