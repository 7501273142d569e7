"""spark-submit jobs/seeds.py, with the arguments of `imlib seeds`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("seeds", arguments)


if __name__ == "__main__":
    submit("seeds", sys.argv[1:])
