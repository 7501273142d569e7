"""Each task maps one shard. A batch of samples advances together, a shuffle at a time.

In a round, a shard expands the items that arrived to a fixpoint, and sends on those of other
shards. What it has seen travels with it for as long as that sample is still moving. When nothing
moves, the findings are regrouped by sample and summarised as in a walk over the whole graph.
"""

import logging
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from imlib.arrays import Array, Ragged
from imlib.engines.seam import R
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.replicated import Job
from imlib.engines.spark.shipping import shipped
from imlib.graph.mapped import StoredShards
from imlib.sampling.shard_walk import LANE_BITS, LANES, advance
from imlib.sampling.walk import Trace, WalkTask

_SCHEMA = "kind int, destination long, content binary"
_ARRIVING, _SEEN, _FOUND, _STATUS = range(4)
_VISITS_PER_SHARD = 1 << 21  # in one batch; a task needs about 150 bytes for each
_FEWEST_IN_A_BATCH = 16
_ATTEMPTS = 3


@dataclass
class Traffic:
    """What partitioned sampling has cost so far."""

    rounds: int = 0
    nbytes: int = 0  # shuffled, before Spark's compression
    most_shards_mapped: int = 0  # by one task


@dataclass(frozen=True)
class _Status:
    moving: Array  # a bit for each lane that this task sent on
    visits: int
    nbytes: int
    shards_mapped: int


class Partitioned:
    def __init__(self, cluster: Cluster) -> None:
        self.traffic = Traffic()
        self._cluster = cluster
        self._visits_per_start: dict[tuple[str, str], float] = {}

    def map(self, shards: StoredShards, task: WalkTask[R], samples: range, pieces: int) -> R:
        kind = (shards.key, task.label)
        starts = len(task.starts(samples[:8]).values) / len(samples[:8]) + 1
        room = _VISITS_PER_SHARD * len(shards.manifest.shards)
        parts: list[R] = []
        with shipped(self._cluster, task, shards.key) as parcel:
            while samples:
                # The size of a batch changes no result. Until one has run, expect the worst.
                worst = shards.manifest.facts.nodes
                visits = min(worst, starts * self._visits_per_start.get(kind, worst)) + starts
                batch = samples[: min(LANES, max(_FEWEST_IN_A_BATCH, int(room / visits)))]
                walk = _Batch(Job(shards, parcel), batch, min(pieces, len(batch)))
                found, visited = self._run_again_if_lost(walk, task.label)
                self._visits_per_start[kind] = 1.5 * visited / len(batch) / starts
                parts, samples = [task.merge([*parts, *found])], samples[len(batch) :]
        return parts[0]

    def _run_again_if_lost(self, batch: "_Batch", label: str) -> tuple[list[Any], int]:
        """A checkpoint is lost with its executor. A batch is a pure function, so run it again."""
        for attempt in count(1):
            try:
                return self._run(batch, label)
            except Exception as error:
                if attempt == _ATTEMPTS or "checkpoint block" not in str(error).lower():
                    raise
                logging.getLogger("imlib").info("An executor was lost; repeating its batch.")
        raise AssertionError

    def _run(self, batch: "_Batch", label: str) -> tuple[list[Any], int]:
        cluster, shards = self._cluster, len(batch.job.shards.manifest.shards)
        kind, destination = sql.col("kind"), sql.col("destination")
        rounds: list[DataFrame] = []
        inbox, visited = cluster.numbers(shards).select(sql.col("id").alias("destination")), 0
        with cluster.checkpoints() as cut:
            while batch.moving is None or batch.moving.any():
                with cluster.stage(f"{label}: round {len(rounds) + 1}"):
                    rounds.append(cut(inbox.mapInArrow(batch.step, _SCHEMA)))
                    reports = rounds[-1].where(kind == _STATUS)
                    statuses = results.collected(reports.toDF("kind", "piece", "result"))
                moving = reduce(np.bitwise_or, (status.moving for status in statuses))
                batch = replace(batch, moving=moving)
                visited += sum(status.visits for status in statuses)
                self._count(statuses)
                inbox = cluster.routed(rounds[-1].where(kind <= _SEEN), destination, shards)
            with cluster.stage(f"{label}: summing up"):
                found = _union([each.where(kind == _FOUND) for each in rounds])
                frame = cluster.routed(found, destination, batch.pieces)
                frame = frame.mapInArrow(batch.summarise, results.SCHEMA)
                frame = results.merged_nearby(cluster, frame, batch.pieces, batch.job.merge)
                return results.collected(frame), visited

    def _count(self, statuses: list[_Status]) -> None:
        self.traffic.rounds += 1
        self.traffic.nbytes += sum(status.nbytes for status in statuses)
        mapped = (status.shards_mapped for status in statuses)
        self.traffic.most_shards_mapped = max(self.traffic.most_shards_mapped, *mapped)


