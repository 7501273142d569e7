"""`imlib score`."""

from typing import Any

import click

from imlib.cli import options
from imlib.request.request import OF_A_SCORE


@click.command(short_help="Estimate the spread of offers made directly.")
@click.option("--offers", required=True, metavar="FILE", help="Columns user,discount.")
@options.model
@options.of_the_request(*(name for name in OF_A_SCORE if name != "alpha"))
@options.skip_unknown
@options.out
@options.optional_graph
@options.simulation
@options.engine
@options.output
def score(**flags: Any) -> dict[str, Any]:
    """Estimate how many users of GRAPH adopt, if whoever accepts an offer starts a cascade."""
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.inputs.columns import KINDS
    from imlib.report.terminal import show_score

    engine, out = shared.engine_of(flags), shared.out_of(flags)
    asked = shared.given(flags, "seed", "runs", "model", "precision", "skip_unknown")
    asked |= shared.given(flags, READING, OF_A_SCORE) | shared.files(flags, *KINDS)
    result = imlib.score(flags["graph"], **asked, engine=engine)
    return shared.deliver(flags, result, show_score, out)
