"""The list of kernels, and a cache that is moved."""

import os
import shutil
import subprocess
import sys
from contextlib import nullcontext

import pytest

from imlib import compiled
from imlib.api import warming
from tests import kernels, needs

USED = """
import sys, imlib
from tests.kernels import every_kernel, lines_of
graph = imlib.prepare(sys.argv[1] + "/edges.csv", sys.argv[2])
for source in (graph, sys.argv[1] + "/edges.csv"):
    imlib.plan(source, sys.argv[1] + "/accessible.csv", 5, runs=4)
imlib.select_seeds(graph, 3)
for name, kernel in every_kernel().items():
    print(*lines_of(name, kernel.signatures), sep="\\n")
"""
WARM = """
import pathlib, sys, imlib.compiled, imlib.cli.main
imlib.compiled.BUNDLE = pathlib.Path(sys.argv.pop(1))
imlib.cli.main.main()
"""


def test_the_list_has_every_kernel_as_a_plan_calls_it(town, tmp_path):
    listed = kernels.LISTING.read_text().splitlines()
    assert {line.split()[0] for line in listed} == set(kernels.every_kernel())
    line = [sys.executable, "-c", USED, town, tmp_path / "store"]
    used = set(subprocess.check_output(line, text=True, cwd=needs.ROOT).splitlines()) - {""}
    assert len(used) > 10
    assert used <= set(listed), "run `python -m tests.kernels`"


@pytest.mark.slow
def test_warm_kernels_serve_a_moved_package_but_no_other_processor(write, tmp_path):
    """With a list of only those that `check` needs."""
    for name in ("first", "second"):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(needs.ROOT / "imlib", tmp_path / name / "imlib", ignore=ignored)
    own = (
        line
        for line in kernels.LISTING.read_text().splitlines(True)
        if line.startswith(("imlib.graph.arcs", "imlib.graph.comp"))
    )
    (tmp_path / "first/imlib/kernels.txt").write_text("".join(own))

    def compiles(package, bundle, cache, *arguments, **more):
        line = [sys.executable, "-c", WARM, tmp_path / bundle, *arguments]
        places = {"PYTHONPATH": str(tmp_path / package), "IMLIB_CACHE": str(tmp_path / cache)}
        options = {"env": os.environ | places | more, "cwd": tmp_path, "capture_output": True}
        return b"Compiling kernels" in subprocess.run(line, check=True, **options).stderr

    compiles("first", "bundle", "cache", "warm", "--bundle")
    for name in ("bundle", "cache"):
        (tmp_path / name).rename(tmp_path / f"moved {name}")
    check = "check", write("a b\nb c\n")
    assert not compiles("second", "none", "moved cache", *check)
    assert not compiles("second", "moved bundle", "empty", *check)
    assert compiles("second", "moved bundle", "moved cache", *check, NUMBA_CPU_NAME="generic")


@pytest.mark.parametrize("cached", [False, True])
def test_compiling_ahead_waits_for_a_missing_kernel_unless_the_cache_is_empty(cached, monkeypatch):
    started = []
    monkeypatch.setattr(compiled, "has_cache", lambda module: cached)
    monkeypatch.setattr(warming, "_in_subprocess", lambda lines: nullcontext(started.append(lines)))
    with warming.compiling_ahead():
        assert len(started) == (not cached)
        for on_first_compile in compiled.ON_FIRST_COMPILE:
            on_first_compile()
    (lines,) = started
    assert tuple(line.split()[0] for line in lines) == warming._LATER_IN_A_PLAN
    assert not compiled.ON_FIRST_COMPILE
