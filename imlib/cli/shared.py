"""The steps that commands share: choosing an engine, opening the graph, delivering a result."""

import logging
from collections.abc import Callable, Iterable
from typing import Any

import click
from rich.console import Console

from imlib.campaign.spread import check_runs
from imlib.coverage.settings import Sampling
from imlib.engines.choice import spark_engine
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.graph.network import Graph
from imlib.graph.reading import GraphOptions
from imlib.inputs.locations import Location, locate
from imlib.inputs.tables import UserTable
from imlib.report.files import as_json, write_json
from imlib.report.results import Result, reading_summary

Flags = dict[str, Any]

log = logging.getLogger("imlib")


def is_job() -> bool:
    return click.get_current_context().obj == "job"


def runs_of(flags: Flags) -> int | None:
    if flags["no_forecast"] and flags["runs"] is not None:
        raise InputError("--runs does not apply with --no-forecast")
    return check_runs(flags["runs"])


def sampling_of(flags: Flags) -> Sampling:
    given = ("precision", "sampler", "theta", "memory")
    return Sampling(**{name: flags[name] for name in given if flags[name] is not None})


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
    names = ("undirected", "alpha", "source_column", "target_column", "probability_column")
    return GraphOptions(**{name: flags[name] for name in names})


def graph_of(flags: Flags, engine: Engine) -> Graph:
    return engine.open(flags["graph"], graph_options(flags))


def out_folder(flags: Flags) -> Location | None:
    """Checked before the work, so that a wrong path does not waste it."""
    if flags["out"] is None:
        return None
    folder = locate(flags["out"])
    if folder.exists() and not folder.is_folder():
        raise InputError(f"{folder}: this is a file, and --out takes a folder")
    return folder


def tell_assumptions(graph: Graph | None, tables: Iterable[UserTable | None]) -> None:
    """Called once every input has passed, so that a refusal stands alone."""
    if graph is not None:
        log.info(" ".join([reading_summary(graph), *graph.facts.notes]))
    for table in filter(None, tables):
        for note in table.notes:
            log.info(note)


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
