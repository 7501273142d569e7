"""`imlib score`."""

from typing import Any

import click

from imlib.cli import options
from imlib.request.request import OF_A_SCORE


@click.command(short_help="Estimate the spread of offers made directly.")
@click.option("--offers", required=True, metavar="FILE", help="Columns user,discount.")
@options.model
@options.of_the_request(*(name for name in OF_A_SCORE if name != "alpha"))
@options.skip_unknown
@options.out
@options.optional_graph
@options.simulation
@options.engine
@options.output
def score(**flags: Any) -> dict[str, Any]:
    """Estimate how many users of GRAPH adopt, if whoever accepts an offer starts a cascade."""
    import imlib
    from imlib.api.arguments import business_of, graph_of, table_of, tell_assumptions
    from imlib.cli import shared
    from imlib.graph.reading import GraphOptions
    from imlib.inputs.settling import open_tables
    from imlib.report.terminal import show_score

    engine, out = shared.engine_of(flags), shared.out_of(flags)
    flags = open_tables(flags, text_is_path=True)
    offers, business = table_of("offers", flags["offers"]), business_of(flags)
    reading = GraphOptions.of(flags).for_a_problem_on(flags["graph"])
    graph = graph_of(flags["graph"], reading, engine)
    asked = shared.given(flags, "seed", "runs", "model", "precision", "skip_unknown")
    result = imlib.score(graph, offers, **business, **asked, engine=engine)
    tell_assumptions(graph, [offers, *business.values()])
    return shared.deliver(flags, result, show_score, out)
