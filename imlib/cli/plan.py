"""`imlib plan`."""

from typing import Any

import click

from imlib.cli import options
from imlib.cli.grouped import Grouped
from imlib.policies.listing import DEFAULT_POLICY, LISTINGS

_GROUPS = {
    "For a first run": "accessible",
    "Money": "price",
    "The calendar": "start",
    "How users behave": "learn",
    "Who counts, and who gets no offer": "customers",
    "The policy": "policy",
    "The forecast and the page": "no_forecast",
    "Reading the graph": "undirected",
    "Sampling": "seed",
    "Where it runs": "engine",
    "Output": "json",
}


@click.command(
    cls=Grouped, groups=_GROUPS, short_help="Say whom to offer what, and whether it pays."
)
@click.argument("graph", metavar="GRAPH", required=False)
@options.of_the_request("accessible", "budget", required=True)
@click.option("--out", metavar="DIR", help="Keep the campaign in this folder.")
@options.overwrite
@options.business()
@options.skip_unknown
@click.option(
    "--policy",
    metavar="NAME",
    default=DEFAULT_POLICY,
    help=f"One of {', '.join(LISTINGS)}. [default: {DEFAULT_POLICY}]",
)
@options.rounds
@options.split
@options.paper
@options.no_forecast
@options.runs
@click.option(
    "--rival", metavar="FILE", help="Columns user,discount: the list you would send anyway."
)
@options.explore
@options.report
@options.reading
@options.seed
@options.precision
@options.sampling
@options.engine
@options.output
def plan(**flags: Any) -> dict[str, Any]:
    """Plan a campaign on GRAPH: the first round of offers, what it will cause, and a verdict.

    GRAPH is an edge list or matrix (text, xlsx or Parquet), a Matrix Market, GML or GraphML file,
    or a store, and may be left out. With --out, the campaign is kept, and `imlib next` carries it
    on.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.api.warming import compiling_ahead
    from imlib.cli import shared
    from imlib.report.campaign_text import show_plan
    from imlib.request.request import BUSINESS

    engine, out = shared.engine_of(flags), shared.out_of(flags)
    page = shared.page_of(flags, out, "report.html")
    if flags["policy"] == DEFAULT_POLICY and flags["threads"] != 1:
        click.get_current_context().with_resource(compiling_ahead())
    result = imlib.plan(
        flags["graph"],
        **shared.given(flags, "accessible", "budget", "out", "split", "seed", "runs", "rival"),
        **shared.given(flags, "explore", "skip_unknown", "overwrite", READING, BUSINESS),
        policy=imlib.policy(flags["policy"], flags["paper"], rounds=flags["rounds"]),
        forecast=not flags["no_forecast"],
        engine=engine,
        sampling=shared.sampling_of(flags),
    )
    # A repeated command leaves the page that was signed alone.
    if page is not None and (
        flags["explore"] or flags["report"] or flags["overwrite"] or not page.exists()
    ):
        shared.write_page(page, result)
    return shared.deliver(flags, result, show_plan, out)
