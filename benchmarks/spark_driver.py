"""The driver program of the Spark benchmarks: EXECUTORS FUNCTION ARGUMENTS. Prints its result."""

import json
import os
import re
import sys
import time
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from graphframes import GraphFrame
from graphframes.lib import Pregel
from pyspark.sql import SparkSession
from pyspark.sql import functions as sql

import imlib
from benchmarks import cases
from benchmarks.figures import polled, seconds, size_of
from imlib.arrays import NOBODY
from imlib.cli.jobs import run_job
from imlib.sampling.coins import stream
from imlib.sampling.reverse import ReverseSets
from tests.spark.settings import LOOPBACK, QUIET

RR_SETS = 1_000_000

wall = partial(seconds, clock=time.perf_counter)


def cascades(spark, store, runs):
    """Includes the start of the Python workers, and their loading of kernels and graph."""
    graph = imlib.read_graph(store)
    offers = dict.fromkeys(graph.ids_of(cases.best_connected(graph)), 1)
    engine = imlib.SparkEngine(spark, layout="replicated")
    return wall(lambda: imlib.score(graph, offers, runs=int(runs), engine=engine))


def pregel(spark, store):
    graph = imlib.read_graph(store)
    friends = graph.friends_of(np.arange(graph.num_nodes))
    columns = {"src": friends.owners(), "dst": friends.values}
    columns["p"] = 1 / np.bincount(friends.values)[friends.values]
    pq.write_table(pa.table(columns), f"{store}.parquet")
    # Dead arcs are dropped before the clock starts, which only helps Pregel.
    live = spark.read.parquet(f"{store}.parquet").where(sql.rand(0) < sql.col("p")).cache()
    live.count()
    is_seed = sql.col("id").isin(cases.best_connected(graph).tolist())
    reached = Pregel.msg().isNotNull()
    program = (
        GraphFrame(spark.range(graph.num_nodes), live)
        .pregel.setMaxIter(10_000)
        .setEarlyStopping(True)
        .setUseLocalCheckpoints(True)
        .withVertexColumn("adopted", is_seed, sql.col("adopted") | reached)
        .sendMsgToDst(sql.when(Pregel.src("adopted") & ~Pregel.dst("adopted"), 1))
        .aggMsgs(sql.max(Pregel.msg()))
    )
    started = time.perf_counter()
    spread = program.run().where("adopted").count()
    theirs = time.perf_counter() - started
    return {"pregel": theirs, "spread": spread, "imlib": cascades(spark, store, cases.CASCADES)}


def preparing(spark, tiny, edges, store, shards):
    """The first call starts the workers."""
    options = {"shards": int(shards), "overwrite": True, "engine": imlib.SparkEngine(spark)}
    times = [wall(partial(imlib.prepare, each, store, **options)) for each in (tiny, tiny, edges)]
    java = spark.sparkContext._jvm.ProcessHandle.current().pid()
    return {"tiny": times[1], "whole": times[2], "Python": peak_mib("self"), "JVM": peak_mib(java)}


def with_peak_bytes(work, folder, pattern):
    """The result of the work, and the most that these files of the folder held meanwhile."""
    sizes = [0]
    with polled(lambda: sizes.append(size_of(Path(folder).glob(pattern))), 0.5):
        return work(), max(sizes)


def scratch_of_preparing(spark, edges, store):
    work = partial(
        imlib.prepare, edges, store, probabilities="weight", engine=imlib.SparkEngine(spark)
    )
    return with_peak_bytes(work, store, "_work-*/*/*")[1]


def partitioned(spark, store):
    graph, found, patterns = imlib.read_graph(store), {"sets": RR_SETS}, []
    task = ReverseSets(stream(0), NOBODY, np.arange(0, 200_000, 100), graph.num_nodes)
    for layout in ("replicated", "partitioned"):
        engine = imlib.SparkEngine(spark, layout=layout)
        engine.map(graph, task, range(2))  # starts the workers
        before, started = asdict(engine.traffic), time.perf_counter()
        patterns.append(engine.map(graph, task, range(RR_SETS)))
        found[layout] = time.perf_counter() - started
    assert np.array_equal(patterns[0].counts, patterns[1].counts)
    found |= asdict(engine.traffic) | {"counts": patterns[1].counts.tolist()}
    return found | {name: found[name] - before[name] for name in ("rounds", "nbytes")}


def job(spark, command, *arguments):
    return wall(partial(run_job, command, [*arguments, "--json"]))


def from_catalog(spark, folder, layout, *terms):
    """The seconds from three tables to that of the offers, which is then copied to `folder`."""
    for name in ("edges", "contacts", "scores"):
        spark.catalog.createTable(name, f"{folder}/{name}.parquet")
    kept, engine = f"{folder}/{layout}", f"--layout={layout}"
    tables = ["table:edges", "--accessible=table:contacts", "--scores=table:scores"]
    took = wall(partial(run_job, "plan", [*tables, *terms, engine, "--out", kept]))
    took += wall(partial(run_job, "export", [kept, "--out=table:offers"]))
    spark.table("offers").write.parquet(f"{kept}.parquet")
    return took


def programme_day(spark, folder, *terms):
    """The driver's peak is that of Python and the JVM together."""
    for name in ("contacts", "orders", "opted_out"):
        spark.catalog.createTable(name, f"{folder}/{name}.parquet")
    tables = ["--accessible=table:contacts", "--orders=table:orders", "--opted-out=table:opted_out"]
    started = time.perf_counter()
    line = [f"{folder}/programme", *tables, *terms, "--out=table:mail", f"--scratch={folder}/own"]
    day, scratch = with_peak_bytes(partial(run_job, "run", line), folder, "own/**/*")
    took, java = time.perf_counter() - started, spark.sparkContext._jvm.ProcessHandle.current()
    assert spark.table("mail").count() == day["offers"]
    return {
        "seconds": took,
        "offers": day["offers"],
        "scratch": scratch,
        "MiB": peak_mib("self") + peak_mib(java.pid()),
    }


def peak_mib(process):
    return int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process}/status").read_text())[1]) / 1024


def main(executors, function, *arguments):
    os.environ.update(LOOPBACK, SPARK_HOME=pyspark.__path__[0], JAVA_TOOL_OPTIONS="")
    jars = (Path(__file__).parents[1] / ".tools" / "jars").glob("graphframes-*spark4_*.jar")
    settings = QUIET | {"spark.jars": ",".join(map(str, jars)), "spark.executor.memory": "2g"}
    settings["spark.sql.shuffle.partitions"] = executors
    master = f"local-cluster[{executors},1,2048]"
    spark = SparkSession.builder.master(master).config(map=settings).getOrCreate()
    while spark.sparkContext._jsc.sc().getExecutorMemoryStatus().size() <= int(executors):
        time.sleep(0.1)
    print(json.dumps(globals()[function](spark, *arguments)))
    spark.stop()


if __name__ == "__main__":
    main(*sys.argv[1:])
