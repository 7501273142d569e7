"""`imlib calibrate`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Fit the curves, alpha and the organic rate to past data.")
@click.argument("graph", metavar="GRAPH", required=False)
@click.option(
    "--offers",
    metavar="FILE",
    help="Columns user,discount,accepted; optionally curve, stratum, send_on and redeemed_at.",
)
@options.orders("The shop's orders. Then --offers needs only user,discount,send_on.")
@click.option(
    "--campaign",
    metavar="DIR",
    multiple=True,
    help="Learn from a campaign of imlib's, or from several.",
)
@click.option("--curves", metavar="FILE", help="Columns user,curve: fit a curve to each segment.")
@click.option(
    "--features",
    metavar="FILE",
    help="A column `user`, and numbers or categories: fit each user's scores.",
)
@click.option(
    "--known-before", multiple=True, metavar="TITLE", help="This feature did not see the outcome."
)
@click.option("--adopted", metavar="FILE", help="Who had adopted in the end. It takes a GRAPH.")
@click.option("--log", metavar="FILE", help="Or when they did: user,time and optionally item.")
@click.option(
    "--days",
    type=float,
    metavar="N",
    help="How long the test ran, or the period to scale a log to.",
)
@click.option(
    "--groups", metavar="FILE", help="Columns user,group: regions whose rates may differ."
)
@options.of_the_request("customers")
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Write the fit here, for --fit, with a page.")
@options.overwrite
@options.report
@options.reading
@options.seed
@options.engine
@options.output
def calibrate(call: Call) -> Any:
    """Fit rising acceptance curves to past offers and answers, each with a 95 % interval.

    With GRAPH and --adopted or --log, fit alpha and the organic rate with them, and check the fit.
    """
    page = call.page(out := call.out())
    return call.deliver(
        call.to(
            imlib.calibrate,
            known_before=call["known_before"] or None,
            campaign=call["campaign"] or None,
        ),
        out,
        page,
    )
