"""spark-submit jobs/compare.py, with the arguments of `imlib compare`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("compare", arguments)


if __name__ == "__main__":
    submit("compare", sys.argv[1:])
