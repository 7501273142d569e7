"""The response model: the chance that a user takes an offer, on average or in each world.

A user has a hidden threshold, and their curve is its distribution. An offer *persuades* if it meets
the threshold. Whoever would buy anyway *accepts* any offer to adopt, persuaded or not. A curve that
is certain is the same in every world, and one that is not has a draw for each.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.model.assumptions import Assumptions
from imlib.model.belief import KNOWN, Belief, between_knots, distinct_columns
from imlib.model.chances import WORLDS, Chances, after_refusal, with_organic
from imlib.model.curves import chances
from imlib.model.money import FULL
from imlib.model.offers import Offers, Rules
from imlib.model.problem import Problem


class Asked(NamedTuple):
    """Offers, each with the highest discount that its user has refused in that stage."""

    positions: Array
    stages: Array
    amounts: Array
    refused: Array

    @classmethod
    def of(cls, offers: Offers) -> "Asked":
        return cls(offers.positions, offers.stages, offers.amounts, offers.refused)


@dataclass(frozen=True)
class Response:
    problem: Problem
    fixed_chance: float | None = None  # of every offer, in place of the curves

    @classmethod
    def under(cls, problem: Problem, rules: Rules) -> "Response":
        return cls(problem, rules.fixed_chance)

    def persuading(self, asked: Asked) -> Array:
        """The mean chance of each offer, among those who would not buy anyway."""
        if self.fixed_chance is not None:
            return np.full(len(asked.positions), self.fixed_chance)
        curves = self.problem.curves_of(asked.positions, asked.stages)
        return after_refusal(*(chances(curves, e / FULL) for e in (asked.amounts, asked.refused)))

    def accepting(self, asked: Asked) -> Array:
        """The mean chance of each offer."""
        anyway = self.problem.assumptions.organic_rate * _may_be_organic(asked)
        return with_organic(self.persuading(asked), anyway)

    def redeeming(self, asked: Asked, belief: Belief | None, is_sent: bool = False) -> Chances:
        """Each world's chance under `belief`. Until an offer `is_sent`, it may be withheld."""
        problem, (positions, stages, amounts, refused) = self.problem, asked
        sent = 1 - problem.terms.holdout * (stages == 2) * (not is_sent)
        if belief is None:
            return Chances.known(self.accepting(asked) * sent)
        certain, by_world = self.persuading(asked), belief.groups_by_world
        segments = belief.segments[stages, positions]
        if self.fixed_chance is not None:
            segments = np.full(len(positions), KNOWN)
        groups = by_world.of(problem.neighbourhood.nodes[positions])
        rows, kinds = _alike(segments, certain, stages, amounts, refused, groups)
        table = _by_world(belief, segments[rows], amounts[rows], refused[rows], certain[rows])
        rate = belief.organic_rate if belief.organic else problem.assumptions.organic_rate
        anyway = np.minimum(by_world.ratios[:, groups[rows]] * (rate or 0), 1)
        return Chances(
            with_organic(table, anyway * _may_be_organic(asked)[rows]) * sent[rows], kinds
        )

    def curve_in_world(self, world: int, positions: Array, stages: Array, amounts: Array) -> Array:
        """The share of thresholds that each amount meets, in one world."""
        found = chances(self.problem.curves_of(positions, stages), amounts / FULL)
        if belief := self.problem.assumptions.belief:
            segments = belief.segments[stages, positions]
            for segment, guesses in enumerate(belief.curves.values()):
                if (own := segments == segment).any():
                    curve = guesses.by_world[world % WORLDS]
                    found[own] = np.interp(amounts[own] / FULL, belief.knots, curve)
        return found

    def would_buy_anyway(self, positions: Array, amounts: Array) -> Array:
        """For those who accepted these offers to adopt, the chance that they needed none."""
        rate = self.problem.assumptions.organic_rate
        persuaded = chances(self.problem.curve_rows[positions], amounts / FULL)
        return rate / np.maximum(with_organic(persuaded, rate), 1e-300)


def first_offers(
    assumed: Assumptions, positions: Array | slice, amounts: Array, certain: Array
) -> Chances:
    """Each world's chance that first offers to adopt persuade.

    `certain` has the chances of users whose curve is certain. The others' amounts are rounded to
    thousandths, which keeps the table small.
    """
    if assumed.belief is None:
        return Chances.known(certain)
    segments = assumed.belief.segments[2, positions]
    amounts = np.where(segments == KNOWN, 0, np.round(amounts, -3))
    rows, kinds = _alike(segments, certain, amounts)
    table = _by_world(assumed.belief, segments[rows], amounts[rows], 0 * rows, certain[rows])
    return Chances(table, kinds)


def _may_be_organic(asked: Asked) -> Array:
    """Nobody becomes an agent anyway, and whoever has refused a coupon would not buy anyway."""
    return (asked.stages == 2) & (asked.refused == 0)


def _alike(segments: Array, certain: Array, *columns: Array) -> tuple[Array, Array]:
    """One offer of each kind that has the same chance in every world, and each offer's kind."""
    chance = np.unique(certain * (segments == KNOWN), return_inverse=True)[1]
    return distinct_columns(segments, *columns, chance)


def _by_world(
    belief: Belief, segments: Array, amounts: Array, refused: Array, certain: Array
) -> Array:
    """A row for each world, with the chance that each offer persuades."""
    table = np.tile(certain, (WORLDS, 1))
    for segment, guesses in enumerate(belief.curves.values()):
        if (own := segments == segment).any():
            at = (
                between_knots(belief.knots, guesses.by_world, e[own] / FULL)
                for e in (amounts, refused)
            )
            table[:, own] = after_refusal(*at)
    return table
