"""Text whose lines are no plain arcs: adjacency lists, a matrix, or arcs with attributes."""

import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from imlib.errors import InputError, counted, quoted
from imlib.inputs.columns import titles
from imlib.inputs.declaration import ADJACENCY, MATRIX
from imlib.inputs.delimited import DelimitedFile
from imlib.inputs.first_rows import NUMBER, is_zero
from imlib.inputs.layout import ATTRIBUTES, COMMENT_MARKS, SPACES, friends_in, without_empty_end
from imlib.inputs.rows import Rows
from imlib.messages import mention

_NO_ENTRY = frozenset(("", "0", "0.0"))  # the usual zeros, which need no closer look


def _rows(name: str, numbers: list[int], tally: Counter[str], **columns: list[str]) -> Rows:
    arrays = {role: pa.array(cells, pa.string()) for role, cells in columns.items()}
    return Rows(name, arrays, np.array(numbers, np.int64), tally=tally)


class AdjacencyLists(DelimitedFile):
    def known_rows(self) -> int:
        return 0

    def batches(self, split: range | None = None) -> Iterator[Rows]:
        for line, block in self.blocks(split):
            tally: Counter[str] = Counter()
            owners, lines, sources, targets, numbers = [], [], [], [], []
            for number, _, cells in self.records(line, block, tally, []):
                cells = without_empty_end(cells)
                if not cells or tuple(cells) == self.header:
                    tally["repeated header" if cells else "blank"] += 1
                    continue
                owner, friends = self._parted(number, cells)
                if owner != self.declared.missing and not friends:
                    owners.append(owner)
                    lines.append(number)
                sources += [owner] * len(friends)
                numbers += [number] * len(friends)
                targets += friends
            yield _rows(self.name, numbers, tally, source=sources, target=targets)
            yield _rows(self.name, lines, Counter(), user=owners)

    def _parted(self, number: int, cells: list[str]) -> tuple[str, list[str]]:
        layout, own = self.layout, self.roles["source"]
        if layout.others and len(cells) > len(self.header):
            raise InputError(
                f"{self.name}, line {number}: expected at most {len(self.header)} cells, "
                f"but found {len(cells)}"
            )
        columns = layout.others or (column for column in range(len(cells)) if column != own)
        listed = (cells[column] for column in columns if column < len(cells))
        friends = [each for cell in listed for each in friends_in(cell, layout.within) if each]
        owner = cells[own] if own < len(cells) else ""
        return owner.removesuffix(layout.after_owner), friends


