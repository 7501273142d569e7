"""`imlib compare`."""

from collections.abc import Callable
from typing import Any

import click

import imlib
from imlib.cli import options
from imlib.cli.command import Call, Command
from imlib.inputs.declaration import FromConfig
from imlib.policies.listing import COMPARED_POLICIES


class _Several(click.Option):
    """Takes its flag repeated, or values with commas between."""

    def type_cast_value(self, ctx: click.Context, value: Any) -> Any:
        given = value if isinstance(value, list | tuple) else ()
        pieces = [p for v in given for p in (v.split(",") if isinstance(v, str) else [v])]
        return tuple(dict.fromkeys(super().type_cast_value(ctx, pieces)))


def _several(plural: str, singular: str, kind: type, text: str) -> Callable[[Any], Any]:
    flags = (f"--{plural}", f"--{singular}", plural)
    return click.option(*flags, cls=_Several, type=kind, multiple=True, metavar="A,B", help=text)


@click.command(cls=Command, short_help="Run policies side by side, in the same worlds.")
@click.argument("graph", metavar="GRAPH", required=False)
@_several(
    "policies",
    "policy",
    str,
    "NAME, NAME:paper or NAME:ROUNDS. The first is the baseline. "
    f"[default: {','.join(COMPARED_POLICIES)}]",
)
@_several("budgets", "budget", float, "In full-price products, or with --price in money.")
@_several("alphas", "alpha", float, "An arc's probability is A / in-degree. [default: 1]")
@_several("mixes", "mix", str, "S1 and S2 deal curves at random; given (the default) is --curves.")
@click.option("--accessible", multiple=True, metavar="FILE", help="Repeat it for several sets.")
@click.option("--random-sets", type=int, default=0, metavar="N", help="Also draw N sets at random.")
@_several("sizes", "size", int, "Of the random sets. [default: 100]")
@options.business("alpha", "beside")
@options.split
@options.paper
@options.rounds
@options.skip_unknown
@click.option("--out", metavar="DIR", help="Write CSV, JSON and a page here, and resume from here.")
@options.overwrite
@options.report
@options.reading
@options.seed
@click.option("--runs", type=int, metavar="N", help="For each policy. [default: 200]")
@options.precision
@options.sampling
@click.option("--networks", hidden=True, type=click.UNPROCESSED)
@options.engine
@options.output
def compare(call: Call) -> Any:
    """Run policies on GRAPH over budgets, alphas, mixes of curves and accessible sets.

    All policies meet the same thresholds and the same live arcs, so differences are paired.
    A --config file may list several [[networks]] in place of GRAPH, as conf/paper.toml does.
    """
    from imlib.inputs.opened import text_as_path

    def network(own: dict[str, Any]) -> dict[str, Any]:
        """One of [[networks]] for `imlib.compare`. Its conditions add to the command's."""
        added = own.keys() & {"columns", "where", "ignore"}
        own = own | {name: [*(call[name] or ()), *map(FromConfig, own[name])] for name in added}
        return own | {"accessible": [*map(text_as_path, own.get("accessible", call["accessible"]))]}

    page = call.page(out := call.out())
    networks = call["networks"] and [*map(network, call["networks"])]
    return call.deliver(call.to(imlib.compare, call["graph"], networks=networks), out, page)
