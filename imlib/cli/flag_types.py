"""The types of flags that click lacks. `config.py` knows each by its `name`."""

from typing import Any

import click

from imlib.errors import fraction


class NumberOrName(click.ParamType):  # type: ignore[type-arg]
    """A number such as 0.25 or 25%, or one of `names`. With no `names`, any text passes."""

    def __init__(self, name: str, names: tuple[str, ...] = ()) -> None:
        self.name, self._names = name, names

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        try:
            return fraction(value)
        except ValueError:
            if self._names and value not in self._names:
                self.fail(
                    f"{value!r} is not a number, {' or '.join(self._names)}", parameter, context
                )
            return value


class Fractions(click.ParamType):  # type: ignore[type-arg]
    """A number such as 0.25 or 25%, or with `several` a list of them with commas between."""

    def __init__(self, several: bool = False) -> None:
        self.name = "fractions" if several else "fraction"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        try:
            if self.name == "fraction":
                return fraction(value)
            pieces = value if isinstance(value, list) else str(value).split(",")
            return [fraction(piece) for piece in pieces]
        except (TypeError, ValueError):
            self.fail(f"{value!r} is not written like 0.25 or 25%", parameter, context)


class Date(click.ParamType):  # type: ignore[type-arg]
    """A date as text, which the library checks. In --config it may be a date of TOML's."""

    name = "date"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        return str(value)
