"""The arguments that several calls share: a graph in any form, tables, and a folder for results."""

import logging
import re
from collections.abc import Iterable, Mapping
from dataclasses import fields
from typing import Any

from imlib.engines.seam import Engine
from imlib.errors import InputError, flag_of
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.graph.summary import graph_assumptions, reading_summary
from imlib.inputs.opened import is_table, text_as_path, with_declared
from imlib.inputs.tables import UserTable
from imlib.model.curves import CurvePoints
from imlib.model.fit import fit_of
from imlib.model.terms import TERM_NAMES
from imlib.storage.locations import Location, PathLike, locate

READING = (*(each.name for each in fields(GraphOptions)), "user_column")
OF_LISTS = ("encoding", "user_column")
USER_TABLES = ("curves", "agent_curves", "customers", "values", "exclude")
BUSINESS = (
    *USER_TABLES,
    "curve_points",
    "default_value",
    "organic",
    "introduce_rate",
    "fit",
    *TERM_NAMES,
)

# Their result.json and pages are not for another command to replace.
_KEPT_FOLDERS = {
    "history": ("a campaign", ("plan", "status", "generate")),
    "cells": ("a comparison", ("compare", "generate")),
}
_KEPT_FILE = re.compile(r"(\d{6}(\.copy)?|[0-9a-f]{32})\.json")

log = logging.getLogger("imlib")


def check_names(call: str, options: Mapping[str, Any], known: Iterable[str]) -> None:
    for name in options.keys() - set(known):
        raise TypeError(f"{call}() got an unexpected keyword argument {name!r}")


def graph_of(source: Any, reading: GraphOptions, engine: Engine) -> Graph:
    """A `Graph`, or whatever `read_graph` and `prepare` take."""
    if not isinstance(source, Graph):
        return engine.open(source, reading)
    refuse_given(vars(reading) | {"encoding": None}, "to a graph that is read already")
    return source


def declared(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Here text is a path. The lists carry `encoding` and `user_column` from now on."""
    return with_declared(arguments, text_is_path=True)


def refuse_given(options: Mapping[str, Any], when: str) -> None:
    for name, value in options.items():
        if value is not None and value is not False:
            raise InputError(
                f"{'GRAPH' if name == 'graph' else flag_of(name)} does not apply {when}"
            )


def table_of(argument: str, given: Any) -> UserTable | None:
    """Here text is a path. None stays None."""
    return None if given is None else UserTable.of(argument, text_as_path(given))


def several_tables(given: Any) -> list[Any]:
    """Of an argument that is one table or list of users, or a list of such."""
    is_several = isinstance(given, list | tuple) and all(
        is_table(each) or isinstance(each, list | tuple | set) for each in given
    )
    return [*given] if is_several and given else [given]


def business_of(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments of `Problem` that are given, with their tables read."""
    given = {name: options[name] for name in BUSINESS if options.get(name) is not None}
    if "curve_points" in given:
        given["curve_points"] = CurvePoints.of(text_as_path(given["curve_points"]))
    if "fit" in given:
        given["fit"] = fit_of(given["fit"])
    return given | {name: table_of(name, given[name]) for name in USER_TABLES if name in given}


def notes_of(tables: Iterable[Any]) -> list[str]:
    """How these tables were read. Anything else among them is passed over."""
    return list(dict.fromkeys(note for table in tables for note in getattr(table, "notes", ())))


def tell_assumptions(graph: Graph | None, tables: Iterable[Any], more: Iterable[str] = ()) -> None:
    """Called once every input has passed, so that a refusal stands alone."""
    if graph is not None:
        log.info(" ".join([reading_summary(graph), *graph_assumptions(graph)]))
    for note in (*more, *notes_of(tables)):
        log.info(note)


def out_folder(out: PathLike | Location | None, command: str) -> Location | None:
    """Checked before the work, so that a wrong path does not waste it."""
    if out is None:
        return None
    folder = locate(out)
    folder.check_platform()
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and --out takes a folder")
    for name, (what, writers) in _KEPT_FOLDERS.items():
        is_other = command not in writers and (folder / name).is_folder()
        if is_other and any(map(_KEPT_FILE.fullmatch, (folder / name).contents())):
            raise InputError(f"{folder}: the folder holds {what}; choose another --out")
    return folder
