"""The executors' steps of `prepare`. A *bucket* is a range of ids, and so of nodes."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array, Ragged
from imlib.engines.spark.blocks import Block
from imlib.engines.spark.exchange import Message, Post, gathered, joined
from imlib.graph import store
from imlib.graph.arcs import Arcs, Direction, even_arcs, weighted_arcs
from imlib.graph.census import Census
from imlib.graph.listing import LOW_HALF, Keyed, key_of
from imlib.graph.misreadings import Degrees
from imlib.graph.numbering import compact, numbered
from imlib.graph.probabilities import IN_DEGREE, Rule
from imlib.storage.locations import Location


def number_users(
    folder: Location, blocks: Sequence[Block], cuts: list[str], bucket: int
) -> tuple[Post, int]:
    """For each block the ranks of its ids in this bucket, and last the ids. And their number."""
    ends = cuts[bucket : bucket + 2]
    wanted = [block.pages(ends[0], ends[1] if ends[1:] else None) for block in blocks]
    columns = []
    for pages in gathered([block.post for block in blocks], wanted):
        own = pa.concat_arrays([pa.array([], pa.large_string()), *(p["ids"] for p in pages)])
        start, stop, *_ = *(bisect_left(own, e, key=lambda each: each.as_py()) for e in ends), None
        columns.append(compact(pa.concat_arrays([own[start:stop]]).cast(pa.string())))
    ids, codes, positions = numbered(columns)
    return Post.of(folder, [*({"ranks": positions[own]} for own in codes), {"ids": ids}]), len(ids)


def send_to_targets(
    folder: Location, blocks: Sequence[Block], ranks: Sequence[Post], bounds: Array, block: int
) -> Post:
    """For each bucket the arcs into it, as target << 32 | source."""
    found = zip(gathered(ranks, block), bounds.tolist(), strict=False)
    nodes = np.concatenate([own["ranks"] + first for (own,), first in found])
    listed = blocks[block].post[-1]
    keys = key_of(nodes[listed["keys"] & LOW_HALF], nodes[listed["keys"] >> 32])
    return Post.of(folder, _by_bucket(Keyed(keys, listed.get("given")), bounds))


def _by_bucket(arcs: Keyed, bounds: Array) -> list[Message]:
    arcs.sort()
    cuts = arcs.keys.searchsorted(bounds << 32).tolist()
    return [
        {"keys": arcs.keys[a:b], "given": None if arcs.given is None else arcs.given[a:b]}
        for a, b in pairwise(cuts)
    ]


@dataclass(frozen=True)
class Cleaned:
    """For each bucket the distinct arcs out of it, and last this bucket's rows of arcs in.

    These files are the largest of `prepare`. So under α / in-degree an arc carries its target's
    in-degree, in as few bytes as that takes, in place of its probability.
    """

    post: Post
    outward: Array  # how many go out of each bucket


@dataclass(frozen=True, order=True)
class Conflict:
    source: int
    target: int
    probabilities: list[float]


def clean_arcs(
    folder: Location,
    posts: Sequence[Post],
    bounds: Array,
    rule: Rule,
    exponent: int | None,
    bucket: int,
) -> Cleaned | Conflict:
    found, (first, stop) = gathered(posts, bucket), bounds[bucket : bucket + 2].tolist()
    arcs = Keyed(joined(found, "keys"), joined(found, "given"))
    del found
    conflicts = arcs.drop_repeats(exponent)
    rows, targets = arcs.rows(first, stop - first), (arcs.keys >> 32).astype(np.uint32)
    sources = rows.values
    if len(conflicts) and arcs.given is not None:
        own = conflicts[key_of(sources[conflicts], targets[conflicts]).argmin()]
        return Conflict(int(sources[own]), int(targets[own]), sorted(arcs.given[own : own + 2]))
    degrees = rows.sizes()
    degrees = degrees.astype(np.min_scalar_type(degrees.max(initial=0)))
    inward = {"degrees": degrees, "sources": sources}
    if rule.name == IN_DEGREE:
        carried = np.repeat(degrees, degrees)
    else:
        carried = inward["chances"] = rule.of_arcs(sources, targets, arcs.given, first)
    outward = _by_bucket(Keyed(key_of(sources, targets), carried), bounds)
    counts = np.array([len(message["keys"]) for message in outward])
    return Cleaned(Post.of(folder, [*outward, inward]), counts)


@dataclass(frozen=True)
class Part:
    """The nodes from `first` up to `stop`, which lie in one bucket and one share."""

    bucket: int
    share: int
    first: int
    stop: int


@dataclass(frozen=True)
class Counted:
    degrees: Post  # of a bucket's nodes, inward and outward
    parts: list[Part]
    census: Census


@dataclass(frozen=True)
class Buckets:
    """A whole graph, as the files of the steps above."""

    bounds: Array
    users: Sequence[Post]
    cleaned: Sequence[Post]
    rule: Rule

    def count_arcs(
        self, folder: Location, weights_before: Array, share_size: int, bucket: int
    ) -> Counted:
        ids, first = self.users[bucket][-1]["ids"], int(self.bounds[bucket])
        sources = joined(gathered(self.cleaned, bucket), "keys") >> 32
        degrees = {
            "inward": self.cleaned[bucket][-1]["degrees"].astype(np.uint32),
            "outward": np.bincount(sources - first, minlength=len(ids)).astype(np.uint32),
        }
        before = int(weights_before[bucket])
        shares, cuts = store.share_bounds(first, [*degrees.values()], before, share_size)
        ends = zip(shares, pairwise(cuts), strict=True)
        parts = [Part(bucket, share, *own) for share, own in ends]
        return Counted(Post.of(folder, [degrees]), parts, Census.of(ids, **degrees))

    def degrees_of(self, counted: Sequence[Post], wanted: list[str], bucket: int) -> Degrees:
        ids, own = self.users[bucket][-1]["ids"], counted[bucket][0]
        rows = np.flatnonzero(pc.is_in(ids, pa.array(wanted, pa.large_string())))
        degrees = zip(own["inward"][rows].tolist(), own["outward"][rows].tolist(), strict=True)
        return dict(zip(ids.take(rows).to_pylist(), degrees, strict=True))

    def write_shard(
        self, folder: Location, shards: Sequence[Sequence[Part]], shard: int
    ) -> store.ShardEntry:
        parts = shards[shard]
        ids = pa.concat_arrays([self.users[p.bucket][-1]["ids"][self._rows(p)] for p in parts])
        directions: dict[Direction, Arcs] = {
            "forward": Arcs.join([*map(self._forward, parts)]),
            "reverse": Arcs.join([*map(self._reverse, parts)]),
        }
        return store.write_shard(folder, shard, ids, directions)

    def _rows(self, part: Part) -> slice:
        first = int(self.bounds[part.bucket])
        return slice(part.first - first, part.stop - first)

    def _forward(self, part: Part) -> Arcs:
        keys, carried = [], []
        for (message,) in gathered(self.cleaned, part.bucket):
            own = slice(*message["keys"].searchsorted([part.first << 32, part.stop << 32]))
            keys.append(message["keys"][own])
            carried.append(message["given"][own])
        arcs = Keyed(np.concatenate(keys), np.concatenate(carried))
        del keys, carried
        arcs.sort()
        assert arcs.given is not None
        chances = self.rule.of_in_degrees(arcs.given) if self.rule.name == IN_DEGREE else arcs.given
        return weighted_arcs(part.first, arcs.rows(part.first, part.stop - part.first), chances)

    def _reverse(self, part: Part) -> Arcs:
        inward, rows = self.cleaned[part.bucket][-1], self._rows(part)
        degrees = inward["degrees"].astype(np.int64)
        own = slice(degrees[: rows.start].sum(), degrees[: rows.stop].sum())
        sources = Ragged.of_sizes(degrees[rows], inward["sources"][own])
        if self.rule.name == IN_DEGREE:
            return even_arcs(part.first, sources, self.rule.alpha or 0.0)
        return weighted_arcs(part.first, sources, inward["chances"][own])
