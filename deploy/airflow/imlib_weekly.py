"""A DAG for Airflow 3: each week, plan a campaign on the latest export.

It needs apache-airflow-providers-apache-spark and the connection `spark_default`. Each week's
campaign keeps its own graph in its folder. So a rerun finds the campaign and leaves it as it is,
however the export has changed.
"""

from datetime import UTC, datetime

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

PROJECT = "/opt/imlib"
DATA = "s3://my-bucket/imlib"
WEEK = "{{ dag_run.run_after.strftime('%G-W%V') }}"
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
    dag_id="imlib_weekly",
    schedule="0 5 * * 1",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
):
    SparkSubmitOperator(
        task_id="plan",
        name="imlib-plan",
        application=f"{PROJECT}/jobs/plan.py",
        application_args=[
            f"{DATA}/edges",
            f"--accessible={DATA}/accessible.csv",
            "--budget=50",
            f"--out={DATA}/campaigns/{WEEK}",
        ],
        conf=SETTINGS,
        retries=2,
    )
