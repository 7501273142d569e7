"""A Spark session, and the few things that classic Spark and Spark Connect do differently."""

import functools
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sql

from imlib import progress
from imlib.errors import InputError
from imlib.storage.locations import Location, locate


class Cluster:
    def __init__(self, session: SparkSession | None, scratch: Location | None) -> None:
        self._given = session
        self._scratch = scratch
        self._own_session = False
        self._made: list[Location] = []
        self.artifacts: set[str] = set()
        self._keys: dict[int, list[int]] = {}
        weakref.finalize(self, _delete_folders, self._made)

    @functools.cached_property
    def session(self) -> SparkSession:
        if self._given is not None:
            return self._given
        try:
            return SparkSession.active()
        except PySparkException:
            self._own_session = True
            return _new_session()

    @property
    def is_connect(self) -> bool:
        return type(self.session).__module__.startswith("pyspark.sql.connect")

    @property
    def slots(self) -> int:
        """How many tasks can run at once."""
        return (
            self._connect_slots if self.is_connect else self.session.sparkContext.defaultParallelism
        )

    @functools.cached_property
    def _connect_slots(self) -> int:
        tasks = self.session.range(1 << 16).select(sql.spark_partition_id())
        return int(tasks.distinct().count())  # Spark Connect 3 returns NumPy's kind

    def numbers(self, count: int) -> DataFrame:
        """The column `id` from 0 to `count`, each in a task of its own."""
        return self.session.range(0, count, 1, count)

    def routed(self, frame: DataFrame, destination: Column, count: int) -> DataFrame:
        """Send every row to the task `destination`, so that no task gets two destinations."""
        if count not in self._keys:
            # Spark routes by hash, so find for each task a number that hashes to it.
            numbers = self.session.range(0, 64 * count, 1, 1)
            found = numbers.groupBy(sql.pmod(sql.hash("id"), sql.lit(count))).agg(sql.min("id"))
            self._keys[count] = [key for _, key in sorted(found.collect())]
        return frame.repartition(count, looked_up(self._keys[count], destination))

    @contextmanager
    def checkpoints(self) -> Iterator[Callable[[DataFrame], DataFrame]]:
        """A function that computes a frame and forgets how, so that a loop's plan does not grow."""
        if not self.is_connect or not self.session.version.startswith("3."):
            yield lambda frame: frame.localCheckpoint()
            return
        folder = self.scratch_folder()  # Spark Connect 3 has no checkpoints
        base = f"file://{folder.path}" if folder.is_local else folder.name.replace("s3:", "s3a:", 1)

        def through_files(frame: DataFrame) -> DataFrame:
            path = f"{base}/{os.urandom(6).hex()}"
            frame.write.parquet(path)
            return self.session.read.schema(frame.schema).parquet(path)

        try:
            yield through_files
        finally:
            folder.delete_folder()

    @contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Name the jobs that run inside, in the Spark UI and in the terminal."""
        name = f"imlib: {label}"
        with progress.step(label):
            if self.is_connect:
                tag = name.replace(",", "")
                self.session.addTag(tag)
                try:
                    yield
                finally:
                    self.session.removeTag(tag)
            else:
                context = self.session.sparkContext
                before = context.getLocalProperty("spark.job.description")
                context.setJobDescription(name)
                try:
                    yield
                finally:
                    context.setJobDescription(before)  # type: ignore[arg-type]

    def scratch_folder(self) -> Location:
        """A new folder that the driver and the executors all reach. It goes with `close`."""
        if self._scratch is not None:
            folder = self._scratch / f"imlib-{os.urandom(6).hex()}"
        elif self._is_on_this_host():
            folder = locate(tempfile.mkdtemp(prefix="imlib-"))
        else:
            raise InputError(
                "the executors need the graph on storage that they share: "
                "prepare a store there first, or name a folder there with --scratch"
            )
        self._made.append(folder)
        return folder

    def _is_on_this_host(self) -> bool:
        master = self.session.conf.get("spark.master", "") or ""
        host = master.removeprefix("spark://").rpartition(":")[0]
        return master.startswith("local") or host in ("127.0.0.1", "localhost")

    def close(self) -> None:
        """Delete the scratch folders, and stop the session if it was started here."""
        _delete_folders(self._made)
        if self._own_session and "session" in self.__dict__:
            self.__dict__.pop("session").stop()


def looked_up(values: Iterable[int], location: Column) -> Column:
    return sql.get(
        sql.array(*(sql.lit(value).cast("long") for value in values)), location.cast("int")
    )


def _delete_folders(folders: list[Location]) -> None:
    while folders:
        folders.pop().delete_folder()


def _new_session() -> SparkSession:
    submitted = "PYSPARK_GATEWAY_PORT" in os.environ or "SPARK_REMOTE" in os.environ
    if not submitted:
        if not (os.environ.get("JAVA_HOME") or shutil.which("java")):
            raise InputError("Spark needs Java 17 or later; install it, or use --engine embedded")
        os.environ.setdefault("PYSPARK_PYTHON", sys.executable)  # the one that has imlib
    return SparkSession.builder.getOrCreate()
