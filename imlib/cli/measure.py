"""`imlib measure`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Estimate what campaigns caused, from their holdouts.")
@click.argument("folders", metavar="DIR", nargs=-1)
@click.option(
    "--adopted",
    required=True,
    multiple=True,
    metavar="FILE",
    help="All who bought during the campaign: a column `user`. Once, or once for each DIR.",
)
@click.option(
    "--assigned",
    metavar="FILE",
    help="In place of DIR, any experiment: user,treated, and perhaps stratum, cluster and date.",
)
@click.option("--control", metavar="VALUE", help="Which value of `treated` is its control arm.")
@options.start
@click.option(
    "--graph", metavar="GRAPH", help="The ties along which that experiment's buyers won others."
)
@options.skip_unknown
@options.reading
@options.out
@options.engine
@options.output
def measure(**flags: Any) -> dict[str, Any]:
    """Estimate the adopters and the profit that the campaigns caused, word of mouth included.

    The estimate rests on the offers that --holdout withheld at random, and not on the plan's model.
    Several campaigns are measured together.
    """
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.inputs.opened import text_as_path
    from imlib.report.campaign_text import show_measurement

    out, lists = shared.out_of(flags), [text_as_path(each) for each in flags["adopted"]]
    result = imlib.measure(
        flags["folders"],
        lists,
        **shared.given(flags, "assigned", "control", "start", "graph", "skip_unknown", READING),
        engine=shared.engine_of(flags),
    )
    return shared.deliver(flags, result, show_measurement, out)
