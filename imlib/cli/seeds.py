"""`imlib seeds`."""

from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command


@click.command(cls=Command, short_help="Pick the classic top k, with a certified ratio.")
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
def seeds(call: Call) -> Any:
    """Pick the K users of GRAPH from whom most adopt, if each is sure to adopt first."""
    import pyarrow as pa

    from imlib.inputs.spreadsheets import as_csv, user_check
    from imlib.storage.written import write_recorded

    out = call.out()
    found = call.to(imlib.select_seeds)
    if out is not None:
        out.make_folder()
        rows = [{"user": u, "discount": 1, "user_check": user_check(u)} for u in found.users]
        write_recorded(out / "seeds.csv", as_csv(pa.Table.from_pylist(rows)))
    return call.deliver(found, out)
