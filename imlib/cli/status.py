"""`imlib status`."""

import logging
from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command
from imlib.errors import InputError, StorageError


@click.command(cls=Command, short_help="Show where a campaign stands, and forecast from here.")
@options.campaign
@options.no_forecast
@options.runs
@options.out
@options.report
@options.explore
@options.engine
@options.output
def status(call: Call) -> Any:
    """Show what the campaign DIR has spent and won, and a fresh forecast beside its first.

    For a programme, it shows each period's figures. It changes nothing, and writes the page
    status.html.
    """
    from imlib.storage.locations import locate

    out, folder = call.out(), locate(call["folder"])
    page = call.page(out or folder, "status.html")
    result = call.to(imlib.status)
    try:
        if out is not None:
            out.make_folder()
        call.write_page(page, result)
    except (InputError, StorageError) as error:
        if out or call["report"]:
            raise
        # Whoever may only read the folder still gets the figures.
        logging.getLogger("imlib").warning(f"{error}; --report FILE puts the page elsewhere.")
    return call.deliver(result, out or (folder if call.is_job else None))
