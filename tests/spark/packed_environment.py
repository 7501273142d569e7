"""Run by `make test-packed`, since packing takes a minute of downloads."""

import json
import subprocess
import sys

from tests import needs
from tests.spark.test_cluster import finished


def test_executors_run_from_the_packed_environment(submit, village, command, tmp_path):
    archive = tmp_path / "environment.tar.gz"
    subprocess.run([needs.ROOT / "deploy" / "pack-environment.sh", archive], check=True)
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
    options = ["--archives", f"{archive}#environment"]
    finished(
        submit("jobs/plan.py", *plan, "--out", tmp_path / "out", options=options, env=environment)
    )
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == command("plan", *plan)
