"""Spark's tables: `table:NAME`, or a DataFrame. pyspark is loaded only once one is met."""

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from importlib.util import find_spec
from typing import Any

import pyarrow as pa

from imlib.errors import InputError, StorageError, lacking, quoted
from imlib.messages import mention
from imlib.storage.locations import TABLE_PREFIX

KEY = "imlib_key"

_NAME = re.compile(r"(\w+|`([^`]|``)+`)(\.(\w+|`([^`]|``)+`))*", re.ASCII)
_PASSING = re.compile(r"Connection (refused|reset)|timed out|Status Code: 5|SlowDown|UnknownHost")
_TO_MEND = re.compile(
    r"SQLSTATE: (22|42)|CAST_|CANNOT_READ_FILE_FOOTER|not a Parquet file|AccessDenied|FileNotFound"
)

_started: list[Any] = []


def is_spark_table(source: Any) -> bool:
    if isinstance(source, str):
        return source.startswith(TABLE_PREFIX)
    return type(source).__module__.startswith("pyspark.") and hasattr(type(source), "sparkSession")


def session() -> Any:
    """The active session, or else a new one, which is among the `started`."""
    if not find_spec("pyspark"):
        raise lacking("a Spark table needs pyspark")
    from pyspark.errors import PySparkException
    from pyspark.sql import SparkSession

    try:
        return SparkSession.active()
    except PySparkException:
        pass
    if not ("PYSPARK_GATEWAY_PORT" in os.environ or "SPARK_REMOTE" in os.environ):
        if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
            raise InputError(
                f"Spark needs Java 17 or later; install it, or use {mention('engine', 'embedded')}"
            )
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)  # the one that has imlib
    _started.append(SparkSession.builder.getOrCreate())
    return _started[-1]


def started() -> list[Any]:
    return [*_started]


def stop_sessions(sessions: list[Any]) -> None:
    for own in (each for each in sessions if each in _started):
        _started.remove(own)
        own.stop()


@contextmanager
def explained(name: str, verb: str) -> Iterator[None]:
    """Spark's errors about a table, as one message. A cause that is not known may well pass."""
    from pyspark.errors import AnalysisException, PySparkException, PythonException

    try:
        yield
    except Exception as error:
        # Spark Connect's own client comes without py4j, whose errors have this attribute.
        if not (isinstance(error, PySparkException) or hasattr(error, "java_exception")):
            raise
        text = str(getattr(error, "java_exception", error)).strip()
        whole = str(error)  # with every cause
        if re.search(r'File "[^"]*/imlib/', whole):  # imlib's own task failed, not the table
            raise
        is_query = isinstance(error, AnalysisException | PythonException) or _TO_MEND.search(whole)
        kind = InputError if is_query and not _PASSING.search(whole) else StorageError
        cause = text.rpartition("\n")[2] if isinstance(error, PythonException) else text
        cause = re.sub(r"(?s)^.*most recent failure: .*?\): ", "", cause)
        cause = cause.partition("\n")[0].partition(". ")[0]
        raise kind(f"{name}: cannot be {verb}: {cause}") from None


def frame_of(source: Any, spark: Any = None) -> Any:
    if not isinstance(source, str):
        return source
    spark = spark or session()
    with explained(source, "read"):
        frame = spark.table(source.removeprefix(TABLE_PREFIX))
        frame.schema  # noqa: B018 (Spark Connect looks a table up only now)
    return frame


def by_position(frame: Any) -> Any:
    """With the columns named c0, c1 and so on, since a user's names may hold dots and backticks."""
    return frame.toDF(*(f"c{column}" for column in range(len(frame.columns))))


def collected(frame: Any, name: str) -> pa.Table:
    """A list is small enough for the driver."""
    with explained(name, "read"):
        if hasattr(type(frame), "toArrow"):
            return frame.toArrow()
        rows = frame.collect()  # through pandas, ids beside a null would be rounded
    columns = [pa.array([row[i] for row in rows]) for i in range(len(frame.columns))]
    return pa.table(columns, frame.columns)


