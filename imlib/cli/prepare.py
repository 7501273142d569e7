"""`imlib prepare`."""

from functools import partial
from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Store a graph, so that later commands open it at once.")
@click.option("--out", required=True, metavar="STORE", help="A new or empty folder.")
@click.option("--shards", type=int, metavar="N", help="[default: one per 16 million arcs]")
@click.option("--overwrite", is_flag=True, help="Replace a store that is already there.")
@options.graph_alone
@options.engine
@options.output
def prepare(**flags: Any) -> dict[str, Any]:
    """Read GRAPH once and store it. The store can then stand wherever a GRAPH can.

    On Spark, GRAPH may also be table:NAME, a table of the catalog.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.graph.summary import summary_of
    from imlib.records import as_plain
    from imlib.report.terminal import show_store

    asked = shared.given(flags, "out", "shards", "overwrite", READING)
    graph = imlib.prepare(flags["graph"], **asked, engine=shared.engine_of(flags))
    folder = shared.files(flags, "out")["out"]
    return shared.deliver(
        *(flags, summary_of(graph), partial(show_store, store=str(folder)), folder),
        lambda summary: as_plain(summary) | {"store": str(folder)},
    )
