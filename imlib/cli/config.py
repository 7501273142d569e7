"""--config: a TOML file whose keys are the command's flags. A flag on the command line wins."""

import os
import re
import tomllib
from typing import Any

import click

from imlib.errors import InputError, quoted

PATH_METAVARS = ("FILE", "DIR", "STORE", "GRAPH")


def load_config(context: click.Context, _: click.Parameter, path: str | None) -> None:
    if path is None:
        return
    from imlib.inputs.locations import locate

    try:
        text = locate(path).read().decode("utf-8-sig")
        settings = tomllib.loads(text)
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from None
    known = {
        spelling.lstrip("-").replace("-", "_"): parameter
        for parameter in context.command.params
        for spelling in parameter.opts
        if parameter.name != "config"
    }
    defaults = {}
    for key, value in settings.items():
        lines = (
            n for n, line in enumerate(text.splitlines(), 1) if line.strip(' ["').startswith(key)
        )
        where = f"{path}, line {next(lines, 1)}"
        parameter = known.get(key.replace("-", "_"))
        if parameter is None:
            raise InputError(f"{where}: {quoted(key)} is not an option of `{context.command.name}`")
        defaults[str(parameter.name)] = _checked(context, parameter, value, f"{where}: {key}", path)
    context.default_map = defaults


def _checked(
    context: click.Context, parameter: click.Parameter, value: Any, where: str, path: str
) -> Any:
    kinds: dict[str, tuple[tuple[type, ...], str]] = {
        "boolean": ((bool,), "true or false"),
        "integer": ((int,), "a whole number"),
        "split": ((int, float, str), "a number, auto or degree"),
        "float": ((int, float), "a number"),
    }
    allowed, wanted = kinds.get(parameter.type.name, ((str,), "text in quotes"))
    if type(value) not in allowed:
        raise InputError(f"{where} must be {wanted}, not {value!r}")
    try:
        parameter.type.convert(value, parameter, context)
    except click.BadParameter as error:
        raise InputError(f"{where}: {error.message}") from None
    if parameter.metavar in PATH_METAVARS and not re.match(r"\w+://|table:", value):
        return os.path.join(os.path.dirname(path), os.path.expanduser(value))
    return value
