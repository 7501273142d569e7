"""python -m tests.reference: writes docs/reference.md from the commands and the public names."""

import dataclasses
import inspect
import re
import textwrap
import typing

import click

import imlib
from imlib.cli.main import imlib as commands
from imlib.simulation.score import Score
from tests import needs

PAGE = needs.ROOT / "docs" / "reference.md"
RESULTS = {
    "`next`": imlib.Standing,
    "`plan`": imlib.Plan,
    "`status`": imlib.Status,
    "`run`": imlib.Day,
    "`amend`": imlib.Amendment,
    "`measure`": imlib.Measurement,
    "`score`": Score,
    "`calibrate`": imlib.Fit,
    "`compare`": imlib.Comparison,
    "`forget`": imlib.Forgotten,
    "`check`": imlib.Check,
    "`seeds`": imlib.Seeds,
}
OPENING = """# Reference

`python -m tests.reference` writes this page from the code.
[Commands](commands.md) says how the parts fit together.
"""


def flags():
    takers = {}
    for name, command in commands.commands.items():
        for flag in (
            each for each in command.params if isinstance(each, click.Option) and not each.hidden
        ):
            spelling = flag.get_help_record(click.Context(command))[0].replace("|", ", ")
            takers.setdefault((spelling, flag.help), []).append(name)
    yield "| Flag | Meaning | Commands |\n|---|---|---|"
    for (spelling, meaning), names in sorted(takers.items()):
        others = [name for name in commands.commands if name not in names]
        which = ", ".join(names) if len(others) > 4 else f"all but {', '.join(others)}"
        yield f"| `{spelling}` | {meaning} | {which if others else 'all'} |"


def keys_of(record):
    return [each.name for each in dataclasses.fields(record) if "unlisted" not in each.metadata]


def records_in(hint):
    if dataclasses.is_dataclass(hint):
        return [hint]
    return [record for each in typing.get_args(hint) for record in records_in(each)]


def results():
    yield "| Result | Keys, and attributes |\n|---|---|"
    waiting = [*RESULTS.values()]
    for record in waiting:
        base = next((each for each in record.__mro__[1:] if each in RESULTS.values()), None)
        hints, parts = (
            typing.get_type_hints(record),
            [f"those of `{base.__name__}`"] if base else [],
        )
        for key in (key for key in keys_of(record) if not base or key not in keys_of(base)):
            inner = records_in(hints[key])
            waiting += [each for each in inner if each not in waiting]
            parts.append(f"`{key}`" + "".join(f" ({each.__name__})" for each in inner))
        command = "".join(f", of {name}" for name, own in RESULTS.items() if own is record)
        yield f"| `{record.__name__}`{command} | {', '.join(parts)} |"


def signature(name, call):
    parameters = inspect.signature(call).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    line = name + re.sub(r"<[^>]*>", "…", str(inspect.Signature(bare)))
    return textwrap.fill(line, 100, subsequent_indent="    ")


def calls():
    yield "```"
    for name in sorted(each for each in imlib.__all__ if each.islower()):
        yield signature(f"imlib.{name}", getattr(imlib, name))
    for name in ("Problem", "Sampling", "Campaign"):
        yield signature(f"imlib.{name}", getattr(imlib, name))
    for name, method in inspect.getmembers(imlib.Campaign, inspect.isroutine):
        if not name.startswith("_"):
            yield signature(f"Campaign.{name}", method)
    yield "```"


def text():
    sections = {"Flags": flags(), "Results": results(), "Python": calls()}
    return OPENING + "".join(f"\n## {t}\n\n" + "\n".join(own) + "\n" for t, own in sections.items())


if __name__ == "__main__":
    PAGE.write_text(text(), "utf-8")
