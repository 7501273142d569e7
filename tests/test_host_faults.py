"""Forks, Ctrl-C, a damaged cache and a standard output that fails."""

import os
import subprocess
import sys

import pytest

FORKED = """
import multiprocessing, sys, imlib
graph = imlib.read_graph(sys.argv[1], alpha=0.5)
def mean(user):
    return imlib.score(graph, {user: 1}, runs=50).mean
with multiprocessing.get_context("fork").Pool(2) as pool:
    forked = pool.map(mean, ["1", "2"])
assert forked == [mean("1"), mean("2")], forked
"""

# Each kernel sends its own process a SIGINT, so the signal always arrives while it runs.
INTERRUPTED = """
import collections, signal, sys
import numpy as np
from numba import types
from imlib import compiled
from imlib.cli import jobs, main

signal.signal(signal.SIGINT, signal.default_int_handler)  # a test run in the background ignores it
send, SIGINT = types.ExternalFunction("raise", types.intc(types.intc)), int(signal.SIGINT)
Pair = collections.namedtuple("Pair", "first second")

@compiled.kernel
def arrays():
    send(SIGINT)
    return np.zeros(2), np.ones(2)

@compiled.kernel
def named_arrays():
    send(SIGINT)
    return Pair(np.zeros(2), np.ones(2))

@compiled.kernel
def undisturbed():
    return np.zeros(2), np.ones(2)

def check_is_interrupted(call, *arguments):
    try:
        call(*arguments)
    except KeyboardInterrupt:
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    else:
        sys.exit("Ctrl-C was lost")

main.imlib.command("work")(lambda: arrays())
"""

IN_THE_COMPILERS_CALLBACK = """
def interrupt(frame, event, _):
    if event == "call" and frame.f_code.co_name == "_raw_object_cache_notify":
        sys.setprofile(None)
        signal.raise_signal(SIGINT)
sys.setprofile(interrupt)
check_is_interrupted(undisturbed)
assert undisturbed()[1].sum() == 2
"""

TWICE_WHILE_COMPILING = """
compiled.ON_FIRST_COMPILE += [lambda: signal.raise_signal(SIGINT)] * 2
check_is_interrupted(undisturbed)
assert not undisturbed.signatures
"""


@pytest.fixture
def interrupted(tmp_path):
    def run(ending):
        line = [sys.executable, "-c", INTERRUPTED + ending]
        environment = os.environ | {"IMLIB_CACHE": str(tmp_path)}
        return subprocess.run(line, capture_output=True, text=True, timeout=200, env=environment)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    "ending",
    [
        pytest.param("check_is_interrupted(arrays)", id="arrays"),
        pytest.param("check_is_interrupted(named_arrays)", id="named arrays"),
        pytest.param("check_is_interrupted(jobs.run_job, 'work', [])", id="a job's main"),
        pytest.param(IN_THE_COMPILERS_CALLBACK, id="compiling"),
        pytest.param(TWICE_WHILE_COMPILING, id="twice, without waiting for the compiler"),
    ],
)
def test_ctrl_c_in_a_kernel_is_a_keyboard_interrupt(interrupted, ending):
    done = interrupted(ending)
    assert done.returncode == 0, done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    "ending", ["sys.argv[1:] = ['work']; main.main()", "jobs.submit('work', [])"]
)
def test_ctrl_c_in_a_kernel_ends_a_command_or_a_job_with_130(interrupted, ending):
    done = interrupted(ending)
    assert (done.returncode, done.stderr.splitlines()[-1]) == (130, "Interrupted.")
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_scoring_works_in_the_workers_of_a_forked_pool(write):
    line = [sys.executable, "-c", FORKED, write("1 2\n2 3\n1 3\n")]
    done = subprocess.run(line, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr


@pytest.mark.slow
def test_a_damaged_cache_only_costs_time(write, command, process, tmp_path):
    command("prepare", write("1 2\n2 3\n1 3\n3 4\n"), "--out", tmp_path / "store", "--shards=2")
    cache = tmp_path / "cache"
    line = ["score", tmp_path / "store", "--offers", write("user,discount\n1,1\n"), "--runs=99"]

    def score():
        return process(*line, "--json", env=os.environ | {"IMLIB_CACHE": str(cache)})

    expected = score().stdout
    files = sorted(path for path in cache.rglob("*") if path.is_file())
    assert {"graphs", "kernels"} == {path.relative_to(cache).parts[0] for path in files}
    for number, path in enumerate(files):
        os.truncate(path, [0, path.stat().st_size // 2, path.stat().st_size // 3][number % 3])
    assert score().stdout == expected != ""
    assert "Compiling" not in score().stderr


@pytest.mark.slow
@pytest.mark.parametrize("arguments", ["check {} --json", "check {}", "--help"])
@pytest.mark.parametrize(("redirect", "cause"), [(">/dev/full", "No space"), (">&-", "closed")])
def test_output_that_cannot_be_written_is_one_message(write, arguments, redirect, cause):
    edges = write("1 2\n")
    line = f"{sys.executable} -m imlib {arguments.format(edges)} {redirect}"
    done = subprocess.run(line, shell=True, capture_output=True, text=True)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert "standard output cannot be written: " in done.stderr.splitlines()[-1]
    assert cause in done.stderr
