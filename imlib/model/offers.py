"""Offers, what a policy decides, and the terms under which it is charged."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from imlib.arrays import Array

OPEN, REFUSED, ACCEPTED = -1, 0, 1


@dataclass(frozen=True, slots=True)
class Offer:
    """A discount for one user. Stage 1 recruits an agent; accepting in stage 2 is adopting.

    `via` is the agent who introduces a friend, and None for a user contacted directly. `chance` is
    that of acceptance, given the user's earlier refusals. `gain` is that chance times what
    accepting adds: in adopters, or in revenue if users have values.
    """

    round: int
    user: str
    stage: int
    discount: float
    via: str | None = None
    chance: float | None = field(default=None, compare=False, kw_only=True)
    gain: float | None = field(default=None, compare=False, kw_only=True)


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
    """Offers of one stage: positions in the neighbourhood, and their discounts in millionths."""

    stage: int
    positions: Array
    amounts: Array
    gains: Array | None = None  # what each acceptance adds, in average users, if the policy knows

    @classmethod
    def of_allocation(
        cls, stage: int, positions: Array, amounts: Array, gains: Array | None = None
    ) -> "Batch":
        made = amounts > 0
        return cls(stage, positions[made], amounts[made], None if gains is None else gains[made])


@dataclass(frozen=True)
class Decision:
    """A round's offers, and the rows that the policy adds to its memo. No offers is the end."""

    batches: Sequence[Batch] = ()
    memo: dict[int, list[float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Round:
    """One round's offers, in the order of their users' ids."""

    positions: Array
    stages: Array
    amounts: Array
    via: Array
    refused: Array  # the user's highest earlier offer in this stage
    gains: Array  # as in `Batch`; NaN in a simulated campaign, if the policy did not say
    answers: Array

    @property
    def adopting(self) -> Array:
        """The positions of those who accepted in stage 2."""
        return self.positions[(self.stages == 2) & (self.answers == ACCEPTED)]
