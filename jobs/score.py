"""spark-submit jobs/score.py, with the arguments of `imlib score`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("score", arguments)


if __name__ == "__main__":
    submit("score", sys.argv[1:])
