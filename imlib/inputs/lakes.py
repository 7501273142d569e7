"""Which files of a folder make up its table, and the folders whose files do not tell."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from urllib.parse import unquote

import pyarrow as pa

from imlib.errors import InputError, UnsettledError
from imlib.inputs.conditions import RowCondition
from imlib.inputs.declaration import EVERY_OTHER, Declaration
from imlib.inputs.questions import ADVICE, OpenColumn, question
from imlib.inputs.rows import Rows
from imlib.inputs.table_titles import columns_titled
from imlib.messages import mention
from imlib.storage.locations import Location

# Each keeps replaced or uncommitted files beside the current ones, and a log of which are which.
_LOGS = {
    "_delta_log": "a Delta table",
    ".hoodie": "a Hudi table",
    "_spark_metadata": "the output of a Spark stream",
}
_ICEBERG_LOG = re.compile(r"(^|/)metadata/[^/]+\.metadata\.json(\.gz)?$")
_HIVE_DELTA = re.compile(r"(^|/)((delete_)?delta_\d{7,}_\d{7,}[^/]*|base_\d{7}(_v\d+)?)/")
_WORK_FOLDER = re.compile(r"(?:^|/)(_temporary|\.spark-staging-[^/]*|__magic[^/]*)/")
_STARTED = re.compile(r"(.*/|)_started_(\d+)")  # by Databricks
_PARTITION = re.compile(r"[^/=]+=[^/]*")
_DEEPEST_PARTITION = 4  # levels of folders, as for year, month, day and hour
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def data_files(folder: Location) -> tuple[list[Location], list[str]]:
    """Return the files that make up the folder's table, and warnings about them."""
    everything = folder.contents()
    _refuse_broken_links(folder)
    if form := _managed_within(folder, everything) or _managed_above(folder):
        raise InputError(
            f"{folder}: this is {form}, or a part of one, whose files include rows that are no "
            f"longer in it; name it as table:NAME, with {mention('engine', 'spark')}"
        )
    doubts, table = _unfinished(folder, everything), folder
    while _PARTITION.fullmatch(table.path.rpartition("/")[2]):
        table = table.parent
    with suppress(InputError):  # as in `_managed_above`
        is_written = table is not folder and (table / "_temporary").is_folder()
        doubts += [f"{table} has _temporary. Is a job still adding to {folder}?"] * is_written
    # Spark and Hadoop keep their markers and checksums under these prefixes.
    names = [name for name in everything if not re.search(r"(^|/)(\.|_(?![^/]*=))", name)]
    konect = [name for name in names if name.startswith("out.")]
    if len(konect) == 1 and f"meta.{konect[0][4:]}" in names:
        names = konect
    names = [name for name in names if (folder / name).info().size]
    if not names:
        raise InputError(f"{folder}: the folder holds no data files")
    return [folder / name for name in names], doubts


def _refuse_broken_links(folder: Location) -> None:
    """Raise an `InputError` for a broken link, which pyarrow would leave out of its listing."""
    for above, _, names in os.walk(folder.path) if folder.is_local else ():
        for name in (name for name in names if not name.startswith((".", "_"))):
            if not os.path.exists(path := os.path.join(above, name)):
                part = folder / os.path.relpath(path, folder.path)
                raise InputError(f"{part}: this part is a link to a file that is not there")


def _managed_within(folder: Location, names: Sequence[str]) -> str | None:
    for name in names:
        for log in _LOGS.keys() & name.split("/")[:-1]:
            return _LOGS[log]
        if _ICEBERG_LOG.search(name):
            return "an Iceberg table"
        if _HIVE_DELTA.search(name):
            return "a transactional Hive table"
        above, _, own = name.rpartition("/")
        if own.startswith("_committed_"):
            removed = re.search(rb'"removed"\s*:\s*\[([^]]*)', (folder / name).read())
            files = re.findall(r'"([^"]+)"', removed[1].decode(errors="replace")) if removed else ()
            if not {f"{above}/{file}".lstrip("/") for file in files}.isdisjoint(names):
                return "a folder that Databricks has overwritten"
    return None


