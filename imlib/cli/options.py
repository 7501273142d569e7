"""The flags that several commands share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from imlib.cli.config import load_config

F = TypeVar("F", bound=Callable[..., Any])


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _column(role: str) -> Callable[[Any], Any]:
    return click.option(f"--{role}-column", metavar="NAME", help=f"The name of the {role} column.")


reading = _together(
    click.option("--undirected", is_flag=True, help="Each row is a friendship both ways."),
    _column("source"),
    _column("target"),
    _column("probability"),
)

graph = _together(
    click.argument("graph", metavar="GRAPH"),
    click.option(
        "--alpha",
        type=float,
        metavar="A",
        help="An arc's probability is A / in-degree. [default: 1]",
    ),
    reading,
)

engine = _together(
    click.option("--engine", type=click.Choice(["embedded", "spark"]), help="[default: embedded]"),
    click.option("--threads", type=int, metavar="N", help="[default: every usable core]"),
    click.option(
        "--layout",
        type=click.Choice(["replicated", "partitioned"]),
        help="On Spark: the whole graph on each host, or a shard per task. [default: by memory]",
    ),
    click.option("--partitions", type=int, metavar="N", help="On Spark: tasks per sampling job."),
    click.option(
        "--scratch", metavar="DIR", help="On Spark: shared storage for a GRAPH that is not a store."
    ),
)

output = _together(
    click.option("--json", is_flag=True, help="Print the result as JSON."),
    click.option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Take options from a TOML file, under the same names.",
    ),
)

seed = click.option(
    "--seed", type=int, default=0, metavar="N", help="The same seed gives the same answer."
)
curves = click.option(
    "--curves",
    metavar="FILE",
    help="Columns user,curve: concave (the default), linear or quadratic.",
)
skip_unknown = click.option(
    "--skip-unknown", is_flag=True, help="Drop and count users who are not in the graph."
)
out = click.option("--out", metavar="DIR", help="Also write the result to this folder.")

runs = click.option("--runs", type=int, metavar="N", help="Simulate exactly N runs.")
no_forecast = click.option("--no-forecast", is_flag=True, help="Leave out the forecast.")

campaign = _together(
    click.argument("folder", metavar="DIR"),
    click.option(
        "--graph", metavar="STORE", help="Where the campaign's store is, if it has moved."
    ),
)

precision = click.option(
    "--precision",
    type=float,
    metavar="E",
    help="Sample until estimates are within this share, at 95 %. [default: 0.02]",
)
simulation = _together(seed, runs, precision)

paper = click.option("--paper", is_flag=True, help="Run the paper's policies as published.")
rounds = click.option(
    "--rounds", type=int, metavar="R", help="The most that pooled may take. [default: 6]"
)

sampling = _together(
    click.option(
        "--sampler",
        type=click.Choice(["forward", "reverse"]),
        help="[default: the cheaper in a pilot run]",
    ),
    click.option(
        "--theta", type=int, metavar="N", help="Plan on exactly N RR sets or forward worlds."
    ),
    click.option(
        "--memory", type=float, metavar="MIB", help="The cap on the index. [default: 256]"
    ),
)


class _Split(click.ParamType):  # type: ignore[type-arg]
    name = "split"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        if value in ("auto", "degree"):
            return value
        try:
            return float(value)
        except ValueError:
            self.fail(f"{value!r} is not a number, auto or degree", parameter, context)


split = click.option(
    "--split",
    type=_Split(),
    metavar="S",
    help="The share for recruiting, or auto or degree. [default: pooled chooses; others take 0.2]",
)
