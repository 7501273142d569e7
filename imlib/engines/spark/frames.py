"""Graph questions on DataFrames, answered by GraphFrames or, without its jar, by plain joins.

Vertices have the column `id`, and arcs have `src` and `dst`.
"""

import logging
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as sql

from imlib.graph.components import Components


class _PlainFrame:
    """The fallback: the part of a GraphFrame that `prepare` and `plan` use."""

    def __init__(self, vertices: DataFrame, arcs: DataFrame) -> None:
        self.inDegrees = arcs.groupBy(sql.col("dst").alias("id")).count().toDF("id", "inDegree")
        self.outDegrees = arcs.groupBy(sql.col("src").alias("id")).count().toDF("id", "outDegree")
        ends = (sql.struct(sql.col(end).alias("id")).alias(end) for end in ("src", "dst"))
        self.triplets = arcs.select(*ends)


class Frames:
    def __init__(self, session: SparkSession) -> None:
        self._frame: Any = _PlainFrame
        try:
            from graphframes import GraphFrame

            loop = session.range(1).select(sql.col("id").alias("src"), sql.col("id").alias("dst"))
            # Under Spark Connect, degrees work without the jar. Triplets do not.
            GraphFrame(session.range(1), loop).triplets.schema  # noqa: B018
            self._frame = GraphFrame
        except Exception:  # each way of lacking it has its own type, in py4j, gRPC or Python
            logging.getLogger("imlib").info(
                "GraphFrames or its jar is not loaded; plain joins give the same result."
            )

    @property
    def has_graphframes(self) -> bool:
        return self._frame is not _PlainFrame

    def degrees(self, vertices: DataFrame, arcs: DataFrame) -> DataFrame:
        """The columns id, inDegree and outDegree, for every vertex."""
        frame = self._frame(vertices, arcs)
        joined = vertices.join(frame.inDegrees, "id", "left").join(frame.outDegrees, "id", "left")
        counts = (
            sql.coalesce(c, sql.lit(0)).cast("long").alias(c) for c in ("inDegree", "outDegree")
        )
        return joined.select("id", *counts)

    def friendships(self, vertices: DataFrame, arcs: DataFrame) -> DataFrame:
        return self._frame(vertices, arcs).triplets.select("src.id", "dst.id").toDF("src", "dst")

    def components(self, vertices: DataFrame, arcs: DataFrame) -> Components | None:
        if not self.has_graphframes:
            return None
        labelled = self._frame(vertices, arcs).connectedComponents(use_local_checkpoints=True)
        try:
            sizes = labelled.groupBy("component").count()
            return Components(*sizes.agg(sql.count("*"), sql.max("count")).first())
        finally:
            labelled.unpersist()
