"""`imlib prepare`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import check_whole


@click.command(short_help="Store a graph, so that later commands open it at once.")
@click.option("--out", required=True, metavar="STORE", help="A new or empty folder.")
@click.option("--shards", type=int, metavar="N", help="[default: one per 16 million arcs]")
@click.option("--overwrite", is_flag=True, help="Replace a store that is already there.")
@options.graph
@options.engine
@options.output
def prepare(**flags: Any) -> dict[str, Any]:
    """Read GRAPH once and store it. The store can then stand wherever a GRAPH can."""
    from imlib.cli import shared
    from imlib.graph import store
    from imlib.graph.mapped import open_store
    from imlib.inputs.locations import locate
    from imlib.report.results import graph_result
    from imlib.report.terminal import show_graph

    if flags["shards"] is not None:
        check_whole("--shards", flags["shards"], 1, 99_999)
    shared.engine_of(flags)
    folder = locate(flags["out"])
    store.check_writable(folder, flags["overwrite"])
    graph = shared.graph_of(flags)
    store.write_store(graph, folder, flags["shards"] or store.default_shard_count(graph.num_arcs))
    result = graph_result(open_store(folder)) | {"store": str(folder)}
    return shared.deliver(flags, result, show_graph, None)
