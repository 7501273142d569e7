import os
import subprocess
import sys
from pathlib import Path

from tests import needs
from tests.s3 import free_port


def test_spark_connect_gives_the_same_store_and_answers(submit, village, tmp_path):
    port = free_port()
    options = [
        *("--class", "org.apache.spark.sql.connect.service.SparkConnectServer"),
        *("--conf", "spark.connect.grpc.binding.address=127.0.0.1"),
        *("--conf", f"spark.connect.grpc.binding.port={port}"),
        *("--conf", f"spark.sql.warehouse.dir={tmp_path / 'sql'}"),
    ]
    import pyspark

    if pyspark.__version__ < "4":  # the server is a separate jar there
        options += ["--jars", next((needs.TOOLS / "jars").glob("spark-connect_*.jar"))]
    with (tmp_path / "server.log").open("w") as log:
        submit("spark-internal", options=options, jar=False, master="local[2]", output=log)
    client = [sys.executable, Path(__file__).with_name("connect_client.py"), village, tmp_path]
    environment = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    done = subprocess.run(
        [*client, f"sc://127.0.0.1:{port}"],
        capture_output=True,
        text=True,
        timeout=600,
        env=environment,
    )
    assert "Spark Connect agrees." in done.stdout, done.stderr[-3000:]
