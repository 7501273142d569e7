"""`imlib calibrate`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Fit acceptance curves and alpha to a past campaign.")
@click.argument("graph", metavar="GRAPH", required=False)
@click.option(
    "--offers", metavar="FILE", help="Columns user,discount,accepted; optionally stage and curve."
)
@click.option("--campaign", metavar="DIR", help="Take everything from a campaign of imlib's.")
@click.option("--curves", metavar="FILE", help="Columns user,curve: fit a curve to each segment.")
@click.option(
    "--adopted", metavar="FILE", help="Who had adopted in the end. With GRAPH, fits alpha."
)
@options.customers
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Write curve-points.csv here, for --curve-points.")
@options.reading
@options.seed
@options.engine
@options.output
def calibrate(**flags: Any) -> dict[str, Any]:
    """Fit rising acceptance curves to past offers and answers, each with a 95 % interval.

    With GRAPH and --adopted, also fit alpha to the cascades that the accepted offers started.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.report.terminal import show_fit

    fit = imlib.calibrate(
        **shared.given(flags, "graph", "offers", "campaign", "curves", "adopted", "customers"),
        **shared.given(flags, "skip_unknown", "out", "seed", READING),
        engine=shared.engine_of(flags),
    )
    return shared.deliver(flags, fit, show_fit, shared.out_of(flags))
