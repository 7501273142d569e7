"""Offers, what a policy proposes, and the terms under which it is charged."""

from dataclasses import dataclass

from imlib.arrays import Array
from imlib.model.money import FULL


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


@dataclass(frozen=True)
class Batch:
    """Offers of one stage: places in the neighbourhood, and their discounts in millionths."""

    stage: int
    places: Array
    amounts: Array

    @classmethod
    def of_allocation(cls, stage: int, places: Array, amounts: Array) -> "Batch":
        return cls(stage, places[amounts > 0], amounts[amounts > 0])

    @property
    def discounts(self) -> Array:
        return self.amounts / FULL
