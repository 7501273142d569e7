"""`imlib next`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError
from imlib.messages import flag_of

_NEEDS = {
    "round": ("answers", "redeemed"),
    "skip_unknown": ("adopted", "opted_out", "redeemed"),
    "correct": ("answers", "redeemed", "adopted", "opted_out", "introduced", "as_of"),
}


@click.command("next", short_help="Bring back answers, and get the next round of offers.")
@options.campaign
@click.option(
    "--answers", metavar="FILE", help="Columns round,user,accepted. offers.csv, filled in, serves."
)
@click.option("--round", type=int, metavar="N", help="The round of answers that name none.")
@click.option(
    "--redeemed", metavar="FILE", help="Used coupons: a column `code`, `offer` or `user`."
)
@click.option("--adopted", metavar="FILE", help="Who has adopted so far: a column `user`.")
@click.option("--seen-through", type=int, metavar="N", help="All adopters up to round N are known.")
@click.option(
    "--opted-out", help="Who wants no more offers: a column `user`.", **options.PROTECTING
)
@click.option("--introduced", metavar="FILE", help="Columns agent,friend: whom agents brought.")
@click.option("--correct", is_flag=True, help="Replace what this contradicts, or a later date.")
@click.option(
    "--confirm", is_flag=True, help="The lists and the date are right, however odd they look."
)
@click.option("--close", type=int, metavar="N", help="End round N's open offers, unanswered.")
@options.as_of
@options.dry_run
@options.skip_unknown
@options.lists
@options.engine
@options.output
def next_round(**flags: Any) -> dict[str, Any]:
    """Record what has happened in the campaign DIR, and show the offers that are open.

    Answers may come in parts. A new round is issued once no offer is open, or --as-of has reached
    its date. Repeating a command changes nothing.
    """
    import imlib
    from imlib.cli import shared
    from imlib.inputs.settling import TABLE_OPTIONS
    from imlib.report.campaign_text import show_standing
    from imlib.storage.locations import locate

    files = shared.files(flags, "answers", "redeemed", "adopted", "opted_out", "introduced")
    for flag, needed in _NEEDS.items():
        if flags[flag] is not None and flags[flag] is not False and not shared.given(flags, needed):
            raise InputError(f"{flag_of(flag)} does not apply without {flag_of(needed[0])}")
    campaign = imlib.Campaign.open(
        flags["folder"], graph=flags["graph"], engine=shared.engine_of(flags)
    )
    result = campaign.advance(
        **files,
        **shared.given(flags, _NEEDS, "close", "as_of", "confirm", "seen_through", "dry_run"),
        **shared.given(flags, TABLE_OPTIONS),
    )
    out = None if flags["dry_run"] else locate(flags["folder"])
    return shared.deliver(flags, result, show_standing, out)
