"""How an option is declared. Its keyword, its flag, its help and its check all follow from that.

This module loads nothing heavy, since `--help` reads it.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import Field, field, fields
from functools import partial
from typing import Any

from imlib.errors import check_number
from imlib.messages import mention

Check = Callable[[str, Any], Any]  # (its name in a message, a value) -> the value as it is kept


def option(kind: str, check: Check, text: str, default: Any = None) -> Any:
    """A field that users may set. `kind` says how its flag is written, and `text` is its help."""
    return field(default=default, metadata={"kind": kind, "check": check, "help": text})


def options_of(declaring: type) -> tuple[Field[Any], ...]:
    return tuple(each for each in fields(declaring) if each.metadata)


def checked(options: Iterable[Field[Any]], arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the checked value of each option that `arguments` names. None gives the default."""

    def kept(each: Field[Any], value: Any) -> Any:
        name = each.name if each.metadata["kind"] == "table" else mention(each.name)
        return each.default if value is None else each.metadata["check"](name, value)

    return {
        each.name: kept(each, arguments[each.name]) for each in options if each.name in arguments
    }


def within(low: float, high: float) -> Check:
    """Return a check that a value is a number from `low` to `high`."""
    return partial(check_number, low=low, high=high)
