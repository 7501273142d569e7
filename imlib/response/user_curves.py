"""Each user's mean curve: that of their segment, times their own *keenness* if they have scores."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import Array
from imlib.request.curves import (
    DEFAULT,
    CurvePoints,
    chances_on,
    distinct_rows,
    rows_through,
)
from imlib.request.pricing import Pricing
from imlib.response.scores import Scores

Names = Mapping[int, tuple[list[str], Array]]  # by stage: the curves' names, and each position's


@dataclass(frozen=True, eq=False)
class UserCurves:
    """The users' mean curves. Users are positions, and amounts are discounts in millionths."""

    points: CurvePoints
    names: Names
    scores: Scores | None
    pricing: Pricing

    @property
    def _do_stages_differ(self) -> bool:
        return self.names[1] is not self.names[2]

    def _are_scaled_by_scores(self, stage: int) -> Array:
        """Return whether scores scale each named curve. They leave alone one stated for agents."""
        return np.array([stage == 2 or name == DEFAULT for name in self.names[stage][0]], bool)

    def keenness(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """Each user's chance as a multiple of their curve's. It is 1 for one without a score."""
        if self.scores is None:
            return np.ones(len(positions))
        is_scored = (stages == 2) | self._are_scaled_by_scores(1)[self.names[1][1][positions]]
        return np.where(is_scored, self.scores.keenness(positions, amounts), 1)

    def puts_off(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """Return whether each offer to adopt is, by its user's score, no better than none."""
        if self.scores is None:
            return np.zeros(len(positions), bool)
        is_scored = self.scores.is_scored[positions] & (stages == 2)
        return is_scored & (self.scores.keenness(positions, amounts) == 0)

    def chances_of(self, positions: Array, stages: Array | int, amounts: Array) -> Array:
        """The chance that each amount persuades that user, in that stage."""
        found = self._of_segments(2, positions, amounts)
        if self._do_stages_differ:
            found = np.where(stages == 1, self._of_segments(1, positions, amounts), found)
        if self.scores is None:
            return found
        return np.minimum(found * self.keenness(positions, stages, amounts), 1)

    def _of_segments(self, stage: int, positions: Array, amounts: Array) -> Array:
        rows, own = self._rows_by_name[stage], self.names[stage][1][positions]
        found = np.zeros(len(positions))
        for name in np.flatnonzero(np.bincount(own)).tolist():
            has_it = own == name
            found[has_it] = chances_on(rows[name], amounts[has_it])
        return found

    def chances_at(self, positions: Array, stage: int, amounts: Array) -> Array:
        """A row for each user, with the chance that each of the rising `amounts` persuades."""
        names, own = self.names[stage]
        table = np.array([chances_on(row, amounts) for row in self._rows_by_name[stage]])
        table = table.reshape(len(names), len(amounts))
        if self.scores is None:
            return np.maximum.accumulate(table, axis=1)[own[positions]]
        is_scored = self._are_scaled_by_scores(stage)
        return self.scores.scaled(table, own[positions], is_scored, positions, amounts)

    @cached_property
    def rows(self) -> Array:
        """Each position's curve in stage 2, as kernels take it."""
        return self._rows_by_position(2)

    @cached_property
    def agent_rows(self) -> Array:
        return self._rows_by_position(1) if self._do_stages_differ else self.rows

    def _rows_by_position(self, stage: int) -> Array:
        own = self.names[stage][1]
        if self.scores is None:
            return self._rows_by_name[stage][own]
        menu = np.array(self.pricing.menu)
        return rows_through(menu, self.chances_at(np.arange(len(own)), stage, menu))

    @cached_property
    def _rows_by_name(self) -> dict[int, Array]:
        return {stage: self.points.rows(self.names[stage][0], self.pricing) for stage in (1, 2)}

    def kinds(self, stage: int, positions: Array) -> tuple[Array, Array]:
        """Return these users' distinct curves, scores aside, and each one's index among them."""
        names, rows = self.names[stage][1][positions], self._rows_by_name[stage]
        is_used = np.bincount(names, minlength=len(rows)) > 0
        kinds, kind_of = rows[is_used], np.zeros(1, np.int64)
        if len(rows) > 1:
            kinds, kind_of = distinct_rows(kinds)
        return kinds, kind_of[np.cumsum(is_used)[names] - 1]
