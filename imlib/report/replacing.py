"""Which files a command may replace: those that imlib wrote, and never one of its own inputs."""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.inputs.columns import KINDS
from imlib.inputs.layout import split_line
from imlib.inputs.workbook import with_sheet_name
from imlib.storage.catalog import is_spark_table
from imlib.storage.locations import Location, locate

# Each of imlib's results has notes, and one of these.
_OF_A_RESULT = {"seed", "nodes", "curves", "campaigns", "summary", "spread", "ratio", "offers"}
_FIRST_TITLES = {
    "offers.csv": "round,user,stage,discount,via",
    "offers.parquet": "round,user,stage,discount,via",
    "curve-points.csv": "curve,discount,chance,low,high,offers",
    "seeds.csv": "user,discount,user_check",
    "comparison.csv": "network,alpha,mix",
}


def inputs_of(arguments: Mapping[str, Any]) -> list[Location]:
    """The files and folders from which a call with these arguments reads its graph and tables."""

    def paths(given: Any) -> Iterator[Any]:
        if isinstance(given, list | tuple):  # text in a list is a user, except on the command line
            yield from (
                each
                for each in given
                if isinstance(given, tuple) or not isinstance(each, str | int)
            )
        else:
            yield given

    found = (path for name in (*KINDS, "graph") for path in paths(arguments.get(name)))
    files = (
        p for p in found if isinstance(p, str | os.PathLike | Location) and not is_spark_table(p)
    )
    own = [with_sheet_name(locate(file))[0] for file in files]
    return own + [file for each in arguments.get("networks") or () for file in inputs_of(each)]


def is_input(file: Location, inputs: Sequence[Location]) -> bool:
    """Under any name, or as a part of a folder."""

    def real(each: Location) -> str:
        return (os.path.realpath(each.path) if each.is_local else each.name).rstrip("/") + "/"

    is_part = file.path.rpartition("/")[2] != "result.json"  # one lies beside a store's shards
    for each in inputs:
        if real(file) == real(each) or (is_part and real(file).startswith(real(each))):
            return True
        if (
            file.is_local
            and each.is_local
            and each.exists()
            and os.path.samefile(file.path, each.path)
        ):
            return True
    return False


def check_replaceable(
    file: Location,
    inputs: Sequence[Location],
    overwrite: bool,
    is_own: Callable[[Location], bool] | None = None,
) -> None:
    if not file.exists():
        return
    if is_input(file, inputs):
        raise InputError(f"{file}: this would replace one of the inputs; choose another --out")
    if not overwrite and file.info().size and not (is_own or _is_own)(file):
        raise InputError(
            f"{file}: imlib did not write this file, or it was changed since; choose another "
            "place, or add --overwrite to replace it"
        )


def _is_own(file: Location) -> bool:
    name = file.path.rpartition("/")[2]
    if name in _FIRST_TITLES:
        first = _FIRST_TITLES[name].split(",")
        return titles_in(file)[: len(first)] == first
    if not name.endswith(".json"):
        return b"<footer>Made by imlib " in file.read()
    try:
        record = json.loads(file.read())
        is_result = isinstance(record.get("notes"), list) and record.keys() & _OF_A_RESULT
        return bool(is_result or re.match("imlib-", record.get("format", "")))
    except (ValueError, AttributeError, TypeError):
        return False


def titles_in(file: Location) -> list[str]:
    """Of a table as imlib writes one. Any other file may have none."""
    content = file.read()
    try:
        if content.startswith(b"PAR1"):
            return [*pq.read_schema(pa.BufferReader(content)).names]
        if content.startswith(b"PK"):
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            is_alone = book.sheetnames == ["offers"]
            return [*map(str, next(book["offers"].values, ()))] if is_alone else []
    except (pa.ArrowException, OSError, KeyError, ValueError, zipfile.BadZipFile):
        return []
    return split_line(content.partition(b"\n")[0].decode("utf-8-sig", "replace").strip(), ",")
