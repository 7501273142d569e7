"""What one round of `pooled` starts from: its menus, its shortlist, and how each friend stands."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imlib.arrays import Array
from imlib.coverage.oracle import Oracle
from imlib.ledger.costs import Costs
from imlib.ledger.history import History
from imlib.model.problem import Problem
from imlib.planner.coupon_menu import CouponMenu
from imlib.planner.probe_menu import ProbeMenu
from imlib.planner.shadow_price import CLOSED, REACHED, UNREACHED
from imlib.planner.shortlist import Shortlist

_MOST_WAVES = 4  # of offers; each costs a fresh index, and more gain next to nothing
_NEARLY_SURE = 0.999  # keeps the logarithm of a friend's chance of staying unreached finite


@dataclass(frozen=True)
class PooledRound:
    """The fixed inputs of one round. Friends are numbered in the order of the shortlist."""

    problem: Problem
    history: History
    oracle: Oracle
    rounds: int  # of the whole campaign
    costs: Costs
    shortlist: Shortlist
    coupons: CouponMenu
    probes: ProbeMenu

    @classmethod
    def of(
        cls, problem: Problem, history: History, oracle: Oracle, rounds: int, has_agents: bool
    ) -> "PooledRound":
        costs = replace(history.costs, probe_stage=1)
        shortlist = Shortlist.of(problem, oracle, history.budgets[2], has_agents)
        coupons = CouponMenu.of(problem, oracle, costs, has_agents)
        probes = ProbeMenu.of(problem, oracle, rounds, has_agents)
        return cls(problem, history, oracle, rounds, costs, shortlist, coupons, probes)

    @cached_property
    def rounds_left(self) -> int:
        return min(self.rounds - self.history.rounds, self.history.rounds_in_period)

    @property
    def waves(self) -> int:
        """How many of the last rounds make offers to buy."""
        return min(_MOST_WAVES, (self.rounds - self.history.reopened_after + 1) // 2)

    @property
    def risk(self) -> float:
        """This round's even share of the chance of overspending that is left."""
        return self.history.risk_left / self.rounds_left

    @cached_property
    def held(self) -> float:
        """The share of the gap between an offer's expected and highest cost that the budget bears.

        With no risk allowed, an open offer reserves all that it may cost. Each later round can use
        again what refusals free, so the share falls with the rounds that are left.
        """
        waits = not self.history.can_seed.any()
        return 0.0 if self.risk else 1 / max(1, self.rounds_left - waits)

    @property
    def budgets(self) -> Array:
        stages = (2,) if self.history.is_pooled else (1, 2)
        return np.array([self.history.money_left[stage] for stage in stages])

    @cached_property
    def standing(self) -> Array:
        """For each friend, whether they are REACHED, UNREACHED, or CLOSED to further offers."""
        friends = self.shortlist.positions
        is_open = ~self.history.barred[friends]
        is_reached = is_open & self.history.is_reached[friends]
        return np.select([is_reached, is_open], [REACHED, UNREACHED], CLOSED)

    @cached_property
    def staying_unreached(self) -> Array:
        """Each friend's chance that no agent has brought them, and no open probe will."""
        history, friends = self.history, self.shortlist.positions
        unreached = 1.0 * (self.standing == UNREACHED)
        if not history.joining.any():
            return unreached
        joining = np.flatnonzero(history.joining)
        brought = self.problem.neighbourhood.friends_among(joining, friends)[0]
        chances = np.minimum(history.joining[joining] * self.chance_of_bringing, _NEARLY_SURE)
        staying = np.log1p(-chances)[brought.owners()]
        return unreached * np.exp(np.bincount(brought.values, staying, len(friends)))

    @cached_property
    def chance_of_bringing(self) -> float:
        """The chance that one who takes a probe brings a friend, in time for the last round."""
        problem, rate = self.problem, self.problem.assumptions.introduce_rate
        days = np.array([(self.rounds_left - 1) * problem.terms.round_days])
        return rate * float(problem.response.share_redeemed(days)[0])
