"""Excel workbooks. A sheet becomes text with a line for each row, so one set of rules serves."""

import functools
import io
import re
import unicodedata
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import pyarrow.compute as pc

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import Kind
from imlib.inputs.declaration import EDGES
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.guess.names import SHEETS_OF_ARCS
from imlib.inputs.guess.roles import is_header
from imlib.inputs.rows import Rows
from imlib.inputs.unfolded import unfolded
from imlib.messages import mention
from imlib.storage.faults import blame_storage
from imlib.storage.locations import Location, held_text

MOST_BYTES = 1 << 30  # unpacked
MOST_CELLS, MOST_ROWS, MOST_TEXT = 30_000_000, 1 << 20, 1 << 28  # of a sheet

_TOO_WIDE = f"spans over {MOST_CELLS:,} cells or {MOST_ROWS:,} rows, counting empty formatted ones"
_ROW = re.compile(rb"<(?:\w+:)?row\b([^>]*?)(/?>(?:</)?)")
_EXACT_BELOW = 10**15  # a spreadsheet keeps fifteen digits
_UNSAVED = "\uf8ff="  # stands for a formula without a saved result, which is no empty cell


@dataclass(frozen=True)
class _Sheet:
    text: str
    hidden: tuple[int, ...]  # rows


def is_workbook(file: Location, magic: bytes) -> bool:
    if magic.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{file}: this is an old or a locked workbook; save it as xlsx or CSV")
    if not magic.startswith(b"PK\x03\x04"):
        return False
    with file.open() as raw:
        try:
            members = (archive := zipfile.ZipFile(raw)).infolist()
            found = any(member.filename == "xl/workbook.xml" for member in members)
            head = archive.open("xl/workbook.xml").read(4096) if found else b""
        except (
            zipfile.BadZipFile,
            OSError,
            ValueError,
            RuntimeError,
            EOFError,
            zlib.error,
        ) as error:
            blame_storage(error, str(file))
            return False
    if b"purl.oclc.org/ooxml/spreadsheetml" in head:
        raise InputError(
            f"{file}: this is a Strict Open XML workbook; save it as a plain Excel workbook or CSV"
        )
    if found and sum(member.file_size for member in members) > MOST_BYTES:
        raise InputError(f"{file}: the workbook unpacks to over 1 GiB; save the table as CSV")
    return found


def with_sheet_name(location: Location) -> tuple[Location, str | None]:
    """Return the file and the sheet of `book.xlsx#March`, or the location and None."""
    found = re.fullmatch(r"(.+\.xls[xm])#([^/]+)", location.path, re.IGNORECASE)
    if not found or location.exists():
        return location, None
    return replace(location, path=found[1], name=location.name.removesuffix(f"#{found[2]}")), found[
        2
    ]


def open_sheets(file: Location, wanted: str | None, kind: Kind) -> list[DelimitedFile]:
    """The sheet that was named, or the only one with this table's columns.

    Of a list that protects people, every sheet is read, hidden ones too.
    """
    sheets = _sheets(file, wanted, kind.protects)
    filled = [name for name, sheet in sheets.items() if sheet.text.strip()]
    kind = kind.declaring(replace(kind.declared, encoding=None))

    def opened(name: str) -> DelimitedFile:
        label, hidden = f"{file}#{name}" if len(sheets) > 1 or wanted else file, sheets[name].hidden
        table = DelimitedFile.open(held_text(str(label), sheets[name].text.encode()), kind)
        if kind.is_edges and hidden and not kind.declared.format:
            raise InputError(
                f"{label} has {counted(len(hidden), 'hidden row')}; delete them, or read them "
                f"like the others with {mention('format', table.preview.format)}"
            )
        hidden = () if kind.protects else hidden
        return unfolded(table.with_preview(replace(table.preview, is_sheet=True, hidden=hidden)))

    if len(filled) < 2 or kind.protects:
        return [_checked(opened(name), kind) for name in filled or [*sheets][:1]]
    titled = [name for name in filled if kind.is_edges and name.casefold() in SHEETS_OF_ARCS]
    fitting = [opened(name) for name in titled] if len(titled) == 1 else []
    fitting = fitting or [table for name in filled if (table := _if_named(opened, name, kind))]
    if len(fitting) != 1 or kind.is_of_contacts:  # another sheet may list those who said no
        raise InputError(
            f"{file}: the table may be in any of the sheets {', '.join(map(quoted, filled))}; "
            f"name one, as in {fitting[0].name if fitting else f'{file}#{filled[0]}'}"
        )
    notes = (f"Of {len(filled)} sheets, {fitting[0].name} is read.", *fitting[0].notes)
    table = replace(fitting[0], layout=replace(fitting[0].layout, notes=notes))
    return [_checked(table, kind)]


def _checked(table: DelimitedFile, kind: Kind) -> DelimitedFile:
    for rows in table.batches() if kind.is_edges and _UNSAVED.encode() in table.file.read() else ():
        refuse_unsaved(rows)
    return table


