"""The part of the graph in which offers can be made: the accessible users and their friends."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.errors import InputError, quoted
from imlib.graph.network import Graph


@dataclass(frozen=True)
class Neighbourhood:
    """X and N(X), in the order of their ids. A user's *place* is their position here."""

    nodes: Array
    ids: list[str]
    degrees: Array
    accessible: Array  # the places of X, ascending
    friends: Ragged  # for each place, the places of its friends; empty outside X

    @classmethod
    def around(cls, graph: Graph, accessible: Array) -> "Neighbourhood":
        accessible = np.sort(accessible)
        friends = graph.friends_of(accessible)
        nodes = np.union1d(accessible, friends.values)
        places = np.searchsorted(nodes, accessible)
        sizes = np.zeros(len(nodes), np.int64)
        sizes[places] = friends.sizes()
        by_place = Ragged.of_sizes(sizes, np.searchsorted(nodes, friends.values))
        return cls(nodes, graph.ids_of(nodes), graph.out_degrees(nodes), places, by_place)

    @cached_property
    def places(self) -> dict[str, int]:
        return {user: place for place, user in enumerate(self.ids)}

    def place_of(self, user: str) -> int:
        if user not in self.places:
            raise InputError(
                f"user {quoted(user)} is neither accessible nor a friend of one who is"
            )
        return self.places[user]

    @cached_property
    def is_accessible(self) -> Array:
        return np.isin(np.arange(len(self.nodes)), self.accessible)

    @cached_property
    def all_friends(self) -> Array:
        """The places of N(X), ascending. Some may be in X too."""
        return np.unique(self.friends.values)

    def friends_of(self, places: Array) -> Array:
        return np.unique(self.friends.take(places).values)
