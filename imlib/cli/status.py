"""`imlib status`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError, StorageError


@click.command(short_help="Show where a campaign stands, and forecast from here.")
@options.campaign
@options.no_forecast
@options.runs
@options.out
@options.report
@options.explore
@options.engine
@options.output
def status(**flags: Any) -> dict[str, Any]:
    """Show campaign DIR's money, agents and adopters, and a fresh forecast beside its first.

    It changes nothing in the campaign, and writes the page status.html.
    """
    import imlib
    from imlib.cli import shared
    from imlib.report.campaign_text import show_status
    from imlib.storage.locations import locate

    out, folder = shared.out_of(flags), locate(flags["folder"])
    page = shared.page_of(flags, out or folder, "status.html")
    campaign = imlib.Campaign.open(
        flags["folder"], graph=flags["graph"], engine=shared.engine_of(flags)
    )
    result = campaign.status(
        flags["runs"], forecast=not flags["no_forecast"], explore=flags["explore"]
    )
    try:
        if out is not None:
            out.make_folder()
        if page is not None:
            shared.write_page(page, result)
    except (InputError, StorageError) as error:
        if out or flags["report"]:
            raise
        shared.log.warning(f"{error}; --report FILE puts the page elsewhere.")  # a reader's view
    return shared.deliver(flags, result, show_status, out or (folder if shared.is_job() else None))
