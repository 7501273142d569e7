"""The flags that several commands share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from imlib.cli.config import load_config
from imlib.errors import InputError, flag_of
from imlib.inputs.declaration import FORMATS, FromConfig
from imlib.model.terms import CHARGES, TERMS

F = TypeVar("F", bound=Callable[..., Any])


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


class _NumberOrName(click.ParamType):  # type: ignore[type-arg]
    def __init__(self, name: str, names: tuple[str, ...] = ()) -> None:
        self.name, self._names = name, names

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        try:
            return _fraction(value)
        except ValueError:
            if self._names and value not in self._names:
                self.fail(
                    f"{value!r} is not a number, {' or '.join(self._names)}", parameter, context
                )
            return value


class _Fractions(click.ParamType):  # type: ignore[type-arg]
    """One, or with `several` a list with commas between."""

    def __init__(self, several: bool = False) -> None:
        self.name = "fractions" if several else "fraction"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        try:
            if self.name == "fraction":
                return _fraction(value)
            pieces = value if isinstance(value, list) else str(value).split(",")
            return [_fraction(piece) for piece in pieces]
        except (TypeError, ValueError):
            self.fail(f"{value!r} is not written like 0.25 or 25%", parameter, context)


class _Date(click.ParamType):  # type: ignore[type-arg]
    """The library checks it. In --config it may be a date of TOML's."""

    name = "date"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        return str(value)


def _fraction(value: Any) -> float:
    text = str(value).strip()
    return float(text[:-1].strip() + "e-2" if text.endswith("%") else text)


def _column(role: str) -> Callable[[Any], Any]:
    return click.option(f"--{role}-column", metavar="NAME", help=f"The name of the {role} column.")


def protecting(flag: str, text: str) -> Callable[[Any], Any]:
    """For a list of those who may get no offer, which the command line must not replace."""

    def alone(context: click.Context, own: click.Parameter, given: str | None) -> str | None:
        kept = (context.default_map or {}).get(str(own.name))
        if kept and given and os.path.abspath(kept) != os.path.abspath(given):
            raise InputError(f"{flag} would replace {kept}, which --config names; join the two")
        return given

    return click.option(flag, metavar="FILE", callback=alone, help=text)


encoding = click.option(
    "--encoding", metavar="NAME", help="Of every text file, such as cp1251. [default: Unicode]"
)
user_column = click.option("--user-column", metavar="NAME", help="Short for --column user=NAME.")


def _with_those_of_the_config(context: click.Context, flag: click.Parameter, given: Any) -> Any:
    """These flags add up, lest one on the command line drop a condition of the file."""
    kept = [*(context.default_map or {}).get(str(flag.name), ())]
    return [*map(FromConfig, kept), *(text for text in given if text not in kept)] or None


