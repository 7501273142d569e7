"""The steps that commands share: choosing an engine, opening the graph, delivering a result."""

import logging
import os
import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

import click
from rich.console import Console

from imlib.campaign.state import State
from imlib.coverage.settings import Sampling
from imlib.engines.choice import spark_engine
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.tables import read_table
from imlib.model.curves import CurvePoints
from imlib.model.pricing import Pricing
from imlib.report.files import as_json, write_json
from imlib.report.results import Result, graph_assumptions, reading_summary
from imlib.simulation.planner import Planner
from imlib.simulation.runs import check_runs
from imlib.simulation.what_if import check_explorable
from imlib.storage.locations import Location, locate

Flags = dict[str, Any]

_PRICING = ("price", "discounts", "max_discount", "charge")
# Their result.json and pages are not for another command to replace.
_KEPT_FOLDERS = {
    "history": ("a campaign", ("plan", "status", "generate")),
    "cells": ("a comparison", ("compare", "generate")),
}
_KEPT_FILE = re.compile(r"(\d{6}(\.copy)?|[0-9a-f]{32})\.json")

log = logging.getLogger("imlib")


def is_job() -> bool:
    return click.get_current_context().obj == "job"


def runs_of(flags: Flags) -> int | None:
    if flags["no_forecast"] and flags["runs"] is not None:
        raise InputError("--runs does not apply with --no-forecast")
    return check_runs(flags["runs"])


def sampling_of(flags: Flags) -> Sampling:
    given = ("precision", "sampler", "theta", "memory")
    return Sampling(**{name: flags[name] for name in given if flags.get(name) is not None})


def engine_of(flags: Flags) -> Engine:
    """The engine, which is closed when the command ends."""
    context = click.get_current_context()
    name = flags["engine"] or ("spark" if is_job() else "embedded")
    on_spark = {option: flags[option] for option in ("layout", "partitions", "scratch")}
    for option in on_spark if name == "embedded" else ["threads"]:
        if flags[option] is not None:
            raise InputError(f"--{option} does not apply to --engine {name}")
    if name == "embedded":
        return EmbeddedEngine() if flags["threads"] is None else EmbeddedEngine(flags["threads"])
    engine = spark_engine(**on_spark)
    context.call_on_close(engine.close)
    return engine


def graph_options(flags: Flags) -> GraphOptions:
    return GraphOptions(**{f.name: flags[f.name] for f in fields(GraphOptions) if f.name in flags})


def tables_of(flags: Flags, *names: str) -> dict[str, Any]:
    """Each of these flags' files as a table, or None."""
    return {name: None if flags[name] is None else read_table(name, flags[name]) for name in names}


def pricing_of(flags: Flags) -> Pricing:
    return Pricing.of(*(flags[name] for name in _PRICING))


def audience_of(flags: Flags) -> dict[str, Any]:
    """The keyword arguments that `score` and `Problem` share."""
    points = None if flags["curve_points"] is None else CurvePoints.read(flags["curve_points"])
    plain = {name: flags[name] for name in ("price", "default_value", "skip_unknown")}
    return tables_of(flags, "curves", "customers", "values") | {"curve_points": points} | plain


def business_of(flags: Flags) -> dict[str, Any]:
    """The keyword arguments of `Problem`."""
    terms = {name: flags[name] for name in _PRICING}
    return audience_of(flags) | tables_of(flags, "exclude") | terms


def graph_of(flags: Flags, engine: Engine) -> Graph:
    return engine.open(flags["graph"], graph_options(flags))


def out_folder(flags: Flags) -> Location | None:
    """Checked before the work, so that a wrong path does not waste it."""
    if flags["out"] is None:
        return None
    folder = locate(flags["out"])
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and --out takes a folder")
    command = click.get_current_context().command.name
    for name, (what, writers) in _KEPT_FOLDERS.items():
        is_other = command not in writers and (folder / name).is_folder()
        if is_other and any(map(_KEPT_FILE.fullmatch, (folder / name).contents())):
            raise InputError(f"{folder}: the folder holds {what}; choose another --out")
    return folder


def page_of(flags: Flags, folder: Location | None, name: str) -> Location | None:
    """Where the HTML page goes, if anywhere."""
    if flags["report"] is None:
        return None if flags["no_report"] or folder is None else folder / name
    if flags["no_report"]:
        raise InputError("--report does not apply with --no-report")
    page = locate(flags["report"])
    if not page.path.lower().endswith((".html", ".htm")) or page.is_folder():
        raise InputError(f"{page}: --report takes the name of an .html file")
    parent = os.path.dirname(page.path)
    if page.is_local and not os.path.isdir(parent) and (folder is None or folder.path != parent):
        raise InputError(f"{page}: its folder does not exist")
    return page


def notes_of(tables: Iterable[Any]) -> list[str]:
    """How these tables were read. Anything else among them is passed over."""
    return list(dict.fromkeys(note for table in tables for note in getattr(table, "notes", ())))


def tell_assumptions(graph: Graph | None, tables: Iterable[Any], more: Iterable[str] = ()) -> None:
    """Called once every input has passed, so that a refusal stands alone."""
    if graph is not None:
        log.info(" ".join([reading_summary(graph), *graph_assumptions(graph)]))
    for note in (*more, *notes_of(tables)):
        log.info(note)


def explores(flags: Flags, planner: Planner) -> bool:
    if flags["explore"] and flags["no_forecast"]:
        raise InputError("--explore does not apply with --no-forecast")
    if flags["explore"]:
        check_explorable(planner)
    return bool(flags["explore"])


def write_page(page: Location, state: State, result: Result) -> None:
    from imlib.report.page import write_campaign_page  # Matplotlib is slow to load

    write_campaign_page(page, state, result, state.header.get("read", []))
    log.info(f"The report is in {page}.")


def deliver(
    flags: Flags, result: Result, show: Callable[[Console, Result], None], out: Location | None
) -> Result:
    if out is not None:
        write_json(out, result)
    if flags["json"]:
        print(as_json(result))
    else:
        show(Console(), result)
    for note in result.get("notes", ()):
        log.warning(note)
    return result
