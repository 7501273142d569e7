"""The probes that an accessible user can get: their levels, their chances and their ladders."""

import math
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.model.problem import Problem
from imlib.planner.ladders import LONGEST, Ladders, best_ladders
from imlib.request.curves import chance_table, rows_through
from imlib.request.money import FULL

_KEENNESS_STEP = 1.5  # agents whose scores differ by less share a ladder, which takes much memory


@dataclass(frozen=True)
class ProbeMenu:
    oracle: Oracle  # which remembers the tables from round to round
    levels: Array
    longest: int  # the most probes that one user can get
    curves: Array  # by kind
    kinds: Array  # by accessible user

    @classmethod
    def of(cls, problem: Problem, oracle: Oracle, rounds: int, has_agents: bool) -> "ProbeMenu":
        levels = np.concatenate([[0], problem.pricing.levels(100)])
        curves, kinds = oracle.remember(
            "kinds of agent", lambda: _kinds(problem, levels[1:], has_agents)
        )
        return cls(oracle, levels, min(LONGEST, probes_within(problem, rounds)), curves, kinds)

    def chances(self, top: int) -> Array:
        """Return each probe's chance by kind and level, with discounts capped at `top`."""
        return self.oracle.remember(
            "chances of probes", lambda: chance_table(self.curves, np.minimum(self.levels, top))
        )

    def ladders(self, fees: Array) -> Ladders:
        """Return the best ladders, given each level's fee for sending, in millionths."""
        return self.oracle.remember(
            ("ladders", self.longest, fees.tobytes()),
            lambda: best_ladders(self.curves, self.levels, self.longest, fees / FULL),
        )


def probes_within(problem: Problem, rounds: int) -> int:
    """Return how many probes one user can get in so many rounds.

    Each probe must expire before the next, and one round is kept for the user's friends.
    """
    calendar = problem.calendar
    if calendar is None or not calendar.has_delays:
        return rounds - 1
    return 1 + (rounds - 2) * calendar.round_days // max(calendar.valid_days, calendar.round_days)


def _kinds(problem: Problem, levels: Array, has_agents: bool) -> tuple[Array, Array]:
    """Return a few curves, and for each accessible user the index of the one nearest their own."""
    contacts = problem.neighbourhood.accessible
    if problem.scores is None or not has_agents:
        return problem.response.curves.kinds(1, contacts)
    own = problem.response.curves.chances_at(contacts, 1, levels)
    steps = np.round(np.log(sum(own.T) / own.shape[1] + 1e-3) / math.log(_KEENNESS_STEP))
    steps = (steps - steps.min(initial=0)).astype(np.int64)
    kinds = (np.cumsum(np.bincount(steps) > 0) - 1)[steps]
    means = np.stack([np.bincount(kinds, each) for each in own.T], axis=1)
    return rows_through(levels, means / np.bincount(kinds)[:, None]), kinds
