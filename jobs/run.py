"""spark-submit jobs/run.py, with the arguments of `imlib run`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("run", arguments)


if __name__ == "__main__":
    submit("run", sys.argv[1:])
