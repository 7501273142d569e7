"""What a policy may see of a campaign: offers that were answered, and what followed from them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array
from imlib.model.offers import Round

NOT_REACHED = -1


@dataclass(frozen=True)
class History:
    """A campaign between two rounds. Users are positions in the problem's neighbourhood.

    `memo` holds the rows that the policy noted in earlier rounds, and NaN in the others. It is
    stored with a campaign, so that work such as lazy gains outlives the process.
    """

    rounds: Sequence[Round]
    budgets: dict[int, int]  # by stage, in millionths
    money_left: dict[int, int]
    is_pooled: bool  # then both stages show the same money
    highest: Array  # by stage and position, the highest offer so far
    agents: Array  # in the order recruited; within a round, by id
    via: Array  # for each position, the first agent who is their friend
    barred: Array  # for each position, whether they are an agent or a known adopter
    can_recruit: Array  # for each position, whether a stage 1 offer may go there
    can_seed: Array  # the same for stage 2
    adopters: Array  # nodes of the graph, ascending
    unwatched: Array  # those who accepted in stage 2 since adopters were last reported
    memo: Array

    @property
    def seedable(self) -> Array:
        return np.flatnonzero(self.can_seed)

    @property
    def asked(self) -> Array:
        """Who has had a stage 1 offer."""
        return np.flatnonzero(self.highest[1])

    def new_among(self, friends: Array) -> Array:
        """Those of a possible agent's friends whom recruiting them would bring within reach."""
        return friends[(self.via[friends] == NOT_REACHED) & ~self.barred[friends]]
