"""spark-submit jobs/amend.py, with the arguments of `imlib amend`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("amend", arguments)


if __name__ == "__main__":
    submit("amend", sys.argv[1:])
