"""Every host maps the whole graph once, and each task runs its range of samples on it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyspark import TaskContext

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import R, Task
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.shipping import Parcel, shipped
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph

_mapped: dict[str, Graph] = {}  # in a Python worker, from task to task


@dataclass(frozen=True)
class Job:
    """A task and its stored graph, as an executor gets them."""

    shards: StoredShards
    parcel: Parcel

    @property
    def graph(self) -> Graph:
        key = self.shards.key
        if key not in _mapped:
            _mapped.clear()
            _mapped[key] = Graph(str(self.shards.folder), self.shards.manifest.facts, self.shards)
        return _mapped[key]

    @property
    def task(self) -> Any:
        return self.parcel.open(self.graph)

    def merge(self, parts: Sequence[Any]) -> Any:
        return self.task.merge(parts)

    def run(self, samples: range) -> Any:
        context = TaskContext.get()
        threads = int(context.cpus()) if context else 1
        return EmbeddedEngine(max(1, threads)).map(self.graph, self.task, samples)


def map_replicated(
    cluster: Cluster, shards: StoredShards, task: Task[R], samples: range, pieces: int
) -> R:
    with shipped(cluster, task, shards.key) as parcel, cluster.stage(task.label):
        job = Job(shards, parcel)
        frame = results.each_number(
            cluster, pieces, lambda piece: job.run(results.piece_of(samples, piece, pieces))
        )
        return task.merge(
            results.collected(results.merged_nearby(cluster, frame, pieces, job.merge))
        )
