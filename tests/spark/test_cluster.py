"""Through spark-submit, on a master and two executor processes."""

import json
import os
import runpy
import shutil
import signal
import time

import psutil
import pytest

import imlib
from tests import needs


def finished(job):
    output, _ = job.communicate(timeout=600)
    assert job.returncode == 0, output[-3000:]
    return output


def kill_an_executor_in_mid_job(job, jobs_before):
    for line in job.stdout:
        jobs_before -= "Got job" in line
        if jobs_before <= 0 and "Starting task" in line:
            break
    children = psutil.Process(job.pid).children(recursive=True)
    next(c for c in children if "CoarseGrainedExecutorBackend" in command_line(c)).kill()


def command_line(process):
    try:
        return " ".join(process.cmdline())
    except psutil.Error:  # it has ended meanwhile
        return ""


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_an_executor_killed_in_mid_job_changes_nothing(
    submit, village, village_store, command, tmp_path, layout
):
    plan = [
        village_store(3),
        "--accessible",
        village / "accessible.csv",
        "--budget=5",
        "--runs=200",
    ]
    plan += ["--theta=4000", "--policy=2cd", "--no-report"]
    job = submit("jobs/plan.py", *plan, f"--layout={layout}", "--out", tmp_path, log="INFO")
    kill_an_executor_in_mid_job(job, jobs_before=4 if layout == "replicated" else 8)
    assert "Lost executor" in finished(job)
    result, expected = json.loads((tmp_path / "result.json").read_text()), command("plan", *plan)
    assert (result["offers"], result["spread"]) == (expected["offers"], expected["spread"])
    assert (tmp_path / "offers.csv").exists()
    assert (tmp_path / "offers.parquet").exists()


def test_a_killed_prepare_leaves_no_store_and_its_rerun_needs_no_jar(submit, town, tmp_path):
    store = tmp_path / "store"
    arguments = ["jobs/prepare.py", town / "edges.csv", "--out", store, "--shards=12"]
    job = submit(*arguments, master="local[1]")
    while not list(store.glob("*.forward")):
        assert job.poll() is None, job.stdout.read()
        time.sleep(0.01)
    os.killpg(job.pid, signal.SIGKILL)
    job.wait()
    with pytest.raises(imlib.InputError, match="never finished"):
        imlib.read_graph(store)

    finished(submit(*arguments, jar=False))
    assert not list(store.glob("_work*"))
    imlib.prepare(town / "edges.csv", tmp_path / "embedded", shards=12)
    assert (store / "graph.json").read_text() == (tmp_path / "embedded" / "graph.json").read_text()
    assert imlib.score(imlib.read_graph(store), {1: 1}, runs=9).mean >= 1


def test_executors_race_for_an_empty_cache_from_a_read_only_install(
    submit, village_store, write, command, tmp_path
):
    install = tmp_path / "install"
    shutil.copytree(
        needs.ROOT / "imlib", install / "imlib", ignore=shutil.ignore_patterns("__pycache__")
    )
    files = sorted(install.rglob("*"))
    for path in files:
        path.chmod(0o555)
    environment = {"PYTHONPATH": str(install), "PYTHONDONTWRITEBYTECODE": "1"}
    environment["IMLIB_CACHE"] = str(tmp_path / "cache")
    score = [village_store(3), "--offers", write("user,discount\nu2,0.5\n"), "--runs=500"]
    finished(submit("jobs/score.py", *score, "--out", tmp_path / "out", env=environment))
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == command("score", *score)
    assert sorted(install.rglob("*")) == files
    (compiled,) = (tmp_path / "cache").rglob("_walk.*.nbc")
    assert str(install).encode() in compiled.read_bytes()


def test_a_bad_row_on_an_executor_is_one_message_and_no_java_stack(submit, write, tmp_path):
    edges = write("source,target\n" + "a,b\n" * 5000 + "c\n", "edges.csv")
    job = submit("jobs/prepare.py", edges, "--out", tmp_path / "store", master="local[1]")
    output, _ = job.communicate(timeout=600)
    assert job.returncode == 2
    assert f"Error: {edges}, line 5002: expected 2 cells, but found 1 in 'c'; " in output
    assert "Traceback" not in output
    assert "PythonException" not in output


def test_a_job_called_from_python_returns_or_raises_and_keeps_the_session(spark, write, tmp_path):
    main = runpy.run_path(str(needs.ROOT / "jobs" / "check.py"))["main"]
    with pytest.raises(imlib.InputError, match="line 2"):
        main([write("1 2\n3\n")])
    assert main([write("1 2\n"), "--out", tmp_path / "out"])["arcs"] == 1
    assert spark.range(3).count() == 3
