"""`imlib check`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Show what was read, dropped and assumed.")
@click.option("--accessible", metavar="FILE", help="Compare these users with their friends.")
@options.skip_unknown
@options.out
@options.graph
@options.engine
@options.output
def check(**flags: Any) -> dict[str, Any]:
    """Read GRAPH and show what was read, dropped and assumed.

    With --accessible, also show the friendship paradox. Two stages pay when the accessible users'
    friends are better connected than they are.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.report.terminal import show_check

    engine, out = shared.engine_of(flags), shared.out_of(flags)
    asked = shared.given(flags, "graph", "accessible", "skip_unknown", READING)
    return shared.deliver(flags, imlib.check(**asked, engine=engine), show_check, out)
