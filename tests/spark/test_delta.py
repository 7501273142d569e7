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


def test_rows_of_a_compacted_iceberg_table_are_replaced(submit, tmp_path):
    import pyspark

    if pyspark.__version__ >= "4":
        pytest.skip("Iceberg has no build for this Spark; `make test-spark3` runs this")
    settings = {
        "spark.jars": ",".join(map(str, (needs.TOOLS / "jars").glob("iceberg-*.jar"))),
        "spark.sql.extensions": "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.sql.catalog.lake": "org.apache.iceberg.spark.SparkCatalog",
        "spark.sql.catalog.lake.type": "hadoop",
        "spark.sql.catalog.lake.warehouse": tmp_path / "lake",
    }
    options = [f"--conf={name}={value}" for name, value in settings.items()]
    job = submit(
        Path(__file__).with_name("iceberg_job.py"), options=options, jar=False, master="local[2]"
    )
    assert "Iceberg agrees." in finished(job)
