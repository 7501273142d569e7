"""Reads a large table on the executors, and brings back only what is made of each batch."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from pyspark.sql import DataFrame

from imlib.engines.seam import P, R, TableReader
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.engines.spark.sources import as_rows, by_role, catalog_table, in_splits
from imlib.graph.reading import needs_spark
from imlib.inputs.columns import titles
from imlib.inputs.formats import open_parts
from imlib.inputs.guess.roles import describe, header_roles


def read_table(cluster: Cluster, source: Any, reader: TableReader[P, R]) -> R:
    if isinstance(source, str) and needs_spark(source):
        return _read_frame(source, catalog_table(cluster, source), reader)
    if needs_spark(source):
        return _read_frame(reader.name, source, reader)
    name, parts = open_parts(source, reader.kind, reader.name)
    digest = reader.digest  # `join` stays on the driver

    def read(splits: list[Any]) -> R:
        def digests(number: int) -> list[P]:
            part, split = splits[number]
            return [digest(rows) for rows in part.batches(split)]

        found = results.collected(results.each_number(cluster, len(splits), digests))
        return reader.join(name, parts[0].notes, [each for own in found for each in own])

    return in_splits(cluster, parts, read)


def _read_frame(name: str, frame: DataFrame, reader: TableReader[P, R]) -> R:
    header, digest = frame.columns, reader.digest
    roles = header_roles(reader.kind, header, name)

    def digests(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for rows in as_rows(name, batches, titles(header, roles)):
            yield results.result_row(0, results.attempt(digest, rows))

    found = results.collected(by_role(frame, roles).mapInArrow(digests, results.SCHEMA))
    return reader.join(name, describe(reader.kind, header, roles), found)
