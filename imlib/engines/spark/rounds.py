"""What an executor does in one round of a partitioned walk, and with the findings afterwards.

A *group* is the run of shards that one task visits in turn. A row goes to a group, or to a piece of
the samples. What a group has seen travels with it, in order, while that sample is still moving.
"""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import cycle
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import pyarrow as pa

from imlib.arrays import NOBODY, Array, Ragged
from imlib.engines.spark import results
from imlib.engines.spark.replicated import Job
from imlib.sampling.shard_walk import LANE_BITS, LANES, ShardWalk, Step
from imlib.sampling.walk import Trace

SCHEMA = "kind int, destination long, content binary"
ARRIVING, SEEN, FOUND, STATUS = range(4)

_Message = tuple[int, int, bytes]


@dataclass(frozen=True)
class RoundOutcome:
    moving: Array  # a bit for each lane that this task sent on
    visits: int
    frontier: int  # the items that it sent on
    seen: int  # the items that it passes to its next round
    nbytes: int
    shards_mapped: int  # at once


@dataclass(frozen=True)
class Round:
    """`samples` are the wave's so far, and the lanes from `admitted` on start now.

    With an `allowance` of visits, one task takes all groups, for as many turns as that lasts.
    """

    job: Job
    groups: Array  # the first shard of each, and the number of shards
    samples: range
    admitted: int
    lanes_per_piece: int
    moving: Array
    allowance: int = 0

    def step(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        inbox = list(results.rows_of(batches))
        if not inbox:
            return
        outcome = results.attempt(self._advance, inbox)
        if not isinstance(outcome, Exception):
            outbox, outcome = outcome
            yield from (_row(*message) for message in outbox)
        yield _row(STATUS, inbox[0]["destination"], pickle.dumps(outcome))

    def _advance(self, inbox: list[dict[str, Any]]) -> tuple[list[_Message], RoundOutcome]:
        shards, group = self.job.shards, inbox[0]["destination"]
        own = range(*self.groups[[0, -1] if self.allowance else [group, group + 1]])
        seen = _items(inbox, SEEN)
        seen = _merged(seen[np.unpackbits(self.moving).view(bool)[seen & LANES - 1]])
        walk = ShardWalk(self.job.task.walk, self.samples, shards.manifest.facts.nodes, seen)
        waiting = _Waiting(shards.bounds)
        waiting.add(walk.admit(np.sort(np.append(_items(inbox, ARRIVING), self._starts(own)))))
        steps, mapped = self._in_turn(walk, waiting, own)
        reached = np.concatenate([NOBODY, *(step.reached for step in steps)])
        leaving = np.concatenate([NOBODY, *(waiting.items[s] for s in sorted(waiting.items))])
        moving, seen = np.zeros(len(self.samples), bool), _merged(np.append(seen, np.sort(reached)))
        moving[leaving % LANES] = True
        # Every group gets a row, or its task would not know which it is.
        outbox = [(SEEN, group, seen.tobytes())]
        if self.allowance:
            outbox = self._by_group(SEEN, seen := seen[moving[seen % LANES]])
        outbox += self._by_group(ARRIVING, leaving)
        outbox += self._found(reached, steps, is_first=own[0] == 0)
        sizes = len(reached), len(leaving), len(seen), sum(len(each[2]) for each in outbox)
        return outbox, RoundOutcome(np.packbits(moving), *sizes, mapped)

    def _in_turn(self, walk: ShardWalk, waiting: "_Waiting", own: range) -> tuple[list[Step], int]:
        """The steps, and the most shards that were mapped at once."""
        task, steps, visits, most_mapped = self.job.task, list[Step](), 0, 0
        mapped: WeakValueDictionary[int, Array] = WeakValueDictionary()
        for shard in cycle(own) if self.allowance else own:
            if not waiting.items or 0 < self.allowance < visits:
                break
            if shard in waiting.items:
                arcs = self.job.shards.scaled(task.direction, shard, task.walk.influence.strength)
                mapped[shard] = arcs.slots
                steps.append(walk.advance(arcs, waiting.items.pop(shard)))
                visits, most_mapped = visits + len(steps[-1].reached), max(most_mapped, len(mapped))
                waiting.add(steps[-1].leaving)
                del arcs
        return steps, most_mapped

    def _by_group(self, kind: int, items: Array) -> list[_Message]:
        """The items are in the order of their shards."""
        cuts = items.searchsorted(self.job.shards.bounds[self.groups[1:-1]] << LANE_BITS)
        return [(kind, group, own.tobytes()) for group, own in enumerate(np.split(items, cuts))]

    def _starts(self, own: range) -> Array:
        if self.admitted == len(self.samples):
            return NOBODY
        starts = self.job.task.starts(self.samples[self.admitted :])
        first, stop = self.job.shards.bounds[[own.start, own.stop]]
        items = starts.values.astype(np.int64) << LANE_BITS | starts.owners() + self.admitted
        return items[(first <= starts.values) & (starts.values < stop)]

    def _found(self, reached: Array, steps: list[Step], is_first: bool) -> Iterator[_Message]:
        sizes, size = np.bincount(reached % LANES), self.lanes_per_piece
        lanes = np.flatnonzero(sizes)
        kept_lanes = np.concatenate([NOBODY, *(step.kept_lanes for step in steps)])
        order = np.argsort(kept_lanes)
        kept_lanes, kept = (
            kept_lanes[order],
            np.concatenate([NOBODY, *(s.kept for s in steps)])[order],
        )
        for piece, start in enumerate(range(0, len(self.samples), size)):
            own, part = (slice(*a.searchsorted([start, start + size])) for a in (lanes, kept_lanes))
            narrow = lanes[own] - start, sizes[lanes[own]], kept_lanes[part] - start
            if len(narrow[0]) or (is_first and start >= self.admitted):  # every piece needs a row
                yield (
                    FOUND,
                    piece,
                    pickle.dumps((*(a.astype(np.int32) for a in narrow), kept[part])),
                )

    def summarise(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = list(results.rows_of(batches))
        for piece in {row["destination"] for row in rows}:
            samples = self.samples[piece * self.lanes_per_piece :][: self.lanes_per_piece]
            found = (pickle.loads(row["content"]) for row in rows if row["destination"] == piece)
            lanes, counts, kept_lanes, kept = map(np.concatenate, zip(*found, strict=True))
            sizes = np.bincount(lanes, counts, len(samples)).astype(np.int64)
            kept_sizes = np.bincount(kept_lanes, minlength=len(samples))
            whole = Trace(sizes, Ragged.of_sizes(kept_sizes, kept[np.argsort(kept_lanes)]))
            yield results.result_row(
                piece, results.attempt(self.job.task.summarise, samples, whole)
            )


@dataclass
class _Waiting:
    """Items by their shard."""

    bounds: Array
    items: dict[int, Array] = field(default_factory=dict)

    def add(self, ascending: Array) -> None:
        cuts = ascending.searchsorted(self.bounds << LANE_BITS)
        for shard in np.flatnonzero(np.diff(cuts)).tolist():
            own = ascending[cuts[shard] : cuts[shard + 1]]
            self.items[shard] = np.append(self.items.get(shard, NOBODY), own)


def _items(inbox: list[dict[str, Any]], kind: int) -> Array:
    return np.frombuffer(b"".join(r["content"] for r in inbox if r.get("kind") == kind), np.int64)


def _merged(runs: Array) -> Array:
    """A few ascending runs as one. NumPy's stable sort finds and merges them in linear time."""
    return np.sort(runs, kind="stable")


def _row(kind: int, destination: int, content: bytes) -> pa.RecordBatch:
    columns = [pa.array([kind], pa.int32()), pa.array([destination]), pa.array([content])]
    return pa.RecordBatch.from_arrays(columns, ["kind", "destination", "content"])
