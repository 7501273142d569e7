"""The schedule and the bounds of OPIM-C (Tang et al., SIGMOD 2018). Bounds are shares of users."""

import math
from dataclasses import dataclass, replace

GREEDY_RATIO = 1 - 1 / math.e

_LARGEST_RISK = 0.01  # OPIM-C's risk is 1 / users, which is too much on a small graph


@dataclass(frozen=True)
class Bounds:
    first: int  # the sets to pick on in the first round; each round doubles them
    rounds: int  # the last has enough for 1 - 1/e - ε, whatever the bounds say
    risk: float  # that any bound of any round fails
    least: float  # the share that any k users reach

    @classmethod
    def of(cls, users: int, candidates: int, k: int, epsilon: float) -> "Bounds":
        risk = min(1 / users, _LARGEST_RISK)
        choices = math.lgamma(candidates + 1) - math.lgamma(k + 1) - math.lgamma(candidates - k + 1)
        alpha = math.sqrt(math.log(6 / risk))
        beta = math.sqrt(GREEDY_RATIO * (choices + alpha**2))
        first = math.ceil(2 * (GREEDY_RATIO * alpha + beta) ** 2)
        rounds = math.ceil(math.log2(users / (k * epsilon**2))) + 1
        return cls(first, rounds, risk, k / users)

    def starting_with(self, sets: int) -> "Bounds":
        """With earlier and smaller rounds, where sets are dear. They share the same risk."""
        earlier = max(0, int(math.log2(self.first / sets)))
        return replace(self, first=-(-self.first >> earlier), rounds=self.rounds + earlier)

    @property
    def _slack(self) -> float:
        return math.log(3 * self.rounds / self.risk)

    def lower(self, covered: int, sets: int) -> float:
        """On what seeds reach, from sets that played no part in picking them."""
        a = self._slack
        root = max(math.sqrt(covered + 2 * a / 9) - math.sqrt(a / 2), 0)
        return max(root**2 - a / 18, 0) / sets

    def ratio(self, covered: int, sets: int, upper: float) -> float:
        """What is certified of seeds that cover so many fresh sets, if none exceed `upper`."""
        return min(1.0, max(self.lower(covered, sets), self.least) / upper)

    def upper(self, most_covered: int, sets: int) -> float:
        """On what the best seeds reach, if no k users cover more than `most_covered`."""
        a = self._slack
        return (math.sqrt(most_covered + a / 2) + math.sqrt(a / 2)) ** 2 / sets
