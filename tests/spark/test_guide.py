"""The Spark guide's commands and code run as they stand."""

import shutil

import pandas as pd
import pytest

from tests import needs
from tests.guides import blocks_of, run_commands_of
from tests.spark.settings import LOOPBACK

pytestmark = pytest.mark.spark


def test_the_jobs(tmp_path, monkeypatch):
    needs.graphframes_jars()
    for name, value in LOOPBACK.items():
        monkeypatch.setenv(name, value)
    run_commands_of("docs/spark.md", tmp_path)
    assert len(pd.read_parquet(tmp_path / "spring" / "offers.parquet")) > 20


def test_from_two_tables_to_one_of_offers(spark, tmp_path, monkeypatch):
    folder = tmp_path / "examples"
    shutil.copytree(needs.ROOT / "examples", folder)
    monkeypatch.chdir(tmp_path)
    spark.sql("CREATE DATABASE guide")
    spark.catalog.setCurrentDatabase("guide")
    try:  # the JVM keeps the folder that it started in
        exec(
            blocks_of("docs/spark.md", "python").replace('"examples', f'"{folder}'),
            {"spark": spark},
        )
        offered = {row.user for row in spark.table("offers").collect()}
    finally:
        spark.catalog.setCurrentDatabase("default")
    assert offered == {*pd.read_csv(tmp_path / "autumn" / "offers.csv")["user"]} != set()
