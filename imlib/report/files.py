"""Results as JSON, and tables as CSV, Parquet or xlsx."""

import io
import json
from collections.abc import Callable
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from imlib.errors import InputError
from imlib.inputs.spreadsheets import as_csv
from imlib.messages import mention
from imlib.storage.locations import Location
from imlib.storage.written import write_recorded

# Excel's own limits.
_MOST_SHEET_ROWS = 1_048_575  # below the header
_LONGEST_CELL = 32_767


def as_json(result: dict[str, Any]) -> str:
    """The result as indented JSON. Each offer is on one line, which is far quicker to write."""
    offers, encode = result.get("offers"), json.JSONEncoder(allow_nan=False).encode
    if not isinstance(offers, list) or not offers:
        return json.dumps(result, indent=2, allow_nan=False)
    lines = ",\n    ".join(map(encode, offers))
    return as_json(result | {"offers": []}).replace(
        '\n  "offers": []', f'\n  "offers": [\n    {lines}\n  ]'
    )


def write_json(folder: Location, result: dict[str, Any]) -> None:
    folder.make_folder()
    write_recorded(folder / "result.json", (as_json(result) + "\n").encode())


def encoder_for(file: Location) -> Callable[[pa.Table], bytes]:
    """The function that turns a table into this file's bytes. A bad name is refused at once."""
    encode = _FORMATS.get(file.path.rpartition(".")[2].lower())
    if encode is None or file.is_folder():
        raise InputError(
            f"{file}: {mention('out')} takes the name of a .csv, .parquet or .xlsx file"
        )
    file.check_has_folder()

    def encoded(table: pa.Table) -> bytes:
        with file.explained("written"):  # openpyxl writes each sheet to a temporary file
            return encode(table, str(file))

    return encoded


def _rows(table: pa.Table) -> Any:
    return zip(*(column.to_pylist() for column in table.columns), strict=True)


def csv_of_offers(table: pa.Table, _: str = "") -> bytes:
    if {"amount", "discount"} <= {*table.column_names}:  # a mail shows this cell as it stands
        amounts = (
            None if a is None else f"{a:.2f}" if round(a, 2) == a else f"{a:g}"
            for a in table["amount"].to_pylist()
        )
        table = table.set_column(
            table.column_names.index("amount"), "amount", pa.array(amounts, pa.string())
        )
    return as_csv(table)


def _parquet(table: pa.Table, _: str) -> bytes:
    pq.write_table(table, content := io.BytesIO())
    return content.getvalue()


def _xlsx(table: pa.Table, name: str) -> bytes:
    import openpyxl
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    rows = [table.column_names, *_rows(table)]
    texts = (value for row in rows for value in row if isinstance(value, str))
    is_odd = any(len(text) > _LONGEST_CELL or ILLEGAL_CHARACTERS_RE.search(text) for text in texts)
    if is_odd or len(table) > _MOST_SHEET_ROWS:
        what = "control characters or very long text" if is_odd else "so many rows"
        raise InputError(f"{name}: a workbook cannot hold {what}; export to CSV or Parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("offers")

    def cell(value: Any) -> Any:
        written = WriteOnlyCell(sheet, value)
        if isinstance(value, str):
            written.data_type = "s"  # or text that starts with = would be a formula
        return written

    for row in rows:
        sheet.append([*map(cell, row)])
    book.save(content := io.BytesIO())
    return content.getvalue()


_FORMATS = {"csv": csv_of_offers, "parquet": _parquet, "xlsx": _xlsx}
