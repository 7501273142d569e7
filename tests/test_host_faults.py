"""Forks, a damaged cache and a standard output that fails."""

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
