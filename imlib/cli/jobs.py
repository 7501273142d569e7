"""Commands as Spark jobs, for the scripts in jobs/."""

import os
import sys
from collections.abc import Sequence
from typing import Any

from imlib.cli.main import INTERRUPTED, refusals_as_exit, run

# Spark retries a task, but a driver that gives up on S3 loses the job. So many take about 100 s.
_DRIVER_S3_ATTEMPTS = "12"


def run_job(command: str, arguments: Sequence[str]) -> Any:
    """Run a command on Spark. Returns its result, or raises. A borrowed session keeps running."""
    return run([command, *map(str, arguments)], as_job=True)


def submit(command: str, arguments: Sequence[str]) -> None:
    """As the main program of spark-submit: bad input is one message and the exit code 2.

    Success returns without `sys.exit`, which some platforms report as a failure.
    """
    os.environ.setdefault("AWS_MAX_ATTEMPTS", _DRIVER_S3_ATTEMPTS)
    try:
        with refusals_as_exit():
            run_job(command, arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        sys.exit(INTERRUPTED)
