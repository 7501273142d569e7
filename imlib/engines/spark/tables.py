"""Reads a large table on the executors, and brings back only what each task makes of its rows."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame

from imlib.engines.seam import P
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.errors import InputError
from imlib.inputs.columns import titles
from imlib.inputs.formats import Part
from imlib.inputs.opened import SiftedPart, Table
from imlib.inputs.rows import Rows
from imlib.inputs.sieve import Sifted
from imlib.storage import catalog

# Spark's defaults for the cost of opening a file, and for a split.
_SPLIT_BYTES = (1 << 22, 1 << 27)
_ROWS_AT_A_TIME = 1 << 19  # Spark hands over 10,000, and a digest may write a file for each batch

Digest = Callable[[Iterable[Any]], list[P]]  # of a task's batches


def read_table(cluster: Cluster, table: Table, digest: Callable[[Sifted], P]) -> list[P]:
    if table.frame is None:
        return digest_files(cluster, table.parts, lambda batches: [*map(digest, batches)])
    sieve = table.sieve
    columns = {str(column): column for column in sieve.needed}
    return digest_frame(
        table.name, table.frame, columns, lambda batches: [digest(sieve.sift(b)) for b in batches]
    )


def digest_files(
    cluster: Cluster, parts: Sequence[Part | SiftedPart], digest: Digest[P]
) -> list[P]:
    """A task reads one split of a large file, or several small files."""
    sizes = [part.size for part in parts]
    size = int(np.clip(sum(sizes) // cluster.slots + 1, *_SPLIT_BYTES))

    def read(splits: Sequence[Sequence[Any]]) -> list[P]:
        tasks: dict[int, list[tuple[Part | SiftedPart, Any]]] = {}
        before = 0.0
        for part, nbytes, own in zip(parts, sizes, splits, strict=True):
            for split in own:
                share = nbytes / len(own)
                tasks.setdefault(int((before + share / 2) // size), []).append((part, split))
                before += share
        work = [*tasks.values()]

        def run(task: int) -> list[P]:
            return digest(rows for part, split in work[task] for rows in part.batches(split))

        found = results.collected(results.each_number(cluster, len(work), run))
        return [each for own in found for each in own]

    splits = [part.splits(size) for part in parts]
    try:
        return read(splits)
    except InputError:
        if all(len(own) == 1 for own in splits):
            raise
        # A split knows no line numbers, and may have begun inside a quoted cell.
        return read([[None]] * len(parts))


def digest_frame(name: str, frame: DataFrame, roles: dict[str, int], digest: Digest[P]) -> list[P]:
    named = titles(frame.columns, roles)

    def run(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        columns = (dict(zip(roles, own, strict=True)) for own in _larger(batches))
        rows = (Rows(name, own, None, titles=named) for own in columns)
        yield results.result_row(0, results.attempt(digest, rows))

    placed = catalog.by_position(frame)
    picked = [f"c{column} AS r{number}" for number, column in enumerate(roles.values())]
    with catalog.explained(name, "read"):
        found = results.collected(placed.selectExpr(*picked).mapInArrow(run, results.SCHEMA))
    return [each for own in found for each in own]


def _larger(batches: Iterable[pa.RecordBatch]) -> Iterator[list[pa.Array]]:
    """The columns of several batches at a time."""
    waiting: list[pa.RecordBatch] = []
    for batch in chain(batches, [None]):
        waiting += [] if batch is None else [batch]
        rows, nbytes = sum(map(len, waiting)), sum(each.nbytes for each in waiting)
        if waiting and (batch is None or rows >= _ROWS_AT_A_TIME or nbytes >= _SPLIT_BYTES[1]):
            yield [column.combine_chunks() for column in pa.Table.from_batches(waiting).columns]
            waiting = []
