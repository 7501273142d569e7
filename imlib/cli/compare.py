"""`imlib compare`."""

from collections.abc import Callable
from typing import Any

import click

from imlib.cli import options

_PAIRED = (
    "All policies meet the same simulated worlds. ± is a 95% interval of the paired difference."
)


class _Several(click.Option):
    """Takes its flag repeated, or values with commas between."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else ()
        pieces = [p for v in given for p in (v.split(",") if isinstance(v, str) else [v])]
        return tuple(dict.fromkeys(super().type_cast_value(ctx, pieces)))


def _several(plural: str, singular: str, kind: type, text: str) -> Callable[[Any], Any]:
    flags = (f"--{plural}", f"--{singular}", plural)
    return click.option(*flags, cls=_Several, type=kind, multiple=True, metavar="A,B", help=text)


@click.command(short_help="Run policies side by side, in the same worlds.")
@click.argument("graph", metavar="GRAPH", required=False)
@_several(
    "policies",
    "policy",
    str,
    "NAME, NAME:paper or pooled:ROUNDS. The first is the baseline. [default: degree,2cd,pooled]",
)
@_several("budgets", "budget", float, "In full-price products, or with --price in money.")
@_several("alphas", "alpha", float, "An arc's probability is A / in-degree. [default: 1]")
@_several("mixes", "mix", str, "S1 and S2 deal curves at random; given (the default) is --curves.")
@click.option("--accessible", multiple=True, metavar="FILE", help="Repeat it for several sets.")
@click.option("--random-sets", type=int, default=0, metavar="N", help="Also draw N sets at random.")
@_several("sizes", "size", int, "Of the random sets. [default: 100]")
@options.business
@options.split
@options.paper
@options.rounds
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Write CSV, JSON and a page here, and resume from here.")
@options.report
@options.reading
@options.seed
@click.option("--runs", type=int, metavar="N", help="For each policy. [default: 200]")
@options.precision
@options.sampling
@click.option("--networks", hidden=True, type=click.UNPROCESSED)
@options.engine
@options.output
def compare(**flags: Any) -> dict[str, Any]:
    """Run policies on GRAPH over budgets, alphas, mixes of curves and accessible sets.

    All policies meet the same thresholds and the same live arcs, so differences are paired.
    A --config file may list several [[networks]] in place of GRAPH, as conf/paper.toml does.
    """
    from imlib.cli import shared
    from imlib.cli.designing import design_of
    from imlib.experiments.running import run_experiment
    from imlib.inputs.spreadsheets import as_csv
    from imlib.report.comparison import comparison_result
    from imlib.report.narrative import business_assumptions
    from imlib.report.results import graph_assumptions, reading_summary
    from imlib.report.terminal import show_comparison

    design, sampling = design_of(flags), shared.sampling_of(flags)
    engine, out = shared.engine_of(flags), shared.out_folder(flags)
    page, assumed = shared.page_of(flags, out, "report.html"), {_PAIRED: None}

    def note_assumptions(problem: Any) -> None:
        graph = problem.graph
        said = [
            *graph.facts.doubts,
            *problem.notes,
            reading_summary(graph),
            *graph_assumptions(graph),
        ]
        assumed.update(dict.fromkeys([*business_assumptions(problem), *said]))

    result = comparison_result(run_experiment(design, engine, sampling, out, note_assumptions))
    if out is not None:
        rows = result["rows"]
        (out / "comparison.csv").write(as_csv(list(rows[0]), (list(row.values()) for row in rows)))
    if page is not None:
        from imlib.report.page import write_comparison_page

        write_comparison_page(page, result, [*assumed, *result["notes"]])
        shared.log.info(f"The report is in {page}.")
    return shared.deliver(flags, result, show_comparison, out)
