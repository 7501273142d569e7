"""`imlib amend`."""

from typing import Any

import click

from imlib.cli import options
from imlib.cli.grouped import Grouped

_GROUPS = {
    "Most amendments": "budget",
    "Money": "price",
    "The calendar": "start",
    "How users behave": "learn",
    "Who counts, and who gets no offer": "customers",
    "A new graph": "graph",
    "The forecast": "no_forecast",
    "Where it runs": "engine",
    "Output": "json",
}


@click.command(
    cls=Grouped, groups=_GROUPS, short_help="Change a running campaign's budget or terms."
)
@click.argument("folder", metavar="DIR")
@options.of_the_request("budget")
@click.option("--accessible", metavar="FILE", help="More users who can be contacted.")
@options.rounds
@options.split
@options.dry_run
@options.business()
@options.skip_unknown
@click.option("--graph", metavar="GRAPH", help="A new export, which is read as the old one was.")
@options.reading
@options.no_forecast
@options.runs
@options.engine
@options.output
def amend(**flags: Any) -> dict[str, Any]:
    """Change the campaign DIR, and show what that does to its offers and its forecast.

    --budget is the new total. --accessible, --exclude and --customers add users, and the other
    flags replace. More budget reopens a finished campaign. `imlib next` issues the next round.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.api.planning import Forecasting
    from imlib.cli import shared
    from imlib.report.campaign_text import show_amendment
    from imlib.request.request import BUSINESS
    from imlib.storage.locations import locate

    forecasting = Forecasting(not flags["no_forecast"], flags["runs"])
    result = imlib.amend(
        **shared.given(flags, "folder", "budget", "accessible", "rounds", "split", "graph", "runs"),
        **shared.given(flags, "dry_run", "skip_unknown", BUSINESS, READING),
        forecast=forecasting.is_wanted,
        engine=shared.engine_of(flags),
    )
    if flags["dry_run"]:
        shared.log.info("Dry run: nothing is stored.")
    out = None if flags["dry_run"] else locate(flags["folder"])
    return shared.deliver(flags, result, show_amendment, out)
