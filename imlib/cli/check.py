"""`imlib check`."""

from dataclasses import asdict
from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError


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
    from imlib.cli import shared
    from imlib.model.lookup import UserLookup
    from imlib.model.neighbourhood import Neighbourhood
    from imlib.report.results import graph_result, paradox_result
    from imlib.report.terminal import show_graph

    if flags["skip_unknown"] and flags["accessible"] is None:
        raise InputError("--skip-unknown does not apply without --accessible")
    engine, out = shared.engine_of(flags), shared.out_folder(flags)
    accessible = shared.tables_of(flags, "accessible")["accessible"]
    graph = shared.graph_of(flags, engine)
    result = graph_result(graph)
    if accessible is not None:
        nodes = UserLookup(graph, flags["skip_unknown"]).accessible(accessible)
        around = Neighbourhood.around(graph, nodes)
        result["accessible"] = paradox_result(around, len(accessible.users) - len(nodes))
        result["assumed"] += accessible.notes
    found = engine.components(graph)
    result["components"] = found and asdict(found)
    if found is None:
        result["notes"].append(
            "Components on Spark need the GraphFrames jar, so they are left out."
        )
    return shared.deliver(flags, result, show_graph, out)
