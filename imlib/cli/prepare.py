"""`imlib prepare`."""

from dataclasses import asdict
from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Store a graph, so that later commands open it at once.")
@click.option("--out", required=True, metavar="STORE", help="A new or empty folder.")
@click.option("--shards", type=int, metavar="N", help="[default: one per 16 million arcs]")
@click.option("--overwrite", is_flag=True, help="Replace a store that is already there.")
@options.graph
@options.engine
@options.output
def prepare(**flags: Any) -> dict[str, Any]:
    """Read GRAPH once and store it. The store can then stand wherever a GRAPH can.

    On Spark, GRAPH may also be table:NAME, a table of the catalog.
    """
    from imlib.cli import shared
    from imlib.engines.choice import prepare as prepare_store
    from imlib.report.results import graph_result
    from imlib.report.terminal import show_graph
    from imlib.storage.locations import locate

    graph = prepare_store(
        flags["graph"],
        flags["out"],
        **asdict(shared.graph_options(flags)),
        shards=flags["shards"],
        overwrite=flags["overwrite"],
        engine=shared.engine_of(flags),
    )
    folder = locate(flags["out"])
    return shared.deliver(flags, graph_result(graph) | {"store": str(folder)}, show_graph, folder)
