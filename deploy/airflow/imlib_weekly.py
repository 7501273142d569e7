"""A DAG for Airflow 3: plan a campaign each Monday, and every day carry on those that still run.

It needs apache-airflow-providers-apache-spark and the connection `spark_default`. Jobs run one at a
time, so that each campaign sees what the others have sent. A rerun changes nothing.
"""

from datetime import UTC, date, datetime, timedelta

from airflow.providers.apache.spark.operators.spark_submit import SparkSubmitOperator
from airflow.sdk import DAG, task

PROJECT = "/opt/imlib"
DATA = "s3://my-bucket/imlib"
FIRST_MONDAY = date(2027, 1, 4)
WEEKS = 9  # a campaign's coupons work for eight, and the ninth sees the last of them expire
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


def running(today):
    """The first day of each campaign, from the oldest."""
    mondays = (today - timedelta(today.weekday() + 7 * back) for back in reversed(range(WEEKS)))
    return [monday for monday in mondays if monday >= FIRST_MONDAY]


@task
def to_carry_on(dag_run=None):
    today = dag_run.run_after.date()
    lists = [f"--redeemed={DATA}/redeemed.csv", f"--opted-out={DATA}/unsubscribed.csv"]
    return [
        [f"{DATA}/campaigns/{monday}", f"--as-of={today}", *lists, "--skip-unknown"]
        for monday in running(today)
        if monday < today
    ]


@task
def to_plan(dag_run=None):
    today = dag_run.run_after.date()
    arguments = [
        f"{DATA}/edges",
        f"--accessible={DATA}/accessible.csv",
        f"--exclude={DATA}/unsubscribed.csv",
        "--skip-unknown",
        f"--config={PROJECT}/conf/weekly.toml",
        f"--start={today}",
        f"--beside={DATA}/campaigns",
        f"--out={DATA}/campaigns/{today}",
    ]
    return [arguments] if today in running(today) else []


@task
def to_export(dag_run=None):
    return [
        [f"{DATA}/campaigns/{monday}", f"--out={DATA}/campaigns/{monday}/mail.csv"]
        for monday in running(dag_run.run_after.date())
    ]


def submitted(job, arguments):
    return SparkSubmitOperator.partial(
        task_id=job,
        name=f"imlib-{job}",
        application=f"{PROJECT}/jobs/{job}.py",
        conf=SETTINGS,
        retries=2,
        max_active_tis_per_dag=1,
        trigger_rule="none_failed",
    ).expand(application_args=arguments)


with DAG(
    dag_id="imlib_weekly",
    schedule="0 5 * * *",
    start_date=datetime(2026, 1, 1, tzinfo=UTC),
    catchup=False,
    max_active_runs=1,
):
    carrying_on, planning = submitted("next", to_carry_on()), submitted("plan", to_plan())
    carrying_on >> planning >> submitted("export", to_export())
