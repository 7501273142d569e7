"""The scripts and settings in deploy/ and conf/."""

import ast
import os
import subprocess

import pytest

from tests.needs import ROOT

PROPERTIES = ROOT / "conf" / "cluster.properties"


@pytest.fixture
def submitted(tmp_path):
    """The arguments with which a script calls spark-submit."""
    (program := tmp_path / "bin" / "spark-submit").parent.mkdir()
    program.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    program.chmod(0o755)
    environment = {"SPARK_HOME": str(tmp_path), "SPARK_DRIVER_BIND_ADDRESS": "10.1.2.3"}

    def run(script, *arguments):
        line = [ROOT / "deploy" / script, *arguments]
        return subprocess.check_output(line, env=os.environ | environment, text=True).splitlines()

    return run


def test_the_dag_has_the_clusters_settings_and_they_fit_a_stock_yarn(submitted):
    line = submitted("submit.sh", PROPERTIES, "job.py", "a b")
    assert (set(line[:-2:2]), line[-2:]) == ({"--conf"}, ["job.py", "a b"])
    settings = dict(each.split("=") for each in line[1:-2:2])
    dag = ast.parse((ROOT / "deploy" / "airflow" / "imlib_daily.py").read_text())
    assert settings == ast.literal_eval(next(n for n in ast.walk(dag) if isinstance(n, ast.Dict)))
    for role in ("executor", "driver"):
        sizes = (settings[f"spark.{role}.{part}"] for part in ("memory", "memoryOverhead"))
        assert sum(int(size.removesuffix("g")) for size in sizes) <= 8


def test_a_driver_pod_submits_in_client_mode_on_its_own_address(submitted):
    line = submitted("entrypoint.sh", "driver", "--properties-file", "f", "job.py")
    assert line[:4] == ["--deploy-mode", "client", "--conf", "spark.driver.bindAddress=10.1.2.3"]
    assert line[-3:] == ["--properties-file", "f", "job.py"]
