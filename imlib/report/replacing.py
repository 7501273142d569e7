"""Which files a command may replace: those that imlib wrote, and never one of its own inputs."""

import io
import json
import os
import re
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.graph.store import is_store
from imlib.inputs.columns import KINDS
from imlib.inputs.layout import split_line
from imlib.inputs.workbook import with_sheet_name
from imlib.messages import mention
from imlib.storage.catalog import is_spark_table
from imlib.storage.locations import Location, locate

# Each of imlib's results has notes, and one of these.
_OF_A_RESULT = (
    *({"nodes", "arcs"}, {"curves", "alpha"}, {"campaigns", "shows_effect"}),
    *({"summary", "winner"}, {"spread", "offered"}, {"spread", "ratio"}),
)
_TITLES = {
    "offers.csv": "round,user,stage,discount,via,.*",
    "offers.parquet": "round,user,stage,discount,via,.*",
    "curve-points.csv": "curve,discount,chance,low,high,offers",
    "scores.parquet": "user,0%,.*",
    "seeds.csv": "user,discount,user_check",
    "comparison.csv": "network,alpha,mix,.*",
}


def inputs_of(arguments: Mapping[str, Any]) -> list[Location]:
    """The files and folders from which a call with these arguments reads its graph and tables."""

    def paths(given: Any) -> Iterator[Any]:
        if isinstance(given, list | tuple):  # text in a list is a user
            yield from (each for each in given if not isinstance(each, str | int))
        else:
            yield given

    found = (path for name in (*KINDS, "graph") for path in paths(arguments.get(name)))
    files = (
        p for p in found if isinstance(p, str | os.PathLike | Location) and not is_spark_table(p)
    )
    own = [with_sheet_name(locate(file))[0] for file in files]
    own = [each for each in own if not is_store(each)]  # results may lie beside its shards
    return own + [file for each in arguments.get("networks") or () for file in inputs_of(each)]


def is_input(file: Location, inputs: Sequence[Location]) -> bool:
    """Under any name, or as a part of a folder."""

    def real(each: Location) -> str:
        return (os.path.realpath(each.path) if each.is_local else each.name).rstrip("/") + "/"

    for each in inputs:
        if real(file).startswith(real(each)):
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
        raise InputError(
            f"{file}: this would replace one of the inputs; choose another {mention('out')}"
        )
    if not overwrite and file.info().size and not (is_own or _is_own)(file):
        raise InputError(
            f"{file}: imlib did not write this file, or it was changed since; choose another "
            f"place, or add {mention('overwrite', True)} to replace it"
        )


def _is_own(file: Location) -> bool:
    name = file.path.rpartition("/")[2]
    if name in _TITLES:
        return re.fullmatch(_TITLES[name], ",".join(first_rows(file)[0])) is not None
    if not name.endswith(".json"):
        return b"<footer>Made by imlib " in file.read()
    try:
        record = json.loads(file.read())
        is_result = isinstance(record.get("notes"), list) and any(
            record.keys() >= keys for keys in _OF_A_RESULT
        )
        return bool(is_result or re.match("imlib-", record.get("format", "")))
    except (ValueError, AttributeError, TypeError):
        return False


def first_rows(file: Location) -> list[list[str]]:
    """The header and the first row of a table as imlib writes one. Either may be empty."""
    content, rows = file.read(), list[Any]()
    with suppress(pa.ArrowException, OSError, KeyError, ValueError, zipfile.BadZipFile):
        if content.startswith(b"PAR1"):
            table = pq.read_table(pa.BufferReader(content))
            rows = [table.column_names, *(row.values() for row in table[:1].to_pylist())]
        elif content.startswith(b"PK"):
            import openpyxl

            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            rows = [*islice(book["offers"].values, 2)] if len(book.sheetnames) == 1 else []
        else:
            lines = content[: 1 << 20].decode("utf-8-sig", "replace").splitlines()[:2]
            rows = [split_line(line, ",") for line in lines]
    return [[*map(str, row)] for row in (*rows, (), ())][:2]
