"""`imlib warm`."""

from typing import Any

import click

import imlib
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Compile every kernel now, so that no later run waits.")
@click.option(
    "--bundle", is_flag=True, help="Keep them in this Python environment, to travel with it."
)
@click.option("--json", is_flag=True, help="Print the result as JSON.")
def warm(call: Call) -> Any:
    """Compile every kernel for this processor. On another kind, they are compiled again."""
    return call.deliver(call.to(imlib.warm))
