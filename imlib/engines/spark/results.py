"""Brings Python results, and messages about bad input, back from the executors."""

import functools
import gc
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any
from zipimport import zipimporter

import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from imlib.engines.spark.cluster import Cluster
from imlib.errors import InputError, RuleError

SCHEMA = "piece long, result binary"
MOST_COLLECTED = 16  # results; more would fill the driver's memory, and merging costs a shuffle


def attempt(work: Callable[..., Any], *arguments: Any) -> Any:
    """A refusal is returned, since no retry mends it. A storage error is left to Spark's."""
    try:
        return work(*arguments)
    except (InputError, RuleError) as refusal:
        return refusal
    finally:
        _ease_next_task()


def _ease_next_task() -> None:
    """Spares a reused worker the two chores that take most of a short task's time."""
    # Spark has every importer that was kept list its zip or jar again.
    for path, importer in [*sys.path_importer_cache.items()]:
        if isinstance(importer, zipimporter):
            del sys.path_importer_cache[path]
    _freeze_once(len(sys.modules))


@functools.cache
def _freeze_once(modules: int) -> None:
    """Spark collects garbage after each task, which would walk all that was ever imported."""
    gc.collect()
    gc.freeze()


def result_row(piece: int, result: Any) -> pa.RecordBatch:
    columns = [pa.array([piece], pa.int64()), pa.array([pickle.dumps(result)], pa.binary())]
    return pa.RecordBatch.from_arrays(columns, ["piece", "result"])


def rows_of(batches: Iterable[pa.RecordBatch]) -> Iterator[dict[str, Any]]:
    return (row for batch in batches for row in batch.to_pylist())


def each_number(cluster: Cluster, count: int, work: Callable[[int], Any]) -> DataFrame:
    """The results of `work` for each number below `count`, one task apiece."""

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in rows_of(batches):
            yield result_row(row["id"], attempt(work, row["id"]))

    return cluster.numbers(count).mapInArrow(run, SCHEMA)


def each(cluster: Cluster, label: str, count: int, work: Callable[[int], Any]) -> list[Any]:
    with cluster.stage(label):
        return collected(each_number(cluster, count, work))


def collected(frame: DataFrame) -> list[Any]:
    """The results in the order of their pieces. The first refusal is raised."""
    return _unpacked((row["piece"], row["result"]) for row in frame.collect())


def _unpacked(rows: Iterable[tuple[int, bytes]]) -> list[Any]:
    results = [pickle.loads(result) for _, result in sorted(rows, key=lambda row: row[0])]
    for result in results:
        if isinstance(result, InputError | RuleError):
            raise result
    return results


def merged_nearby(
    cluster: Cluster, frame: DataFrame, pieces: int, merge: Callable[[Sequence[Any]], Any]
) -> DataFrame:
    """Merge runs of consecutive pieces on the executors, so that few reach the driver."""
    if pieces <= MOST_COLLECTED:
        return frame

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        rows = [(row["piece"], row["result"]) for row in rows_of(batches)]
        if rows:
            yield result_row(min(rows)[0], attempt(lambda: merge(_unpacked(rows))))

    run_of = sql.floor(sql.col("piece") * MOST_COLLECTED / pieces)
    return cluster.routed(frame, run_of, MOST_COLLECTED).mapInArrow(run, SCHEMA)


def piece_of(samples: range, piece: int, pieces: int) -> range:
    return samples[len(samples) * piece // pieces : len(samples) * (piece + 1) // pieces]