def refuse_unsaved(rows: Rows) -> None:
    for role in rows.columns:
        if (row := pc.index(rows.columns[role], _UNSAVED).as_py()) >= 0:
            raise InputError(
                f"{rows.where(row)}: column {quoted(rows.titles.get(role, role))} has a formula "
                "with no saved result; open the workbook and save it again"
            )


def _if_named(opened: Any, name: str, kind: Kind) -> DelimitedFile | None:
    try:
        table: DelimitedFile = opened(name)
    except InputError:
        return None
    return table if is_header(kind, table.header) or table.preview.format != EDGES else None


def _sheets(file: Location, wanted: str | None, hidden_too: bool) -> dict[str, _Sheet]:
    import openpyxl

    content = io.BytesIO(file.read())
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and such, which are not read
            book = openpyxl.load_workbook(content, read_only=True, data_only=True)
            visible = [
                sheet for sheet in book.worksheets if hidden_too or sheet.sheet_state == "visible"
            ]
            chosen = (
                [each for each in book.worksheets if each.title == wanted] if wanted else visible
            )
            formulas = functools.cache(lambda: openpyxl.load_workbook(content, read_only=True))
            texts = {s.title: _Sheet(_as_text(s, formulas), _hidden_rows(s)) for s in chosen}
    except InputError as limit:
        raise InputError(f"{file}: a sheet {limit}; save the table as CSV") from None
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{file}: the workbook is damaged ({quoted(error)})") from None
    if not texts:
        names = ", ".join(map(quoted, book.sheetnames))
        raise InputError(f"{file}: there is no sheet {quoted(wanted or '')}, only {names}")
    return texts


def _as_text(sheet: Any, formulas: Callable[[], Any]) -> str:
    """Return the sheet as CSV. `formulas` opens the workbook with formulas in place of results."""
    rows: list[dict[int, str]] = []
    valueless, size = set(), 0
    signs: dict[int, dict[int, str]] = {}  # by column and row: the currency that a format shows
    for cells in _written_cells(sheet):
        rows.append({cell.column: text for cell in cells if (text := _cell_text(cell))})
        for cell in (cell for cell in cells if isinstance(cell.value, int | float)):
            if sign := _sign_in(cell.number_format or ""):
                signs.setdefault(cell.column, {})[len(rows) - 1] = sign
        if (size := size + sum(map(len, rows[-1].values()))) > MOST_TEXT:
            raise InputError(f"has over {MOST_TEXT >> 20} MiB of text")
        # A saved result of "" has the type of text.
        valueless |= {(c.row, c.column) for c in cells if c.value is None and c.data_type == "n"}
    for cells in _written_cells(formulas()[sheet.title]) if valueless else ():
        for cell in cells:
            if cell.data_type == "f" and (cell.row, cell.column) in valueless:
                rows[cell.row - 1][cell.column] = _UNSAVED
    for column, own in signs.items():
        for row, sign in own.items() if len({*own.values()}) > 1 else ():
            rows[row][column] = sign + rows[row][column]
    used = {column for row in rows for column in row}
    columns = range(min(used), max(used) + 1) if used else range(0)
    if len(columns) * len(rows) > MOST_CELLS:
        raise InputError(_TOO_WIDE)

    def line(row: dict[int, str]) -> str:
        cells = (row.get(column, "") for column in columns)
        return ",".join('"' + cell.replace('"', '""') + '"' for cell in cells) if row else ""

    return "".join(line(row) + "\n" for row in rows)


@functools.lru_cache(maxsize=256)
def _sign_in(number_format: str) -> str:
    """Return the currency sign in a number format. [$ only opens one, and is no dollar itself."""
    return next((c for c in number_format.replace("[$", "") if unicodedata.category(c) == "Sc"), "")


def _written_cells(sheet: Any) -> Iterator[list[Any]]:
    """Each row's cells, without the gaps that openpyxl fills in."""
    from openpyxl.cell.read_only import EMPTY_CELL

    sheet.reset_dimensions()  # some programs state a wrong size, and rows beyond it would be lost
    spanned = 0
    for number, row in enumerate(sheet.iter_rows()):
        if (spanned := spanned + len(row)) > MOST_CELLS or number >= MOST_ROWS:
            raise InputError(_TOO_WIDE)
        yield [cell for cell in row if cell is not EMPTY_CELL]


def _hidden_rows(sheet: Any) -> tuple[int, ...]:
    """Return the hidden rows' numbers from the XML, since openpyxl omits them when it streams."""
    with sheet._get_source() as source:
        content = source.read()
    hidden, number = [], 0
    for attributes, end in _ROW.findall(content) if b"hidden=" in content else ():
        stated = re.search(rb"""\br=["'](\d+)""", attributes)
        number = int(stated[1]) if stated else number + 1
        if end == b">" and re.search(rb"""\bhidden=["'](1|true)""", attributes):  # it has cells
            hidden.append(number)
    return tuple(hidden)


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
