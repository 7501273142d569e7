"""`imlib seeds`."""

from typing import Any

import click

from imlib.cli import options


@click.command(short_help="Pick the classic top k, with a certified ratio.")
@click.option("-k", "k", required=True, type=int, metavar="K", help="How many users to pick.")
@click.option("--candidates", metavar="FILE", help="Pick only among these: a column `user`.")
@click.option(
    "--epsilon",
    type=float,
    metavar="E",
    help="Stop once 1 - 1/e - E is certified. [default: go on until the spread has settled]",
)
@options.model
@options.memory
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Also write seeds.csv and result.json here.")
@options.overwrite
@options.graph
@options.seed
@options.engine
@options.output
def seeds(**flags: Any) -> dict[str, Any]:
    """Pick the K users of GRAPH from whom most adopt, if each is sure to adopt first."""
    import imlib
    from imlib.api.arguments import READING
    from imlib.cli import shared
    from imlib.inputs.spreadsheets import as_csv, user_check
    from imlib.report.terminal import show_seeds
    from imlib.storage.written import write_recorded

    engine, out = shared.engine_of(flags), shared.out_of(flags)
    asked = shared.given(flags, "graph", "k", "seed", "epsilon", "model", "memory", "skip_unknown")
    asked |= shared.given(flags, READING) | shared.files(flags, "candidates")
    found = imlib.select_seeds(**asked, engine=engine)
    if out is not None:
        out.make_folder()
        rows = ((user, 1, user_check(user)) for user in found.users)
        write_recorded(out / "seeds.csv", as_csv(("user", "discount", "user_check"), rows))
    return shared.deliver(flags, found, show_seeds, out)
