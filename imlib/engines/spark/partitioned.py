"""No task maps more than one shard at a time. A wave of samples advances together, a job a round.

New samples join as earlier ones end, so that they share the rounds. A frontier that is small is
finished by one task. Then the findings are regrouped by sample, and summarised as in a walk over
the whole graph.
"""

import logging
from dataclasses import dataclass
from functools import reduce
from itertools import count
from typing import Any

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from imlib.engines.seam import R
from imlib.engines.spark import results, rounds
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.replicated import Job
from imlib.engines.spark.rounds import Status
from imlib.engines.spark.shipping import shipped
from imlib.graph.mapped import StoredShards
from imlib.sampling.shard_walk import LANES
from imlib.sampling.walk import WalkTask

_VISITS_PER_SHARD = 1 << 22  # held at once; a task needs about 100 bytes for each
_SMALL_FRONTIER = 1 << 16  # its rows are a few seconds of random reads, even from a disk
_FIRST_WAVE, _GROWTH, _ROOMS_PER_WAVE = 16, 256, 8
_ATTEMPTS = 3


@dataclass
class Traffic:
    """What partitioned sampling has cost so far."""

    rounds: int = 0
    rounds_alone: int = 0  # those of one task
    nbytes: int = 0  # shuffled, before Spark's compression
    most_shards_mapped: int = 0  # by one task at once

    def add(self, statuses: list[Status], is_alone: bool) -> None:
        self.rounds += 1
        self.rounds_alone += is_alone
        self.nbytes += sum(status.nbytes for status in statuses)
        mapped = (status.shards_mapped for status in statuses)
        self.most_shards_mapped = max(self.most_shards_mapped, *mapped)


@dataclass
class _Estimate:
    samples: int = 0
    visits_per_start: float = float("inf")


@dataclass(frozen=True)
class _Wave:
    job: Job
    samples: range
    pieces: int
    starts: float  # of one sample
    visits: float  # of one sample, with a margin
    room: int


class Partitioned:
    def __init__(self, cluster: Cluster) -> None:
        self.traffic = Traffic()
        self._cluster = cluster
        self._estimates: dict[tuple[str, str], _Estimate] = {}

    def map(self, shards: StoredShards, task: WalkTask[R], samples: range, pieces: int) -> R:
        """How the samples are cut into waves and rounds changes no result."""
        known = self._estimates.setdefault((shards.key, task.label), _Estimate())
        starts = len(task.starts(samples[:8]).values) / len(samples[:8]) + 1
        room = _VISITS_PER_SHARD * len(shards.manifest.shards)
        parts: list[R] = []
        with shipped(self._cluster, task, shards.key) as parcel:
            while samples:
                visits = min(shards.manifest.facts.nodes, starts * known.visits_per_start) + starts
                trusted = min(_GROWTH * known.samples, _ROOMS_PER_WAVE * room / visits)
                own = samples[: min(LANES, int(max(_FIRST_WAVE, room / visits / 8, trusted)))]
                enough = int(len(own) * visits / _VISITS_PER_SHARD) + 1
                sizes = (
                    min(len(own), max(enough, min(pieces, 4 * enough - 3))),
                    starts,
                    visits,
                    room,
                )
                found, visited = self._run_again_if_lost(
                    _Wave(Job(shards, parcel), own, *sizes), task.label
                )
                known.samples = max(known.samples, len(own))
                known.visits_per_start = 1.5 * visited / len(own) / starts
                parts, samples = [task.merge([*parts, *found])], samples[len(own) :]
        return parts[0]

    def _run_again_if_lost(self, wave: _Wave, label: str) -> tuple[list[Any], int]:
        """A checkpoint is lost with its executor. A wave is a pure function, so run it again."""
        for attempt in count(1):
            try:
                return self._run(wave, label)
            except Exception as error:
                if attempt == _ATTEMPTS or "checkpoint block" not in str(error).lower():
                    raise
                logging.getLogger("imlib").info("An executor was lost; repeating its samples.")
        raise AssertionError

    def _run(self, wave: _Wave, label: str) -> tuple[list[Any], int]:
        cluster, shards = self._cluster, len(wave.job.shards.manifest.shards)
        kind, destination = sql.col("kind"), sql.col("destination")
        per_piece = -(-len(wave.samples) // wave.pieces)
        frames: list[DataFrame] = []
        moving, admitted, visited, frontier, seen = np.zeros(0, np.uint8), 0, 0, 0, 0
        with cluster.checkpoints() as cut:
            while frontier or admitted < len(wave.samples):
                held = max(frontier + seen, int(np.unpackbits(moving).sum()) * wave.visits)
                joining = max(int((wave.room - held) / wave.visits), 0 if frontier else 1)
                own = wave.samples[: admitted + joining]
                is_small = frontier + (len(own) - admitted) * wave.starts <= _SMALL_FRONTIER
                tasks = 1 if is_small and seen <= _VISITS_PER_SHARD else shards
                allowance = _VISITS_PER_SHARD // 2 * (tasks < shards)
                this = rounds.Round(wave.job, own, admitted, per_piece, moving, allowance)
                if frames:
                    inbox = cluster.routed(
                        frames[-1].where(kind <= rounds.SEEN), destination, tasks
                    )
                else:
                    inbox = cluster.numbers(tasks).toDF("destination")
                with cluster.stage(f"{label}: round {len(frames) + 1}"):
                    frames.append(cut(inbox.mapInArrow(this.step, rounds.SCHEMA)))
                    reports = frames[-1].where(kind == rounds.STATUS)
                    statuses = results.collected(reports.toDF("kind", "piece", "result"))
                moving, admitted = reduce(np.bitwise_or, (s.moving for s in statuses)), len(own)
                frontier, seen = sum(s.frontier for s in statuses), sum(s.seen for s in statuses)
                visited += sum(status.visits for status in statuses)
                self.traffic.add(statuses, tasks < shards)
            with cluster.stage(f"{label}: summing up"):
                found = _union([each.where(kind == rounds.FOUND) for each in frames])
                frame = cluster.routed(
                    found.coalesce(max(shards, cluster.slots)), destination, wave.pieces
                )
                frame = frame.mapInArrow(this.summarise, results.SCHEMA)
                frame = results.merged_nearby(cluster, frame, wave.pieces, wave.job.merge)
                return results.collected(frame), visited


def _union(frames: list[DataFrame]) -> DataFrame:
    """As a balanced tree, since Spark Connect limits the depth of a plan."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]
