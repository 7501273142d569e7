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
    from imlib.api.arguments import table_of, tell_assumptions
    from imlib.cli import shared
    from imlib.graph.reading import GraphOptions
    from imlib.inputs.settling import open_tables
    from imlib.inputs.spreadsheets import as_csv, user_check
    from imlib.report.terminal import show_seeds
    from imlib.seeds.selection import check_selection

    asked = {name: flags[name] for name in ("k", "seed", "epsilon")}
    asked["memory"] = shared.sampling_of(flags).memory
    check_selection(**asked)
    engine, out = shared.engine_of(flags), shared.out_of(flags)
    flags = open_tables(flags, text_is_path=True)
    candidates = table_of("candidates", flags["candidates"])
    graph = engine.open(flags["graph"], GraphOptions.of(flags))
    asked |= shared.given(flags, "model", "skip_unknown")
    found = imlib.select_seeds(graph, **asked, candidates=candidates, engine=engine)
    tell_assumptions(graph, [candidates])
    if out is not None:
        out.make_folder()
        rows = ((user, 1, user_check(user)) for user in found.users)
        (out / "seeds.csv").write(as_csv(("user", "discount", "user_check"), rows))
    return shared.deliver(flags, found, show_seeds, out)
