"""`imlib plan`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command
from imlib.policies.listing import DEFAULT_POLICY, LISTINGS

_USUAL = (
    *("accessible", "budget", "orders", "price", "margin"),
    *("discounts", "fit", "holdout", "start", "out"),
)
_GROUPS = {
    "The folder": "accessible",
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
    groups=_GROUPS,
    usual=_USUAL,
    cls=Command,
    short_help="Say whom to offer what, and whether it pays.",
)
@click.argument("graph", metavar="GRAPH", required=False)
@options.of_the_request("accessible", "budget", required=True)
@click.option("--out", metavar="DIR", help="Keep the campaign here, for `imlib next`.")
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
def plan(call: Call) -> Any:
    """Say whom to offer what, and whether it pays. GRAPH, who knows whom, may be left out.

    \b
      imlib plan --accessible contacts.csv --orders orders.csv --budget 3000 \\
          --margin 50% --discounts 10%,20% --holdout 10% --out spring
    """
    from imlib.api.warming import compiling_ahead

    page = call.page(out := call.out())
    if call["policy"] == DEFAULT_POLICY and call["threads"] != 1:
        call.context.with_resource(compiling_ahead())
    result = call.to(imlib.plan, policy=call.to(imlib.policy, call["policy"]))
    # A repeated command keeps the page, which may have been signed, unless a new one is asked for.
    is_asked = call["explore"] or call["report"] or call["overwrite"]
    return call.deliver(result, out, page if page and (is_asked or not page.exists()) else None)
