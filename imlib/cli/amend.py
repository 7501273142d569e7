"""`imlib amend`."""

import logging
from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command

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
    groups=_GROUPS, cls=Command, short_help="Change a running campaign's budget or terms."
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
def amend(call: Call) -> Any:
    """Change the campaign DIR, and show what that does to its offers and its forecast.

    --budget is the new total. --accessible, --exclude and --customers add users, and the other
    flags replace. More budget reopens a finished campaign. `imlib next` issues the next round.
    """
    result = call.to(imlib.amend)
    if call["dry_run"]:
        logging.getLogger("imlib").info("Dry run: nothing is stored.")
    return call.deliver(result, call.changed_folder)
