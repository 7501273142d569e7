"""spark-submit jobs/check.py, with the arguments of `imlib check`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("check", arguments)


if __name__ == "__main__":
    submit("check", sys.argv[1:])
