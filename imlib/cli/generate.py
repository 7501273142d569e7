"""`imlib generate`."""

from typing import Any

import click

from imlib.cli import options
from imlib.errors import InputError

_FILES = ("edges.csv", "accessible.csv", "curves.csv")


@click.command(short_help="Make a synthetic network to try things on.")
@click.option("--users", required=True, type=int, metavar="N")
@click.option("--arcs", required=True, type=int, metavar="M", help="A friendship is two arcs.")
@click.option("--contacts", type=int, metavar="N", help="Accessible users. [default: 100]")
@click.option("--out", required=True, metavar="DIR")
@click.option("--overwrite", is_flag=True, help="Replace files of the same names.")
@options.seed
@options.output
def generate(**flags: Any) -> dict[str, Any]:
    """Write a heavy-tailed, clustered network: edges.csv, accessible.csv and curves.csv."""
    import pyarrow as pa
    import pyarrow.csv

    from imlib import progress
    from imlib.cli import shared
    from imlib.graph import synthetic
    from imlib.inputs.spreadsheets import as_csv
    from imlib.report.terminal import show_generated

    out = shared.out_folder(flags)
    assert out is not None
    for file in (out / name for name in _FILES if not flags["overwrite"]):
        if file.exists():
            raise InputError(f"{file}: the file exists; add --overwrite to replace it")
    users, arcs, contacts = flags["users"], flags["arcs"], flags["contacts"]
    contacts = max(1, min(100, users // 5)) if contacts is None else contacts
    with progress.step("Growing the network"):
        network = synthetic.generate(users, arcs, contacts, flags["seed"])
        out.make_folder()
        with (out / "edges.csv").writing() as edges:
            edges.write(b"source,target\n")
            table = pa.table({"source": network.sources, "target": network.targets})
            pyarrow.csv.write_csv(table, edges, pyarrow.csv.WriteOptions(include_header=False))
    (out / "accessible.csv").write(as_csv(["user"], ([user] for user in network.accessible)))
    (out / "curves.csv").write(as_csv(["user", "curve"], network.curves.items()))
    result = {"nodes": users, "arcs": arcs, "accessible": contacts, "out": str(out)}
    return shared.deliver(flags, result, show_generated, None)
