"""The executors' steps of `prepare`. A *bucket* is a range of ids, and so of nodes."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.arrays import Array
from imlib.engines.spark.blocks import Block
from imlib.engines.spark.exchange import Message, Post, gathered, joined
from imlib.graph import store
from imlib.graph.arcs import DIRECTIONS, Arcs, Direction, even_arcs, weighted_arcs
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
    """For each bucket the distinct arcs out of it with their probabilities, and last those in."""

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
    arcs, first = _received(posts, bucket), int(bounds[bucket])
    conflicts = arcs.drop_repeats(exponent)
    sources, targets = arcs.keys.astype(np.uint32), (arcs.keys >> 32).astype(np.uint32)
    if len(conflicts) and arcs.given is not None:
        own = conflicts[key_of(sources[conflicts], targets[conflicts]).argmin()]
        return Conflict(int(sources[own]), int(targets[own]), sorted(arcs.given[own : own + 2]))
    chances = rule.of_arcs(sources, targets, arcs.given, first)
    arcs.given = None if rule.name == IN_DEGREE else chances
    outward = _by_bucket(Keyed(key_of(sources, targets), chances), bounds)
    counts = np.array([len(message["keys"]) for message in outward])
    return Cleaned(Post.of(folder, [*outward, vars(arcs)]), counts)


def _received(posts: Sequence[Post], bucket: int) -> Keyed:
    found = gathered(posts, bucket)
    return Keyed(joined(found, "keys"), joined(found, "given"))


@dataclass(frozen=True)
class LaidOut:
    """A bucket's part of each share that it meets, and last its ids with their degrees."""

    post: Post
    shares: list[int]
    census: Census


def lay_out(
    folder: Location,
    users: Sequence[Post],
    cleaned: Sequence[Post],
    bounds: Array,
    weights_before: Array,
    share_size: int,
    rule: Rule,
    bucket: int,
) -> LaidOut:
    ids, first = users[bucket][-1]["ids"], int(bounds[bucket])
    outward, inward = _received(cleaned, bucket), cleaned[bucket][-1]
    outward.sort()
    assert outward.given is not None
    forward = weighted_arcs(first, outward.rows(first, len(ids)), outward.given)
    del outward
    rows = Keyed(inward["keys"], None).rows(first, len(ids))
    if rule.name == IN_DEGREE:
        reverse = even_arcs(first, rows, rule.alpha or 0.0)
    else:
        reverse = weighted_arcs(first, rows, inward["given"])
    directions: dict[Direction, Arcs] = {"forward": forward, "reverse": reverse}
    shares, cuts = store.share_bounds(directions, int(weights_before[bucket]), share_size)
    messages = []
    for start, stop in pairwise(cuts):
        message = {"ids": ids[start - first : stop - first], "first": np.array([start])}
        for name, arcs in directions.items():
            part = arcs.part(start, stop)
            message |= {f"{name} nodes": part.nodes.ravel(), f"{name} slots": part.slots.ravel()}
        messages.append(message)
    degrees = {"inward": reverse.degrees(), "outward": forward.degrees()}
    post = Post.of(folder, [*messages, {"ids": ids, **degrees}])
    return LaidOut(post, shares, Census.of(ids, **degrees))


def degrees_of(buckets: Sequence[Post], wanted: list[str], bucket: int) -> Degrees:
    own = buckets[bucket][-1]
    rows = np.flatnonzero(pc.is_in(own["ids"], pa.array(wanted, pa.large_string())))
    degrees = zip(own["inward"][rows].tolist(), own["outward"][rows].tolist(), strict=True)
    return dict(zip(own["ids"].take(rows).to_pylist(), degrees, strict=True))


def write_shard(
    folder: Location, parts: Sequence[Sequence[tuple[Post, int]]], rule: Rule, shard: int
) -> store.ShardEntry:
    found = [post[number] for post, number in parts[shard]]

    def whole(name: Direction) -> Arcs:
        width = store.slot_width(rule, name)
        arrays = ((int(m["first"][0]), m[f"{name} nodes"], m[f"{name} slots"]) for m in found)
        return Arcs.join([Arcs(f, n.reshape(-1, 4), s.reshape(-1, width)) for f, n, s in arrays])

    ids = pa.concat_arrays([message["ids"] for message in found])
    return store.write_shard(folder, shard, ids, {name: whole(name) for name in DIRECTIONS})
