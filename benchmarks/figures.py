"""A measured figure beside its target, and the clocks."""

import math
import statistics
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psutil


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    detail: str = ""
    at_least: float | None = None
    at_most: float | None = None

    @property
    def missed(self):
        low = -math.inf if self.at_least is None else self.at_least
        high = math.inf if self.at_most is None else self.at_most
        return not low <= self.value <= high

    def __str__(self):
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        target = ", ".join(f"{sign} {bound:.4g}" for sign, bound in bounds if bound is not None)
        value = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        verdict = "MISSED" if self.missed else "met" if target else ""
        detail = f" ({self.detail})" if self.detail else ""
        return f"| {self.name} | {value}{detail} | {target} | {verdict} |"


def seconds(work, clock=time.process_time):
    started = clock()
    work()
    return clock() - started


def median_seconds(work, repeats=3, clock=time.process_time):
    return statistics.median(seconds(work, clock) for _ in range(repeats))


# A child's peak starts at its parent's size, so the command is started from a small process.
_MEASURED = """
import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_maxrss / 1024, usage.ru_utime + usage.ru_stime)
sys.exit(os.waitstatus_to_exitcode(status))
"""


def whole_command(*arguments, env=None, cwd=None):
    """The peak MiB, CPU seconds and wall seconds of one imlib command."""
    line = [sys.executable, "-c", _MEASURED, sys.executable, "-m", "imlib", *map(str, arguments)]
    started = time.perf_counter()
    done = subprocess.run(line, capture_output=True, text=True, env=env, cwd=cwd)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return *map(float, done.stdout.split()), time.perf_counter() - started


@contextmanager
def polled(look, interval):
    """Call `look` every so many seconds meanwhile, from another thread."""
    done = threading.Event()

    def poll():
        while not done.wait(interval):
            with suppress(psutil.Error, FileNotFoundError):  # a process or a file has just gone
                look()

    threading.Thread(target=poll).start()
    try:
        yield
    finally:
        done.set()


def size_of(files):
    return sum(file.stat().st_size for file in files)
