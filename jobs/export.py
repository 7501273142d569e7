"""spark-submit jobs/export.py, with the arguments of `imlib export`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("export", arguments)


if __name__ == "__main__":
    submit("export", sys.argv[1:])
