"""Knows imlib's results by their content, where there is no record of them.

That is so for the folders of release 0.1.0 and earlier, which get records as they are replaced.
"""

import io
import json
import re
import zipfile
from contextlib import suppress
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.inputs.layout import split_line
from imlib.storage.locations import Location

_FIRST_BYTES = 1 << 20  # a line of a table has at most 1 MiB, so this holds the header
# Each of imlib's results has notes, and one of these sets of keys.
_KEYS_OF_RESULTS = (
    *({"nodes", "arcs"}, {"curves", "alpha"}, {"campaigns", "shows_effect"}),
    *({"summary", "baseline"}, {"spread", "offered"}, {"spread", "ratio"}),
)
_TITLES = {
    "offers.csv": "round,user,stage,discount,via,.*",
    "offers.parquet": "round,user,stage,discount,via,.*",
    "curve-points.csv": "curve,discount,chance,low,high,offers",
    "scores.parquet": "user,0%,.*",
    "seeds.csv": "user,discount,user_check",
    "comparison.csv": "network,alpha,mix,.*",
}


def looks_like_a_result(file: Location) -> bool:
    """Whether the file has the titles, the keys or the footer that imlib writes."""
    name = file.path.rpartition("/")[2]
    if name in _TITLES:
        return re.fullmatch(_TITLES[name], ",".join(first_rows(file)[0])) is not None
    if not name.endswith(".json"):
        return b"<footer>Made by imlib " in file.read()
    try:
        record = json.loads(file.read())
        is_result = isinstance(record.get("notes"), list) and any(
            record.keys() >= keys for keys in _KEYS_OF_RESULTS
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
            lines = content[:_FIRST_BYTES].decode("utf-8-sig", "replace").splitlines()[:2]
            rows = [split_line(line, ",") for line in lines]
    return [[*map(str, row)] for row in (*rows, (), ())][:2]
