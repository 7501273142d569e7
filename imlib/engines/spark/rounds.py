"""What an executor does in one round of a partitioned walk, and with the findings afterwards.

A row goes to a shard or to a piece of the samples. What a shard has seen travels with it for as
long as that sample is still moving.
"""

import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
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
class Status:
    moving: Array  # a bit for each lane that this task sent on
    visits: int
    frontier: int  # the items that it sent on
    seen: int  # the items that it passes to its next round
    nbytes: int
    shards_mapped: int  # at once


@dataclass(frozen=True)
class Round:
    """`samples` are the wave's so far, and the lanes from `admitted` on start now.

    With an `allowance` of visits, one task takes all shards in turn, until it has used that up.
    """

    job: Job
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

    def _advance(self, inbox: list[dict[str, Any]]) -> tuple[list[_Message], Status]:
        task, shards = self.job.task, self.job.shards
        own = range(len(shards.bounds) - 1) if self.allowance else [inbox[0]["destination"]]
        walk = ShardWalk(task.walk, self.samples, shards.manifest.facts.nodes)
        seen = _items(inbox, SEEN)
        seen = walk.admit(seen[np.unpackbits(self.moving)[seen % LANES] == 1])
        arriving = np.concatenate([_items(inbox, ARRIVING), self._starts(own[0], own[-1])])
        waiting = _Waiting(shards.bounds)
        waiting.add(np.sort(walk.admit(arriving)))
        steps: list[Step] = []
        visits, most_mapped = 0, 0
        mapped: WeakValueDictionary[int, Array] = WeakValueDictionary()
        while (shard := waiting.fullest(own)) is not None and visits <= self.allowance:
            arcs = shards.scaled(task.direction, shard, task.walk.influence.strength)
            mapped[shard] = arcs.slots
            most_mapped = max(most_mapped, len(mapped))
            steps.append(walk.advance(arcs, waiting.take(shard)))
            del arcs  # a task maps one shard at a time
            waiting.add(steps[-1].leaving)
            visits += len(steps[-1].reached)
        reached = np.concatenate([NOBODY, *(step.reached for step in steps)])
        leaving = {shard: waiting.take(shard) for shard in [*waiting.items]}
        moving = np.zeros(len(self.samples), bool)
        for items in leaving.values():
            moving[items % LANES] = True
        seen = np.concatenate([seen, reached])
        if self.allowance:
            waiting.add(np.sort(seen := seen[moving[seen % LANES]]))
        # Every shard gets a row, or its task would not know which shard it is.
        kept = {shard: waiting.take(shard) if self.allowance else seen for shard in own}
        outbox = [
            *((SEEN, shard, items.tobytes()) for shard, items in kept.items()),
            *((ARRIVING, shard, items.tobytes()) for shard, items in leaving.items()),
            *self._found(reached, steps, is_first=own[0] == 0),
        ]
        frontier, nbytes = sum(map(len, leaving.values())), sum(len(m[2]) for m in outbox)
        return outbox, Status(np.packbits(moving), visits, frontier, len(seen), nbytes, most_mapped)

    def _starts(self, first_shard: int, last_shard: int) -> Array:
        if self.admitted == len(self.samples):
            return NOBODY
        starts = self.job.task.starts(self.samples[self.admitted :])
        first, stop = self.job.shards.bounds[[first_shard, last_shard + 1]]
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
            self.items[shard] = np.concatenate([self.take(shard), own])

    def take(self, shard: int) -> Array:
        return self.items.pop(shard, NOBODY)

    def fullest(self, shards: Iterable[int]) -> int | None:
        return max(self.items.keys() & shards, key=lambda s: len(self.items[s]), default=None)


def _items(inbox: list[dict[str, Any]], kind: int) -> Array:
    return np.frombuffer(b"".join(r["content"] for r in inbox if r.get("kind") == kind), np.int64)


def _row(kind: int, destination: int, content: bytes) -> pa.RecordBatch:
    columns = [pa.array([kind], pa.int32()), pa.array([destination]), pa.array([content])]
    return pa.RecordBatch.from_arrays(columns, ["kind", "destination", "content"])
