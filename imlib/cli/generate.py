"""`imlib generate`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import counted


@click.command(short_help="Make a synthetic network to try things on.")
@click.option("--users", required=True, type=int, metavar="N", help="How many users.")
@click.option("--arcs", required=True, type=int, metavar="M", help="A friendship is two arcs.")
@click.option(
    "--contacts",
    type=int,
    metavar="N",
    help="Accessible users. [default: 100, or a fifth of fewer than 500]",
)
@click.option("--out", required=True, metavar="DIR", help="The folder to write.")
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
@options.seed
@options.output
def generate(**flags: Any) -> dict[str, Any]:
    """Write a heavy-tailed, clustered network: edges.csv, accessible.csv and curves.csv."""
    import imlib
    from imlib.cli import shared
    from imlib.report.console import say

    result = imlib.generate(
        **shared.given(flags, "out", "users", "arcs", "contacts", "seed", "overwrite")
    )
    wrote = (
        f"Wrote {counted(result.nodes, 'user')}, {counted(result.arcs, 'arc')} and "
        f"{counted(result.accessible, 'accessible user')} to {result.out}: "
        "edges.csv, accessible.csv and curves.csv."
    )
    return shared.deliver(flags, result, lambda console, _: say(console, wrote), None)
