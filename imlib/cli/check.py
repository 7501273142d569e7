"""`imlib check`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Show what was read, dropped and assumed.")
@click.option("--accessible", metavar="FILE", help="Compare these users with their friends.")
@options.skip_unknown
@options.out
@options.graph
@options.engine
@options.output
def check(call: Call) -> Any:
    """Read GRAPH and show what was read, dropped and assumed.

    With --accessible, also show the friendship paradox. Two stages pay when the accessible users'
    friends are better connected than they are.
    """
    out = call.out()
    return call.deliver(call.to(imlib.check), out)
