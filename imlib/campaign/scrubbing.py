"""Takes erased people out of a folder's results, pages and exports."""

import codecs
import csv
import io
import json
import re
from collections.abc import Callable, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq
from markupsafe import escape

from imlib.errors import quoted
from imlib.inputs.spreadsheets import checked_user, unmarked
from imlib.messages import mention_call
from imlib.model.erasure import Erasure
from imlib.storage.locations import Location
from imlib.storage.written import RECORD, write_recorded

Row = list[Any]

Find = Callable[[Sequence[str]], dict[str, str]]  # the pseudonyms of those ids that are erased

# Other modules see to these.
OF_A_CAMPAIGN = (
    r"history/\d{6}(\.copy)?\.json|(people|tables|exported|graph-[0-9a-f]{8})/.*|claim-.*\.json"
    r"|latest\.json"
)
OF_A_FIT = r"fit\.json|scores\.parquet|curve-points\.csv"
_HALF_WRITTEN = re.compile(r".*\.[0-9a-f]{8}\.partial")
_OF_OFFERS = {"round", "user", "stage", "discount"}  # the titles by which an export is known
_OF_REWARDS = {"reward", "user", "amount", "status"}
_NEVER_USERS = {"policy", "fate", "choice", "model", "measure", "objective"}  # keys of a result
_OWN_PAGE = b"<footer>Made by imlib "


def scrub_folder(
    folder: Location,
    spared: str,
    erasure: Erasure,
    find: Find,
    users: Sequence[str],
    rewrite_export: Callable[[Location, bytes], None],
    pages_name_users: bool = False,
) -> list[str]:
    """Returns sentences on the pages that were deleted, and on files that imlib did not write.

    `spared` is a pattern for the names of the files that are left alone.
    """
    said = []
    for name in folder.contents():
        file = folder / name
        if _HALF_WRITTEN.fullmatch(name):
            file.discard()
        elif not re.fullmatch(f"{spared}|(.*/)?{RECORD}", name):
            content = file.read()
            if name == "result.json":
                _scrub_result(file, content, erasure)
            elif _OWN_PAGE in content:
                if _names_any(content, users, is_quoted=not pages_name_users):
                    file.delete()
                    said.append(
                        f"Deleted {file}, which named them. {mention_call('status')} makes a new "
                        "page."
                    )
            elif (kept := _without_their_rows(content, find)) is None:
                if content.startswith((b"PK", b"PAR1", b"\x1f\x8b")) or _names_any(content, users):
                    said.append(f"{file} is not imlib's, and may name them. Edit or delete it.")
            elif kept is not content:
                rewrite_export(file, kept)
    return said


def _encoding_of(content: bytes) -> str:
    """Any other encoding passes through UTF-8 unchanged, with escapes for what is none."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return "utf-16" if is_wide and len(content) % 2 == 0 else "utf-8"


def _names_any(content: bytes, users: Sequence[str], is_quoted: bool = False) -> bool:
    """A note quotes an id, and a page escapes that."""
    forms = {str(escape(quoted(user) if is_quoted else user)) for user in users}
    forms |= set() if is_quoted else {*users}
    pattern = rf"(?i)(?<!\w)(?:{'|'.join(map(re.escape, forms))})(?!\w)"
    return re.search(pattern, content.decode(_encoding_of(content), "replace")) is not None


def _scrub_result(file: Location, content: bytes, erasure: Erasure) -> None:
    def scrubbed(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: own if key in _NEVER_USERS else scrubbed(own) for key, own in value.items()
            }
        if isinstance(value, list):
            return [*map(scrubbed, value)]
        return erasure.note_for(erasure.id_for(value)) if isinstance(value, str) else value

    try:
        result = json.loads(content)
    except ValueError:  # nothing reads it, and the next command writes it anew
        file.delete()
        return
    if (kept := scrubbed(result)) != result:
        write_recorded(file, json.dumps(kept, indent=2, ensure_ascii=False).encode() + b"\n")


def _without_their_rows(content: bytes, find: Find) -> bytes | None:
    """None for a file that is no table of offers, and `content` itself if it names nobody."""
    if content.startswith(b"PAR1"):
        return _of_parquet(content, find)
    if content.startswith(b"PK"):
        return _of_workbook(content, find)
    return _of_text(content, find)


def _kept_rows(rows: Sequence[Row], find: Find) -> list[Row | None] | None:
    """Each row as it may stay, or None for one that goes whole. None if these are no offers."""
    header = [str(title).lstrip("\ufeff") for title in (rows[0] if rows else ())]
    if not ({*header} >= _OF_OFFERS or {*header} >= _OF_REWARDS):
        return None
    theirs = [header.index(title) for title in ("user", "send_to", "user_check") if title in header]
    joined = range(header.index("send_to") + 1, len(header)) if "send_to" in header else ()
    naming = [*joined, *[column for column, title in enumerate(header) if title == "via"]]

    def user_in(row: Row, column: int) -> str:
        cell = "" if column >= len(row) or row[column] is None else str(row[column])
        if column in joined and cell.isdigit():  # a count or an age, sooner than an id
            return ""
        return checked_user(cell) if header[column] == "user_check" else unmarked(cell)

    erased = find([*{user_in(row, c) for row in rows[1:] for c in (*theirs, *naming)} - {""}])

    def kept(row: Row) -> Row | None:
        if any(user_in(row, column) in erased for column in theirs):
            return None
        return [
            erased.get(user_in(row, c), own) if c in naming else own for c, own in enumerate(row)
        ]

    return [rows[0], *map(kept, rows[1:])]


def _of_text(content: bytes, find: Find) -> bytes | None:
    """A spreadsheet may have saved it with another separator, and in its own encoding."""
    text = content.decode(encoding := _encoding_of(content), "surrogateescape")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        rows = [*csv.reader(io.StringIO(text, newline=""), delimiter=separator)]
    except csv.Error:
        return None
    kept = _kept_rows(rows, find)
    if kept is None or kept == rows:
        return None if kept is None else content
    written, ending = io.StringIO(), "\r\n" if "\r\n" in text else "\n"
    csv.writer(written, delimiter=separator, lineterminator=ending).writerows(filter(None, kept))
    return written.getvalue().encode(encoding, "surrogateescape")


def _of_parquet(content: bytes, find: Find) -> bytes | None:
    try:
        table = pq.read_table(pa.BufferReader(content))
    except (pa.ArrowException, OSError):
        return None
    rows = [table.column_names, *([*row.values()] for row in table.to_pylist())]
    kept = _kept_rows(rows, find)
    if kept is None or kept == rows:
        return None if kept is None else content
    records = [dict(zip(table.column_names, row, strict=True)) for row in filter(None, kept[1:])]
    pq.write_table(pa.Table.from_pylist(records, table.schema), written := pa.BufferOutputStream())
    return bytes(written.getvalue())


def _of_workbook(content: bytes, find: Find) -> bytes | None:
    import zipfile

    import openpyxl  # slow to load

    try:
        book = openpyxl.load_workbook(io.BytesIO(content))
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        return None
    rows = [*map(list, book.active.values)]
    kept = _kept_rows(rows, find) if len(book.sheetnames) == 1 else None
    if kept is None or kept == rows:
        return None if kept is None else content
    for number, (row, own) in reversed([*enumerate(zip(rows, kept, strict=True), 1)]):
        if own is None:
            book.active.delete_rows(number)
        for column, cell in enumerate(own or (), 1):
            if cell != row[column - 1]:
                book.active.cell(number, column, cell)
    book.save(written := io.BytesIO())
    return written.getvalue()
