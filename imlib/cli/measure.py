"""`imlib measure`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Estimate what campaigns caused, from their holdouts.")
@click.argument("folders", metavar="DIR", nargs=-1)
@options.orders("The shop's orders, from some time before the start: user,time,amount,code.")
@click.option(
    "--adopted",
    multiple=True,
    metavar="FILE",
    help="Or all who bought during the campaign: a column `user`. Once, or once for each DIR.",
)
@click.option(
    "--assigned",
    metavar="FILE",
    help="In place of DIR, any experiment: user,treated, and perhaps stratum, cluster and date.",
)
@click.option("--control", metavar="VALUE", help="Which value of `treated` is its control arm.")
@options.date("--start", "That experiment's first day; earlier purchases do not count.")
@click.option("--days", type=int, metavar="N", help="For how long that experiment's orders count.")
@options.of_the_request("margin")
@click.option(
    "--graph", metavar="GRAPH", help="The ties along which that experiment's buyers won others."
)
@options.skip_unknown
@options.reading
@options.out
@options.report
@options.engine
@options.output
def measure(call: Call) -> Any:
    """Estimate the buyers and the profit that the campaigns caused, word of mouth included.

    The estimate rests on the offers that --holdout withheld at random, and not on the plan's model.
    Several campaigns are measured together.
    """
    page = call.page(out := call.out())
    result = call.to(imlib.measure, call["folders"], adopted=call["adopted"] or None)
    if out is not None:
        out.make_folder()
    return call.deliver(result, out, page)
