"""spark-submit jobs/next.py, with the arguments of `imlib next`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("next", arguments)


if __name__ == "__main__":
    submit("next", sys.argv[1:])
