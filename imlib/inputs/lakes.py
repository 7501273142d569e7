"""Which files of a folder make up its table, and the folders whose files do not tell."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress

from imlib.errors import InputError, counted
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
_PARTITION = re.compile(r"[^/=]+=[^/]*")
_DEEPEST_PARTITION = 4
_SHOWN = 5


def data_files(folder: Location) -> tuple[list[Location], list[str]]:
    """The parts, and doubts about them."""
    everything = folder.contents()
    _refuse_broken_links(folder)
    if form := _managed_within(folder, everything) or _managed_above(folder):
        raise InputError(
            f"{folder}: this is {form}, or a part of one, whose files include rows that are no "
            "longer in it; name it as table:NAME, with --engine spark"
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
    return [folder / name for name in names], doubts + _merged(folder, names)


def _refuse_broken_links(folder: Location) -> None:
    """pyarrow lists a folder without them."""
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
    """A job's work folder is there from its start, and empty between tasks."""
    for name in (name for name in names if name.endswith("._COPYING_")):
        raise InputError(f"{folder / name}: this copy has not finished; wait for it, or remove it")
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


def _merged(folder: Location, names: Sequence[str]) -> list[str]:
    keys = ("/".join(filter(_PARTITION.fullmatch, name.split("/")[:-1])) for name in names)
    partitions = sorted({*keys} - {""})
    if len(partitions) < 2:
        return []
    shown = partitions if len(partitions) <= _SHOWN else [*partitions[:2], "…", partitions[-1]]
    return [
        f"{folder} has {counted(len(partitions), 'partition')}, which were read as one table: "
        f"{', '.join(shown)}. If they are snapshots, name the folder of the one that you mean."
    ]
