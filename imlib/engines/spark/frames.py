"""The components of a graph, by GraphFrames."""

from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from imlib.graph.components import Components


class Frames:
    def __init__(self, session: SparkSession) -> None:
        self._frame: Any = None
        try:
            from graphframes import GraphFrame

            loop = session.range(1).select(sql.col("id").alias("src"), sql.col("id").alias("dst"))
            # Under Spark Connect, much works without the jar. Triplets do not.
            GraphFrame(session.range(1), loop).triplets.schema  # noqa: B018
            self._frame = GraphFrame
        except Exception:  # each way of lacking it has its own type, in py4j, gRPC or Python
            pass

    @property
    def has_graphframes(self) -> bool:
        return self._frame is not None

    def components(self, vertices: DataFrame, arcs: DataFrame) -> Components:
        """Vertices have the column `id`, and arcs have `src` and `dst`."""
        labelled = self._frame(vertices, arcs).connectedComponents(use_local_checkpoints=True)
        try:
            sizes = labelled.groupBy("component").count()
            return Components(*sizes.agg(sql.count("*"), sql.max("count")).first())
        finally:
            labelled.unpersist()
