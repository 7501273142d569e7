"""The steps that commands share: choosing an engine, passing flags on, delivering a result."""

import logging
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import click
from rich.console import Console

from imlib.api.arguments import out_folder, refuse_given
from imlib.api.publishing import write_result
from imlib.campaign.standing import Plan
from imlib.cli.config import PATH_METAVARS
from imlib.coverage.settings import Sampling
from imlib.engines.choice import spark_engine
from imlib.engines.embedded import EmbeddedEngine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.experiments.comparison import Comparison
from imlib.inputs.columns import KINDS
from imlib.inputs.opened import text_as_path
from imlib.records import as_plain, fingerprint
from imlib.report.files import as_json, check_page, write_json
from imlib.report.replacing import check_replaceable, inputs_of
from imlib.request.fit import Fit
from imlib.storage import catalog
from imlib.storage.locations import Location, locate

Flags = dict[str, Any]
R = TypeVar("R")

_HOW_IT_RUNS = (
    "engine",
    "threads",
    "layout",
    "partitions",
    "scratch",
    "json",
    "result_table",
    "overwrite",
)

log = logging.getLogger("imlib")


def is_job() -> bool:
    return click.get_current_context().obj == "job"


def given(flags: Flags, *names: str | Iterable[str]) -> dict[str, Any]:
    """These flags, as keyword arguments of the same names."""
    flat = (name for each in names for name in ([each] if isinstance(each, str) else each))
    return {name: flags[name] for name in flat if flags.get(name) is not None}


def files(flags: Flags, *names: str) -> dict[str, Any]:
    """The same, for arguments in which text would be a user and not a path."""
    return {name: text_as_path(path) for name, path in given(flags, names).items()}


def sampling_of(flags: Flags) -> Sampling:
    return Sampling(**given(flags, "precision", "sampler", "theta", "memory"))


def engine_of(flags: Flags) -> Engine:
    """The engine, which is closed when the command ends."""
    context = click.get_current_context()
    name = flags["engine"] or ("spark" if is_job() else "embedded")
    on_spark = {option: flags[option] for option in ("layout", "partitions", "scratch")}
    earlier = len(catalog.started())
    context.call_on_close(lambda: catalog.stop_sessions(catalog.started()[earlier:]))
    if flags["result_table"] is not None:
        catalog.checked_name(flags["result_table"])
        refuse_given({"result_table": flags.get("dry_run")}, "with --dry-run")
    for option in on_spark if name == "embedded" else ["threads"]:
        if flags[option] is not None:
            raise InputError(f"--{option} does not apply to --engine {name}")
    if name == "embedded":
        return EmbeddedEngine() if flags["threads"] is None else EmbeddedEngine(flags["threads"])
    if flags["layout"] == "partitioned":  # before a graph is prepared for nothing
        whole = {"explore": flags.get("explore"), "model lt": flags.get("model") == "lt"}
        refuse_given(whole, "to a partitioned graph; use --layout replicated")
    engine = spark_engine(**on_spark)
    context.call_on_close(engine.close)
    return engine


def _with_paths(flags: Flags) -> Flags:
    """A table's flag that may be repeated holds paths, where a list in Python holds users."""
    repeated = (name for name in KINDS if isinstance(flags.get(name), tuple))
    return flags | {name: [*map(text_as_path, flags[name])] for name in repeated}


def out_of(flags: Flags) -> Location | None:
    return out_folder(
        flags["out"], str(click.get_current_context().command.name), _with_paths(flags)
    )


def page_of(flags: Flags, folder: Location | None, name: str) -> Location | None:
    """Where the HTML page goes, if anywhere."""
    if flags["report"] is None:
        if flags["no_report"] or folder is None:
            return None
        check_replaceable(folder / name, inputs_of(_with_paths(flags)), flags["overwrite"])
        return folder / name
    if flags["no_report"]:
        raise InputError("--report does not apply with --no-report")
    return check_page(locate(flags["report"]), _with_paths(flags), folder)


def write_page(page: Location, result: Plan | Comparison | Fit) -> None:
    from imlib.report import page as pages  # Matplotlib is slow to load

    if isinstance(result, Comparison):
        pages.write_comparison_page(page, result)
    elif isinstance(result, Fit):
        pages.write_fit_page(page, result)
    else:
        pages.write_campaign_page(page, result)
    log.info(f"The report is in {page}.")


def _run_name(flags: Flags) -> str:
    """The command and its folder, or without one, a hash of what was asked."""
    command = click.get_current_context().command.name
    places = [*flags.get("folders", ())] or [flags.get("folder") or flags.get("out")]
    if places[0] is not None:
        return " ".join([str(command), *(locate(place).address for place in places)])
    context, asked = click.get_current_context(), dict[Any, Any]()
    for each in (each for each in context.command.params if each.name not in _HOW_IT_RUNS):
        value = context.params.get(str(each.name))
        if value and each.metavar in PATH_METAVARS:
            paths = value if isinstance(value, tuple) else [value]
            value = [
                path if catalog.is_spark_table(path) else locate(path).address for path in paths
            ]
        asked |= {} if value is None else {each.name: value}
    return f"{command} {fingerprint(asked)[:16]}"


def deliver(
    flags: Flags,
    result: R,
    show: Callable[[Console, R], None],
    out: Location | None,
    plain: Callable[[R], dict[str, Any]] = as_plain,
) -> dict[str, Any]:
    """Returns the result as `--json` prints it, which is also what a job returns."""
    data = plain(result)
    if out is not None:
        write_json(out, data)
    if flags.get("result_table") is not None:
        write_result(data, flags["result_table"], run=_run_name(flags))
    if flags["json"]:
        print(as_json(data))
    else:
        show(Console(), result)
    for note in data.get("notes", ()):
        log.warning(note)
    return data
