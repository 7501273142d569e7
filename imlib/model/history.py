"""What a policy may see of a campaign: offers that were answered, and what followed from them."""

from dataclasses import dataclass

import numpy as np

from imlib.arrays import Array

NOT_REACHED = -1


@dataclass(frozen=True)
class History:
    """A campaign between two rounds. Users are places in the problem's neighbourhood."""

    rounds: int
    money_left: dict[int, int]  # by stage, in millionths
    asked: Array  # who has had a stage 1 offer, ascending
    agents: Array  # in the order recruited; within a round, by id
    via: Array  # for each place, the first agent who is their friend
    can_seed: Array  # for each place, whether a stage 2 offer may go there
    adopters: Array  # nodes of the graph, ascending

    @property
    def seedable(self) -> Array:
        return np.flatnonzero(self.can_seed)
