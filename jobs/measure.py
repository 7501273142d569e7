"""spark-submit jobs/measure.py, with the arguments of `imlib measure`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("measure", arguments)


if __name__ == "__main__":
    submit("measure", sys.argv[1:])
