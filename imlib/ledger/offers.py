"""Offers: as users see them, as a policy decides them, and as the ledger keeps them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import numpy as np

from imlib.arrays import Array
from imlib.response.response import Asked

NO_AGENT = -1


class Fate:
    """What became of an offer. Plain numbers, since arrays hold them."""

    NAMES: Final = ("open", "refused", "accepted", "closed", "opted out", "withdrawn", "withheld")
    OPEN, REFUSED, ACCEPTED, CLOSED, OPTED_OUT, WITHDRAWN, WITHHELD = range(len(NAMES))
    UNANSWERED: Final = (CLOSED, WITHDRAWN, OPTED_OUT)
    UNSENT: Final = (WITHHELD, WITHDRAWN)
    CANCELLED: Final = (WITHDRAWN, OPTED_OUT)  # their codes should no longer work


@dataclass(frozen=True, slots=True)
class Offer:
    """A discount for one user. Stage 1 recruits an agent; accepting in stage 2 is adopting.

    `via` is the agent who introduces a friend, and None for a user contacted directly. `chance` is
    that of acceptance, given the user's earlier refusals. `gain` is what the offer is expected to
    add: in adopters, or in revenue if users have values. `offer_id` never changes. `cost` is
    the discount in money. So is `amount`, unless that is only an estimate.

    An ask has `give`, `get` and `max_uses`. Its `chance` is that of any use, and its `gain` is in
    new customers.
    """

    round: int
    user: str
    stage: int
    discount: float
    via: str | None = None
    chance: float | None = field(default=None, compare=False, kw_only=True)
    gain: float | None = field(default=None, compare=False, kw_only=True)
    cost: float | None = field(default=None, compare=False, kw_only=True, repr=False)
    offer_id: str | None = field(default=None, compare=False, kw_only=True, repr=False)
    amount: float | None = field(default=None, compare=False, kw_only=True, repr=False)
    give: float | None = field(default=None, kw_only=True, repr=False)
    get: float | None = field(default=None, kw_only=True, repr=False)
    max_uses: int | None = field(default=None, kw_only=True, repr=False)

    @property
    def kind(self) -> str:
        return "coupon" if self.give is None else "ask"


@dataclass(frozen=True)
class Rules:
    """The rules that a policy plays by."""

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
    pairs: Array | None = None  # of asks, as in `Asks`

    @classmethod
    def of_allocation(
        cls, stage: int, positions: Array, amounts: Array, gains: Array | None = None
    ) -> "Batch":
        """Return the batch of those users whose amount is above 0."""
        made = amounts > 0
        return cls(stage, positions[made], amounts[made], None if gains is None else gains[made])


@dataclass(frozen=True)
class Decision:
    """A round's offers, and the rows that the policy adds to its memo. No offers is the end.

    Row `table · N + position` of the memo is about one of the neighbourhood's N users.
    """

    batches: Sequence[Batch] = ()
    memo: dict[int, list[float]] = field(default_factory=dict)
    holdout: float | None = None  # in place of the terms' own
    risk: float | None = None  # the added chance of an overrun, if the policy has computed it

    @property
    def is_empty(self) -> bool:
        return not any(len(batch.positions) for batch in self.batches)


class Offers(NamedTuple):
    """The offers as columns, sorted by round and then by id. An offer's *number* is its row."""

    rounds: Array
    positions: Array
    stages: Array
    amounts: Array
    via: Array  # a position, or NO_AGENT
    refused: Array  # the user's highest earlier offer in this stage
    gains: Array  # as in `Batch`; NaN in a simulated campaign, if the policy did not say
    sending: Array  # these three as in `Charges`
    if_accepted: Array
    if_refused: Array
    rewards: Array  # the part of `if_accepted` that goes to an agent
    billed: Array  # what the coupon has really taken off, or NaN
    fates: Array
    answered_in: Array  # how many rounds had gone out when its fate was set
    is_watched: Array  # whether its cascade was declared to be seen
    persuading: Array  # these two as in `Issued`, or else NaN
    accepting: Array
    sent_on: Array  # this, `expires` and `answered_after` are days since the start
    expires: Array
    pairs: Array  # as in `Batch`, or 0
    answered_after: Array  # the day that reports had reached before its fate was set

    @classmethod
    def room_for(cls, count: int) -> "Offers":
        """Return columns of zeros, with space for `count` offers."""
        floats = {"gains", "persuading", "accepting", "sending", "if_accepted", "if_refused"}
        floats |= {"rewards", "billed"}
        return cls(*(np.zeros(count, float if name in floats else int) for name in cls._fields))

    def take(self, rows: Array | slice) -> "Offers":
        if isinstance(rows, np.ndarray) and rows.dtype == bool:  # read once, and not by each column
            rows = np.flatnonzero(rows)
        return Offers(*(column[rows] for column in self))

    @property
    def asked(self) -> Asked:
        return Asked(self.positions, self.stages, self.amounts, self.refused)

    def accepted(self, stage: int) -> Array:
        """The numbers of this stage's accepted offers."""
        return np.flatnonzero((self.fates == Fate.ACCEPTED) & (self.stages == stage))
