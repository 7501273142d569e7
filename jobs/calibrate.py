"""spark-submit jobs/calibrate.py, with the arguments of `imlib calibrate`."""

import sys

from imlib.cli.jobs import run_job, submit


def main(arguments: list[str]) -> object:
    return run_job("calibrate", arguments)


if __name__ == "__main__":
    submit("calibrate", sys.argv[1:])
