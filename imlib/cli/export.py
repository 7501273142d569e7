"""`imlib export`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Write the offers for a mail tool, with their codes.")
@options.campaign
@click.option(
    "--out", required=True, metavar="FILE", help="A .csv, .parquet or .xlsx file, or table:NAME."
)
@options.overwrite
@options.for_the_mail
@click.option("--all", is_flag=True, help="Every offer ever made, with its fate and cost.")
@click.option("--rewards", is_flag=True, help="The referral rewards that are due, or reversed.")
@options.tables
@options.engine
@options.output
def export(call: Call) -> Any:
    """Write the open offers of the campaign DIR, each with one code.

    Exporting again gives the same codes. `imlib next` learns which were used, from --orders or
    --redeemed.
    """
    from imlib.campaign.listing import Exported
    from imlib.inputs.opened import text_as_path

    file = str(text_as_path(call["out"]))
    if call["rewards"] and not (call["codes"] or call["all"]):
        return call.deliver(Exported(file, 0, [], [], rewards=len(call.to(imlib.rewards))))
    campaign = call.campaign
    offers = len(call.to(campaign.export))
    return call.deliver(Exported(file, offers, campaign.withdrawn, campaign.current_notes))