def _of_tables(flag: str, name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    adding = _with_those_of_the_config
    return click.option(flag, name, multiple=True, metavar=metavar, callback=adding, help=text)


_rows = _together(
    _of_tables("--where", "where", "TITLE=A,B", "Only these rows count. Also !=, > and <."),
    _of_tables("--ignore", "ignore", "TITLE", "This column does not matter; '*' for all others."),
)
_titles = _together(
    _of_tables("--column", "columns", "ROLE=TITLE", "A column's role, as in code=Name."),
    user_column,
)
lists = _together(encoding, _titles, _rows)

_graph_reading = _together(
    click.option(
        "--undirected/--directed", default=None, help="Whether each row is a friendship both ways."
    ),
    click.option(
        "--probabilities",
        type=_NumberOrName("probabilities"),
        metavar="RULE",
        help="in-degree, weight, trivalency, given, or one number for every arc. "
        "[default: given if there is such a column, or else in-degree]",
    ),
    _column("source"),
    _column("target"),
    _column("probability"),
    _column("weight"),
    click.option(
        "--format",
        type=click.Choice(FORMATS),
        help="An arc in each row; the same below a line of counts; a square table; or a user and "
        "their friends in each row. [default: guessed]",
    ),
    click.option(
        "--header/--no-header",
        default=None,
        help="Whether the graph's first row names its columns.",
    ),
    click.option("--missing", metavar="TEXT", help="The id in the graph that stands for nobody."),
    encoding,
    _rows,
)
reading = _together(_graph_reading, _titles)

alpha = click.option(
    "--alpha",
    type=float,
    metavar="A",
    help="Word of mouth: an arc's probability is A / in-degree. [default: 1, or with a price none]",
)
graph = _together(click.argument("graph", metavar="GRAPH"), alpha, reading)
optional_graph = _together(click.argument("graph", metavar="GRAPH", required=False), alpha, reading)
graph_alone = _together(click.argument("graph", metavar="GRAPH"), alpha, _graph_reading)

engine = _together(
    click.option("--engine", type=click.Choice(["embedded", "spark"]), help="[default: embedded]"),
    click.option("--threads", type=int, metavar="N", help="[default: every usable core]"),
    click.option(
        "--layout",
        type=click.Choice(["replicated", "partitioned"]),
        help="On Spark: the whole graph on each host, or a shard per task. [default: by memory]",
    ),
    click.option("--partitions", type=int, metavar="N", help="On Spark: tasks per sampling job."),
    click.option(
        "--scratch", metavar="DIR", help="On Spark: shared storage for a GRAPH that is not a store."
    ),
)

output = _together(
    click.option("--json", is_flag=True, help="Print the result as JSON."),
    click.option(
        "--result-table",
        metavar="NAME",
        help="Also write the result to this table of Spark's catalog, in place of a rerun's.",
    ),
    click.option(
        "--config",
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load_config,
        help="Take options from a TOML file, under the same names.",
    ),
)

seed = click.option(
    "--seed", type=int, default=0, metavar="N", help="The same seed gives the same answer."
)
skip_unknown = click.option(
    "--skip-unknown", is_flag=True, help="Drop and count unknown users, guests and others' codes."
)
customers = click.option(
    "--customers", metavar="FILE", help="Who had adopted before the campaign: a column `user`."
)
buyers = _together(
    click.option(
        "--fit",
        metavar="DIR",
        help="From `imlib calibrate`: alpha, the organic rate and the curves, with their doubt.",
    ),
    click.option(
        "--scores",
        metavar="FILE",
        help="Columns user,discount,chance: each user's chance of buying, with discount 0 too.",
    ),
    click.option(
        "--curves",
        metavar="FILE",
        help="Columns user,curve: concave, linear, quadratic or one of your own.",
    ),
    click.option(
        "--curve-points", metavar="FILE", help="Columns curve,discount,chance: your own curves."
    ),
    click.option("--default-curve", metavar="NAME", help="The curve of all who are not listed."),
    click.option(
        "--organic",
        type=_Fractions(),
        metavar="SHARE",
        help="Of users, who buy without any campaign.",
    ),
)
behaviour = _together(
    buyers,
    click.option(
        "--agent-curves", metavar="FILE", help="As --curves, for agreeing to be an agent."
    ),
    click.option(
        "--introduce-rate",
        type=_Fractions(),
        metavar="SHARE",
        help="Of their friends, whom an agent brings.",
    ),
)
audience = _together(
    customers,
    click.option("--values", metavar="FILE", help="Columns user,value: what each adopter brings."),
    click.option(
        "--default-value", type=float, metavar="V", help="Of unlisted users. [default: the price]"
    ),
)
users = _together(
    audience,
    protecting("--exclude", "Who may get no offer: a column `user`."),
)
beside = click.option(
    "--beside",
    multiple=True,
    metavar="DIR",
    callback=lambda context, flag, given: given or None,
    help="Another campaign, or a folder of them, whose opt-outs, coupons and holdouts count here.",
)
as_of = click.option(
    "--as-of", type=_Date(), metavar="DATE", help="Redemptions are reported up to this date."
)
start = click.option(
    "--start", type=_Date(), metavar="DATE", help="Its first day; earlier purchases do not count."
)
dry_run = click.option("--dry-run", is_flag=True, help="Show what would happen, and store nothing.")

_KINDS_OF_TERM: dict[str, dict[str, Any]] = {
    "money": {"type": float, "metavar": "SUM"},
    "sums": {"type": _Fractions(several=True), "metavar": "A,B"},
    "number": {"type": float, "metavar": "N"},
    "date": {"type": _Date(), "metavar": "DATE"},
    "count": {"type": int, "metavar": "N"},
    "share": {"type": _Fractions(), "metavar": "SHARE"},
    "shares": {"type": _Fractions(several=True), "metavar": "A,B"},
    "charge": {"type": click.Choice(CHARGES)},
    "switch": {"default": None},
}


def terms(*names: str) -> Callable[[F], F]:
    """The flags of these business terms, or of all."""

    def option(name: str, kind: str, text: str) -> Callable[[Any], Any]:
        flag = flag_of(name) + (f"/{flag_of(f'no_{name}')}" if kind == "switch" else "")
        return click.option(flag, help=text, **_KINDS_OF_TERM[kind])

    wanted = (each for each in TERMS if each.name in names or not names)
    return _together(*(option(f.name, f.metadata["kind"], f.metadata["help"]) for f in wanted))


def budget(required: bool) -> Callable[[F], F]:
    text = "In products, or with --price in money."
    return click.option("--budget", required=required, type=float, metavar="B", help=text)


overwrite = click.option(
    "--overwrite", is_flag=True, help="Replace a file that imlib did not write, but no input."
)
report = _together(
    click.option(
        "--report", metavar="FILE", help="Write the HTML page here. [default: in the folder]"
    ),
    click.option("--no-report", is_flag=True, help="Write no HTML page."),
)
explore = click.option(
    "--explore", is_flag=True, help="Also forecast other budgets, and a model that is wrong."
)
out = _together(
    click.option("--out", metavar="DIR", help="Also write the result to this folder."), overwrite
)

runs = click.option("--runs", type=int, metavar="N", help="Simulate exactly N runs.")
no_forecast = click.option("--no-forecast", is_flag=True, help="Leave out the forecast.")

campaign = _together(
    click.argument("folder", metavar="DIR"),
    click.option(
        "--graph", metavar="STORE", help="Where the campaign's store is, if it has moved."
    ),
)

precision = click.option(
    "--precision",
    type=float,
    metavar="E",
    help="Sample until estimates are within this share, at 95 %. [default: 0.02]",
)
simulation = _together(seed, runs, precision)

paper = click.option("--paper", is_flag=True, help="Run the paper's policies as published.")
rounds = click.option(
    "--rounds",
    type=int,
    metavar="R",
    help="The most that the default policy may take. [default: 6]",
)

model = click.option(
    "--model",
    type=click.Choice(["ic", "lt"]),
    default="ic",
    help="Independent cascade, or linear threshold. [default: ic]",
)
memory = click.option(
    "--memory", type=float, metavar="MIB", help="The cap on the samples held. [default: 256]"
)
sampling = _together(
    click.option(
        "--sampler",
        type=click.Choice(["forward", "reverse"]),
        help="[default: the cheaper in a pilot run]",
    ),
    click.option(
        "--theta", type=int, metavar="N", help="Plan on exactly N RR sets or forward worlds."
    ),
    memory,
)


split = click.option(
    "--split",
    type=_NumberOrName("split", ("auto", "degree")),
    metavar="S",
    help="The share for recruiting, or auto or degree. [default: 0.2, unless the policy chooses]",
)
