"""`imlib export`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import counted


@click.command(short_help="Write the offers for a mail tool, with coupon codes.")
@options.campaign
@click.option(
    "--out", required=True, metavar="FILE", help="A .csv, .parquet or .xlsx file, or table:NAME."
)
@options.overwrite
@click.option(
    "--contacts", metavar="FILE", help="A column `user`, and others to join for `send_to`."
)
@click.option(
    "--codes", metavar="FILE", help="Your own codes: a column `code`, and perhaps `discount`."
)
@click.option("--all", is_flag=True, help="Every offer ever made, with its fate and cost.")
@options.lists
@options.engine
@options.output
def export(**flags: Any) -> dict[str, Any]:
    """Write the open offers of the campaign DIR, each with one coupon code.

    Exporting again gives the same codes. `imlib next --redeemed` takes the used ones back.
    """
    import imlib
    from imlib.cli import shared
    from imlib.inputs.settling import TABLE_OPTIONS
    from imlib.records import as_plain
    from imlib.report.campaign_text import show_withdrawn
    from imlib.report.console import say

    campaign = imlib.Campaign.open(
        flags["folder"], graph=flags["graph"], engine=shared.engine_of(flags)
    )
    table = campaign.export(
        **shared.given(flags, "out", "contacts", "codes", "all", "overwrite", TABLE_OPTIONS)
    )
    file = str(shared.files(flags, "out")["out"])
    result = {
        "out": file,
        "offers": len(table),
        "withdrawn": campaign.withdrawn,
        "notes": campaign.current_notes,
    }

    def show(console: Any, _: object) -> None:
        say(console, f"Wrote {counted(len(table), 'offer')} to {file}.")
        show_withdrawn(console, campaign.withdrawn)

    return shared.deliver(flags, result, show, None, as_plain)
