"""`imlib score`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Estimate the spread of offers made directly.")
@click.option("--offers", required=True, metavar="FILE", help="Columns user,discount.")
@options.model
@options.audience
@options.skip_unknown
@options.out
@options.graph
@options.simulation
@options.engine
@options.output
def score(**flags: Any) -> dict[str, Any]:
    """Estimate how many users of GRAPH adopt, if whoever accepts an offer starts a cascade."""
    from imlib.cli import shared
    from imlib.coverage.settings import DEFAULT_PRECISION
    from imlib.inputs.tables import read_table
    from imlib.report.results import precision_notes, spread_result
    from imlib.report.terminal import show_score
    from imlib.simulation.score import score as score_offers

    engine, out = shared.engine_of(flags), shared.out_folder(flags)
    offers = read_table("offers", flags["offers"])
    audience = shared.audience_of(flags)
    graph = shared.graph_of(flags, engine)
    spread = score_offers(
        *(graph, offers),
        **audience,
        seed=flags["seed"],
        runs=flags["runs"],
        engine=engine,
        model=flags["model"],
        precision=flags["precision"],
    )
    shared.tell_assumptions(graph, [offers, *audience.values()])
    imprecise = precision_notes(spread, flags["runs"], flags["precision"] or DEFAULT_PRECISION)
    nodes = graph.nodes_of(offers.users)
    made = [discount for discount, node in zip(offers.values, nodes, strict=True) if node >= 0]
    result = {
        "model": flags["model"],
        "offered": len(made),
        "cost": round(sum(made) * (flags["price"] or 1), 6),
        **spread_result(spread),
        "notes": [*graph.facts.doubts, *imprecise],
    }
    return shared.deliver(flags, result, show_score, out)
