"""`imlib forget`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Erase people from a campaign, a programme or a fit.")
@options.campaign
@click.option("--users", required=True, metavar="FILE", help="Whom to erase: a column `user`.")
@options.tables
@options.engine
@options.output
def forget(call: Call) -> Any:
    """Erase these users from the campaign, programme or fit DIR, and list the codes to cancel.

    Money, counts and the measured effect stay as they are, and they get no offer again. A keyed
    hash of each id stays for that, against which whoever holds the folder can test an id.
    """
    _ = call.engine  # `forget` takes none, but a catalog table needs its Spark session
    return call.deliver(call.to(imlib.forget))