def checked_name(table: Any) -> str:
    """With or without its prefix. It will stand in a statement."""
    name = table.removeprefix(TABLE_PREFIX) if isinstance(table, str) else ""
    if not _NAME.fullmatch(name):
        raise InputError(f"{quoted(table)} is no table's name; write it like table:growth.offers")
    return name


def replace_rows(table: str, owner: str, rows: pa.Table) -> None:
    """Put `rows` in place of those that `owner` wrote before. A new table is made if need be."""
    name, spark = checked_name(table), session()
    import pyspark
    from pyspark.errors import AnalysisException
    from pyspark.sql import functions as sql
    from pyspark.sql.pandas.types import from_arrow_schema

    key = hashlib.sha256(owner.encode(errors="surrogatepass")).hexdigest()[:16]
    names = [column.casefold() for column in (*rows.column_names, KEY)]
    if len(set(names)) < len(names):
        raise InputError(f"{TABLE_PREFIX}{name}: two of the columns would have the same name")
    with explained(TABLE_PREFIX + name, "written"):
        records = rows
        if int(pyspark.__version__.partition(".")[0]) < 4 or not len(rows):  # it takes no Arrow
            records = [*zip(*(column.to_pylist() for column in rows.columns), strict=True)]
        frame = spark.createDataFrame(records, from_arrow_schema(rows.schema))
        frame = frame.repartition(1)  # one file. Coalescing would put all rows in a task's message
        keyed = frame.withColumn(KEY, sql.lit(key))
        if not spark.catalog.tableExists(name):
            keyed.limit(0).write.partitionBy(KEY).saveAsTable(name, mode="ignore")
        found = spark.table(name).columns
        if sorted(map(str.casefold, found)) != sorted(names):
            raise InputError(
                f"{TABLE_PREFIX}{name}: it has the columns {', '.join(found)}, but these rows have "
                f"{', '.join(keyed.columns)}; choose another table"
            )
        if _is_iceberg(spark, name):
            # Its overwrite fails where a file holds rows of several keys, as after a compaction.
            with _as_view(spark, keyed) as view:
                spark.sql(
                    f"MERGE INTO {name} old USING {view} new ON false "
                    "WHEN NOT MATCHED THEN INSERT * "
                    f"WHEN NOT MATCHED BY SOURCE AND old.{KEY} = '{key}' THEN DELETE"
                )
            return
        try:
            keyed.writeTo(name).overwrite(sql.col(KEY) == key)
        except AnalysisException as error:
            if "v1 table" not in str(error).lower():
                raise
            # Plain Parquet and Hive tables replace only a partition, and take columns by position.
            order = [names.index(c.casefold()) for c in found if c.casefold() != KEY]
            with _as_view(spark, frame.select(*(frame[column] for column in order))) as view:
                spark.sql(f"INSERT OVERWRITE {name} PARTITION ({KEY}='{key}') TABLE {view}")


def _is_iceberg(spark: Any, name: str) -> bool:
    described = spark.sql(f"DESCRIBE TABLE EXTENDED {name}").collect()
    return any(row[0] == "Provider" and row[1].lower() == "iceberg" for row in described)


@contextmanager
def _as_view(spark: Any, frame: Any) -> Iterator[str]:
    frame.createTempView(view := f"imlib_{os.urandom(8).hex()}")
    try:
        yield view
    finally:
        spark.catalog.dropTempView(view)


def rows_from(frame: Any, name: str, day: date, time: int, key: int | None) -> Any:
    """At least the rows from that day on, and all that share a key with one. Spark skips the rest.

    `time` and `key` are columns. None if the times are text, which only imlib can read.
    """
    from pyspark.sql import functions as sql

    if not frame.dtypes[time][1].startswith(("date", "timestamp")):
        return None
    placed = by_position(frame)
    is_late = ~(placed[time] < day) | placed[time].isNull()
    if key is not None:
        with explained(name, "read"):
            ends = sql.min(placed[key]), sql.max(placed[key])
            lowest, highest = placed.where(placed[time] >= day).agg(*ends).first()
        has_no_key = placed[key].isNull() | (sql.trim(placed[key].cast("string")) == "")
        is_late = placed[key].between(lowest, highest) | (is_late & has_no_key)
    return placed.where(is_late).toDF(*frame.columns)
