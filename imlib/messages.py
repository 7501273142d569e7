"""The options and calls that a message names. They stay data until the edge words them.

A command's user reads `--skip-unknown`, and a caller in Python `skip_unknown=True`. Messages are
joined, logged, pickled and stored as text, so a mention travels inside the text: as JSON between
two characters that Unicode sets aside for a program's own use. Nothing else in it is reworded.
"""

import json
import logging
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import starmap
from typing import Any

_OPEN, _CLOSE = "\ufdd0", "\ufdd1"
_MENTION = re.compile(rf'{_OPEN}(\["(?:option|call)", [^{_OPEN}{_CLOSE}]*\]){_CLOSE}')
_OTHER_FLAGS = {"columns": "--column", "sizes": "--size"}
_METHODS = {
    "next": "Campaign.advance",
    "status": "Campaign.status",
    "amend": "Campaign.amend",
    "export": "Campaign.export",
}

_commands = 0  # how many are running in this process


def flag_of(keyword: str) -> str:
    return _OTHER_FLAGS.get(keyword) or "--" + keyword.replace("_", "-")


@dataclass(frozen=True)
class _Option:
    keyword: str
    value: Any = None
    blank: str | None = None
    of: str | None = None

    def for_a_command(self) -> str:
        flag = flag_of(self.keyword)
        if self.value is False:
            return "--directed" if self.keyword == "undirected" else f"--no-{flag[2:]}"
        if self.value is None or self.value is True:
            return f"{flag} {self.blank}" if self.blank else flag
        typed = shlex.quote(str(self.value))
        is_bare_id = self.keyword == "missing" and typed == self.value  # pages hide what is quoted
        return f"{flag} '{typed}'" if is_bare_id else f"{flag} {typed}"

    def as_argument(self) -> str:
        if self.value is None:
            return f"{self.keyword}=…"
        if self.keyword == "columns":
            role, _, title = self.value.partition("=")
            return f"columns={ {role: title} }"
        is_listed = self.keyword in ("where", "ignore", "known_before")
        return f"{self.keyword}={[self.value] if is_listed else self.value!r}"

    def for_python(self) -> str:
        if self.of:
            return f"`imlib.{self.of}({self.as_argument()})`"
        is_bare = self.value is None and self.blank is None
        return f"`{self.keyword}`" if is_bare else self.as_argument()


@dataclass(frozen=True)
class _Call:
    command: str
    options: list[_Option]

    def for_a_command(self) -> str:
        flags = (each.for_a_command() for each in self.options)
        return f"`{' '.join(['imlib', self.command, *flags])}`"

    def for_python(self) -> str:
        call = _METHODS.get(self.command, f"imlib.{self.command}")
        return f"`{call}({', '.join(each.as_argument() for each in self.options)})`"


def mention(
    keyword: str, value: object = None, *, blank: str | None = None, of: str | None = None
) -> str:
    """An option, for use in a message. It may have a `value`, or a `blank` to fill, such as DATE.

    `of` names what takes the keyword in Python, where the call at hand may not.
    """
    return _packed(["option", keyword, value, blank, of])


def mention_call(command: str, **options: object) -> str:
    """A command or its call in Python, with these options. None leaves a value open."""
    return _packed(["call", command, *options.items()])


def _packed(data: list[Any]) -> str:
    text = json.dumps(data, ensure_ascii=False, default=str)
    return _OPEN + text.replace(_OPEN, r"\ufdd0").replace(_CLOSE, r"\ufdd1") + _CLOSE


def _unpacked(found: re.Match[str]) -> _Option | _Call:
    kind, name, *rest = json.loads(found[1])
    return _Option(name, *rest) if kind == "option" else _Call(name, [*starmap(_Option, rest)])


def for_a_command(message: str) -> str:
    return _MENTION.sub(lambda found: _unpacked(found).for_a_command(), message)


def for_python(message: str) -> str:
    return _MENTION.sub(lambda found: _unpacked(found).for_python(), message)


@contextmanager
def as_a_command() -> Iterator[None]:
    global _commands
    _commands += 1
    try:
        yield
    finally:
        _commands -= 1


def worded(message: str) -> str:
    """The message in the terms of whoever has called."""
    return for_a_command(message) if _commands else for_python(message)


def _word_record(record: logging.LogRecord) -> bool:
    record.msg = worded(str(record.msg))
    return True


logging.getLogger("imlib").addFilter(_word_record)
