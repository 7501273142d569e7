"""The flags that several commands share."""

import os
from collections.abc import Callable
from typing import Any, TypeVar

import click

from imlib.cli.config import load_config
from imlib.cli.flag_types import Date, Fractions, NumberOrName
from imlib.errors import InputError
from imlib.inputs.declaration import FORMATS, FromConfig
from imlib.messages import flag_of, for_a_command
from imlib.request.request import BASKETS, BUSINESS, OPTIONS, SPLIT_RULES
from imlib.request.terms import CHARGES, TERM_NAMES, TERMS

F = TypeVar("F", bound=Callable[..., Any])


def _together(*decorators: Callable[[Any], Any]) -> Callable[[F], F]:
    """Several flags as one decorator. `--help` lists them in this order."""

    def apply(function: F) -> F:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return apply


def _column(role: str) -> Callable[[Any], Any]:
    return click.option(f"--{role}-column", metavar="NAME", help=f"The name of the {role} column.")


def _refuse_replacing_the_config(context: click.Context, own: click.Parameter, given: Any) -> Any:
    kept = (context.default_map or {}).get(str(own.name))
    if kept and given and os.path.abspath(kept) != os.path.abspath(given):
        raise InputError(f"{own.opts[0]} would replace {kept}, which --config names; join the two")
    return given


# If a flag replaced the list in --config, the people on that list would get offers again.
_DO_NOT_CONTACT: dict[str, Any] = {"metavar": "FILE", "callback": _refuse_replacing_the_config}
# The arguments of `click.option` for each kind of option that a request declares.
_BY_KIND: dict[str, dict[str, Any]] = {
    "basket": {"type": click.Choice(BASKETS)},
    "budget": {"type": float, "metavar": "B"},
    "charge": {"type": click.Choice(CHARGES)},
    "count": {"type": int, "metavar": "N"},
    "date": {"type": Date(), "metavar": "DATE"},
    "file": {"metavar": "FILE"},
    "folder": {"metavar": "DIR"},
    "folders": {"metavar": "DIR", "multiple": True, "callback": lambda _, __, given: given or None},
    "money": {"type": float, "metavar": "SUM"},
    "name": {"metavar": "NAME"},
    "number": {"type": float, "metavar": "N"},
    "share": {"type": Fractions(), "metavar": "SHARE"},
    "shares": {"type": Fractions(several=True), "metavar": "A,B"},
    "split": {"type": NumberOrName("split", SPLIT_RULES), "metavar": "S"},
    "sums": {"type": Fractions(several=True), "metavar": "A,B"},
    "switch": {"default": None},
    "table": {"metavar": "FILE"},
}


_order_rows = click.option(
    "--order-rows",
    type=click.Choice(["items", "repeats"]),
    help="Where an order has several rows with an amount: whether they add up, or each has it all.",
)


def date(flag: str, text: str) -> Callable[[F], F]:
    return click.option(flag, type=Date(), metavar="DATE", help=text)


def orders(text: str) -> Callable[[F], F]:
    """`--orders` with this help, and `--order-rows`."""
    return _together(click.option("--orders", metavar="FILE", help=text), _order_rows)


def of_the_request(*names: str, required: bool = False) -> Callable[[F], F]:
    """The flags of these options and terms, from their declarations in `imlib/request/`."""
    declared = {each.name: each.metadata for each in (*OPTIONS, *TERMS)}

    def flag(name: str) -> Callable[[Any], Any]:
        kind, spelling = declared[name]["kind"], flag_of(name)
        spelling += f"/{flag_of(f'no_{name}')}" if kind == "switch" else ""
        arguments = _DO_NOT_CONTACT if name == "exclude" else _BY_KIND[kind]
        text = for_a_command(declared[name]["help"])
        option = click.option(spelling, help=text, required=required, **arguments)
        return _together(option, _order_rows) if name == "orders" else option

    return _together(*map(flag, names))


def business(*without: str) -> Callable[[F], F]:
    """The flags of all business terms and options, except for those named."""
    return of_the_request(*(n for n in dict.fromkeys([*TERM_NAMES, *BUSINESS]) if n not in without))


alpha, split = of_the_request("alpha"), of_the_request("split")
_encoding = click.option(
    "--encoding", metavar="NAME", help="Of every text file, such as cp1251. [default: Unicode]"
)


def _with_those_of_the_config(context: click.Context, flag: click.Parameter, given: Any) -> Any:
    """The values in --config and then those of the flag, which so cannot drop a condition."""
    kept = [*(context.default_map or {}).get(str(flag.name), ())]
    return [*map(FromConfig, kept), *(text for text in given if text not in kept)] or None


def _cumulative(flag: str, name: str, metavar: str, text: str) -> Callable[[Any], Any]:
    adding = _with_those_of_the_config
    return click.option(flag, name, multiple=True, metavar=metavar, callback=adding, help=text)


_rows = _together(
    _cumulative("--where", "where", "TITLE=A,B", "Only these rows count. Also !=, > and <."),
    _cumulative("--ignore", "ignore", "TITLE", "This column does not matter; '*' for all others."),
)
_titles = _together(
    _cumulative("--column", "columns", "ROLE=TITLE", "A column's role, as in code=Name."),
    click.option("--user-column", metavar="NAME", help="Short for --column user=NAME."),
)
tables = _together(_encoding, _titles, _rows)

graph_reading = _together(
    click.option(
        "--undirected/--directed", default=None, help="Whether each row is a friendship both ways."
    ),
    click.option(
        "--probabilities",
        type=NumberOrName("probabilities"),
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
    _encoding,
    _rows,
)
reading = _together(graph_reading, _titles)  # of the graph, and of the other tables

graph = _together(click.argument("graph", metavar="GRAPH"), alpha, reading)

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
        "--scratch",
        metavar="DIR",
        help="On Spark: shared storage for the files that tasks exchange.",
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
opted_out = click.option(
    "--opted-out", help="Who wants no more offers: a column `user`.", **_DO_NOT_CONTACT
)
introduced = click.option(
    "--introduced", metavar="FILE", help="Columns agent,friend: whom agents brought."
)
for_the_mail = _together(
    click.option(
        "--contacts", metavar="FILE", help="A column `user`, and others to join for `send_to`."
    ),
    click.option(
        "--codes", metavar="FILE", help="Your own codes: a column `code`, and perhaps `discount`."
    ),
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
