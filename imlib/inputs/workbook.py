"""Excel workbooks. A sheet becomes text with a line for each row, so one set of rules serves."""

import functools
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import fs

from imlib.errors import InputError, quoted
from imlib.inputs.columns import Kind, is_header
from imlib.inputs.delimited import DelimitedFile
from imlib.storage.locations import Location

MOST_BYTES = 1 << 30  # unpacked

_EXACT_BELOW = 10**15  # a spreadsheet keeps fifteen digits
_UNSAVED = "\uf8ff="  # stands for a formula without a saved result, which is no empty cell


@dataclass(frozen=True)
class _Sheet(Location):
    text: bytes = b""

    def info(self) -> fs.FileInfo:
        return fs.FileInfo(self.path, fs.FileType.File, size=len(self.text))

    def open(self) -> pa.NativeFile:
        return pa.BufferReader(self.text)


def is_workbook(file: Location, magic: bytes) -> bool:
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file}: this is an old or a locked workbook; save it as xlsx or CSV")
    if not magic.startswith(b"PK\x03\x04"):
        return False
    with file.open() as raw:
        try:
            members = zipfile.ZipFile(raw).infolist()
        except (zipfile.BadZipFile, OSError):
            return False
    found = any(member.filename == "xl/workbook.xml" for member in members)
    if found and sum(member.file_size for member in members) > MOST_BYTES:
        raise InputError(f"{file}: the workbook unpacks to over 1 GiB; save the table as CSV")
    return found


def with_sheet_name(location: Location) -> tuple[Location, str | None]:
    """`book.xlsx#March` names a sheet."""
    found = re.fullmatch(r"(.+\.xls[xm])#([^/]+)", location.path, re.IGNORECASE)
    if not found or location.exists():
        return location, None
    return replace(location, path=found[1], name=location.name.removesuffix(f"#{found[2]}")), found[
        2
    ]


def open_sheet(file: Location, wanted: str | None, kind: Kind) -> DelimitedFile:
    """The sheet that was named, or the only one, or the only one with this table's columns."""
    texts = _sheet_texts(file, wanted)
    filled = {name: text for name, text in texts.items() if text.strip()}

    def opened(name: str) -> DelimitedFile:
        label = f"{file}#{name}" if len(texts) > 1 or wanted else str(file)
        sheet = _Sheet(file.filesystem, file.path, label, text=texts[name].encode())
        return DelimitedFile.open(sheet, kind)

    if len(filled) < 2:
        return _checked(opened(next(iter(filled or texts))))
    fitting = [table for name in filled if (table := _if_named(opened, name, kind))]
    if len(fitting) != 1:
        raise InputError(
            f"{file}: the table may be in any of the sheets {', '.join(map(quoted, filled))}; "
            f"name one, as in {file}#{next(iter(filled))}"
        )
    layout = fitting[0].layout
    notes = (f"Of {len(filled)} sheets, {fitting[0].name} is read.", *layout.notes)
    return _checked(replace(fitting[0], layout=replace(layout, notes=notes)))


def _checked(table: DelimitedFile) -> DelimitedFile:
    for rows in table.batches() if _UNSAVED.encode() in table.file.read() else ():
        for role in rows.columns:
            cause = "is a formula with no saved result; open the workbook and save it again"
            rows.refuse_any(pc.equal(rows.columns[role], _UNSAVED), role, cause)
    return table


def _if_named(opened: Any, name: str, kind: Kind) -> DelimitedFile | None:
    try:
        table: DelimitedFile = opened(name)
    except InputError:
        return None
    return table if is_header(kind, table.header) else None


def _sheet_texts(file: Location, wanted: str | None) -> dict[str, str]:
    import openpyxl

    content = io.BytesIO(file.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not read
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            chosen = (
                [each for each in book.worksheets if each.title == wanted] if wanted else visible
            )
            formulas = functools.cache(lambda: openpyxl.load_workbook(content, read_only=True))
            texts = {sheet.title: _as_text(sheet, formulas) for sheet in chosen}
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{file}: the workbook is damaged ({quoted(error)})") from None
    if not texts:
        names = ", ".join(map(quoted, book.sheetnames))
        raise InputError(f"{file}: there is no sheet {quoted(wanted or '')}, only {names}")
    return texts


def _as_text(sheet: Any, formulas: Callable[[], Any]) -> str:
    """`formulas` opens the workbook with its formulas in place of their results."""
    sheet.reset_dimensions()  # some programs state a wrong size, and rows beyond it would be lost
    rows, valueless = [], set()
    for row in sheet.iter_rows():
        rows.append([_cell_text(cell) for cell in row])
        # A saved result of "" has the type of text, and a gap in the sheet has no position.
        gaps = (c for c in row if c.value is None and c.data_type == "n" and hasattr(c, "row"))
        valueless |= {(cell.row, cell.column) for cell in gaps}
    if valueless:
        written = formulas()[sheet.title]
        written.reset_dimensions()
        for cell in (cell for row in written.iter_rows() for cell in row if cell.data_type == "f"):
            if (cell.row, cell.column) in valueless:
                rows[cell.row - 1][cell.column - 1] = _UNSAVED
    used = sorted({column for row in rows for column, text in enumerate(row) if text})
    columns = range(used[0], used[-1] + 1) if used else range(0)

    def line(row: list[str]) -> str:
        cells = (row[column] if column < len(row) else "" for column in columns)
        return ",".join('"' + cell.replace('"', '""') + '"' for cell in cells) if any(row) else ""

    return "".join(line(row) + "\n" for row in rows)


def _cell_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and abs(value) >= _EXACT_BELOW:
        return f"{value:.14E}"  # as an id, it is then refused as rounded
    if isinstance(value, int | float) and (cell.number_format or "").endswith("%"):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    if isinstance(value, int | float) and value == int(value):
        is_padded = re.fullmatch("0+", cell.number_format or "")
        return str(int(value)).zfill(len(cell.number_format) if is_padded else 0)
    return re.sub(r"[\r\n]+", " ", str(value)).strip()
