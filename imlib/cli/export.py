"""`imlib export`."""

from typing import Any

import click

from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Write the offers for a mail tool, with coupon codes.")
@options.campaign
@click.option(
    "--out", required=True, metavar="FILE", help="A .csv, .parquet or .xlsx file, or table:NAME."
)
@options.overwrite
@options.for_the_mail
@click.option("--all", is_flag=True, help="Every offer ever made, with its fate and cost.")
@options.lists
@options.engine
@options.output
def export(call: Call) -> Any:
    """Write the open offers of the campaign DIR, each with one coupon code.

    Exporting again gives the same codes. `imlib next --redeemed` takes the used ones back.
    """
    from imlib.campaign.listing import Exported
    from imlib.inputs.opened import text_as_path

    campaign = call.campaign
    offers, file = len(call.to(campaign.export)), str(text_as_path(call["out"]))
    return call.deliver(Exported(file, offers, campaign.withdrawn, campaign.current_notes))
