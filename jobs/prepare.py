"""spark-submit jobs/prepare.py, with the arguments of `imlib prepare`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("prepare", arguments)


if __name__ == "__main__":
    submit("prepare", sys.argv[1:])
