"""Lines and tables on a terminal. Ids are never markup, and never reach it as controls."""

from collections.abc import Iterable, Sequence
from functools import singledispatch

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from imlib.wording import plain

MOST_SHOWN = 200  # rows of a list; a choice, about what a reader will still scroll through


@singledispatch
def show(result: object, console: Console) -> None:
    """Print a result. The `_text` modules register those that take more than a sentence."""
    say(console, str(result))


def say(console: Console, text: str | None, style: str = "") -> None:
    """Print a line, unless it is None or empty."""
    if text:
        console.print(Text(plain(text), style), soft_wrap=True)


def show_table(
    console: Console, header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1
) -> None:
    """Print a table. The first `left` columns are text, and the others are numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for position, name in enumerate(header):
        justify = "left" if position < left else "right"
        table.add_column(Text(plain(name)), justify=justify, overflow="fold")  # type: ignore[arg-type]
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console.print(table)


def show_rest(console: Console, rows: int, shown: int = MOST_SHOWN) -> None:
    """Say how many rows a table has left out, if any."""
    if rows > shown:
        say(console, f"… and {rows - shown:,} more; --json lists them all.")
