"""spark-submit jobs/status.py, with the arguments of `imlib status`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("status", arguments)


if __name__ == "__main__":
    submit("status", sys.argv[1:])
