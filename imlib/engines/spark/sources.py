"""Reads an edge list on the executors, by the very rules of `imlib.inputs`."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.errors import AnalysisException, ParseException
from pyspark.sql import DataFrame
from pyspark.sql import functions as sql

from imlib.engines.seam import R
from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster
from imlib.errors import InputError
from imlib.graph.probabilities import Rule
from imlib.graph.reading import TABLE_PREFIX, GraphOptions, is_graphframe, needs_spark
from imlib.graph.sense import Reading
from imlib.inputs.columns import titles
from imlib.inputs.edges import EdgeList, Edges
from imlib.inputs.formats import Part
from imlib.inputs.glance import ROWS, Glance, as_cells
from imlib.inputs.guess.names import names_a_referrer
from imlib.inputs.guess.roles import describe, header_roles
from imlib.inputs.rows import Rows

# A row is an arc, a lone vertex (no dst), or a task's report (no src).
_SCHEMA = "src string, dst string, p double, mutual boolean, piece long, result binary"
_ARROW_SCHEMA = pa.schema(
    {
        "src": pa.string(),
        "dst": pa.string(),
        "p": pa.float64(),
        "mutual": pa.bool_(),
        "piece": pa.int64(),
        "result": pa.binary(),
    }
)
_SPLIT_BYTES = (1 << 22, 1 << 27)


@dataclass(frozen=True)
class Source:
    """An edge list that was read without fault. `rows` is cached until it is unpersisted."""

    reading: Reading
    rows: DataFrame
    undirected: bool
    rule: Rule
    tally: Counter[str]
    files: EdgeList | None = None

    @property
    def name(self) -> str:
        return self.reading.name


def read_source(cluster: Cluster, given: Any, options: GraphOptions) -> Source:
    if isinstance(given, str) and given.startswith(TABLE_PREFIX):
        return _read_frame(given, catalog_table(cluster, given), None, options)
    if is_graphframe(given):
        return _read_frame("the GraphFrame", given.edges, given.vertices, options)
    if needs_spark(given):
        return _read_frame("the DataFrame", given, None, options)
    return _read_files(cluster, EdgeList.open(given, options.kind), options)


def catalog_table(cluster: Cluster, name: str) -> DataFrame:
    try:
        table = cluster.session.table(name.removeprefix(TABLE_PREFIX))
        table.schema  # noqa: B018 (Spark Connect looks a table up only now)
    except (AnalysisException, ParseException) as error:
        cause = str(error).strip().partition("\n")[0].partition(". ")[0]
        raise InputError(f"{name}: cannot be read: {cause}") from None
    return table


def _batch(count: int, **columns: Any) -> pa.RecordBatch:
    arrays = [columns.get(field.name) for field in _ARROW_SCHEMA]
    return pa.RecordBatch.from_arrays(
        [
            pa.nulls(count, field.type) if array is None else pa.array(array, field.type)
            for field, array in zip(_ARROW_SCHEMA, arrays, strict=True)
        ],
        schema=_ARROW_SCHEMA,
    )


def _checked(piece: int, batches: Iterator[Rows], missing: str | None) -> Iterator[pa.RecordBatch]:
    """The arcs of these rows, and then a report: the tally of odd lines, or the first fault."""
    report: Any = Counter()
    try:
        for rows in batches:
            if "user" in rows.columns:
                yield _batch(len(rows), src=rows.ids("user"))
            else:
                edges = Edges.of(rows, missing)
                report += edges.tally
                yield from (_batch(len(users), src=users) for users in edges.lone)
                ends = {"src": edges.sources, "dst": edges.targets}
                yield _batch(len(edges.sources), **ends, p=edges.given, mutual=edges.mutual)
    except InputError as refusal:
        report = refusal
    yield _batch(1, piece=[piece], result=[pickle.dumps(report)])


def _tally(rows: DataFrame) -> Counter[str]:
    rows.persist()
    try:
        reports = results.collected(rows.where(sql.col("src").isNull()).select("piece", "result"))
    except BaseException:
        rows.unpersist()
        raise
    return sum(reports, Counter())


def by_role(frame: DataFrame, roles: Mapping[str, int]) -> DataFrame:
    """By position, since a user's column name may hold dots and backticks."""
    placed = frame.toDF(*(f"c{column}" for column in range(len(frame.columns))))
    return placed.select(*(sql.col(f"c{column}").alias(role) for role, column in roles.items()))


def as_rows(name: str, batches: Iterable[pa.RecordBatch], named: dict[str, str]) -> Iterator[Rows]:
    for batch in batches:
        columns = dict(zip(batch.schema.names, batch.columns, strict=True))
        yield Rows(name, columns, None, titles=named)


def in_splits(cluster: Cluster, parts: Sequence[Part], read: Callable[[list[Any]], R]) -> R:
    """`read` gets pairs of a part and one of its splits."""
    size = int(np.clip(sum(part.size for part in parts) // cluster.slots + 1, *_SPLIT_BYTES))
    splits = [(part, split) for part in parts for split in part.splits(size)]
    try:
        return read(splits)
    except InputError:
        if len(splits) == len(parts):
            raise
        # A split knows no line numbers, and may have begun inside a quoted cell.
        return read([(part, None) for part in parts])


def _read_frame(
    name: str, arcs: DataFrame, vertices: DataFrame | None, options: GraphOptions
) -> Source:
    header, missing = arcs.columns, options.missing
    options.declared.refuse_layout(name, "a Spark table")
    # Two plain columns leave nothing to settle, and a sample would compute them once more.
    is_open = len(header) > 2 or any(map(names_a_referrer, header))
    sample = as_cells(zip(*arcs.limit(ROWS).collect(), strict=True)) if is_open else []
    roles = header_roles(options.kind, header, name, sample)
    rule = options.rule_for(name, "probability" in roles)

    def check(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        return _checked(0, as_rows(name, batches, titles(header, roles)), missing)

    rows = by_role(arcs, roles).mapInArrow(check, _SCHEMA)
    if vertices is not None:
        rows = rows.union(vertices.select(sql.col("id").alias("user")).mapInArrow(check, _SCHEMA))
    glance = Glance(tuple(header), roles, sample, f"{name}, row 1")
    reading = Reading(name, options.declared, [glance], describe(options.kind, header, roles))
    return Source(reading, rows, options.undirected, rule, _tally(rows))


def _read_files(cluster: Cluster, files: EdgeList, options: GraphOptions) -> Source:
    rule = options.rule_for(files.name, files.has_probabilities)
    rows, tally = in_splits(cluster, files.parts, partial(_read_splits, cluster, options.missing))
    undirected = options.undirected or files.is_symmetric
    return Source(Reading.of(files), rows, undirected, rule, tally, files)


def _read_splits(
    cluster: Cluster, missing: str | None, splits: list[Any]
) -> tuple[DataFrame, Counter[str]]:
    def read(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for row in results.rows_of(batches):
            part, split = splits[row["id"]]
            yield from _checked(row["id"], part.batches(split), missing)

    rows = cluster.numbers(len(splits)).mapInArrow(read, _SCHEMA)
    return rows, _tally(rows)