def _union(frames: list[DataFrame]) -> DataFrame:
    """As a balanced tree, since Spark Connect limits the depth of a plan."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]


def _row(kind: int, destination: int, content: bytes) -> pa.RecordBatch:
    columns = [
        pa.array([kind], pa.int32()),
        pa.array([destination], pa.int64()),
        pa.array([content]),
    ]
    return pa.RecordBatch.from_arrays(columns, ["kind", "destination", "content"])


@dataclass(frozen=True)
class _Batch:
    job: Job
    samples: range
    pieces: int
    moving: Array | None = None  # None before the first round

    def step(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        inboxes: dict[int, list[dict[str, Any]]] = {}
        for row in results.rows_of(batches):
            inboxes.setdefault(row["destination"], []).append(row)
        for shard, inbox in inboxes.items():
            outcome = results.attempt(self._advance, shard, inbox)
            if not isinstance(outcome, Exception):
                outbox, moving, visits = outcome
                yield from (_row(*message) for message in outbox)
                nbytes = sum(len(content) for _, _, content in outbox)
                outcome = _Status(moving, visits, nbytes, len(inboxes))
            yield _row(_STATUS, shard, pickle.dumps(outcome))

    def _advance(
        self, shard: int, inbox: list[dict[str, Any]]
    ) -> tuple[list[tuple[int, int, bytes]], Array, int]:
        task, shards = self.job.task, self.job.shards
        arriving, seen = self._opened(shard, inbox)
        arcs = shards.arcs(task.direction, shard)
        step = advance(arcs, task.walk, self.samples, seen, arriving)
        outbox = [(_SEEN, shard, np.concatenate([seen, step.reached]).tobytes())]
        cuts = np.searchsorted(step.leaving, shards.bounds[1:-1] << LANE_BITS)
        for other, items in enumerate(np.split(step.leaving, cuts)):
            outbox.append((_ARRIVING, other, items.tobytes()))
        sizes = np.bincount(step.reached % LANES, minlength=len(self.samples))
        order = np.argsort(step.kept_lanes)
        kept_lanes, kept = step.kept_lanes[order], step.kept[order]
        for piece in range(self.pieces):
            lanes = results.piece_of(range(len(self.samples)), piece, self.pieces)
            own = np.flatnonzero(sizes[lanes.start : lanes.stop])
            part = slice(*np.searchsorted(kept_lanes, [lanes.start, lanes.stop]))
            narrow = (own, sizes[lanes.start + own], kept_lanes[part] - lanes.start)
            found = (*(array.astype(np.int32) for array in narrow), kept[part])
            if len(own) or (self.moving is None and shard == 0):  # every piece must get a row
                outbox.append((_FOUND, piece, pickle.dumps(found)))
        moving = np.zeros(len(self.samples), bool)
        moving[step.leaving % LANES] = True
        return [message for message in outbox if message[2]], np.packbits(moving), len(step.reached)

    def _opened(self, shard: int, inbox: list[dict[str, Any]]) -> tuple[Array, Array]:
        """The items that arrive at a shard, and those seen there in samples that still move."""
        if self.moving is None:
            starts = self.job.task.starts(self.samples)
            first, stop = self.job.shards.bounds[shard : shard + 2]
            items = starts.values.astype(np.int64) << LANE_BITS | starts.owners()
            return items[(first <= starts.values) & (starts.values < stop)], items[:0]
        arriving, seen = (
            np.frombuffer(
                b"".join(row["content"] for row in inbox if row["kind"] == kind), np.int64
            )
            for kind in (_ARRIVING, _SEEN)
        )
        return arriving, seen[np.unpackbits(self.moving)[seen % LANES] == 1]

    def summarise(self, batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = list(results.rows_of(batches))
        for piece in {row["destination"] for row in rows}:
            samples = results.piece_of(self.samples, piece, self.pieces)
            found = (pickle.loads(row["content"]) for row in rows if row["destination"] == piece)
            lanes, counts, kept_lanes, kept = map(np.concatenate, zip(*found, strict=True))
            sizes = np.bincount(lanes, counts, len(samples)).astype(np.int64)
            kept_sizes = np.bincount(kept_lanes, minlength=len(samples))
            whole = Trace(sizes, Ragged.of_sizes(kept_sizes, kept[np.argsort(kept_lanes)]))
            yield results.result_row(
                piece, results.attempt(self.job.task.summarise, samples, whole)
            )
