"""`imlib score`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command
from imlib.request.request import OF_A_SCORE


@click.command(cls=Command, short_help="Estimate the spread of offers made directly.")
@click.option("--offers", required=True, metavar="FILE", help="Columns user,discount.")
@options.model
@options.of_the_request(*(name for name in OF_A_SCORE if name != "alpha"))
@options.skip_unknown
@options.out
@click.argument("graph", metavar="GRAPH", required=False)
@options.alpha
@options.reading
@options.seed
@options.runs
@options.precision
@options.engine
@options.output
def score(call: Call) -> Any:
    """Estimate how many users of GRAPH adopt, if whoever accepts an offer starts a cascade."""
    out = call.out()
    return call.deliver(call.to(imlib.score, call["graph"]), out)