class Matrix(DelimitedFile):
    def known_rows(self) -> int:
        return 0

    def splits(self, size: int) -> list[range | None]:
        return [None]  # a row's user may be its position

    def batches(self, split: range | None = None) -> Iterator[Rows]:
        """Yield the arcs once all rows are read, since the last may be needed to name a column."""
        amount = next((role for role in self.roles if role not in ("source", "target")), None)
        labels: list[str] = []
        lines: list[int] = []
        held = []
        for line, block in self.blocks(None):
            tally: Counter[str] = Counter()
            entries: list[tuple[int, int, str]] = []
            for number, _, cells in self.records(line, block, tally, []):
                if not any(cells):
                    tally["blank"] += 1
                    continue
                entries += self._entries(number, len(lines), cells)
                labels.append(cells[0])
                lines.append(number)
            ends = np.array([entry[:2] for entry in entries], np.int64).reshape(-1, 2)
            held.append((ends, pa.array([entry[2] for entry in entries], pa.string()), tally))
        down, across = (pa.array(each, pa.string()) for each in self._users(labels, lines))
        for ends, values, tally in held:
            columns = {"source": down.take(ends[:, 0]), "target": across.take(ends[:, 1])}
            columns |= {amount: values} if amount else {}
            numbers = np.array(lines, np.int64)[ends[:, 0]]
            yield Rows(self.name, columns, numbers, tally=tally, separator=self.layout.separator)
        yield Rows(self.name, {"user": down}, np.array(lines, np.int64))

    def _entries(self, number: int, row: int, cells: list[str]) -> Iterator[tuple[int, int, str]]:
        width = self.layout.width
        if not len(without_empty_end(cells[:])) <= width <= len(cells):
            raise InputError(
                f"{self.name}, line {number}: expected {counted(width, 'cell')} in this row of "
                f"the matrix, but found {len(cells)}"
            )
        values = cells[self.layout.others[0] : width]
        for column in [column for column, cell in enumerate(values) if cell not in _NO_ENTRY]:
            cell = "1" if values[column].casefold() == "true" else values[column]
            if cell == self.declared.missing or (cell != "1" and is_zero(cell)):
                continue
            if NUMBER.fullmatch(cell):
                yield row, column, cell
            elif column != row:  # people write NA or a dash on the diagonal
                raise InputError(
                    f"{self.name}, line {number}: the matrix holds {quoted(cell)}, which is no "
                    f"number; if it means no tie, say so with {mention('missing')}"
                )

    def _users(self, labels: list[str], lines: list[int]) -> tuple[list[str], list[str]]:
        """Return the users of the rows, and those of the columns."""
        first, size = self.layout.others[0], len(self.layout.others)
        if len(lines) != size:
            raise InputError(
                f"{self.name}: its {counted(len(lines), 'row')} and {size:,} columns are no square"
            )
        across = list(self.header[first:])
        down = labels if first else across or [str(row + 1) for row in range(size)]
        if not across or across in (
            [f"V{row + 1}" for row in range(size)],
            [f"X{x}" for x in down],
        ):
            across = down  # R makes such names up
        unused = set(across)
        for user, line in zip(down, lines, strict=True):
            if user not in unused:
                cause = "has two rows" if user in across else "has a row but no column"
                raise InputError(
                    f"{self.name}, line {line}: {quoted(user)} {cause}; a network's matrix has "
                    "the same users both ways"
                )
            unused.remove(user)
        return down, across


class Attributed(DelimitedFile):
    def parse(self, line: int, block: bytes) -> Rows:
        tally: Counter[str] = Counter()
        lines = [(number, text.strip()) for number, text in self.lines(line, block)]
        kept = [each for each in lines if each[1] and not each[1].startswith(COMMENT_MARKS)]
        tally["blank"] += sum(not text for _, text in lines)
        tally["comment"] += len(lines) - len(kept) - tally["blank"]
        whole = _rows(self.name, [number for number, _ in kept], tally, row=[t for _, t in kept])
        between = r" \t" if self.layout.separator == SPACES else re.escape(self.layout.separator)
        end = f"[^{between}]+"
        found = pc.extract_regex(
            whole.columns["row"],
            rf"^(?P<source>{end})[{between}]+(?P<target>{end})[{between}]+(?P<rest>\{{.*\}})$",
        )
        whole.refuse_any(pc.is_null(found), "row", "{} is not two users and their attributes")
        columns = {role: found.field(role) for role in ("source", "target")}
        for role in self.roles.keys() - columns.keys():
            key = re.escape(self.header[self.roles[role]])
            pattern = rf"[{{,]\s*'{key}':\s*(?:np\.\w+\()?'?(?P<cell>[^,')}}]*)"
            cells = pc.struct_field(pc.extract_regex(found.field("rest"), pattern), "cell")
            columns[role] = pc.fill_null(cells, "")
        named = titles(self.header, self.roles)
        return Rows(self.name, columns, whole.numbers, tally=tally, titles=named)


_READERS = {ADJACENCY: AdjacencyLists, MATRIX: Matrix, ATTRIBUTES: Attributed}


def unfolded(table: DelimitedFile) -> DelimitedFile:
    """The same file, with the reader that its format needs."""
    reader = _READERS.get(table.preview.format, DelimitedFile)
    return reader(table.file, table.layout, table.declared)
