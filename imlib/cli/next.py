"""`imlib next`."""

from typing import Any

import click

from imlib.cli import options
from imlib.cli.command import Call, Command
from imlib.errors import InputError
from imlib.messages import flag_of

# Each of these flags applies only together with one of the others.
_NEEDS = {
    "round": ("answers", "redeemed"),
    "skip_unknown": ("adopted", "opted_out", "redeemed"),
    "correct": ("answers", "redeemed", "adopted", "opted_out", "introduced", "as_of"),
}


@click.command(
    "next", cls=Command, short_help="Report what has happened, and get the next round of offers."
)
@options.campaign
@options.orders("The shop's orders: user,time,amount,code. They need no other report.")
@click.option(
    "--answers", metavar="FILE", help="Columns round,user,accepted. offers.csv, filled in, serves."
)
@click.option("--round", type=int, metavar="N", help="The round of answers that name none.")
@click.option(
    "--redeemed", metavar="FILE", help="Used coupons: a column `code`, `offer` or `user`."
)
@click.option("--adopted", metavar="FILE", help="Who has adopted so far: a column `user`.")
@click.option("--seen-through", type=int, metavar="N", help="All adopters up to round N are known.")
@options.opted_out
@options.introduced
@click.option("--correct", is_flag=True, help="Replace what this contradicts, or a later date.")
@click.option(
    "--confirm", is_flag=True, help="The lists and the date are right, however odd they look."
)
@click.option("--close", type=int, metavar="N", help="End round N's open offers, unanswered.")
@options.date("--as-of", "Redemptions are reported up to this date.")
@options.dry_run
@options.skip_unknown
@options.tables
@options.engine
@options.output
def next_round(call: Call) -> Any:
    """Record what has happened in the campaign DIR, and show the offers that are open.

    Answers may come in parts. A new round is issued once no offer is open, or --as-of has reached
    its date. Repeating a command changes nothing.
    """
    for flag, needed in _NEEDS.items():
        is_given = call[flag] is not None and call[flag] is not False  # round 0 is given
        if is_given and not any(call[other] for other in needed):
            raise InputError(f"{flag_of(flag)} does not apply without {flag_of(needed[0])}")
    return call.deliver(call.to(call.campaign.advance), call.changed_folder)
