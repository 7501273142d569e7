"""Delimited text. pyarrow parses a clean block; any other is read line by line."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from imlib.errors import InputError, counted, quoted
from imlib.inputs.blocks import encoding_of, is_plain, split_blocks, text_blocks
from imlib.inputs.columns import Kind, titles
from imlib.inputs.declaration import Declaration
from imlib.inputs.decoding import NAME_IT, WINDOWS
from imlib.inputs.first_rows import ROWS, FirstRows
from imlib.inputs.guess.text import find_layout
from imlib.inputs.layout import (
    COMMENT_MARKS,
    EXPORT_IT,
    OTHER_LAYOUTS,
    SPACES,
    Layout,
    Lines,
    split_line,
    without_empty_end,
)
from imlib.inputs.rows import Rows, consecutive
from imlib.storage.locations import Location

_MOST_HEAD_LINES, _MOST_HEAD_BYTES = 100_000, 1 << 22  # read to guess the layout
_NO_ROW = re.compile(rb'^[ \t,;|"]*$\n|^[ \t]*[#%]', re.MULTILINE)
_SAMPLE_BYTES = 1 << 20  # whose lines are counted to estimate those of a large file
_REMARK = re.compile(rb"^[ \t]*#[ \t]", re.MULTILINE)  # below a header, #tea is an id
_BYTE_ORDER_MARK = "\ufeff"  # in mid-file where files were joined
_END_OF_FILE = "\x1a"  # old DOS programs write one


@dataclass(frozen=True)
class DelimitedFile:
    file: Location
    layout: Layout
    declared: Declaration

    @classmethod
    def open(cls, file: Location, kind: Kind) -> "DelimitedFile":
        encoding = encoding_of(file, kind.declared.encoding)
        filled, is_all = _first_lines(file, encoding)
        count = None if is_all else cache(partial(_count_rows, file, encoding))
        layout = find_layout(str(file), filled, kind, count)
        table = cls(file, layout, replace(kind.declared, encoding=encoding))
        if encoding != WINDOWS or kind.declared.encoding:
            return table
        doubt = f"{file} is read as Windows-1252. If its letters come out wrong, {NAME_IT}."
        return table.with_preview(replace(layout.preview, doubts=(*layout.preview.doubts, doubt)))

    def first_lines(self) -> Lines:
        return _first_lines(self.file, self.declared.encoding)[0]

    @property
    def preview(self) -> FirstRows:
        return self.layout.preview

    def with_preview(self, preview: FirstRows) -> "DelimitedFile":
        return replace(self, layout=replace(self.layout, preview=preview))

    @property
    def name(self) -> str:
        return str(self.file)

    @property
    def size(self) -> int:
        return int(self.file.info().size)

    @property
    def header(self) -> tuple[str, ...]:
        return self.preview.header

    @property
    def is_symmetric(self) -> bool:
        """Whether it has KONECT's mark for an edge list that writes each friendship once."""
        return any(re.match(r"%\s*sym\b", comment) for comment in self.comments)

    @property
    def roles(self) -> Mapping[str, int]:
        return self.preview.roles

    @property
    def notes(self) -> tuple[str, ...]:
        return self.layout.notes

    @property
    def comments(self) -> tuple[str, ...]:
        above = (text for _, text in self.layout.above)
        return tuple(text for text in above if text.lstrip().startswith(COMMENT_MARKS))

    def known_rows(self) -> int:
        """Return an estimate of a large, plain file's rows from its middle, or 0 for any other."""
        size = self.size
        if size < 64 * _SAMPLE_BYTES or not is_plain(self.file, self.declared.encoding):
            return 0
        with self.file.open() as raw, self.file.explained("read"):
            raw.seek(size // 2)
            return size // _SAMPLE_BYTES * int(raw.read(_SAMPLE_BYTES).count(b"\n"))

    def splits(self, size: int) -> list[range | None]:
        """Parts of about `size` bytes that can be read apart. None stands for the whole file."""
        total = self.size
        if (
            total <= size
            or self.layout.first_row > ROWS
            or not is_plain(self.file, self.declared.encoding)
        ):
            return [None]
        return [range(start, start + size) for start in range(0, total, size)]

    def batches(self, split: range | None = None) -> Iterator[Rows]:
        """Yield the rows. Line numbers are true only in a whole file or its first split."""
        return (self.parse(line, block) for line, block in self.blocks(split))

    def blocks(self, split: range | None) -> Iterator[tuple[int, bytes]]:
        if split is None:
            return text_blocks(self.file, encoding=self.declared.encoding)
        return split_blocks(self.file, split, self.layout.first_row if split.start else 1)

    def _below_header(self, line: int, block: bytes) -> tuple[int, bytes]:
        pieces = block.split(b"\n", max(0, self.layout.first_row - line))
        return line + len(pieces) - 1, pieces[-1]

    def parse(self, line: int, block: bytes) -> Rows:
        """The rows of a block of whole lines, the first of which is number `line`."""
        line, block = self._below_header(line, block)
        rows = self._parse_clean(line, block)
        rows = self._parse_by_line(line, block) if rows is None else rows
        named = titles(self.header or self.layout.header_in_comment, self.roles)
        return replace(rows, titles=named, separator=self.layout.separator)

    def _parse_clean(self, line: int, block: bytes) -> Rows | None:
        layout = self.layout
        suspects = [b"\0", _END_OF_FILE.encode()]
        if not block.isascii():
            suspects.append(_BYTE_ORDER_MARK.encode())
        if layout.separator == SPACES:
            suspects += [b"\t", b'"']
        if any(suspect in block for suspect in suspects):
            return None
        names = [str(column) for column in range(layout.width)]
        try:
            table = pyarrow.csv.read_csv(
                pa.py_buffer(block),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(block) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        cells = [column.combine_chunks() for column in table.columns]
        if table.num_rows != block.count(b"\n") or self._has_odd_rows(block, cells):
            return None
        columns = {role: cells[column] for role, column in self.roles.items()}
        return Rows(str(self.file), columns, consecutive(line, table.num_rows))

    def _has_odd_rows(self, block: bytes, cells: list[pa.Array]) -> bool:
        """Whether pyarrow may have taken for data what the line-by-line rules would not."""
        layout = self.layout
        used = min(self.roles.values())
        first = pc.utf8_trim_whitespace(cells[used])
        needed = cells if layout.separator == SPACES else [first]
        if any(pc.min(pc.binary_length(column)).as_py() == 0 for column in needed):
            return True
        if b'"' in block and not _is_plainly_quoted(block, layout.separator):
            return True
        if self.header:
            remarks = b"#" in block and _REMARK.search(block) is not None
            return remarks or pc.any(pc.equal(first, self.header[used])).as_py()
        opening = pc.utf8_ltrim_whitespace(cells[0])
        return any(
            mark.encode() in block and pc.any(pc.starts_with(opening, mark)).as_py()
            for mark in COMMENT_MARKS
        )

    def _parse_by_line(self, first_line: int, block: bytes) -> Rows:
        layout, roles = self.layout, self.roles
        tally: Counter[str] = Counter()
        columns: dict[str, list[str]] = {role: [] for role in roles}
        numbers, comments = [], Lines()
        header = list(self.header)
        for number, text, cells in self.records(first_line, block, tally, comments):
            written = len(cells)
            cells = without_empty_end(cells)
            if not cells:
                tally["blank"] += 1
            elif cells == header:
                tally["repeated header"] += 1
            elif len(cells) <= layout.width <= written:
                cells += [""] * (layout.width - len(cells))
                for role, column in roles.items():
                    columns[role].append(cells[column])
                numbers.append(number)
            else:
                found = len(cells) if len(cells) > layout.width else written
                is_open = "source" in roles and not self.declared.format
                raise InputError(
                    f"{self.file}, line {number}: expected {counted(layout.width, 'cell')}, "
                    f"but found {found} in {quoted(text)}" + OTHER_LAYOUTS * is_open
                )
        arrays = {role: pa.array(cells, pa.string()) for role, cells in columns.items()}
        return Rows(
            str(self.file), arrays, np.array(numbers, np.int64), tally=tally, comments=comments
        )

    def records(
        self, first_line: int, block: bytes, tally: Counter[str], comments: Lines
    ) -> Iterator[tuple[int, str, list[str]]]:
        """Each row's line number, first line and cells. A quoted cell may span lines."""
        separator = self.layout.separator
        numbered = self.lines(first_line, block)
        marks = ("# ", "#\t") if self.header else COMMENT_MARKS
        for number, text in numbered:
            if text.lstrip().startswith(marks):
                tally["comment"] += 1
                comments.append((number, text))
            elif separator == SPACES:
                yield number, text, split_line(text, SPACES)
            elif '"' not in text:
                yield number, text, [cell.strip() for cell in text.split(separator)]
            else:
                cells = self._quoted_cells(number, text, numbered)
                tally["continued"] += sum(cell.count("\n") for cell in cells)
                yield number, text, cells

    def lines(self, first: int, block: bytes) -> Iterator[tuple[int, str]]:
        first, block = self._below_header(first, block)
        return enumerate(text_lines(self.file, first, block), first)

    def _quoted_cells(self, number: int, text: str, later: Iterator[tuple[int, str]]) -> list[str]:
        def until_closed() -> Iterator[str]:
            yield text + "\n"
            for _, line in later:
                yield line + "\n"
            raise csv.Error

        try:
            reader = csv.reader(
                until_closed(), delimiter=self.layout.separator, skipinitialspace=True
            )
            return [cell.strip() for cell in next(reader)]
        except csv.Error:
            raise InputError(
                f"{self.file}, line {number}: a quote is never closed in {quoted(text)}"
            ) from None


def _is_plainly_quoted(block: bytes, separator: str) -> bool:
    """Return whether pyarrow reads these quotes as `csv` does: none is padded or left open."""
    padded = (separator.encode() + b' "', b'\n "', b'  "')
    return not (
        block.count(b'"') % 2 or block.startswith(b' "') or any(each in block for each in padded)
    )


def _first_lines(file: Location, encoding: str | None) -> tuple[Lines, bool]:
    """Return the first lines that are not blank, and whether the file has no others."""
    filled: Lines = []
    rows = size = 0
    with closing(text_blocks(file, 1 << 16, encoding)) as blocks:
        for first, block in blocks:
            if rows >= ROWS or (rows > 2 and size > _MOST_HEAD_BYTES):
                return filled, False
            if len(filled) > _MOST_HEAD_LINES:
                raise InputError(f"{file}: over {_MOST_HEAD_LINES:,} lines of comment open it")
            if block.strip():
                lines = enumerate(text_lines(file, first, block), first)
                found = [(number, text) for number, text in lines if text.strip(' \t,;|"')]
                rows += sum(not text.lstrip().startswith(COMMENT_MARKS) for _, text in found)
                filled += found
                size += len(block)
    return filled, True


def _count_rows(file: Location, encoding: str | None) -> int:
    blocks = (block for _, block in text_blocks(file, encoding=encoding))
    return sum(block.count(b"\n") - len(_NO_ROW.findall(block)) for block in blocks)


def text_lines(file: Location, first_line: int, block: bytes) -> list[str]:
    if b"\0" in block:
        line = first_line + block.count(b"\n", 0, block.index(b"\0"))
        raise InputError(f"{file}, line {line}: this is binary data, not text; {EXPORT_IT}")
    try:
        lines = block.decode().split("\n")[:-1]
    except UnicodeDecodeError as error:
        line = first_line + block.count(b"\n", 0, error.start)
        raise InputError(f"{file}, line {line}: this is not UTF-8 text; {NAME_IT}") from None
    return [line.lstrip(_BYTE_ORDER_MARK).rstrip(_END_OF_FILE) for line in lines]
