"""Run by `make test-packed`, since packing takes a minute of downloads."""

import json
import sys

from tests.spark.test_cluster import finished


def test_executors_run_from_the_packed_environment(submit, village, command, packed, tmp_path):
    plan = [
        village / "edges.csv",
        "--accessible",
        village / "accessible.csv",
        "--budget=5",
        "--runs=50",
    ]
    environment = {
        "PYSPARK_DRIVER_PYTHON": sys.executable,
        "PYSPARK_PYTHON": "./environment/bin/python",
        "PYTHONPATH": "",
    }
    options = ["--archives", f"{packed}#environment"]
    finished(
        submit("jobs/plan.py", *plan, "--out", tmp_path / "out", options=options, env=environment)
    )
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == command("plan", *plan)
