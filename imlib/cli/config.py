"""--config: a TOML file whose keys are the command's flags. A flag on the command line wins."""

import os
import re
import tomllib
from dataclasses import dataclass
from datetime import date
from typing import Any

import click

from imlib.errors import InputError, quoted

# A flag with one of these takes a path, which in the file is relative to the file's folder.
PATH_METAVARS = ("FILE", "DIR", "STORE", "GRAPH")
# By the name of a flag's type: what TOML may give for it, and how a refusal describes that.
_TOML_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "boolean": ((bool,), "true or false"),
    "integer": ((int,), "a whole number"),
    "float": ((int, float), "a number"),
    "split": ((int, float, str), "a number, auto or degree"),
    "probabilities": ((int, float, str), "a number or the name of a rule"),
    "date": ((str, date), "a date"),
    "fraction": ((int, float, str), "a number"),
    "fractions": ((list, int, float, str), "a list of numbers"),
}
# The keys that may stand under [[networks]].
_OF_A_NETWORK = re.compile(
    r"graph|undirected|probabilities|accessible|(agent_)?curves|curve_points|customers|exclude|scores|"
    r"values|\w+_column|format|header|missing|encoding|columns?|where|ignore"
)


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    """Make the file's settings the defaults of the command's flags."""
    if path is None:
        return
    from imlib.storage.locations import locate

    try:
        text = locate(path).read().decode("utf-8-sig")
        settings = tomllib.loads(text)
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{locate(path)}: this is not valid TOML: {error}") from None
    known = {
        spelling.lstrip("-").replace("-", "_"): parameter
        for parameter in context.command.params
        for spelling in parameter.opts
        if parameter.name != "config"
    }
    if "column" in known:
        known["columns"] = known["column"]  # as the keyword is spelled
    context.default_map = _File(str(locate(path)), text, context).defaults(settings, known)


@dataclass(frozen=True)
class _File:
    path: str
    text: str
    context: click.Context

    def defaults(
        self, settings: dict[str, Any], known: dict[str, click.Parameter]
    ) -> dict[str, Any]:
        """The checked settings by the names of their flags. `known` has the flags by their keys."""
        values = {}
        for key, value in settings.items():
            if key == "directed" and isinstance(value, bool):
                key, value = "undirected", not value
            if key in ("column", "columns") and isinstance(value, dict):
                value = [f"{role}={title}" for role, title in value.items()]
            parameter = known.get(key.replace("-", "_"))
            if parameter is None:
                raise InputError(f"{self._where(key)}: {quoted(key)} is not an option here")
            if key == "confirm":
                raise InputError(
                    f"{self._where(key)}: confirm would pass every stalled list; give it on the "
                    "command line, for one command"
                )
            if key == "networks":
                value = self._networks(value, known)
            elif parameter.multiple or parameter.nargs < 0:
                value = [
                    self._checked(parameter, key, v)
                    for v in (value if isinstance(value, list) else [value])
                ]
            else:
                value = self._checked(parameter, key, value)
            values[str(parameter.name)] = value
        return values

    def _networks(self, tables: Any, known: dict[str, click.Parameter]) -> list[dict[str, Any]]:
        if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
            raise InputError(f"{self._where('networks')}: write each network under [[networks]]")
        own = {name: each for name, each in known.items() if _OF_A_NETWORK.fullmatch(name)}
        return [self.defaults(table, own | {"name": click.Option(["--name"])}) for table in tables]

    def _checked(self, parameter: click.Parameter, key: str, value: Any) -> Any:
        allowed, wanted = _TOML_TYPES.get(parameter.type.name, ((str,), "text in quotes"))
        if type(value) not in allowed:
            raise InputError(f"{self._where(key)}: {key} must be {wanted}, not {value!r}")
        try:
            parameter.type.convert(value, parameter, self.context)
        except click.BadParameter as error:
            raise InputError(f"{self._where(key)}: {key}: {error.message}") from None
        if parameter.metavar in PATH_METAVARS and not re.match(r"\w\w+:/|table:", value):
            return os.path.join(os.path.dirname(self.path), os.path.expanduser(value))
        return value

    def _where(self, key: str) -> str:
        """The file and the line of a key, for a refusal. tomllib keeps no lines."""
        starts = re.compile(rf"""[\s\["']*{re.escape(key)}["']?\s*[=\].]""").match
        lines = (number for number, line in enumerate(self.text.splitlines(), 1) if starts(line))
        return f"{self.path}, line {next(lines, 1)}"
