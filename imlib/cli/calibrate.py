"""`imlib calibrate`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Fit the curves, alpha and the organic rate to past data.")
@click.argument("graph", metavar="GRAPH", required=False)
@click.option(
    "--offers",
    metavar="FILE",
    help="Columns user,discount,accepted; optionally curve, stratum, send_on and redeemed_at.",
)
@click.option("--campaign", metavar="DIR", help="Take everything from a campaign of imlib's.")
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
def calibrate(**flags: Any) -> dict[str, Any]:
    """Fit rising acceptance curves to past offers and answers, each with a 95 % interval.

    With GRAPH and --adopted or --log, fit alpha and the organic rate with them, and check the fit.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.report.terminal import show_fit

    out = shared.out_of(flags)
    page = shared.page_of(flags, out, "report.html")
    fit = imlib.calibrate(
        **shared.given(flags, "graph", "offers", "campaign", "curves", "adopted", "customers"),
        overwrite=flags["overwrite"],
        known_before=flags["known_before"] or None,
        **shared.given(
            flags, "features", "groups", "log", "days", "skip_unknown", "out", "seed", READING
        ),
        engine=shared.engine_of(flags),
    )
    if page is not None:
        shared.write_page(page, fit)
    return shared.deliver(flags, fit, show_fit, out)
