"""What a guess has to go on."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from imlib.inputs.first_rows import ROWS
from imlib.inputs.layout import SPACES, Lines, split_line

SEPARATORS = ("\t", ";", ",", "|", SPACES)


@dataclass(frozen=True)
class Opening:
    """A text file's first lines."""

    name: str
    filled: Lines
    rows: Lines  # those that are no comment
    is_all: bool
    count_rows: Callable[[], int]  # of the whole file, which it reads
    dropped: int = 0  # rows at the top that have been dealt with

    @property
    def total(self) -> int:
        return len(self.rows) if self.is_all else self.count_rows() - self.dropped

    def without(self, count: int) -> "Opening":
        return replace(self, rows=self.rows[count:], dropped=self.dropped + count)

    def cells(self, separator: str, most: int = ROWS) -> list[list[str]]:
        return [split_line(line, separator) for _, line in self.rows[:most]]

    def where(self, row: int = 0) -> str:
        return f"{self.name}, line {self.rows[min(row, len(self.rows) - 1)][0]}"

    def above(self, line: int) -> tuple[tuple[int, str], ...]:
        return tuple(each for each in self.filled if each[0] < line)
