"""`imlib run`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command

_GROUPS = {
    "Every day": "accessible",
    "The mail": "out",
    "The terms of each period": "price",
    "Planning": "rounds",
    "Reading": "undirected",
    "Where it runs": "engine",
    "Output": "json",
}


@click.command("run", groups=_GROUPS, cls=Command, short_help="Run a programme for one day.")
@click.argument("folder", metavar="DIR")
@options.of_the_request("accessible", "budget", required=True)
@options.orders("The shop's orders, as they stand: user,time,amount,code.")
@options.opted_out
@click.option("--every", type=int, metavar="N", help="The days of a period. [default: 28]")
@click.option(
    "--rest-days", type=int, metavar="N", help="Make no offer for so long after a coupon expires."
)
@options.date("--as-of", "The day. [default: today]")
@click.option("--graph", metavar="GRAPH", help="Who knows whom. It is read as each period starts.")
@click.option("--redeemed", metavar="FILE", help="Without orders, the used coupons: `code`.")
@click.option("--adopted", metavar="FILE", help="Without orders, all who have bought: `user`.")
@options.introduced
@click.option("--correct", is_flag=True, help="A row of --opted-out that says no takes one back.")
@click.option(
    "--confirm", is_flag=True, help="The tables and the date are right, however odd they look."
)
@click.option("--out", metavar="FILE", help="Also write the mail to this file, or to table:NAME.")
@click.option("--cancel-out", metavar="FILE", help="The same, for the codes to cancel.")
@options.for_the_mail
@options.overwrite
@options.report
@options.business("orders", "days", "max_offers", "charge")
@options.rounds
@options.split
@options.no_forecast
@options.runs
@options.seed
@options.precision
@options.sampling
@options.reading
@options.skip_unknown
@options.engine
@options.output
def run_day(call: Call) -> Any:
    """Carry the programme DIR on, start a period if one is due, and write the day's mail.

    Run it every day, with its terms in --config. The mail is in DIR/mail, by date. A rerun gives
    the same mail, and a day that is missed does no harm.
    """
    from imlib.storage.locations import locate

    page = call.page(folder := locate(call["folder"]))
    return call.deliver(call.to(imlib.run), folder, page)
