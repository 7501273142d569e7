"""Cuts a round's wishes down to what the money and a chance of overspending allow."""

import numpy as np

from imlib.arrays import Array
from imlib.ledger.costs import Charges
from imlib.ledger.history import BOTH_STAGES, History
from imlib.ledger.offers import NO_AGENT, Batch, Decision
from imlib.ledger.overspending import Room
from imlib.planner.pooled_round import PooledRound
from imlib.request.money import SLACK
from imlib.response.chances import Chances
from imlib.response.response import Asked


def afforded(view: PooledRound, wishes: list[Batch], risk: float) -> Decision:
    """Return the probes and offers that can go out within this `risk`, chosen best first."""
    history = view.history
    positions, amounts, gains = (
        np.concatenate([getattr(batch, name) for batch in wishes])
        for name in ("positions", "amounts", "gains")
    )
    stages = np.repeat([batch.stage for batch in wishes], [len(b.positions) for b in wishes])
    asked = Asked(positions, stages, amounts, history.highest[stages, positions])
    accepting = view.problem.response.accepting(asked)
    has_agent = (stages == 2) & (history.via[positions] != NO_AGENT)
    charges = view.costs.of(stages, amounts, has_agent, positions)
    rates = accepting * gains / (charges.expected(accepting) if risk else charges.most)
    order = np.lexsort((-rates, stages))  # probes first: their friends need the later rounds
    by_world = Chances.known(accepting)  # without a risk, no chance matters
    if risk:
        by_world = history.response.redeeming(asked, holdout=view.problem.terms.holdout)
    rows, taken = _within_every_budget(history, order, stages, charges, by_world, risk)
    own = (rows[stages[rows] == stage] for stage in (1, 2))
    return Decision(
        [Batch(stage, positions[r], amounts[r], gains[r]) for stage, r in enumerate(own, 1)],
        risk=taken,
    )


def _within_every_budget(
    history: History, order: Array, stages: Array, charges: Charges, accepting: Chances, risk: float
) -> tuple[Array, float]:
    """Return the rows of `order` that fit each stage's budget, and the risk that they add."""

    def within(rows: Array, room: Room) -> tuple[Array, float]:
        own = charges.take(rows)
        count, taken = room.affordable(own, accepting.take(rows), risk)
        if taken:
            return rows[:count], taken
        is_kept, most = np.arange(len(rows)) < count, own.most
        spare = room.uncommitted - most[:count].sum()
        for row in np.flatnonzero(~is_kept & (most <= spare + SLACK)).tolist():
            is_kept[row] = most[row] <= spare + SLACK  # a smaller one may still fit
            spare -= most[row] * is_kept[row]
        return rows[is_kept], 0.0

    rooms = history.rooms
    while not history.is_pooled:
        parts = [within(order[stages[order] == stage], rooms[stage])[0] for stage in (1, 2)]
        before, (order, taken) = order, within(np.concatenate(parts), rooms[BOTH_STAGES])
        if len(order) == len(before):
            return order, taken
    return within(order, rooms[BOTH_STAGES])
