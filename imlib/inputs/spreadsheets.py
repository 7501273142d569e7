"""CSV that survives a spreadsheet: text stays text, and an id that was changed is noticed."""

import csv
import io
import re
from dataclasses import replace
from decimal import Decimal, InvalidOperation
from typing import Any
from urllib.parse import quote, unquote

import pyarrow as pa

from imlib.errors import InputError, quoted
from imlib.inputs.rows import Rows

# Text that a spreadsheet would run. One more apostrophe in front keeps it text.
_FORMULA = re.compile(r"(?!-\d+$)'*[=+\-@\t\r]")
_CHECK_MARK = "id:"
_KEPT_DIGITS = 15  # of a number, by a spreadsheet


def as_csv(table: pa.Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, table.column_names))
    writer.writerows(zip(*map(_cells, table.columns), strict=True))
    # Excel takes a file for UTF-8 only if it has the mark, which other tools can do without.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def _cells(column: pa.ChunkedArray) -> list[Any]:
    """Return the column's cells as they are written, formatting each distinct value once."""
    coded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    cells = [*map(_cell, coded.dictionary.to_pylist())]
    return [*map(cells.__getitem__, coded.indices.to_pylist())]


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:z.6f}".rstrip("0").rstrip(".")
    return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value


def unguarded(cell: str) -> str:
    """Text as it was before `as_csv` wrote it."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def unmarked(cell: str) -> str:
    """Return an id without the marks of '7001 or ="7001", which keep it text in a spreadsheet."""
    return cell[2:-1] if re.fullmatch('=".+"', cell) else cell.removeprefix("'")


def user_check(user: str) -> str:
    """The id once more, in a form that no spreadsheet takes for a number or a date, or recodes."""
    return _CHECK_MARK + quote(user, safe="@")


def checked_user(check: str) -> str:
    """The id that `user_check` was given."""
    return unquote(check.removeprefix(_CHECK_MARK))


def written_users(rows: Rows) -> list[str]:
    """The users of a table that imlib may have written, and a spreadsheet may have saved."""
    if "user_check" not in rows.columns:
        return [unguarded(user) for user in rows.ids("user").to_pylist()]
    cells, checks = (rows.columns[role].to_pylist() for role in ("user", "user_check"))
    users: list[str | None] = []
    for row, (cell, check) in enumerate(zip(cells, checks, strict=True)):
        user = unguarded("" if cell is None else str(cell).strip())
        if not isinstance(check, str) or not check.startswith(_CHECK_MARK):
            users.append(None)  # a row that was added by hand
            continue
        meant = checked_user(check)
        if user != meant and not _is_respelling(user, meant):
            raise InputError(
                f"{rows.where(row)}: the user is {quoted(user)}, but this offer went to "
                f"{quoted(meant)}; did a spreadsheet change the id, or sort one column alone?"
            )
        users.append(meant)
    added = [row for row, user in enumerate(users) if user is None]
    if added:
        plain = replace(rows, columns={"user": rows.columns["user"]}).take(added)
        for row, user in zip(added, written_users(plain), strict=True):
            users[row] = user
    return [str(user) for user in users]


def _is_respelling(cell: str, meant: str) -> bool:
    """Whether `cell` is what a spreadsheet makes of `meant`, as 7 for 007."""
    if meant.casefold() in ("true", "false"):
        return cell.casefold() == meant.casefold()
    if not meant.isascii():  # saved in an encoding that lacks its letters
        spelled = "".join(re.escape(c) if c.isascii() else rf"({c}|\?{{1,2}})" for c in meant)
        return re.fullmatch(spelled, cell) is not None
    try:
        shown, exact = Decimal(cell.replace(",", ".")), Decimal(meant)
        digits = len(shown.as_tuple().digits) if "E+" in cell.upper() else _KEPT_DIGITS
        return abs(shown - exact) < Decimal(10) ** (
            exact.adjusted() + 1 - min(digits, _KEPT_DIGITS)
        )
    except (InvalidOperation, ArithmeticError):
        return False
