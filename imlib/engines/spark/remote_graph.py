"""A stored graph whose arcs only the executors read."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from imlib.arrays import Array, Ragged
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.frames import Frames
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph

_NODES_PER_BATCH = 1 << 14


def arc_frame(cluster: Cluster, shards: StoredShards, sources: Array | None = None) -> DataFrame:
    """The arcs out of `sources`, or all arcs, as node numbers `src` and `dst`."""

    def nodes_in(shard: int) -> Array:
        first, stop = shards.bounds[shard : shard + 2]
        if sources is None:
            return np.arange(first, stop)
        return sources[(first <= sources) & (sources < stop)]

    def verify(shard: int) -> None:
        if len(nodes_in(shard)):
            shards.arcs("forward", shard)

    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in results.rows_of(batches):
            own = nodes_in(row["id"])
            for start in range(0, len(own), _NODES_PER_BATCH):
                nodes = own[start : start + _NODES_PER_BATCH]
                friends = shards.arcs("forward", row["id"]).neighbours(nodes)
                ends = [nodes[friends.owners()].astype(np.int64), friends.values.astype(np.int64)]
                yield pa.RecordBatch.from_arrays(ends, ["src", "dst"])

    count = len(shards.manifest.shards)
    results.collected(results.each_number(cluster, count, verify))  # so that damage is one message
    return cluster.numbers(count).mapInArrow(read, "src long, dst long")


class RemoteGraph(Graph):
    shards: StoredShards

    def __init__(self, name: str, shards: StoredShards, cluster: Cluster, frames: Frames) -> None:
        super().__init__(name, shards.manifest.facts, shards)
        self._cluster, self._frames = cluster, frames

    def friends_of(self, nodes: Array) -> Ragged:
        cluster = self._cluster
        with cluster.stage("Finding the friends of the accessible users"):
            arcs = arc_frame(cluster, self.shards, nodes)
            pairs = self._frames.friendships(cluster.session.range(self.num_nodes), arcs)
            found: dict[int, list[int]] = dict(
                pairs.groupBy("src").agg(sql.sort_array(sql.collect_list("dst"))).collect()
            )
        lists = [found.get(node, []) for node in nodes.tolist()]
        friends = np.array([friend for each in lists for friend in each], np.int64)
        return Ragged.of_sizes([len(each) for each in lists], friends)

    def out_degrees(self, nodes: Array) -> Array:
        """Stored with the shards, from the degrees that GraphFrames gave `prepare`."""
        stored = Graph(self.name, self.facts, self.shards)

        def own_degrees(shard: int) -> tuple[Array, Array]:
            first, stop = stored.shards.bounds[shard : shard + 2]
            positions = np.flatnonzero((first <= nodes) & (nodes < stop))
            return positions, stored.out_degrees(nodes[positions])

        degrees = np.zeros(len(nodes), np.int64)
        with self._cluster.stage("Looking up degrees"):
            frame = results.each_number(
                self._cluster, len(self.shards.manifest.shards), own_degrees
            )
            for positions, found in results.collected(frame):
                degrees[positions] = found
        return degrees
