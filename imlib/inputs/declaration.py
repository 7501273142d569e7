"""What the user has declared of a file. Whatever is None is left to `imlib.inputs.guess`."""

import numbers
from dataclasses import dataclass

from imlib.errors import InputError, quoted
from imlib.messages import mention

FORMATS = EDGES, COUNTED, MATRIX, ADJACENCY = ("edges", "counted", "matrix", "adjacency")
EVERY_OTHER = "*"  # for --ignore


class FromConfig(str):
    """A flag's value from a --config file, which may be meant for a table that is not given."""


@dataclass(frozen=True)
class Declaration:
    format: str | None = None
    header: bool | None = None
    missing: str | None = None  # the text that stands for nobody
    encoding: str | None = None
    is_directed: bool = False  # as stated
    columns: tuple[tuple[str, str], ...] = ()  # role and title, for the tables that have both
    conditions: tuple[str, ...] = ()  # of --where
    ignored: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.format not in (None, *FORMATS):
            raise InputError(
                f"{mention('format')} must be one of {', '.join(FORMATS)}, not {self.format!r}"
            )
        if self.header not in (None, True, False):
            raise InputError(f"header must be True or False, not {self.header!r}")
        if not isinstance(self.missing, str | numbers.Integral | None):
            raise InputError(f"{mention('missing')} must be text, not {self.missing!r}")
        if self.missing is not None:
            object.__setattr__(self, "missing", str(self.missing).strip())
        try:
            "".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            raise InputError(
                f"{mention('encoding')} {quoted(self.encoding)} is not known; try utf-8, cp1252, "
                "cp1251 or shift_jis"
            ) from None

    def refuse_layout(self, name: str, what: str) -> None:
        """Raise an `InputError` if a layout is declared for a source that has its own."""
        if self.format not in (None, EDGES):
            raise InputError(f"{name}: {mention('format', self.format)} does not apply to {what}")
        if self.header is False:
            raise InputError(f"{name}: {mention('header', False)} does not apply to {what}")