def _managed_above(folder: Location) -> str | None:
    with suppress(InputError):  # one may read a folder without the right to look above it
        for _ in range(_DEEPEST_PARTITION + 1):
            if "/" not in folder.path.rstrip("/"):
                break
            folder, is_data = folder.parent, folder.path.endswith("/data")
            for log in (log for log in _LOGS if (folder / log).is_folder()):
                return _LOGS[log]
            logs = (folder / "metadata").contents() if is_data else ()
            if any(_ICEBERG_LOG.search(f"metadata/{name}") for name in logs):
                return "an Iceberg table"
    return None


def _unfinished(folder: Location, names: Sequence[str]) -> list[str]:
    """Refuse a folder that is still being written, and return warnings if it only may be.

    A job's work folder is there from its start, and empty between tasks.
    """
    for name in (name for name in names if name.endswith("._COPYING_")):
        raise InputError(f"{folder / name}: this copy has not finished; wait for it, or remove it")
    for started in filter(None, map(_STARTED.fullmatch, names)):
        is_written = any(f"-tid-{started[2]}-" in name for name in names)
        if is_written and f"{started[1]}_committed_{started[2]}" not in names:
            raise InputError(
                f"{folder}: it has {started[0]} and no _committed_{started[2]}, so some files are "
                "from a job that has not finished; wait for it, or name the folder as table:NAME"
            )
    found = {each.string[: each.end(1)] for each in map(_WORK_FOLDER.search, names) if each}
    leaves = {"", *(name.rpartition("/")[0] + "/" for name in names if "/" in name)}
    empty = (f"{leaf}_temporary" for leaf in (leaves if folder.is_local else [""]))
    found |= {name for name in empty if (folder / name).is_folder()}
    for work in sorted(found):
        if re.sub(r"[^/]+$", "_SUCCESS", work) not in names:
            raise InputError(
                f"{folder}: it has {work} and no _SUCCESS, so the job that writes it has not "
                "finished; wait for it, or run it again"
            )
    return [f"{folder} has {work}. Is a job still adding to it?" for work in sorted(found)]


def partition_of(folder: Location, part: str, header: Sequence[str] = ()) -> dict[str, str]:
    """The keys and values in a part's path below `folder`, but for those that its header has."""
    steps = filter(_PARTITION.fullmatch, part.removeprefix(str(folder)).split("/")[:-1])
    pairs = ([unquote(half) for half in step.split("=", 1)] for step in steps)
    return {key: value.replace(_NO_VALUE, "") for key, value in pairs if key not in header}


def chosen_partitions(
    folder: Location, files: Sequence[Location], declared: Declaration
) -> list[Location]:
    """A graph's files that --where keeps. Keys may mark snapshots, so each has to be settled."""
    found = [partition_of(folder, str(file)) for file in files]
    keys = list(dict.fromkeys(key for own in found for key in own))
    values = {key: [own.get(key, "") for own in found] for key in keys}
    is_kept = [True] * len(files)
    for condition in map(RowCondition.of, declared.conditions):
        for key in (keys[column] for column in columns_titled(condition.title, keys)):
            rows = Rows(str(folder), {key: pa.array([own.get(key, "") for own in found])}, None)
            is_kept = (condition.holds(rows, key) & is_kept).tolist()
            values.pop(key, None)
    ignored = {keys[c] for title in declared.ignored for c in columns_titled(title, keys)}
    unsettled = [
        OpenColumn(key, Counter(own), is_partition_key=True)
        for key, own in values.items()
        if key not in ignored
    ]
    if unsettled and EVERY_OTHER not in declared.ignored:
        raise UnsettledError(
            f"{question(f'{folder}, by files', 'graph', unsettled, keys)}\n{ADVICE}"
        )
    if not any(is_kept):
        raise InputError(f"{folder}: no partition meets {' and '.join(declared.conditions)}")
    return [file for file, kept in zip(files, is_kept, strict=True) if kept]
