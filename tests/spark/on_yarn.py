"""Run by `make test-yarn`: the documented recipe, on Hadoop's mini cluster."""

import json
import sys
from pathlib import Path

from tests import needs
from tests.spark.hosts import SPARK_HOME, network
from tests.store import Store, on


def test_the_clusters_recipe_starts_on_a_stock_yarn(town, command, packed, write, tmp_path):
    plan = [town / "edges.csv", "--accessible", town / "accessible.csv", "--budget=5", "--runs=20"]
    shop, day = Store(0, customers=600, rate=0.01, k=0.8), [f"--as-of={on(0)}", "--budget=500"]
    shop.table(0).to_csv(orders := tmp_path / "orders.csv", index=False)
    day += ["--margin=0.5", "--discounts=0.1,0.2", "--orders", orders]
    day += ["--accessible", write("\n".join(["user", *shop.ids]))]
    day += ["--codes", write("\n".join(["code", *(f"OWN{number}" for number in range(2000))]))]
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
        pythons = {
            "PYTHONPATH": str(needs.ROOT),
            "PYSPARK_DRIVER_PYTHON": sys.executable,
            "PYSPARK_PYTHON": "./environment/bin/python",
        }
        for name, *arguments in (
            ["plan", *plan, "--out", tmp_path / "out"],
            ["run", tmp_path / "shop", *day, "--scratch", tmp_path],
        ):
            script = needs.ROOT / "jobs" / f"{name}.py"
            job = host.start(*line, script, *arguments, log="job.log", env=pythons)
            assert job.wait(900) == 0, host.said("job.log")[-5000:]
    mails = [tmp_path / name / "mail" / f"{on(0)}.csv" for name in ("shop", "own")]
    assert command("run", tmp_path / "own", *day)["offers"] > 0
    assert mails[0].read_text() == mails[1].read_text()
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == command("plan", *plan)
    assert [*(host.folder / "tmp").glob("*application_*")], "the platform's defaults were read"
