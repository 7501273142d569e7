"""Submitted by test_delta.py, since Delta's extensions are set when a session starts."""

import sys

import pytest
from pyspark.sql import SparkSession

import imlib

work, spark = sys.argv[1], SparkSession.builder.getOrCreate()
for arcs in ([(7, 8), (8, 9), (9, 7), (7, 9)], [(1, 2), (2, 3)]):
    frame = spark.createDataFrame(arcs, "source long, target long")
    frame.write.format("delta").save(f"{work}/follows", mode="overwrite")
spark.sql(f"CREATE TABLE follows USING delta LOCATION '{work}/follows'")
for engine in ("embedded", "spark"):
    with pytest.raises(imlib.InputError, match=r"a Delta table.*table:NAME"):
        imlib.check(f"{work}/follows", engine=engine)
assert imlib.prepare(f"table:delta.`{work}/follows`", f"{work}/store").num_arcs == 2

spark.conf.set("spark.sql.sources.default", "delta")
spark.createDataFrame([("1",)], "user string").write.saveAsTable("contacts")
for name in ("spring", "autumn", "spring"):
    imlib.plan("table:follows", "table:contacts", 2, policy="2cd", runs=9, out=f"{work}/{name}")
    imlib.Campaign.open(f"{work}/{name}").export(out="table:offers", all=True)
assert spark.sql("DESCRIBE DETAIL offers").first().format == "delta"
found = sorted((row.campaign, row.user) for row in spark.table("offers").collect())
assert found == [(f"{work}/autumn", "1"), (f"{work}/spring", "1")], found

# A table of the user's own making need not be partitioned.
columns = "imlib_key string, text string, number double, name string, run string"
spark.sql(f"CREATE TABLE results ({columns}) USING delta")
for run, value in (("a", 1), ("b", 2), ("a", 3)):
    imlib.write_result({"value": value}, "results", run=run)
assert sorted((r.run, r.number) for r in spark.table("results").collect()) == [("a", 3), ("b", 2)]
print("Delta agrees.")
