"""The graph: users numbered in the UTF-8 byte order of their ids, and cut into shards by number."""

import copy
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array, Ragged
from imlib.graph.arcs import Arcs, Direction
from imlib.graph.probabilities import IN_DEGREE, Rule
from imlib.texts import Texts


@dataclass(frozen=True)
class Facts:
    """What a graph holds, and how it was read."""

    nodes: int
    arcs: int
    rows: int
    loops: int
    repeats: int  # arcs, so a repeated undirected row counts twice
    undirected: bool
    rule: Rule
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


class Shards(Protocol):
    """Where a graph's arrays are kept. Shard i has the nodes from bounds[i] to bounds[i + 1]."""

    @property
    def bounds(self) -> Array: ...

    @property
    def is_joinable(self) -> bool:
        """Whether this host may hold them `whole`."""

    def ids(self, shard: int) -> pa.Array: ...

    def arcs(self, direction: Direction, shard: int) -> Arcs: ...

    def whole(self, direction: Direction) -> Arcs: ...


@dataclass(frozen=True)
class InMemory:
    """A graph that was just read: one shard."""

    all_ids: pa.Array
    directions: dict[Direction, Arcs]
    is_joinable = True

    @property
    def bounds(self) -> Array:
        return np.array([0, len(self.all_ids)])

    def ids(self, shard: int) -> pa.Array:
        return self.all_ids

    def arcs(self, direction: Direction, shard: int) -> Arcs:
        return self.directions[direction]

    def whole(self, direction: Direction) -> Arcs:
        return self.directions[direction]


class Graph:
    """A social network with a probability on each arc. Get one from `read_graph`.

    Look-ups go through one shard at a time, so they work on a graph that exceeds memory.
    """

    def __init__(self, name: str, facts: Facts, shards: Shards) -> None:
        self.name = name
        self.facts = facts
        self.shards = shards
        self.states_alpha = False  # whether its α was given by name, even if that is the default
        self.aliases: Mapping[int, str] = {}  # by node, an id in place of the stored one

    def __repr__(self) -> str:
        return f"<Graph {self.name!r}: {self.num_nodes:,} users, {self.num_arcs:,} arcs>"

    @property
    def num_nodes(self) -> int:
        return self.facts.nodes

    @property
    def num_arcs(self) -> int:
        return self.facts.arcs

    def nodes_of(self, users: Sequence[str]) -> Array:
        """Each user's node, or -1 for one who is not in the graph."""
        nodes = np.full(len(users), -1, np.int64)
        if not len(users) or not self.num_nodes:
            return nodes
        wanted = Texts.of(users)
        for first, ids in zip(self.shards.bounds, self.ids_by_shard(), strict=False):
            rows = Texts.of(ids).rows_of(wanted)
            nodes[rows >= 0] = first + rows[rows >= 0]
        return nodes

    def ids_by_shard(self) -> Iterator[pa.Array]:
        return map(self._ids, range(len(self.shards.bounds) - 1))

    def _ids(self, shard: int) -> pa.Array:
        ids, (first, stop) = self.shards.ids(shard), self.shards.bounds[shard : shard + 2]
        nodes = sorted(node for node in self.aliases if first <= node < stop)
        if not nodes:
            return ids
        is_aliased = pa.array(np.isin(np.arange(first, stop), nodes))
        return pc.replace_with_mask(
            ids, is_aliased, pa.array(map(self.aliases.get, nodes), ids.type)
        )

    def with_aliases(self, aliases: Mapping[int, str]) -> "Graph":
        other = copy.copy(self)
        other.aliases = {**self.aliases, **aliases}
        return other

    def ids_of(self, nodes: Array) -> Texts:
        shards = [*self._by_shard(nodes)]
        ids = (self._ids(s).take(nodes[own] - self.shards.bounds[s]) for s, own in shards)
        return Texts.of(*ids).take(np.argsort(np.concatenate([nodes[:0], *dict(shards).values()])))

    def out_degrees(self, nodes: Array) -> Array:
        degrees = np.zeros(len(nodes), np.int64)
        for shard, positions in self._by_shard(nodes):
            arcs = self.shards.arcs("forward", shard)
            degrees[positions] = arcs.degrees()[nodes[positions] - arcs.first]
        return degrees

    def friends_of(self, nodes: Array) -> Ragged:
        """The sorted out-neighbours of each of the sorted `nodes`."""
        parts = [Ragged.of_sizes([], np.empty(0, np.int64))]
        for shard, positions in self._by_shard(nodes):
            parts.append(self.shards.arcs("forward", shard).neighbours(nodes[positions]))
        friends = Ragged.join(parts)
        arcs = np.sort(friends.owners() << 32 | friends.values)
        return Ragged(friends.offsets, arcs & 0xFFFFFFFF)

    def _by_shard(self, nodes: Array) -> Iterator[tuple[int, Array]]:
        shards = np.searchsorted(self.shards.bounds, nodes, side="right") - 1
        for shard in np.flatnonzero(np.bincount(shards)):
            yield int(shard), np.flatnonzero(shards == shard)


def no_graph() -> Graph:
    """For a campaign that knows of no ties. Its users are its contacts."""
    facts = Facts(0, 0, 0, 0, 0, undirected=False, rule=Rule(IN_DEGREE, 1.0))
    return Graph("no graph", facts, InMemory(pa.array([], pa.large_string()), {}))


def near_matches(users: Sequence[str], known: Iterable[pa.Array]) -> dict[str, list[str]]:
    """For those users who have any, the known ids that differ at most in case, zeros or accents."""
    pairs = [(user, spelling) for user in users for spelling in _respellings(user)]
    wanted = _loose(pa.array([spelling for _, spelling in pairs], pa.large_string()))
    found: dict[str, list[str]] = {}
    for ids in known if pairs else ():
        ids = ids.filter(pc.is_in(_loose(ids), wanted))
        for key, own in zip(_loose(ids).to_pylist(), ids.to_pylist(), strict=True):
            found.setdefault(key, []).append(own)
    alike: dict[str, list[str]] = {}
    for (user, _), key in zip(pairs, wanted.to_pylist(), strict=True):
        if key in found:
            alike.setdefault(user, []).extend(found[key])
    return alike


def loose_form(user: str) -> str:
    """Return a key that is the same for all ids that nearly match this one."""
    if user.isascii() and user.isalnum():
        return user.lower().lstrip("0")
    return min(
        (unicodedata.normalize("NFKC", own).casefold() for own in _respellings(user)), default=""
    ).lstrip("0@")


def _loose(ids: pa.Array) -> pa.Array:
    return pc.utf8_ltrim(pc.utf8_lower(ids), "0@")


def _respellings(user: str) -> set[str]:
    text = user.encode(errors="replace").decode().strip(" '\"\u200b\ufeff")
    if found := re.fullmatch(r"(-?\d+)([.,]0+)?|\d{1,3}([.,\s]\d{3})+", text):
        whole = found[1] or re.sub(r"\D", "", text)
        return {whole, f"{whole}.0"}
    cases = (text, text.casefold()) if text else ()
    return {unicodedata.normalize(form, own) for form in ("NFC", "NFD", "NFKC") for own in cases}
