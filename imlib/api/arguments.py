"""The arguments that several calls share: a graph in any form, tables, and a folder for results."""

import functools
import inspect
import logging
import os
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import fields
from typing import Any, TypeVar, cast

from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError, check_date, quoted
from imlib.fitting.files import read_fit
from imlib.fitting.habits import habits_of
from imlib.graph.network import Graph, no_graph
from imlib.graph.reading import GraphOptions
from imlib.graph.summary import graph_assumptions, reading_summary
from imlib.inputs.opened import Table, is_table
from imlib.inputs.orders import Orders
from imlib.inputs.scores import read_scores
from imlib.inputs.settling import TABLE_OPTIONS
from imlib.inputs.table_titles import plain_title
from imlib.inputs.tables import read_points, user_table
from imlib.inputs.times import day_of_date
from imlib.inputs.user_table import UserTable
from imlib.messages import mention
from imlib.report.replacing import check_replaceable, inputs_of
from imlib.request.curves import CurvePoints
from imlib.request.request import BUSINESS, TABLES
from imlib.storage.locations import Location, PathLike, locate

F = TypeVar("F", bound=Callable[..., Any])

OF_A_GRAPH = tuple(each.name for each in fields(GraphOptions))
READING = tuple(dict.fromkeys([*OF_A_GRAPH, *TABLE_OPTIONS]))

# Their result.json and pages are not for another command to replace.
_KEPT_FOLDERS = {
    "history": ("a campaign", ("plan", "status", "generate")),
    "cells": ("a comparison", ("compare", "generate")),
}
_WRITTEN = {
    "plan": ("result.json", "offers.csv", "offers.parquet", "latest.json"),
    "calibrate": ("result.json", "curve-points.csv", "fit.json", "scores.parquet"),
    "compare": ("result.json", "comparison.csv"),
    "seeds": ("result.json", "seeds.csv"),
    "generate": (),
}
_TITLE_OF_SUMS = r"(order)?(amount|value|total|subtotal|revenue)|discountamount"
_KEPT_FILE = re.compile(r"(\d{6}(\.copy)?|[0-9a-f]{32})\.json")


log = logging.getLogger("imlib")


def taking(*names: str) -> Callable[[F], F]:
    """For a public call whose `**options` are these keywords. Its signature then lists them."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
        more = [name for name in dict.fromkeys(names) if name not in signature.parameters]
        keywords = (
            inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY, default=None) for n in more
        )
        call = function.__qualname__.removesuffix(".__init__")

        @functools.wraps(function)
        def checking(*arguments: Any, **options: Any) -> Any:
            for name in options.keys() - {*signature.parameters, *more}:
                raise TypeError(f"{call}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **options)

        vars(checking)["__signature__"] = signature.replace(parameters=[*own, *keywords])
        return cast(F, checking)

    return decorate


def graph_of(source: Any, reading: GraphOptions, engine: Engine) -> Graph:
    """A `Graph`, or whatever `read_graph` and `prepare` take."""
    if source is None:
        refuse_given(vars(reading) | {"encoding": None}, "without a GRAPH")
        return no_graph()
    if not isinstance(source, Graph):
        return engine.open(source, reading)
    repeated = {"alpha": None} if reading.alpha == source.facts.rule.alpha else {}
    refuse_given(vars(reading) | {"encoding": None} | repeated, "to a graph that is read already")
    return source


def refuse_given(options: Mapping[str, Any], when: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(
                f"{'GRAPH' if name == 'graph' else mention(name)} does not apply {when}"
            )


def table_of(argument: str, given: Any) -> UserTable | None:
    return None if given is None else user_table(argument, given)


def several_tables(given: Any) -> list[Any]:
    """Of an argument that is one table or list of users, or a list of such."""
    is_several = isinstance(given, list | tuple) and all(
        is_table(each) or isinstance(each, list | tuple | set) for each in given
    )
    return [*given] if is_several and given else [given]


def orders_of(
    options: Mapping[str, Any], engine: Engine, since: int | None = None
) -> Orders | None:
    """From a call's opened tables. `since` is that of `Orders.read`."""
    if options.get("orders") is None:
        refuse_given({"order_rows": options.get("order_rows")}, f"without {mention('orders')}")
        return None
    return Orders.read(options["orders"], options.get("order_rows"), engine.piled, since)


def on_unread_sums(options: Mapping[str, Any]) -> list[str]:
    """A list of redemptions or of buyers counts each at the price, whatever sums it has."""
    tables = (own for name in ("redeemed", "adopted") for own in several_tables(options.get(name)))
    return [
        f"{table.name}: the sums in {quoted(title)} are not read. If they are the shop's orders, "
        f"give the table as {mention('orders')}, so that costs and revenue are the real ones."
        for table in tables
        if isinstance(table, Table) and table.has_header
        for title in (table.sieve.header[column] for column in table.sieve.undeclared)
        if re.fullmatch(_TITLE_OF_SUMS, plain_title(title))
    ]


def business_of(
    options: Mapping[str, Any], engine: Engine | None = None, start: Any = None
) -> dict[str, Any]:
    """The keyword arguments of `Problem` that are given, with their opened tables read.

    Past orders are those before the `start` that is stated, here or in the options.
    """
    given = {n: options[n] for n in ("accessible", *BUSINESS) if options.get(n) is not None}
    if isinstance(table := given.get("curve_points"), Table):
        points = read_points(table)
        given["curve_points"] = CurvePoints.of_rows(points, [*table.notes(), *table.doubts])
    if orders := orders_of(options, engine or EmbeddedEngine()):
        start = options.get("start") or start
        before = start and day_of_date(check_date(mention("start"), start))
        given["orders"] = habits_of(orders, before, asks="give" in given)
    if "fit" in given:
        given["fit"] = read_fit(given["fit"])
    if "scores" in given:
        given["scores"] = read_scores(given["scores"])
    if "beside" in given:
        is_one = isinstance(given["beside"], str | os.PathLike)
        folders = [given["beside"]] if is_one else given["beside"]
        given["beside"] = [locate(folder).address for folder in folders] or None
    return given | {name: table_of(name, given[name]) for name in TABLES if name in given}


def notes_of(tables: Iterable[Any]) -> list[str]:
    """How these tables were read. Anything else among them is passed over."""
    return list(dict.fromkeys(note for table in tables for note in getattr(table, "notes", ())))


def tell_assumptions(graph: Graph | None, tables: Iterable[Any], more: Iterable[str] = ()) -> None:
    """Called once every input has passed, so that a refusal stands alone."""
    if graph is not None:
        log.info(" ".join([reading_summary(graph), *graph_assumptions(graph)]))
    for note in (*more, *notes_of(tables)):
        log.info(note)


def out_folder(
    out: PathLike | Location | None, command: str, arguments: Mapping[str, Any]
) -> Location | None:
    """Checked before the work, so that a wrong path wastes no time and replaces no file."""
    if out is None:
        return None
    folder = locate(out)
    folder.check_platform()
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and {mention('out')} takes a folder")
    for name, (what, writers) in _KEPT_FOLDERS.items():
        is_other = command not in writers and (folder / name).is_folder()
        if is_other and any(map(_KEPT_FILE.fullmatch, (folder / name).contents())):
            raise InputError(f"{folder}: the folder holds {what}; choose another {mention('out')}")
    is_repeated = command == "plan" and (folder / "history" / "000000.json").exists()
    for name in () if is_repeated else _WRITTEN.get(command, ("result.json",)):
        check_replaceable(folder / name, inputs_of(arguments), bool(arguments.get("overwrite")))
    return folder
