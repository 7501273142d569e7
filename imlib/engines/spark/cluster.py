"""A Spark session, and the few things that classic Spark and Spark Connect do differently."""

import functools
import os
import re
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import pyarrow as pa
from pyspark.errors import PySparkException
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as sql

from imlib import progress
from imlib.errors import InputError, StorageError
from imlib.messages import mention
from imlib.storage import catalog
from imlib.storage.locations import Location, locate

_FAILED_STORAGE = re.compile(rf"^{re.escape(StorageError.__module__)}\.StorageError: (.+)", re.M)


class Cluster:
    def __init__(self, session: SparkSession | None, scratch: Location | None) -> None:
        self._given = session
        self.scratch = scratch
        self._own_sessions: list[SparkSession] = []
        self._made: list[Location] = []
        self.artifacts: set[str] = set()
        self._keys: dict[int, list[int]] = {}
        weakref.finalize(self, _delete_folders, self._made)

    @functools.cached_property
    def session(self) -> SparkSession:
        if self._given is not None:
            return self._given
        before, session = catalog.started(), catalog.session()
        self._own_sessions = catalog.started()[len(before) :]
        return session

    @functools.cached_property
    def _plain_session(self) -> SparkSession:
        """For imlib's own frames. Adaptive execution would make a job of every shuffle."""
        if self.is_connect:
            return self.session
        session = self.session.newSession()
        session.conf.set("spark.sql.adaptive.enabled", "false")
        return session

    def setting(self, name: str) -> str | None:
        try:
            return self.session.conf.get(name, None)
        except PySparkException:  # a serverless platform hides most
            return None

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
        return self._plain_session.range(0, count, 1, count)

    def routed(self, frame: DataFrame, destination: Column, count: int) -> DataFrame:
        """Send every row to the task `destination`, so that no task gets two destinations."""
        if count == 1:
            return frame.repartition(1)
        if count not in self._keys:
            # Spark routes by hash, so find for each task a number that hashes to it.
            numbers = self.session.range(0, 64 * count, 1, 1)
            found = numbers.groupBy(sql.pmod(sql.hash("id"), sql.lit(count))).agg(sql.min("id"))
            self._keys[count] = [key for _, key in sorted(found.collect())]
        return frame.repartition(count, looked_up(self._keys[count], destination))

    @functools.cached_property
    def _has_checkpoints(self) -> bool:
        """Spark Connect 3 has none, and serverless platforms refuse them."""
        try:
            return not self.is_connect or self.numbers(1).localCheckpoint() is not None
        except PySparkException:
            return False

    @contextmanager
    def checkpoints(self) -> Iterator[Callable[[DataFrame], DataFrame]]:
        """A function after which a frame is computed once, so that a loop's plan does not grow."""
        if self._has_checkpoints:
            yield lambda frame: frame.localCheckpoint(eager=False)
            return
        folder = self.scratch_folder()
        base = f"file://{folder.path}" if folder.is_local else folder.name.replace("s3:", "s3a:", 1)

        def through_files(frame: DataFrame) -> DataFrame:
            path = f"{base}/{os.urandom(6).hex()}"
            frame.write.parquet(path)
            return self.session.read.schema(frame.schema).parquet(path)

        try:
            yield through_files
        finally:
            folder.discard_folder()

    @contextmanager
    def stage(self, label: str) -> Iterator[None]:
        """Name the jobs that run inside, in the Spark UI and in the terminal."""
        name = f"imlib: {label}"
        with progress.step(label), _storage_errors():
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
        if self.scratch is not None:
            folder = self.scratch / f"imlib-{os.urandom(6).hex()}"
        elif self._is_on_this_host():
            folder = locate(tempfile.mkdtemp(prefix="imlib-"))
        else:
            raise InputError(
                "the executors need storage that they share with the driver: name a folder there "
                f"with {mention('scratch', of='SparkEngine')}, or for a graph, prepare a store "
                "there first"
            )
        self._made.append(folder)
        return folder

    def _is_on_this_host(self) -> bool:
        master = self.setting("spark.master") or ""
        host = master.removeprefix("spark://").rpartition(":")[0]
        is_one_host = master.startswith("local") or host in ("127.0.0.1", "localhost")
        return is_one_host and (not self.is_connect or self._sees_own_files())

    def _sees_own_files(self) -> bool:
        """A Connect server's `local[*]` may be another host, even behind a loopback address."""
        with tempfile.NamedTemporaryFile(prefix="imlib-") as mark:
            path = mark.name

            def look(_: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
                yield pa.RecordBatch.from_pydict({"seen": [os.path.exists(path)]})

            return bool(self.numbers(1).mapInArrow(look, "seen boolean").collect()[0][0])

    def close(self) -> None:
        """Delete the scratch folders, and stop the session if it was started here."""
        _delete_folders(self._made)
        if self._own_sessions:
            self.artifacts.clear()  # they go with the session
        self.__dict__.pop("_plain_session", None)
        self.__dict__.pop("session", None)
        catalog.stop_sessions(self._own_sessions)


def looked_up(values: Iterable[int], location: Column) -> Column:
    return sql.get(
        sql.array(*(sql.lit(value).cast("long") for value in values)), location.cast("int")
    )


def _delete_folders(folders: list[Location]) -> None:
    while folders:
        folders.pop().discard_folder()


@contextmanager
def _storage_errors() -> Iterator[None]:
    """One that has outlasted Spark's retries arrives as text in another error."""
    try:
        yield
    except Exception as error:
        if not (found := _FAILED_STORAGE.search(str(error))):
            raise
        raise StorageError(found[1]) from None
