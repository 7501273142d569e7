"""The part of the graph in which offers can be made: the accessible users and their friends."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array, Ragged, distinct, positions_in
from imlib.errors import InputError, quoted
from imlib.model.users import KnownUsers
from imlib.texts import Texts


@dataclass(frozen=True)
class Neighbourhood:
    """X and N(X), in the order of their nodes. A user's *position* is their number here.

    A friend who can get no offer, being a customer or excluded, is left out. Anyone who has had an
    offer stays, if only as the friend of nobody.
    """

    nodes: Array
    ids: Texts
    degrees: Array
    accessible: Array  # the positions of X, ascending
    friends: Ragged  # for each position, the positions of its friends; empty outside X
    is_customer: Array

    @classmethod
    def around(
        cls,
        users: KnownUsers,
        accessible: Array,
        customers: Array = NOBODY,
        excluded: Array = NOBODY,
        offered: Sequence[str] = (),
        introduced: Mapping[str, Sequence[str]] | None = None,
    ) -> "Neighbourhood":
        """`accessible` holds ascending nodes. Those whom one has `introduced` count as friends."""
        friends = users.friends_of(accessible)
        if introduced:
            friends = _with_introduced(users, accessible, friends, introduced)
        friends = friends.keeping(~np.isin(friends.values, np.concatenate([customers, excluded])))
        nodes = distinct(accessible, friends.values, users.nodes_of(offered))
        positions = np.searchsorted(nodes, accessible)
        sizes = np.zeros(len(nodes), np.int64)
        sizes[positions] = friends.sizes()
        by_position = Ragged.of_sizes(sizes, positions_in(nodes, friends.values))
        ids, degrees = users.ids_of(nodes), users.out_degrees(nodes)
        return cls(nodes, ids, degrees, positions, by_position, np.isin(nodes, customers))

    def positions_among(self, nodes: Array) -> Array:
        """The positions of those of `nodes` who are here."""
        positions = self.nodes.searchsorted(nodes)
        return positions[self.nodes.take(positions, mode="clip") == nodes]

    def marking(self, nodes: Array) -> Array:
        """For each position, whether they are one of `nodes`."""
        marks = np.zeros(len(self.nodes), bool)
        marks[self.positions_among(nodes)] = True
        return marks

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
        return np.bincount(self.accessible, minlength=len(self.nodes)) > 0

    @cached_property
    def all_friends(self) -> Array:
        """The positions of N(X), ascending. Some may be in X too."""
        return distinct(self.friends.values)

    @property
    def contacts(self) -> Array:
        """The positions of those in X who are no customers."""
        return self.accessible[~self.is_customer[self.accessible]]

    @cached_property
    def friends_and_contacts(self) -> Array:
        return distinct(self.all_friends, self.contacts)

    def friends_among(self, users: Array, friends: Array) -> tuple[Ragged, Array]:
        """The friends of `users`, and the users themselves (or -1), as positions in `friends`."""
        number = np.full(len(self.nodes), -1)
        number[friends] = np.arange(len(friends))
        lists = self.friends.take(users)
        lists = Ragged(lists.offsets, number[lists.values])
        return lists.keeping(lists.values >= 0), number[users]

    def friends_of(self, positions: Array) -> Array:
        return distinct(self.friends.take(positions).values)


def _with_introduced(
    users: KnownUsers, accessible: Array, friends: Ragged, introduced: Mapping[str, Sequence[str]]
) -> Ragged:
    pairs = [(agent, friend) for agent, own in introduced.items() for friend in own]
    more = users.nodes_of([user for pair in pairs for user in pair]).reshape(-1, 2)
    known = np.stack([accessible[friends.owners()], friends.values], axis=1)
    arcs = np.unique(np.concatenate([known, more[np.isin(more[:, 0], accessible)]]), axis=0)
    sizes = np.bincount(np.searchsorted(accessible, arcs[:, 0]), minlength=len(accessible))
    return Ragged.of_sizes(sizes, arcs[:, 1])
