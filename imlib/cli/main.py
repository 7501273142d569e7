"""The command's entry point: one message and exit code 2 for bad input, 130 for Ctrl-C."""

import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

from imlib import __version__
from imlib.cli.amend import amend
from imlib.cli.calibrate import calibrate
from imlib.cli.check import check
from imlib.cli.compare import compare
from imlib.cli.display import displayed
from imlib.cli.export import export
from imlib.cli.forget import forget
from imlib.cli.generate import generate
from imlib.cli.measure import measure
from imlib.cli.next import next_round
from imlib.cli.plan import plan
from imlib.cli.prepare import prepare
from imlib.cli.run import run_day
from imlib.cli.score import score
from imlib.cli.seeds import seeds
from imlib.cli.status import status
from imlib.cli.stdout import CheckedOutput, OutputError
from imlib.cli.warm import warm
from imlib.errors import InputError, RuleError, StorageError, UnsettledError
from imlib.messages import as_a_command
from imlib.wording import plain

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130  # exit codes; the last is the shell's for SIGINT
_GRACE_SECONDS = 1.0  # after Ctrl-C; a choice, time to clean up but not to seem stuck
# Python's default is 700, but importing and compiling make millions of objects that stay alive.
_OBJECTS_PER_COLLECTION = 100_000


class _Commands(click.Group):
    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        """Refuse a table's flag twice. click would keep the last, and lose a list of exclusions."""
        name, command, rest = super().resolve_command(ctx, args)
        flags = [argument.partition("=")[0] for argument in rest]
        for each in command.params if command else ():
            is_one_file = each.metavar == "FILE" and not each.multiple
            if is_one_file and flags.count(each.opts[0]) > 1:
                raise InputError(
                    f"{each.opts[0]} takes one table; join yours, or name their folder"
                )
        return name, command, rest


@click.group(
    cls=_Commands,
    commands=[
        *(plan, run_day, next_round, status, amend, export, measure, forget),
        *(compare, calibrate, seeds, score, check, prepare, generate, warm),
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="imlib")
def imlib() -> None:
    """Plan, run and measure coupon and referral campaigns, word of mouth included.

    Start with `imlib plan --help`, or for a programme that runs daily, `imlib run --help`.
    """


def run(arguments: Sequence[str], as_job: bool = False) -> Any:
    """Run a command and return its result. Failures are raised."""
    with as_a_command(), displayed():
        try:
            return imlib.main(
                list(arguments), "imlib", standalone_mode=False, obj="job" if as_job else None
            )
        except click.Abort:  # click's name for a KeyboardInterrupt
            raise KeyboardInterrupt from None


@contextmanager
def refusals_as_exit() -> Iterator[None]:
    """Turn each failure that imlib can explain into one message and an exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with redirect_stdout(CheckedOutput(sys.stdout)) as output:
            yield
            output.flush()
    except OutputError as error:
        if not error.is_closed_pipe:  # as after `| head`, whose user wants no more
            print(f"Error: standard output cannot be written: {error}", file=sys.stderr)
        sys.exit(FAILED)
    except (InputError, RuleError) as error:
        lines = str(error).split("\n") if isinstance(error, UnsettledError) else [str(error)]
        print("Error:", "\n".join(map(plain, lines)), file=sys.stderr)
        sys.exit(BAD_INPUT)
    except StorageError as error:
        print(f"Error: {plain(error)}", file=sys.stderr)
        sys.exit(FAILED)
    except MemoryError:
        print("Error: out of memory; lower --memory or --threads, or use Spark", file=sys.stderr)
        sys.exit(FAILED)
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)


def main() -> None:
    signal.signal(signal.SIGINT, _interrupt)
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    try:
        with refusals_as_exit():
            run(sys.argv[1:])
    except KeyboardInterrupt:
        _stop()
    gc.freeze()  # or the interpreter would walk every object once more as it exits


def _interrupt(*_: object) -> None:
    # A compilation, or any long call into a library, may delay or swallow the exception.
    timer = threading.Timer(_GRACE_SECONDS, _stop)
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def _stop() -> None:
    show_cursor = "\x1b[?25h" if sys.stderr.isatty() else ""
    os.write(2, f"{show_cursor}Interrupted.\n".encode())
    os._exit(INTERRUPTED)
