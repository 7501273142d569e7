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

from imlib.arrays import Array
from imlib.engines.seam import R
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.replicated import Job
from imlib.engines.spark.rounds import FOUND, SCHEMA, SEEN, STATUS, Round, RoundOutcome
from imlib.engines.spark.shipping import shipped
from imlib.graph.mapped import StoredShards
from imlib.sampling.shard_walk import LANES
from imlib.sampling.walk import WalkTask

_VISITS_PER_TASK = 1 << 23  # held at once, at about 100 bytes each
# A frontier up to this size is walked by one task alone, which reads just the rows that it needs
# from each shard in turn. One step of it takes about as long as the job that it saves.
_SMALL_FRONTIER = 1 << 20
# A wave has at least 64 samples, at most 2,048 for each whose size is known, and at most the
# expected visits that fill all tasks 8 times. Larger ones save shuffles, and risk an overflow.
_FIRST_WAVE, _GROWTH, _ROOMS_PER_WAVE = 64, 2048, 8
_ATTEMPTS = 3


@dataclass
class Traffic:
    """What partitioned sampling has cost so far."""

    rounds: int = 0
    rounds_alone: int = 0  # those of one task
    nbytes: int = 0  # shuffled, before Spark's compression
    most_shards_mapped: int = 0  # by one task at once

    def add(self, statuses: list[RoundOutcome], is_alone: bool) -> None:
        self.rounds += 1
        self.rounds_alone += is_alone
        self.nbytes += sum(status.nbytes for status in statuses)
        mapped = (status.shards_mapped for status in statuses)
        self.most_shards_mapped = max(self.most_shards_mapped, *mapped)


class _Overflow(Exception):
    """Some samples are far larger than those before them."""


@dataclass
class _Estimate:
    samples: int = 0
    visits_per_start: float = float("inf")


@dataclass(frozen=True)
class _Wave:
    job: Job
    groups: Array
    samples: range
    pieces: int
    starts: float  # of one sample
    visits: float  # of one sample, with a margin

    def round_after(self, before: Round | None, done: list[RoundOutcome]) -> Round:
        admitted, tasks = len(before.samples) if before else 0, len(self.groups) - 1
        moving = reduce(np.bitwise_or, [each.moving for each in done] or [np.zeros(0, np.uint8)])
        frontier, seen = sum(each.frontier for each in done), sum(each.seen for each in done)
        if frontier + seen > 3 * _VISITS_PER_TASK * tasks and len(self.samples) > 1:
            raise _Overflow
        held = max(frontier + seen, int(np.unpackbits(moving).sum()) * self.visits)
        joining = max(int((_VISITS_PER_TASK * tasks - held) / self.visits), 0 if frontier else 1)
        own = self.samples[: admitted + joining]
        is_small = frontier + (len(own) - admitted) * self.starts <= _SMALL_FRONTIER
        is_alone = is_small and seen <= _VISITS_PER_TASK and tasks > 1
        per_piece = -(-len(self.samples) // self.pieces)
        allowance = _VISITS_PER_TASK // 2 * is_alone
        return Round(self.job, self.groups, own, admitted, per_piece, moving, allowance)


class Partitioned:
    def __init__(self, cluster: Cluster) -> None:
        self.traffic = Traffic()
        self._cluster = cluster
        self._estimates: dict[tuple[str, str], _Estimate] = {}

    def map(self, shards: StoredShards, task: WalkTask[R], samples: range, pieces: int) -> R:
        """How the samples are cut into waves and rounds changes no result."""
        known = self._estimates.setdefault((shards.key, task.label), _Estimate())
        starts = len(task.starts(samples[:8]).values) / len(samples[:8]) + 1
        # A task costs the JVM as much as 100,000 visits cost Python, so none waits for a core.
        tasks = min(len(shards.manifest.shards), max(2, self._cluster.slots))
        groups = np.arange(tasks + 1) * len(shards.manifest.shards) // tasks
        room, worst = _VISITS_PER_TASK * tasks, shards.manifest.facts.nodes + starts
        parts, most = list[R](), LANES
        with shipped(self._cluster, task, shards.key) as parcel:
            while samples:
                visits = min(worst, starts * known.visits_per_start + starts)
                trusted = min(_GROWTH * known.samples, _ROOMS_PER_WAVE * room / visits)
                own = samples[: min(most, int(max(_FIRST_WAVE, room / worst, trusted)))]
                enough = int(len(own) * visits / _VISITS_PER_TASK) + 1
                count = min(len(own), max(enough, min(pieces, 2 * enough - 1)))
                wave = _Wave(Job(shards, parcel), groups, own, count, starts, visits)
                try:
                    found, visited = self._run_again_if_lost(wave, task.label)
                except _Overflow:
                    most, known.samples = len(own) // 16 + 1, 0
                    continue
                most = min(LANES, 2 * most)
                if 4 * len(own) >= known.samples:
                    known.samples = len(own)
                    known.visits_per_start = 1.25 * visited / len(own) / starts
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
        cluster, kind, destination = self._cluster, sql.col("kind"), sql.col("destination")
        frames: list[DataFrame] = []
        this, visited = wave.round_after(None, []), 0
        with cluster.checkpoints() as cut:
            while True:
                tasks = 1 if this.allowance else len(wave.groups) - 1
                with cluster.stage(f"{label}: round {len(frames) + 1}"):
                    if frames:
                        inbox = cluster.routed(frames[-1].where(kind <= SEEN), destination, tasks)
                    else:
                        inbox = cluster.numbers(tasks).toDF("destination")
                    frames.append(cut(inbox.mapInArrow(this.step, SCHEMA)))
                    reports = frames[-1].where(kind == STATUS).toDF("kind", "piece", "result")
                    done = results.collected(reports)
                self.traffic.add(done, bool(this.allowance))
                visited += sum(each.visits for each in done)
                if this.samples == wave.samples and not any(each.frontier for each in done):
                    break
                this = wave.round_after(this, done)
            with cluster.stage(f"{label}: summing up"):
                found = _union(frames).where(kind == FOUND).coalesce(cluster.slots)
                frame = cluster.routed(found, destination, wave.pieces)
                frame = frame.mapInArrow(this.summarise, results.SCHEMA)
                frame = results.merged_nearby(cluster, frame, wave.pieces, wave.job.merge)
                return results.collected(frame), visited


def _union(frames: list[DataFrame]) -> DataFrame:
    """As a balanced tree, since Spark Connect limits the depth of a plan."""
    half = len(frames) // 2
    return _union(frames[:half]).union(_union(frames[half:])) if half else frames[0]
