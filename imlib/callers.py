"""Words a message in its caller's terms: a flag for a command, and a keyword for Python.

Inside imlib, a message names an option by its flag, and a call by its command.
"""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCHES = {
    "all",
    "confirm",
    "correct",
    "direct",
    "explore",
    "header",
    "learn",
    "overwrite",
    "paper",
}
_SWITCHES |= {"skip-unknown", "undirected"}
_CHOICES = (
    "2cd|adjacency|auto|cd|counted|coupon|degree|edges|embedded|given|in-degree|lt|matrix|pooled"
    "|redeemed|replicated|reverse|spark|uplift|weight"
)
_METHODS = {"next": "Campaign.advance", "status": "Campaign.status", "export": "Campaign.export"}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_SHELL_WORD = rf"(?:{_QUOTED})+"
_NUMBER, _DATE, _PLACEHOLDER = r"\d+(?:\.\d+)?%?(?![\w-]|,\d)", r"\d{4}-\d\d-\d\d", r"[A-Z]+\b"
_VALUE = "|".join([rf"(?:{_CHOICES})\b", _NUMBER, _DATE, _PLACEHOLDER, _QUOTED])
_PARTS = re.compile(
    rf"""(?<![\w/.-])(?:
        (?P<text>{_QUOTED})
        | `imlib\ (?P<command>\w+)(?P<rest>[^`]*)`
        | --(?P<listed>where|column|ignore)\ (?P<item>{_SHELL_WORD}|\S*[=<>][^\s,;:]*(?<!\.)|\S+$)
        | --(?P<flag>[a-z]+(?:-[a-z]+)*)
          (?:\ (?P<value>{_VALUE}))?
    )""",
    re.VERBOSE | re.MULTILINE,
)

_commands = 0


@contextmanager
def as_a_command() -> Iterator[None]:
    global _commands
    _commands += 1
    try:
        yield
    finally:
        _commands -= 1


def is_a_command() -> bool:
    return _commands > 0


def worded(message: str) -> str:
    return message if is_a_command() else in_python(message)


def in_python(message: str) -> str:
    """A user's text is quoted in a message, and stays as it is."""
    return _PARTS.sub(_in_python, message)


def _in_python(found: re.Match[str]) -> str:
    if found["text"]:
        return found["text"]
    if command := found["command"]:
        keywords = re.sub(r"`(\w+)`", r"\1=…", in_python(found["rest"])).strip()
        return f"`{_METHODS.get(command, f'imlib.{command}')}({keywords})`"
    if found["listed"]:
        item = found["item"]
        return _listed(found["listed"], shlex.split(item)[0] if item[0] in "'\"" else item)
    return _keyword(found["flag"], found["value"])


def _listed(flag: str, item: str) -> str:
    role, _, title = item.partition("=")
    return f"columns={ {role: title} }" if flag == "column" else f"{flag}={[item]}"


def _keyword(flag: str, value: str | None) -> str:
    name = {"column": "columns", "directed": "undirected"}.get(flag, flag.removeprefix("no-"))
    name = name.replace("-", "_")
    if flag in _SWITCHES or flag == "directed" or flag.startswith("no-"):
        return f"{name}={flag in _SWITCHES}" + (f" {value}" if value else "")
    if value is None:
        return f"`{name}`"
    if value[0] in "'\"":
        return f"{name}={value}"
    if value.isupper():
        return f"{name}=…"
    if value.endswith("%"):
        return f"{name}={float(value[:-1]) / 100:g}"
    return f"{name}={value}" if re.fullmatch(r"[\d.]+", value) else f"{name}={value!r}"
