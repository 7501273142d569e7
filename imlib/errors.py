"""The faults that imlib explains in one message, and the checks of plain numbers."""

import math
import numbers
from contextlib import suppress
from datetime import date, datetime

from imlib.messages import worded


class _Worded(Exception):
    """Its message is in the terms of whoever called, also where it has come from an executor."""

    def __init__(self, message: str) -> None:
        super().__init__(worded(message))
        self._unworded = message

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self._unworded,)


class InputError(_Worded, ValueError):
    """A file, table, option or answer cannot be used. The message says where and why."""


class UnsettledError(InputError):
    """Columns may say that some rows do not count. The message has some lines for each."""


class RuleError(_Worded, RuntimeError):
    """A policy proposed an offer that the rules of the campaign forbid."""


class StorageError(OSError):
    """The storage failed, through no fault of the input. The same call may succeed later."""


def quoted(text: object, limit: int = 60) -> str:
    """A user's text as it may stand in a message: quoted, on one line and short."""
    shown = str(text)
    return repr(shown if len(shown) <= limit else shown[:limit] + "…")


def lacking(what: str, extras: str = "spark,s3") -> InputError:
    """The name imlib on PyPI is somebody else's, so the advice is the README's own command."""
    return InputError(f"{what}; in the project's clone, run: pip install '.[{extras}]'")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def fraction(value: object) -> float:
    """A number that is written like 0.25 or 25%. Anything else raises a ValueError."""
    text = str(value).strip()
    return float(text[:-1].strip() + "e-2" if text.endswith("%") else text)


def check_number(name: str, value: object, low: float, high: float) -> float:
    """`value` as a float, if it is a number from `low` to `high`. A share may be "35%"."""
    if isinstance(value, str) and value.strip().endswith("%") and high <= 1:
        with suppress(ValueError):
            value = fraction(value)
    if isinstance(value, numbers.Number) and not isinstance(value, bool | complex):
        number = float(value)  # type: ignore[arg-type]
        if low <= number <= high and math.isfinite(number):
            return number
    shown = quoted(value) if isinstance(value, str) else value
    raise InputError(f"{name} must be a number from {low:,.12g} to {high:,.15g}, not {shown}")


def check_date(name: str, value: object) -> date:
    """`value` as a date, if it is one or is written as in ISO 8601. A time of day is dropped."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = datetime.fromisoformat(value.strip())
    if isinstance(value, date) and 1970 <= value.year <= 2999:
        return date(value.year, value.month, value.day)
    raise InputError(f"{name} must be a date such as 2027-03-01, not {quoted(value)}")


def check_whole(name: str, value: object, low: int, high: int = 2**63 - 1) -> int:
    """`value` as an int, if it is a whole number from `low` to `high`."""
    if not isinstance(value, numbers.Integral) or isinstance(value, bool):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    if int(value) < low:
        raise InputError(f"{name} must be at least {low:,}, not {value}")
    if int(value) > high:
        raise InputError(f"{name} must be at most {high:,}, not {value}")
    return int(value)
