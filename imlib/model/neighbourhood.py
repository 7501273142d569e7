"""The part of the graph in which offers can be made: the accessible users and their friends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged
from imlib.errors import InputError, quoted
from imlib.graph.network import Graph


@dataclass(frozen=True)
class Neighbourhood:
    """X and N(X), in the order of their ids. A user's *position* is their position here.

    A friend who can get no offer, being a customer or excluded, is left out.
    """

    nodes: Array
    ids: list[str]
    degrees: Array
    accessible: Array  # the positions of X, ascending
    friends: Ragged  # for each position, the positions of its friends; empty outside X
    is_customer: Array  # only in X

    @classmethod
    def around(
        cls, graph: Graph, accessible: Array, customers: Array = NOBODY, excluded: Array = NOBODY
    ) -> "Neighbourhood":
        """`accessible` holds ascending nodes."""
        friends = graph.friends_of(accessible)
        friends = friends.keeping(~np.isin(friends.values, np.concatenate([customers, excluded])))
        nodes = np.union1d(accessible, friends.values)
        positions = np.searchsorted(nodes, accessible)
        sizes = np.zeros(len(nodes), np.int64)
        sizes[positions] = friends.sizes()
        by_place = Ragged.of_sizes(sizes, np.searchsorted(nodes, friends.values))
        ids, degrees = graph.ids_of(nodes), graph.out_degrees(nodes)
        return cls(nodes, ids, degrees, positions, by_place, np.isin(nodes, customers))

    @cached_property
    def positions(self) -> dict[str, int]:
        return {user: position for position, user in enumerate(self.ids)}

    def position_of(self, user: str) -> int:
        if user not in self.positions:
            raise InputError(
                f"user {quoted(user)} is neither accessible nor a friend of one who is"
            )
        return self.positions[user]

    @cached_property
    def is_accessible(self) -> Array:
        return np.isin(np.arange(len(self.nodes)), self.accessible)

    @cached_property
    def all_friends(self) -> Array:
        """The positions of N(X), ascending. Some may be in X too."""
        return np.unique(self.friends.values)

    def friends_among(self, users: Array, friends: Array) -> tuple[Ragged, Array]:
        """The friends of `users`, and the users themselves (or -1), as positions in `friends`."""
        number = np.full(len(self.nodes), -1)
        number[friends] = np.arange(len(friends))
        lists = self.friends.take(users)
        lists = Ragged(lists.offsets, number[lists.values])
        return lists.keeping(lists.values >= 0), number[users]

    def friends_of(self, positions: Array) -> Array:
        return np.unique(self.friends.take(positions).values)
