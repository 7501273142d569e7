"""`imlib plan`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Say whom to offer what, and forecast the result.")
@click.option(
    "--accessible", required=True, metavar="FILE", help="Who can be contacted: a column `user`."
)
@click.option("--budget", required=True, type=float, metavar="B", help="In full-price products.")
@options.curves
@click.option("--split", type=float, metavar="S", help="The share for recruiting. [default: 0.2]")
@click.option(
    "--policy",
    metavar="NAME",
    help="2cd (the default), cd, im, rf, lp, ada, a-greedy, ada-cd, ada-gs or ada-mgs.",
)
@click.option("--paper", is_flag=True, help="Run the policy with its published settings.")
@options.no_forecast
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Keep the campaign in this folder.")
@options.graph
@options.simulation
@click.option(
    "--sampler",
    type=click.Choice(["forward", "reverse"]),
    help="[default: the cheaper in a pilot run]",
)
@click.option("--theta", type=int, metavar="N", help="Plan on exactly N RR sets or forward worlds.")
@click.option("--memory", type=float, metavar="MIB", help="The cap on the index. [default: 256]")
@options.engine
@options.output
def plan(**flags: Any) -> dict[str, Any]:
    """Plan a campaign on GRAPH: the first round of offers, and the spread to expect in the end.

    GRAPH is an edge list (text, CSV, TSV, gzip or Parquet) or a prepared store. With --out, the
    campaign is kept, and `imlib next` carries it on.
    """
    from imlib.cli import planning, shared
    from imlib.report.terminal import show_campaign

    return shared.deliver(flags, planning.plan(flags), show_campaign, None)
