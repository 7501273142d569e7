"""Results as files under --out. Each appears whole or not at all, and result.json comes last."""

import csv
import io
import json
from collections.abc import Iterable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.inputs.locations import Location
from imlib.inputs.tables import as_spreadsheet_text

OFFER_SCHEMA = pa.schema(
    [
        ("round", pa.int32()),
        ("user", pa.string()),
        ("stage", pa.int32()),
        ("discount", pa.float64()),
        ("via", pa.string()),
    ]
)


def as_json(result: dict[str, Any]) -> str:
    return json.dumps(result, indent=2, allow_nan=False)


def write_json(folder: Location, result: dict[str, Any]) -> None:
    folder.make_folder()
    (folder / "result.json").write((as_json(result) + "\n").encode())


def write_result(folder: Location, result: dict[str, Any]) -> None:
    """The open offers, with a column for their answers, and then result.json."""
    rows = ([*(offer[name] for name in OFFER_SCHEMA.names), None] for offer in result["offers"])
    (folder / "offers.csv").write(as_csv([*OFFER_SCHEMA.names, "accepted"], rows))
    with (folder / "offers.parquet").writing() as file:
        pq.write_table(pa.Table.from_pylist(result["offers"], OFFER_SCHEMA), file)
    write_json(folder, result)


def as_csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *([*map(_cell, row)] for row in rows)])
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.6f}".rstrip("0").rstrip(".")
    return as_spreadsheet_text(value) if isinstance(value, str) else value
