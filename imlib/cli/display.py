"""Progress bars and warnings, on standard error."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.text import Text

from imlib import progress
from imlib.wording import plain


class _Lines(logging.Handler):
    """Prints a warning as a yellow note, and anything else dimmed."""

    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        warns = record.levelno >= logging.WARNING
        line = ("Note: " if warns else "") + plain(record.getMessage())
        self._console.print(Text(line, "yellow" if warns else "dim"), soft_wrap=True)


@contextmanager
def displayed() -> Iterator[None]:
    """Show imlib's log, and on a terminal a progress bar for the outermost running step."""
    console = Console(stderr=True)
    log, handler = logging.getLogger("imlib"), _Lines(console)
    level, propagate = log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    busy = threading.Lock()

    @contextmanager
    def bar(label: str, total: int | None) -> Iterator[progress.Advance]:
        if not console.is_terminal or not busy.acquire(blocking=False):
            yield lambda amount: None
            return
        count = "{task.completed:,.0f} of {task.total:,.0f}" if total else ""
        columns = (SpinnerColumn(), TextColumn(label), BarColumn(), TextColumn(count))
        try:
            with Progress(*columns, TimeElapsedColumn(), console=console, transient=True) as bars:
                task = bars.add_task(label, total=total)
                yield lambda amount: bars.advance(task, amount)
        finally:
            busy.release()

    try:
        with progress.shown_by(bar):
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
