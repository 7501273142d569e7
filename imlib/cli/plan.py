"""`imlib plan`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Say whom to offer what, and forecast the result.")
@click.option(
    "--accessible", required=True, metavar="FILE", help="Who can be contacted: a column `user`."
)
@click.option(
    "--budget",
    required=True,
    type=float,
    metavar="B",
    help="In products, or with --price in money.",
)
@options.business
@options.split
@click.option(
    "--policy",
    metavar="NAME",
    help="pooled (the default), degree, or the paper's: "
    "rf, im, cd, 2cd, lp, ada, a-greedy, ada-cd, ada-gs, ada-mgs.",
)
@options.rounds
@options.paper
@options.no_forecast
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Keep the campaign in this folder.")
@options.report
@options.explore
@options.graph
@options.simulation
@options.sampling
@options.engine
@options.output
def plan(**flags: Any) -> dict[str, Any]:
    """Plan a campaign on GRAPH: the first round of offers, and the spread to expect in the end.

    GRAPH is an edge list (text, CSV, xlsx or Parquet), a Matrix Market, GML or GraphML file, or a
    prepared store. With --out, the campaign is kept, and `imlib next` carries it on.
    """
    from imlib.cli import planning, shared
    from imlib.report.terminal import show_campaign

    return shared.deliver(flags, planning.plan(flags), show_campaign, shared.out_folder(flags))
