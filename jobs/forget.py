"""spark-submit jobs/forget.py, with the arguments of `imlib forget`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("forget", arguments)


if __name__ == "__main__":
    submit("forget", sys.argv[1:])
