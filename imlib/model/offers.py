"""Offers, what a policy decides, and the terms under which it is charged."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from imlib.arrays import Array

OPEN, REFUSED, ACCEPTED = -1, 0, 1


@dataclass(frozen=True, slots=True)
class Offer:
    """A discount for one user. Stage 1 recruits an agent; accepting in stage 2 is adopting.

    `via` is the agent who introduces a friend, and None for a user contacted directly.
    """

    round: int
    user: str
    stage: int
    discount: float
    via: str | None = None


@dataclass(frozen=True)
class Terms:
    two_stage: bool  # otherwise all the budget goes to X, in offers marked stage 2
    probes: bool = False  # an offer to X costs only if accepted, and a higher one may follow
    pools: bool = False  # both stages draw on one budget, unless the problem has a split
    fixed_chance: float | None = None  # that any offer succeeds, in place of the curves

    @property
    def probe_stage(self) -> int | None:
        return (1 if self.two_stage else 2) if self.probes else None


@dataclass(frozen=True)
class Batch:
    """Offers of one stage: places in the neighbourhood, and their discounts in millionths."""

    stage: int
    places: Array
    amounts: Array

    @classmethod
    def of_allocation(cls, stage: int, places: Array, amounts: Array) -> "Batch":
        return cls(stage, places[amounts > 0], amounts[amounts > 0])


@dataclass(frozen=True)
class Decision:
    """A round's offers, and the rows that the policy adds to its memo. No offers is the end."""

    batches: Sequence[Batch] = ()
    memo: dict[int, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Round:
    """One round's offers, in the order of their users' ids."""

    places: Array
    stages: Array
    amounts: Array
    via: Array
    answers: Array
