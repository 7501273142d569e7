"""spark-submit jobs/plan.py, with the arguments of `imlib plan`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("plan", arguments)


if __name__ == "__main__":
    submit("plan", sys.argv[1:])
