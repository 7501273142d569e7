"""How long work says what it is doing. Nothing is shown until a command installs a display."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

Advance = Callable[[int], None]
Display = Callable[[str, int | None], AbstractContextManager[Advance]]


@contextmanager
def _silent(label: str, total: int | None) -> Iterator[Advance]:
    yield lambda amount: None


_display: Display = _silent


def step(label: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """A step of `total` units, if known. Call what it yields with the units just finished."""
    return _display(label, total)


@contextmanager
def shown_by(display: Display) -> Iterator[None]:
    global _display
    before, _display = _display, display
    try:
        yield
    finally:
        _display = before
