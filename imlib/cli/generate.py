"""`imlib generate`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Make a synthetic network to try things on.")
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
def generate(call: Call) -> Any:
    """Write a heavy-tailed, clustered network: edges.csv, accessible.csv and curves.csv."""
    return call.deliver(call.to(imlib.generate))
