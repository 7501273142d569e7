"""Who adopted what and when, and the arcs along which each could have won a friend."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imlib.arrays import NOBODY, Array
from imlib.compiled import kernel
from imlib.graph.influence import arcs_from
from imlib.graph.network import Graph

MOST_TICKS, MOST_ITEMS = 2**11, 2**21  # with a node, they fill one sort key
# Arcs and lags are tallied in classes. Every in-degree and every lag up to 12 has its own.
_PER_DOUBLING, WEIGHTS = 8, 128
LAG_CLASSES = np.unique(
    np.round(_PER_DOUBLING * np.log2(np.arange(1, MOST_TICKS + 2))), return_inverse=True
)[1]
UNWATCHED, WATCHED, REFUSED = range(3)  # the states of a node
LAGS = int(LAG_CLASSES[-1]) + 1


@dataclass(frozen=True)
class Adoptions:
    """Who adopted which item when, sorted by item, tick and node.

    A *tick* numbers the distinct times. Without times, all are 0. A *seed* adopted by accepting an
    offer, so nothing else need explain it.
    """

    items: Array
    nodes: Array
    ticks: Array
    is_seed: Array
    tick_days: Array | None = None  # the time of each tick
    offer_days: float | None = None  # from the first seed of the log to its last

    @classmethod
    def undated(cls, adopters: Array, seeds: Array) -> "Adoptions":
        nodes = np.union1d(adopters, seeds)
        return cls(0 * nodes, nodes, 0 * nodes, np.isin(nodes, seeds))

    @classmethod
    def dated(cls, items: Array, nodes: Array, days: Array, seeds: Array) -> "Adoptions":
        """Return the adoptions of a log, with each user's first of each item.

        An accepted offer explains its user's first adoption of any item. Of a single item, a seed
        who is not in the log adopted at its start.
        """
        start, span = days.min(), np.ptp(days)
        steps = np.minimum((days - start) * (MOST_TICKS / (span or 1)), MOST_TICKS - 1).astype(
            np.int64
        )
        counts = np.bincount(steps)
        ticks = (np.cumsum(counts > 0) - 1)[steps]
        tick_days = np.bincount(ticks, days - start) / counts[counts > 0]
        items = np.cumsum(np.bincount(items) > 0)[items] - 1
        keys = items << 42 | nodes.astype(np.int64) << 11 | ticks
        logged = seeds[np.isin(seeds, nodes)]
        if not items.any():
            keys = np.concatenate([keys, np.setdiff1d(seeds, logged) << 11])
        keys.sort()
        keys = keys[np.diff(keys >> 11, prepend=-1) > 0]
        keys = np.sort(keys >> 42 << 42 | (keys & MOST_TICKS - 1) << 31 | keys >> 11 & 2**31 - 1)
        items, ticks, nodes = (
            each.astype(np.int32)
            for each in (keys >> 42, keys >> 31 & MOST_TICKS - 1, keys & 2**31 - 1)
        )
        offered = np.flatnonzero(np.isin(nodes, seeds))
        offered = offered[np.argsort(ticks[offered], kind="stable")]
        is_seed = np.zeros(len(nodes), bool)
        is_seed[offered[np.unique(nodes[offered], return_index=True)[1]]] = True
        when = tick_days[ticks[is_seed & np.isin(nodes, logged)]]
        return cls(items, nodes, ticks, is_seed, tick_days, np.ptp(when) if len(when) else None)

    @property
    def tick_count(self) -> int:
        return 1 if self.tick_days is None else len(self.tick_days)

    @property
    def days(self) -> float:
        """The length of the log, in which its last tick lasts as long as the others."""
        if self.tick_days is None or self.tick_count == 1:
            return 1.0
        return float(np.ptp(self.tick_days)) * self.tick_count / (self.tick_count - 1)

    @property
    def offer_share(self) -> float:
        """The part of the log in which offers were accepted: all of it, unless it shows them."""
        if self.offer_days is None:
            return 1.0
        return min(1.0, self.offer_days / self.days + 1 / self.tick_count)

    @cached_property
    def bounds(self) -> Array:
        """Where each item starts, and the last one ends."""
        return np.append(np.flatnonzero(np.diff(self.items, prepend=-1)), len(self.items))

    @property
    def item_count(self) -> int:
        return len(self.bounds) - 1

    def before(self, tick: int) -> "Adoptions":
        assert self.tick_days is not None
        own = self.ticks < tick
        columns = {
            name: getattr(self, name)[own] for name in ("items", "nodes", "ticks", "is_seed")
        }
        return replace(self, **columns, tick_days=self.tick_days[:tick])


@dataclass(frozen=True)
class Ties:
    """The arcs out of all who adopt anything. An arc's *weight* is its probability at α = 1."""

    offsets: Array  # by node
    targets: Array
    classes: Array
    weights: Array  # the mean of each class

    @classmethod
    def of(cls, graph: Graph, adopters: Array) -> "Ties":
        degrees, sums = np.zeros(graph.num_nodes + 1, np.int64), np.zeros(WEIGHTS)
        targets, classes = [NOBODY.astype(np.int32)], [NOBODY.astype(np.uint8)]
        nodes = np.flatnonzero(np.bincount(adopters))
        for sources, friends, chances in arcs_from(graph, nodes):
            weights = np.clip(chances / (graph.facts.rule.alpha or 1), 1e-12, 1)
            own = np.minimum(np.round(-_PER_DOUBLING * np.log2(weights)), WEIGHTS - 1).astype(
                np.uint8
            )
            degrees += np.bincount(sources + 1, minlength=len(degrees))
            # Whole numbers, so that the sums do not depend on the shards.
            sums += np.bincount(
                own, np.round(weights * 2.0 ** (16 + own // _PER_DOUBLING)), WEIGHTS
            )
            targets.append(friends.astype(np.int32))
            classes.append(own)
        joined = np.concatenate(classes)
        scales = 2.0 ** (16 + np.arange(WEIGHTS) // _PER_DOUBLING)
        means = sums / scales / np.maximum(np.bincount(joined, minlength=WEIGHTS), 1)
        return cls(np.cumsum(degrees), np.concatenate(targets), joined, means)


@dataclass(frozen=True)
class Pairs:
    """The arcs between adoptions of the same item, whichever came first, in order of their target.

    `unmet[weight class, lag class]` counts the arcs to users who never adopted the item, by the
    ticks that were left. An arc to someone who refused a coupon has WEIGHTS added to its class.
    """

    sources: Array
    targets: Array
    classes: Array
    unmet: Array

    @classmethod
    def of(
        cls, seen: Adoptions, ties: Ties, states: Array, is_source: Array | None = None
    ) -> "Pairs":
        """Return the pairs among these adoptions.

        `states` is by node, and `is_source` marks the adoptions whose arcs are wanted.
        """
        lags = LAG_CLASSES[seen.tick_count - 1 - seen.ticks]
        lags = lags if is_source is None else np.where(is_source, lags, -1)
        unmet = np.zeros((2 * WEIGHTS, LAGS), np.int64)
        where = seen.bounds, seen.nodes.astype(np.int32), lags.astype(np.int8), states
        return cls(*_pairs(*where, ties.offsets, ties.targets, ties.classes, unmet), unmet)


@kernel
def _pairs(
    bounds: Array,
    nodes: Array,
    lags: Array,
    states: Array,
    offsets: Array,
    friends: Array,
    classes: Array,
    unmet: Array,
) -> tuple[Array, Array, Array]:
    """Return the pairs' sources, targets and classes, and fill in `unmet`.

    One pass counts each target's arcs, and a second puts them in their places.
    """
    row_of = np.full(len(states), -1, np.int32)
    ends = np.zeros(len(nodes) + 1, np.int64)
    sources, targets, found = np.empty(0, np.int32), np.empty(0, np.int32), np.empty(0, np.uint8)
    for is_placing in range(2):
        for item in range(len(bounds) - 1):
            for row in range(bounds[item], bounds[item + 1]):
                row_of[nodes[row]] = row
            for row in range(bounds[item], bounds[item + 1]):
                for arc in range(offsets[nodes[row]], offsets[nodes[row] + 1] * (lags[row] >= 0)):
                    target, state = row_of[friends[arc]], states[friends[arc]]
                    own = classes[arc] + WEIGHTS * (state == REFUSED)
                    if target < 0:
                        unmet[own, lags[row]] += is_placing * (state != UNWATCHED)
                    elif is_placing:
                        place = ends[target]
                        sources[place], targets[place], found[place] = row, target, own
                        ends[target] += 1
                    else:
                        ends[target + 1] += 1
            for row in range(bounds[item], bounds[item + 1]):
                row_of[nodes[row]] = -1
        if not is_placing:
            for row in range(len(nodes)):
                ends[row + 1] += ends[row]
            sources, targets = np.empty(ends[-1], np.int32), np.empty(ends[-1], np.int32)
            found = np.empty(ends[-1], np.uint8)
    return sources, targets, found
