"""A stored graph whose arcs only the executors read."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from imlib.arrays import NOBODY, Array, Ragged
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph

_NODES_PER_BATCH = 1 << 14


def arc_frame(cluster: Cluster, shards: StoredShards) -> DataFrame:
    """All arcs, as node numbers `src` and `dst`."""

    def verify(shard: int) -> None:
        shards.arcs("forward", shard)

    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in results.rows_of(batches):
            arcs = shards.arcs("forward", row["id"])
            own = arcs.first + np.arange(arcs.count)
            for start in range(0, len(own), _NODES_PER_BATCH):
                nodes = own[start : start + _NODES_PER_BATCH]
                friends = arcs.neighbours(nodes)
                ends = [nodes[friends.owners()], friends.values.astype(np.int64)]
                yield pa.RecordBatch.from_arrays(ends, ["src", "dst"])

    count = len(shards.manifest.shards)
    results.collected(results.each_number(cluster, count, verify))  # so that damage is one message
    return cluster.numbers(count).mapInArrow(read, "src long, dst long")


class RemoteGraph(Graph):
    shards: StoredShards

    def __init__(self, name: str, shards: StoredShards, cluster: Cluster) -> None:
        super().__init__(name, shards.manifest.facts, shards)
        self._cluster = cluster

    def friends_of(self, nodes: Array) -> Ragged:
        found = self._asked("Finding the friends of the accessible users", Graph.friends_of, nodes)
        return Ragged.join([Ragged.of_sizes([], NOBODY), *(friends for _, friends in found)])

    def out_degrees(self, nodes: Array) -> Array:
        degrees = np.zeros(len(nodes), np.int64)
        for positions, found in self._asked("Looking up degrees", Graph.out_degrees, nodes):
            degrees[positions] = found
        return degrees

    def _asked(
        self, label: str, question: Callable[[Graph, Array], Any], nodes: Array
    ) -> Iterable[tuple[Array, Any]]:
        """For each shard that has some of the nodes, their positions and its answer."""
        stored = Graph(self.name, self.facts, self.shards)
        places = [positions for _, positions in self._by_shard(nodes)]

        def answer(task: int) -> Any:
            return question(stored, nodes[places[task]])

        found = results.each(self._cluster, label, len(places), answer) if places else []
        return zip(places, found, strict=True)
