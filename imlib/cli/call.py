"""One run of a command: its flags become a public call's keywords, and its result is delivered."""

import inspect
import logging
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import click

import imlib
from imlib.api.arguments import out_folder, refuse_given
from imlib.cli.config import PATH_METAVARS
from imlib.engines.choice import spark_engine
from imlib.engines.seam import Engine
from imlib.errors import InputError
from imlib.inputs.columns import KINDS
from imlib.inputs.opened import text_as_path
from imlib.records import as_plain, fingerprint
from imlib.report.files import as_json, write_json
from imlib.report.replacing import check_page, check_replaceable, inputs_of
from imlib.report.terminal import print_result
from imlib.storage import catalog
from imlib.storage.locations import Location, locate

R = TypeVar("R")

_ON_SPARK = ("layout", "partitions", "scratch")
_HOW_IT_RUNS = ("engine", "threads", *_ON_SPARK, "json", "result_table", "overwrite")
_HASH_DIGITS = 16  # 64 bits; rows in users' tables are found by it, so it must not change

log = logging.getLogger("imlib")


class Call:
    """A command's flags, as in `call["budget"]`, and the steps that all commands share."""

    def __init__(self, context: click.Context) -> None:
        self.context, self.flags = context, dict(context.params)
        # Text is a path here, where in Python it may be a user.
        for name in self.flags.keys() & KINDS:
            given = self.flags[name]
            is_repeated = isinstance(given, tuple)
            self.flags[name] = [*map(text_as_path, given)] if is_repeated else text_as_path(given)

    def __getitem__(self, flag: str) -> Any:
        """The flag's value, or None if this command has no such flag."""
        return self.flags.get(flag)

    def to(self, function: Callable[..., R], *arguments: Any, **more: Any) -> R:
        """Call `function` with each given flag that it has a keyword for. `more` overrides them."""
        names = [*inspect.signature(function).parameters][len(arguments) :]
        given = {name: self[name] for name in names if self[name] is not None}
        if "engine" in names:
            given["engine"] = self.engine
        if "sampling" in names:
            given["sampling"] = self.to(imlib.Sampling)
        if "forecast" in names:
            given["forecast"] = not self["no_forecast"]
        return function(*arguments, **given | more)

    @property
    def campaign(self) -> imlib.Campaign:
        return self.to(imlib.Campaign.open)

    @property
    def changed_folder(self) -> Location | None:
        """The campaign's folder, which gets the result. It is None in a dry run."""
        return None if self["dry_run"] else locate(self["folder"])

    @property
    def is_job(self) -> bool:
        return bool(self.context.obj == "job")

    @cached_property
    def engine(self) -> Engine:
        """The engine that the flags ask for. It is closed when the command ends."""
        name = self["engine"] or ("spark" if self.is_job else "embedded")
        earlier = len(catalog.started())
        self.context.call_on_close(lambda: catalog.stop_sessions(catalog.started()[earlier:]))
        if self["result_table"] is not None:
            catalog.checked_name(self["result_table"])
            refuse_given({"result_table": self["dry_run"]}, "with --dry-run")
        misfits = _ON_SPARK if name == "embedded" else ("threads",)
        refuse_given({option: self[option] for option in misfits}, f"to --engine {name}")
        if name == "embedded":
            return self.to(imlib.EmbeddedEngine)
        if self["layout"] == "partitioned":  # before a graph is prepared for nothing
            need_whole_graph = {"explore": self["explore"], "model lt": self["model"] == "lt"}
            refuse_given(need_whole_graph, "to a partitioned graph; use --layout replicated")
        engine = spark_engine(**{option: self[option] for option in _ON_SPARK})
        self.context.call_on_close(engine.close)
        return engine

    def out(self) -> Location | None:
        """The folder of `--out`. Ask for it before the work, since it may be refused."""
        return out_folder(self["out"], str(self.context.command.name), self.flags)

    def page(self, folder: Location | None, name: str = "report.html") -> Location | None:
        """Where the page goes, or None if there is to be none. Ask for it before the work."""
        if self["report"] is None:
            if self["no_report"] or folder is None:
                return None
            check_replaceable(folder / name, inputs_of(self.flags), self["overwrite"])
            return folder / name
        if self["no_report"]:
            raise InputError("--report does not apply with --no-report")
        return check_page(locate(self["report"]), self.flags, folder)

    def write_page(self, page: Location | None, result: Any) -> None:
        if page is not None:
            from imlib.report.page import write_page  # Matplotlib is slow to load

            write_page(result, page)
            log.info(f"The report is in {page}.")

    def deliver(
        self, result: Any, out: Location | None = None, page: Location | None = None
    ) -> Any:
        """Write and print the result. A job gets it back, as `--json` has it."""
        self.write_page(page, result)
        is_only_shown = not (out or self["result_table"] or self["json"] or self.is_job)
        data = {} if is_only_shown else as_plain(result)  # a million offers take a while
        if out is not None:
            write_json(out, data)
        if self["result_table"] is not None:
            imlib.write_result(data, self["result_table"], run=self._run_name)
        if self["json"]:
            print(as_json(data))
        else:
            print_result(result)
        for note in getattr(result, "notes", ()):
            log.warning(note)
        return data

    @property
    def _run_name(self) -> str:
        """What names this run in `--result-table`, so that a rerun replaces its rows.

        That is the command and its folder, or without a folder, a hash of what was asked.
        """
        command, asked = self.context.command, dict[Any, Any]()
        places = [*(self["folders"] or ())] or [self["folder"] or self["out"]]
        if places[0] is not None:
            return " ".join([str(command.name), *(locate(place).address for place in places)])
        for each in (each for each in command.params if each.name not in _HOW_IT_RUNS):
            value = self.context.params.get(str(each.name))
            if value and each.metavar in PATH_METAVARS:
                paths = value if isinstance(value, tuple) else [value]
                value = [p if catalog.is_spark_table(p) else locate(p).address for p in paths]
            asked |= {} if value is None else {each.name: value}
        return f"{command.name} {fingerprint(asked)[:_HASH_DIGITS]}"
