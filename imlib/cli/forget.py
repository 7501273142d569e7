"""`imlib forget`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Erase people from a campaign or a fit.")
@options.campaign
@click.option("--users", required=True, metavar="FILE", help="Whom to erase: a column `user`.")
@options.lists
@options.engine
@options.output
def forget(**flags: Any) -> dict[str, Any]:
    """Erase these users from the campaign or fit DIR, and list the codes to cancel.

    Money, counts and the measured effect stay as they are, and they get no offer again. A keyed
    hash of each id stays for that, against which whoever holds the folder can test an id.
    """
    import imlib
    from imlib.cli import shared
    from imlib.inputs.settling import TABLE_OPTIONS
    from imlib.report.campaign_text import show_forgotten

    shared.engine_of(flags)  # which reads a catalog table, and is closed at the end
    result = imlib.forget(**shared.given(flags, "folder", "users", "graph", TABLE_OPTIONS))
    return shared.deliver(flags, result, show_forgotten, None)
