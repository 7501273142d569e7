"""What a policy may see of a campaign: offers that were answered, and what followed from them."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.model.belief import Belief
from imlib.model.offers import Offers


@dataclass(frozen=True)
class History:
    """A campaign between two rounds. Users are positions in the problem's neighbourhood.

    `memo` holds the rows that the policy noted in earlier rounds, and NaN in the others. It is
    stored with a campaign, so that work such as lazy gains outlives the process. Whatever could
    raise a gain, such as a correction, empties it.
    """

    rounds: int
    reopened_after: int  # the rounds before the last reopening; 0 if there was none
    offers: Offers
    budgets: dict[int, int]  # by stage, in millionths
    money_left: dict[int, int]
    spent: float
    is_pooled: bool  # then both stages show the same money
    risk_left: float
    highest: Array  # by stage and position, the highest offer so far
    offers_left: Array  # for each position, how many more they may get
    agents: Array  # in the order recruited; within a round, by id
    via: Array  # for each position, the agent through whom an offer would go, or NO_AGENT
    is_reached: Array  # for each position, whether stage 2 can get to them
    barred: Array  # for each position, whether they can get no more stage 2 offers
    can_recruit: Array  # for each position, whether a stage 1 offer may go there
    adopters: Array  # nodes, ascending
    unwatched: Array  # those who accepted in stage 2, and whose cascades nobody has seen
    memo: Array
    belief: Belief | None = None  # given all this, where a round's offers or risk depend on it

    @property
    def unspent(self) -> float:
        return sum(self.budgets.values()) - self.spent

    @property
    def can_seed(self) -> Array:
        """For each position, whether a stage 2 offer may go there."""
        return self.is_reached & ~self.barred

    @property
    def seedable(self) -> Array:
        return np.flatnonzero(self.can_seed)

    @property
    def recruitable(self) -> Array:
        return np.flatnonzero(self.can_recruit)

    @property
    def asked(self) -> Array:
        """Who has had a stage 1 offer."""
        return np.flatnonzero(self.highest[1])

    def new_among(self, friends: Array) -> Array:
        """Those of a possible agent's friends whom recruiting them would bring within reach."""
        return friends[~self.is_reached[friends] & ~self.barred[friends]]
