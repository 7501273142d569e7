"""Run by test_connect.py in its own process, since Spark Connect excludes a classic session."""

import sys
from pathlib import Path

from pyspark.errors import AnalysisException
from pyspark.sql import SparkSession

import imlib

village, work = map(Path, sys.argv[1:3])
spark = SparkSession.builder.remote(sys.argv[3]).getOrCreate()
embedded = imlib.prepare(village / "edges.csv", work / "embedded", alpha=0.4, shards=2)
frame = spark.read.csv(str(village / "edges.csv"), header=True)
remote = imlib.prepare(frame, work / "connect", alpha=0.4, shards=2)
assert remote.shards.manifest.shards == embedded.shards.manifest.shards

accessible = (village / "accessible.csv").read_text(encoding="utf-8").split()[1:]
imlib.engines.spark.shipping._INLINE_BYTES = 4000  # so that this small index is an artifact
options = {"runs": 40, "sampling": imlib.Sampling(theta=5000)}
expected = imlib.forecast(imlib.Problem(embedded, accessible, 5), "2cd", **options)
engine = imlib.SparkEngine(spark)
assert (
    imlib.forecast(imlib.Problem(remote, accessible, 5), "2cd", engine=engine, **options)
    == expected
)
assert engine._cluster.artifacts

engine = imlib.SparkEngine(spark, layout="partitioned")
assert imlib.score(remote, {"u2": 1}, runs=99, engine=engine) == imlib.score(
    embedded, {"u2": 1}, runs=99
)

# A serverless platform refuses checkpoints, and its `local[*]` is not this host.
frame.limit(5).write.saveAsTable("few")
imlib.write_result(imlib.check("table:few"), "results", run="few")
assert spark.table("results").where("name = 'rows'").first().number == 5


def refuse(*_, **__):
    raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS]")


type(frame).persist = type(frame).localCheckpoint = refuse
engine = imlib.SparkEngine(spark, layout="partitioned")
fresh = imlib.prepare(frame, work / "serverless", alpha=0.4, shards=2, engine=engine)
assert imlib.score(fresh, {"u2": 1}, runs=9, engine=engine) == imlib.score(
    embedded, {"u2": 1}, runs=9
)
print("Spark Connect agrees.")
