"""Run by `make test-yarn`: the documented recipe, on Hadoop's mini cluster."""

import json
import sys
from pathlib import Path

from tests import needs
from tests.spark.hosts import SPARK_HOME, network


def test_the_clusters_recipe_starts_on_a_stock_yarn(town, command, packed, tmp_path):
    plan = [town / "edges.csv", "--accessible", town / "accessible.csv", "--budget=5", "--runs=20"]
    jars = f"{SPARK_HOME}/jars/*:{needs.TOOLS}/yarn/*"
    with network(tmp_path, "yarn") as (host,):
        (conf := host.folder / "conf").mkdir()
        (conf / "spark-defaults.conf").write_text(
            f"spark.eventLog.dir {host.folder}/tmp\nspark.eventLog.enabled true\n"
        )
        host.environment |= {"HADOOP_CONF_DIR": str(conf), "SPARK_CONF_DIR": str(conf)}
        program = Path(__file__).with_name("MiniYarn.java")
        yarn = host.start("java", "-cp", jars, program, conf / "yarn-site.xml", log="yarn.log")
        host.wait_for("yarn.log", "YARN is ready.", yarn)
        line = [needs.ROOT / "deploy" / "submit.sh", needs.ROOT / "conf" / "cluster.properties"]
        line += ["--master=yarn", "--archives", f"{packed}#environment", "--num-executors=1"]
        line += [f"--conf=spark.yarn.jars=local:{SPARK_HOME}/jars/*"]
        line += [needs.ROOT / "jobs" / "plan.py", *plan, "--out", tmp_path / "out"]
        pythons = {
            "PYTHONPATH": str(needs.ROOT),
            "PYSPARK_DRIVER_PYTHON": sys.executable,
            "PYSPARK_PYTHON": "./environment/bin/python",
        }
        job = host.start(*line, log="job.log", env=pythons)
        assert job.wait(900) == 0, host.said("job.log")[-5000:]
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == command("plan", *plan)
    assert [*(host.folder / "tmp").glob("*application_*")], "the platform's defaults were read"
