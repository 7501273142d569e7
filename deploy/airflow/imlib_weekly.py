"""An Airflow DAG: each week, store the latest export and plan a campaign on it.

It needs apache-airflow-providers-apache-spark and the connection `spark_default`. Each week has
its own folders, so a retried task repeats its work and overwrites no other week's.
"""

from datetime import UTC, datetime

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG

PROJECT = "/opt/imlib"
DATA = "s3://my-bucket/imlib"
WEEK = "{{ dag_run.run_after.strftime('%G-W%V') }}"
STORE = f"{DATA}/stores/{WEEK}"


def job(command: str, *arguments: str) -> SparkSubmitOperator:
    return SparkSubmitOperator(
        task_id=command,
        name=f"imlib-{command}",
        application=f"{PROJECT}/jobs/{command}.py",
        application_args=list(arguments),
        properties_file=f"{PROJECT}/conf/cluster.properties",
        retries=2,
    )


with DAG(
    dag_id="imlib_weekly",
    schedule="0 5 * * 1",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
):
    prepare = job("prepare", f"{DATA}/edges", f"--out={STORE}", "--overwrite")
    plan = job(
        "plan",
        STORE,
        f"--accessible={DATA}/accessible.csv",
        "--budget=50",
        f"--out={DATA}/campaigns/{WEEK}",
    )
    prepare.set_downstream(plan)
