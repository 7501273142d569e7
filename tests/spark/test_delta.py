from pathlib import Path

import pytest

from tests import needs
from tests.spark.test_cluster import finished


def test_a_real_delta_table_is_read_and_written(submit, tmp_path):
    import pyspark

    if pyspark.__version__ >= "4.3":
        pytest.skip("Delta has no build for this Spark; `make test-spark3` runs this")
    settings = {
        "spark.jars": ",".join(map(str, (needs.TOOLS / "jars").glob("delta-*.jar"))),
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.sql.warehouse.dir": tmp_path / "sql",
        "spark.databricks.delta.snapshotPartitions": 1,
    }
    options = [f"--conf={name}={value}" for name, value in settings.items()]
    script = Path(__file__).with_name("delta_job.py")
    job = submit(script, tmp_path, options=options, jar=False, master="local[2]")
    assert "Delta agrees." in finished(job)
