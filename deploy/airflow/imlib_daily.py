"""A DAG for Airflow 3, which runs the programme every morning. A rerun gives the same mail.

It needs apache-airflow-providers-apache-spark and the connection `spark_default`.
"""

from datetime import UTC, datetime

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

PROJECT = "/opt/imlib"
DATA = "s3://my-bucket/imlib"  # it holds programme.toml, as in conf/
# Those of conf/cluster.properties. As a properties file, they would hide spark-defaults.conf.
SETTINGS = {
    "spark.executor.instances": "8",
    "spark.executor.cores": "2",
    "spark.executor.memory": "2g",
    "spark.executor.memoryOverhead": "5g",
    "spark.driver.memory": "2g",
    "spark.driver.memoryOverhead": "2g",
    "spark.driver.maxResultSize": "2g",
    "spark.python.worker.reuse": "true",
    "spark.dynamicAllocation.enabled": "false",
}

with DAG(
    dag_id="imlib_daily",
    schedule="0 5 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
):
    SparkSubmitOperator(
        task_id="run",
        name="imlib-run",
        application=f"{PROJECT}/jobs/run.py",
        application_args=[f"{DATA}/programme", f"--config={DATA}/programme.toml"],
        conf=SETTINGS,
        retries=2,
    )
