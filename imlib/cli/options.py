"""The flags that several commands share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from imlib.cli.config import load_config
from imlib.errors import InputError, fraction
from imlib.inputs.declaration import FORMATS, FromConfig
from imlib.messages import flag_of, for_a_command
from imlib.request.request import BASKETS, BUSINESS, OPTIONS, SPLIT_RULES
from imlib.request.terms import CHARGES, TERM_NAMES, TERMS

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
            return fraction(value)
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
                return fraction(value)
            pieces = value if isinstance(value, list) else str(value).split(",")
            return [fraction(piece) for piece in pieces]
        except (TypeError, ValueError):
            self.fail(f"{value!r} is not written like 0.25 or 25%", parameter, context)


class _Date(click.ParamType):  # type: ignore[type-arg]
    """The library checks it. In --config it may be a date of TOML's."""

    name = "date"

    def convert(self, value: Any, parameter: Any, context: Any) -> Any:
        return str(value)


def _column(role: str) -> Callable[[Any], Any]:
    return click.option(f"--{role}-column", metavar="NAME", help=f"The name of the {role} column.")


def _not_replacing_the_config(context: click.Context, own: click.Parameter, given: Any) -> Any:
    kept = (context.default_map or {}).get(str(own.name))
    if kept and given and os.path.abspath(kept) != os.path.abspath(given):
        raise InputError(f"{own.opts[0]} would replace {kept}, which --config names; join the two")
    return given


# For a list of those who may get no offer, which the command line must not replace.
PROTECTING: dict[str, Any] = {"metavar": "FILE", "callback": _not_replacing_the_config}
_KINDS: dict[str, dict[str, Any]] = {
    "basket": {"type": click.Choice(BASKETS)},
    "budget": {"type": float, "metavar": "B"},
    "charge": {"type": click.Choice(CHARGES)},
    "count": {"type": int, "metavar": "N"},
    "date": {"type": _Date(), "metavar": "DATE"},
    "file": {"metavar": "FILE"},
    "folder": {"metavar": "DIR"},
    "folders": {"metavar": "DIR", "multiple": True, "callback": lambda _, __, given: given or None},
    "money": {"type": float, "metavar": "SUM"},
    "name": {"metavar": "NAME"},
    "number": {"type": float, "metavar": "N"},
    "share": {"type": _Fractions(), "metavar": "SHARE"},
    "shares": {"type": _Fractions(several=True), "metavar": "A,B"},
    "split": {"type": _NumberOrName("split", SPLIT_RULES), "metavar": "S"},
    "sums": {"type": _Fractions(several=True), "metavar": "A,B"},
    "switch": {"default": None},
    "table": {"metavar": "FILE"},
}


_order_rows = click.option(
    "--order-rows",
    type=click.Choice(["items", "repeats"]),
    help="Where an order has several rows with an amount: whether they add up, or each has it all.",
)


def orders(text: str) -> Callable[[F], F]:
    return _together(click.option("--orders", metavar="FILE", help=text), _order_rows)


def of_the_request(*names: str, required: bool = False) -> Callable[[F], F]:
    """The flags of these options and terms, as they are declared."""
    declared = {each.name: each.metadata for each in (*OPTIONS, *TERMS)}

    def flag(name: str) -> Callable[[Any], Any]:
        kind, spelling = declared[name]["kind"], flag_of(name)
        spelling += f"/{flag_of(f'no_{name}')}" if kind == "switch" else ""
        written = PROTECTING if name == "exclude" else _KINDS[kind]
        text = for_a_command(declared[name]["help"])
        option = click.option(spelling, help=text, required=required, **written)
        return _together(option, _order_rows) if name == "orders" else option

    return _together(*map(flag, names))


def business(*without: str) -> Callable[[F], F]:
    """Those of all the terms, and then of all the options that a call takes as keywords."""
    return of_the_request(*(n for n in dict.fromkeys([*TERM_NAMES, *BUSINESS]) if n not in without))


alpha, split = of_the_request("alpha"), of_the_request("split")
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
as_of = click.option(
    "--as-of", type=_Date(), metavar="DATE", help="Redemptions are reported up to this date."
)
today = click.option("--as-of", type=_Date(), metavar="DATE", help="The day. [default: today]")
for_the_mail = _together(
    click.option(
        "--contacts", metavar="FILE", help="A column `user`, and others to join for `send_to`."
    ),
    click.option(
        "--codes", metavar="FILE", help="Your own codes: a column `code`, and perhaps `discount`."
    ),
)
start = click.option(
    "--start", type=_Date(), metavar="DATE", help="Its first day; earlier purchases do not count."
)
dry_run = click.option("--dry-run", is_flag=True, help="Show what would happen, and store nothing.")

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
