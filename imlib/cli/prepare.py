"""`imlib prepare`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Store a graph, so that later commands open it at once.")
@click.option("--out", required=True, metavar="STORE", help="A new or empty folder.")
@click.option("--shards", type=int, metavar="N", help="[default: one per 16 million arcs]")
@click.option("--overwrite", is_flag=True, help="Replace a store that is already there.")
@click.argument("graph", metavar="GRAPH")
@options.alpha
@options.graph_reading
@options.engine
@options.output
def prepare(call: Call) -> Any:
    """Read GRAPH once and store it. The store can then stand wherever a GRAPH can.

    On Spark, GRAPH may also be table:NAME, a table of the catalog.
    """
    from imlib.graph.summary import Prepared, summary_of
    from imlib.storage.locations import locate

    summary, folder = summary_of(call.to(imlib.prepare, call["graph"])), locate(call["out"])
    return call.deliver(Prepared(**vars(summary), store=str(folder)), folder)
