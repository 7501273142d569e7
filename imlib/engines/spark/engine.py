"""Chooses between the layouts, and sees to it that the executors can reach the graph."""

import functools
import weakref
from collections.abc import Callable
from typing import Any

import pyarrow as pa
from pyspark.sql import SparkSession

from imlib.engines.seam import Engine, P, R, Task
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.exchange import Post
from imlib.engines.spark.frames import Frames
from imlib.engines.spark.memory import executor_memory
from imlib.engines.spark.partitioned import Partitioned, Traffic
from imlib.engines.spark.piles import Dealer, StoredPiles
from imlib.engines.spark.prepare import prepare_store
from imlib.engines.spark.remote_graph import RemoteGraph, arc_frame
from imlib.engines.spark.replicated import map_replicated
from imlib.engines.spark.tables import read_table
from imlib.errors import InputError, check_whole
from imlib.graph import store
from imlib.graph.components import Components
from imlib.graph.mapped import StoredShards
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions, as_store, open_graph
from imlib.inputs.opened import Table
from imlib.inputs.piles import Piles
from imlib.inputs.sieve import Sifted
from imlib.messages import mention
from imlib.sampling.walk import WalkTask
from imlib.storage import catalog
from imlib.storage.locations import Location, PathLike, locate

LAYOUTS = ("replicated", "partitioned")

_SHARE_OF_MEMORY = 0.5  # that a replicated graph may take of an executor's host, container or grant
_FEWEST_PARTITIONS = 4  # where the partitioned layout is asked for on a small graph
_TASKS_PER_SLOT = 2  # Spark's tuning guide advises two or three
_BYTES_OF_A_PILE = 1 << 27  # of a file: what Spark gives one task by default
_ROWS_OF_A_PILE = 1 << 20  # of a catalog table: about as many bytes


class SparkEngine(Engine):
    """Samples on the executors of `session`, or of the active session, or of a new one.

    `layout` is "replicated" or "partitioned"; by default the executors' memory decides.
    `partitions` is the number of tasks that share a job's samples. `scratch` is a folder that the
    executors share with the driver, for graphs that have not been prepared.
    """

    needs_store = True

    def __init__(
        self,
        session: SparkSession | None = None,
        *,
        layout: str | None = None,
        partitions: int | None = None,
        scratch: PathLike | None = None,
    ) -> None:
        if layout not in (None, *LAYOUTS):
            raise InputError(f"layout must be 'replicated' or 'partitioned', not {layout!r}")
        self._layout = layout
        self._partitions = partitions
        if partitions is not None:
            check_whole("partitions", partitions, 1, 10**6)
        self._cluster = Cluster(session, None if scratch is None else locate(scratch))
        self._partitioned = Partitioned(self._cluster)
        self._copies: weakref.WeakKeyDictionary[Graph, StoredShards] = weakref.WeakKeyDictionary()

    def __repr__(self) -> str:
        given = {"layout": self._layout, "partitions": self._partitions}
        return f"SparkEngine({', '.join(f'{n}={v!r}' for n, v in given.items() if v)})"

    @property
    def traffic(self) -> Traffic:
        return self._partitioned.traffic

    @functools.cached_property
    def frames(self) -> Frames:
        return Frames(self._cluster.session)

    @functools.cached_property
    def _executor_memory(self) -> int:
        return executor_memory(self._cluster)

    def holds_whole(self, graph: Graph) -> bool:
        if self._layout is not None:
            return self._layout == "replicated"
        return store.mapped_bytes(graph.facts) <= _SHARE_OF_MEMORY * self._executor_memory

    def map(self, graph: Graph, task: Task[R], samples: range, piece: int = 1) -> R:
        shards = self._stored(graph)
        pieces = min(len(samples), self._partitions or _TASKS_PER_SLOT * self._cluster.slots)
        if self.holds_whole(graph):
            return map_replicated(self._cluster, shards, task, samples, pieces)
        if isinstance(task, WalkTask):
            if task.walk.model != "ic":
                raise InputError(
                    f"{mention('model', 'lt')} does not apply to a partitioned graph; use "
                    f"{mention('layout', 'replicated', of='SparkEngine')}"
                )
            return self._partitioned.map(shards, task, samples, pieces)
        return map_replicated(self._cluster, shards.never_whole(), task, samples, pieces)

    def open(self, source: Any, options: GraphOptions) -> Graph:
        if folder := as_store(source):
            return self.adopt(open_graph(folder, options))
        folder = self._cluster.scratch_folder()
        return self.prepare(source, options, folder, None)

    def adopt(self, graph: Graph) -> Graph:
        return self._remote(graph, graph.name)

    def prepare(
        self, source: Any, options: GraphOptions, folder: Location, shards: int | None
    ) -> Graph:
        if as_store(source):
            raise InputError(f"{locate(source)}: this is a store already; prepare its edge list")
        count = functools.partial(self._shard_count, shards)
        name = prepare_store(self._cluster, source, options, folder, count)
        return self._remote(open_graph(folder, GraphOptions()), name)

    def read(self, table: Table, digest: Callable[[Sifted], P]) -> list[P]:
        if table.is_in_memory:
            return super().read(table, digest)
        with self._cluster.stage(f"Reading {table.argument}"):
            return read_table(self._cluster, table, digest)

    def piled(
        self, table: Table, digest: Callable[[Sifted], tuple[P, pa.Table]], key: str
    ) -> tuple[list[P], Piles | None]:
        if table.is_in_memory:
            return super().piled(table, digest, key)
        count = table.size // _BYTES_OF_A_PILE
        if table.frame is not None:
            with catalog.explained(table.name, "read"):
                count = table.frame.count() // _ROWS_OF_A_PILE
        dealer = Dealer(self._cluster.scratch_folder(), max(self._cluster.slots, count))
        dealer.folder.make_folder()

        def deal(sifted: Sifted) -> tuple[P, Post]:
            own, rows = digest(sifted)
            return own, dealer.dealt(rows, key)

        found = self.read(table, deal)
        posts, label = [post for _, post in found], f"Summing {table.argument}"
        piles = StoredPiles(self._cluster, dealer, posts, label) if found else None
        return [own for own, _ in found], piles

    def components(self, graph: Graph) -> Components | None:
        if not self.frames.has_graphframes:
            return None
        with self._cluster.stage("Finding components"):
            arcs = arc_frame(self._cluster, self._stored(graph))
            return self.frames.components(arcs.sparkSession.range(graph.num_nodes), arcs)

    def close(self) -> None:
        """Delete scratch files, and stop the session unless it was borrowed."""
        self._copies.clear()
        self._cluster.close()

    def _remote(self, graph: Graph, name: str) -> Graph:
        return RemoteGraph(name, self._stored(graph), self._cluster)

    def _shard_count(self, asked: int | None, arcs: int) -> int:
        fewest = _FEWEST_PARTITIONS if self._layout == "partitioned" else 1
        return asked or max(fewest, store.default_shard_count(arcs))

    def _stored(self, graph: Graph) -> StoredShards:
        if isinstance(graph.shards, StoredShards):
            return graph.shards
        if graph not in self._copies:
            folder = self._cluster.scratch_folder()
            store.write_store(graph, folder, self._shard_count(None, graph.num_arcs))
            self._copies[graph] = StoredShards(folder, store.read_manifest(folder))
        return self._copies[graph]
