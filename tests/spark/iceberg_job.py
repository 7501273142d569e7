"""Submitted by test_delta.py, since Iceberg's extensions are set when a session starts."""

from pyspark.sql import SparkSession

import imlib

spark = SparkSession.builder.getOrCreate()
columns = "imlib_key string, text string, number double, name string, run string"
spark.sql(f"CREATE TABLE lake.db.results ({columns}) USING iceberg")
for run, value in (("a", 1), ("b", 2)):
    imlib.write_result({"value": value}, "lake.db.results", run=run)
compaction = "table => 'db.results', options => map('rewrite-all', 'true')"
spark.sql(f"CALL lake.system.rewrite_data_files({compaction})")
assert spark.table("lake.db.results.files").count() == 1
imlib.write_result({"value": 3}, "lake.db.results", run="a")
found = sorted((row.run, row.number) for row in spark.table("lake.db.results").collect())
assert found == [("a", 3), ("b", 2)], found
print("Iceberg agrees.")
