"""A campaign's users: those of the graph, and then the outsiders, who have no arcs."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from imlib.arrays import Array, Ragged
from imlib.graph.network import Graph, near_matches
from imlib.model.erasure import Erasure
from imlib.texts import NO_TEXTS, Texts


@dataclass(frozen=True)
class KnownUsers:
    """An outsider has no known tie: a contact, an introduced friend, or one who left the graph."""

    graph: Graph
    outsiders: Texts = NO_TEXTS  # their nodes follow the graph's
    erasure: Erasure | None = None

    def __len__(self) -> int:
        return self.graph.num_nodes + len(self.outsiders)

    def including(self, users: Iterable[str]) -> "KnownUsers":
        users = Texts.of(users).distinct()
        new = users.take(np.flatnonzero(self.nodes_of(users) < 0))
        return replace(self, outsiders=Texts.of(self.outsiders, new)) if new else self

    def nodes_of(self, users: Sequence[str]) -> Array:
        """Each user's node, or -1 for one who is not known. An erased id has its pseudonym's."""
        nodes = self._as_written(users)
        if erased := self._pseudonyms_of(users, nodes):
            nodes = self._as_written([erased.get(user, user) for user in users])
        return nodes

    def pseudonyms_of(self, users: Sequence[str]) -> dict[str, str]:
        """For those of these ids that have been erased."""
        return self._pseudonyms_of(users, self._as_written(users)) if self.erasure else {}

    def _pseudonyms_of(self, users: Sequence[str], nodes: Array) -> dict[str, str]:
        if self.erasure is None:
            return {}
        return self.erasure.among(Texts.of(users).take(np.flatnonzero(nodes < 0)))

    def known_among(self, users: Sequence[str]) -> Array:
        """The nodes of those who are known, ascending."""
        nodes = self.nodes_of(users)
        return np.unique(nodes[nodes >= 0])

    def _as_written(self, users: Sequence[str]) -> Array:
        nodes = self.graph.nodes_of(users := Texts.of(users))
        if self.outsiders and len(rows := np.flatnonzero(nodes < 0)):
            own = self.outsiders.rows_of(users.take(rows))
            nodes[rows] = np.where(own < 0, -1, own + self.graph.num_nodes)
        return nodes

    def held(self, until: Mapping[str, int]) -> tuple[Array, Array]:
        """The ascending nodes of these users in any spelling, and the latest day of each."""
        others = self.also_meant_by([*until])
        pairs = [*until.items(), *((o, until[user]) for user in others for o in others[user])]
        nodes = self.nodes_of([user for user, _ in pairs])
        latest = np.array([day for _, day in pairs], np.int64)
        order = np.lexsort((-latest, nodes))[np.count_nonzero(nodes < 0) :]
        distinct, firsts = np.unique(nodes[order], return_index=True)
        return distinct, latest[order][firsts]

    def ids_like(self, users: Sequence[str]) -> dict[str, list[str]]:
        """For those users who have any, the known ids that they nearly match, or are."""
        if not users:
            return {}
        return near_matches(users, chain(self.graph.ids_by_shard(), [self.outsiders.arrow]))

    def also_meant_by(self, users: Sequence[str]) -> dict[str, list[str]]:
        """Whom else a list protects that names these users. Every such list goes by this rule.

        An id covers its other spellings. One that is not known covers all that it nearly matches.
        """
        unknown = Texts.of(users).take(np.flatnonzero(self.nodes_of(users) < 0))
        return self.spellings_of(users) | self.ids_like(unknown)

    def spellings_of(self, users: Sequence[str]) -> dict[str, list[str]]:
        """For those users who have any, the other known ids that differ only in case or form."""
        lettered = [user for user in users if not (user.isascii() and user.isdigit())]
        if not lettered:
            return {}
        near, outside = near_matches(lettered, self.graph.ids_by_shard()), dict[str, list[str]]()
        for other in self.outsiders:
            outside.setdefault(_caseless(other), []).append(other)
        found = {}
        for user in lettered:
            key = _caseless(user)
            others = (*near.get(user, ()), *outside.get(key, ()))
            if same := sorted({each for each in others if each != user and _caseless(each) == key}):
                found[user] = same
        return found

    def with_other_spellings(self, nodes: Array) -> Array:
        others = [other for own in self.spellings_of(self.ids_of(nodes)).values() for other in own]
        return np.union1d(nodes, self.nodes_of(others))

    def ids_of(self, nodes: Array) -> Texts:
        """With None for the node -1."""
        first = self.graph.num_nodes
        is_inside = (nodes >= 0) & (nodes < first)
        inside = self.graph.ids_of(nodes[is_inside])
        outside = self.outsiders.take(nodes[~is_inside] - first)
        return Texts.of(inside, outside).take(np.argsort(np.argsort(~is_inside, kind="stable")))

    def _inside(self, ascending: Array) -> Array:
        return ascending[ascending < self.graph.num_nodes]

    def out_degrees(self, ascending: Array) -> Array:
        degrees = self.graph.out_degrees(self._inside(ascending))
        return np.pad(degrees, (0, len(ascending) - len(degrees)))

    def friends_of(self, ascending: Array) -> Ragged:
        friends = self.graph.friends_of(self._inside(ascending))
        missing = len(ascending) + 1 - len(friends.offsets)
        return Ragged(np.pad(friends.offsets, (0, missing), "edge"), friends.values)


def _caseless(user: str) -> str:
    return unicodedata.normalize("NFKC", user).casefold()
