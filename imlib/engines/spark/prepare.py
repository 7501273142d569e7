"""Builds a store on the executors. The driver sees only counts and the manifest."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyspark.sql import Column, DataFrame, Window
from pyspark.sql import functions as sql

from imlib.engines.spark import results
from imlib.engines.spark.cluster import Cluster, looked_up
from imlib.engines.spark.frames import Frames
from imlib.engines.spark.sources import Source, read_source
from imlib.graph import sense, store
from imlib.graph.arcs import Arcs, Direction
from imlib.graph.build import check_size, lay_out
from imlib.graph.census import Census
from imlib.graph.misreadings import Degrees
from imlib.graph.network import Facts
from imlib.graph.probabilities import IN_DEGREE, WEIGHT, Rule, weight_exponent
from imlib.graph.reading import GraphOptions
from imlib.inputs.edges import two_probabilities
from imlib.storage.locations import Location

_FORWARD, _REVERSE, _ID = range(3)

_Written = tuple[store.ShardEntry, Census]


def prepare_store(
    cluster: Cluster,
    frames: Frames,
    given: Any,
    options: GraphOptions,
    folder: Location,
    shard_count: Callable[[int], int],
) -> str:
    """Returns the source's name. `shard_count` takes the number of arcs."""
    with ExitStack() as cleanup:

        def cached(frame: DataFrame) -> DataFrame:
            cleanup.callback(frame.unpersist)
            return frame.persist()

        with cluster.stage("Reading rows"):
            source = read_source(cluster, given, options)
            cleanup.callback(source.rows.unpersist)
        with cluster.stage("Cleaning arcs"):
            arcs = cached(_distinct_arcs(source))
            counts = _counts(source, arcs)
        with cluster.stage("Taking degrees and numbering users"):
            ends = source.rows.select(sql.explode(sql.array("src", "dst")).alias("id"))
            vertices = ends.dropna().distinct()
            wanted = shard_count(counts.arcs)
            buckets = max(wanted, cluster.slots)
            ranged = frames.degrees(vertices, arcs).repartitionByRange(buckets, "id")
            users, count = _numbered(
                cached(ranged.withColumn("bucket", sql.spark_partition_id())), wanted
            )
            check_size(source.name, count, counts.arcs, counts.loops)
            users = cached(users)
            shares = sorted(share for (share,) in users.select("share").distinct().collect())
        with cluster.stage("Writing shards"):
            store.begin(folder)  # only now: bad input must leave an earlier store whole
            written = _write_shards(cluster, users, arcs, shares, folder, source.rule)
            facts = Facts(
                nodes=count,
                arcs=counts.arcs,
                rows=counts.rows,
                loops=counts.loops,
                repeats=counts.listed - counts.arcs,
                undirected=source.undirected or counts.mutual == counts.rows,
                rule=source.rule,
            )
            census = sum((census for _, census in written), Census())
            facts = sense.checked(
                facts, source.reading, source.tally, census, partial(_degrees, users)
            )
    store.finish(folder, facts, [entry for entry, _ in written])
    return source.name


def _degrees(users: DataFrame, wanted: list[str]) -> Degrees:
    # As one text, since every literal is a call into the JVM. No id has a line break.
    listed = sql.split(sql.lit("\n".join(each for each in wanted if "\n" not in each)), "\n")
    ids = users.sparkSession.range(0, 1, 1, 1).select(sql.explode(listed).alias("id"))
    found = users.join(sql.broadcast(ids), "id").select("id", "inDegree", "outDegree")
    return {user: (inward, outward) for user, inward, outward in found.collect()}


def _distinct_arcs(source: Source) -> DataFrame:
    rows = source.rows.where(sql.col("src") != sql.col("dst"))
    mirrored = rows if source.undirected else rows.where(sql.col("mutual"))
    both = rows.select("src", "dst", "p").union(mirrored.select("dst", "src", "p"))
    if source.rule.name == WEIGHT:
        return _weight_shares(source, both)
    summaries = (
        sql.min("p").alias("p"),
        sql.max("p").alias("high"),
        sql.count("*").alias("listed"),
    )
    return both.groupBy("src", "dst").agg(*summaries)


def _weight_shares(source: Source, listed: DataFrame) -> DataFrame:
    """Repeats add up, and `p` is an arc's share of the weight into its target."""
    ((heaviest, rows),) = source.rows.agg(sql.max("p"), sql.count("dst")).collect()
    whole = sql.ceil(sql.col("p") * 2.0 ** weight_exponent(heaviest or 0, rows))
    arcs = listed.groupBy("src", "dst").agg(
        sql.sum(whole).alias("weight"), sql.count("*").alias("listed")
    )
    total = sql.greatest(sql.sum("weight").over(Window.partitionBy("dst")), sql.lit(1))
    share = sql.col("weight").cast("double") / total.cast("double")
    return arcs.select("src", "dst", share.alias("p"), share.alias("high"), "listed")


@dataclass(frozen=True)
class _Counts:
    rows: int
    loops: int
    mutual: int
    arcs: int
    listed: int


def _counts(source: Source, arcs: DataFrame) -> _Counts:
    conflict = sql.when(sql.col("p") != sql.col("high"), sql.struct("src", "dst", "p", "high"))
    ((distinct, listed, first),) = arcs.agg(
        sql.count("*"), sql.sum("listed"), sql.min(conflict)
    ).collect()
    if first is not None and source.files is not None:
        raise source.files.refuse_conflict(first.src, first.dst, source.undirected)
    if first is not None:
        raise two_probabilities(
            source.name, first.src, first.dst, first.p, first.high, "another row"
        )
    is_loop = sql.col("src") == sql.col("dst")
    ((rows, loops, mutual),) = source.rows.agg(
        sql.count("dst"), sql.count_if(is_loop), sql.count_if("mutual")
    ).collect()
    return _Counts(rows, loops, mutual, distinct, listed or 0)


def _numbered(users: DataFrame, shards: int) -> tuple[DataFrame, int]:
    """Add each user's `node`, and the `share` of the total weight in which they begin.

    Buckets are ranges of ids, and Spark orders text by its UTF-8 bytes. Ranks within a bucket plus
    the totals of those before it do not depend on where the buckets were cut.
    """
    weight = sql.col("inDegree") + sql.col("outDegree") + 1
    found = users.groupBy("bucket").agg(sql.count("*"), sql.sum(weight)).collect()
    totals = {bucket: (count, total) for bucket, count, total in found}
    ordered = [totals.get(bucket, (0, 0)) for bucket in range(max(totals, default=0) + 1)]
    nodes, weights = ([0, *accumulate(each[i] for each in ordered)] for i in (0, 1))
    within = Window.partitionBy("bucket").orderBy("id")
    running = sql.sum(weight).over(within.rowsBetween(Window.unboundedPreceding, 0))
    numbered = users.select(
        "id",
        "inDegree",
        "outDegree",
        (looked_up(nodes, sql.col("bucket")) + sql.row_number().over(within) - 1).alias("node"),
        (looked_up(weights, sql.col("bucket")) + running - weight).alias("before"),
    )
    share = sql.expr(f"int(before div {max(1, store.share_size(weights[-1], shards))})")
    return numbered.withColumn("share", share).drop("before"), nodes[-1]


def _write_shards(
    cluster: Cluster,
    users: DataFrame,
    arcs: DataFrame,
    shares: list[int],
    folder: Location,
    rule: Rule,
) -> list[_Written]:
    sources = users.select("id", "node", "share").toDF("src", "s", "s_share")
    targets = users.select("id", "node", "share", "inDegree").toDF("dst", "t", "t_share", "degree")
    joined = arcs.join(sources, "src").join(targets, "dst")
    value = sql.lit(rule.alpha) / sql.col("degree") if rule.name == IN_DEGREE else sql.col("p")

    def part(kind: int, share: str, node: str, neighbour: str, value: Column) -> Column:
        fields = (sql.lit(kind), sql.col(share), sql.col(node), sql.col(neighbour), value)
        names = ("kind", "share", "node", "neighbour", "p")
        return sql.struct(*(field.alias(name) for field, name in zip(fields, names, strict=True)))

    both = sql.array(
        part(_FORWARD, "s_share", "s", "t", value), part(_REVERSE, "t_share", "t", "s", value)
    )
    ids = users.select(sql.lit(_ID).alias("kind"), "share", "node", "id")
    rows = joined.select(sql.inline(both)).unionByName(ids, allowMissingColumns=True)

    def write(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        received = [batch for batch in batches if len(batch)]
        if received:
            table = pa.Table.from_batches(received)
            shard = shares.index(table["share"][0].as_py())
            yield results.result_row(
                shard, results.attempt(_write_shard, folder, shard, table, rule)
            )

    routed = cluster.routed(rows, sql.col("share"), shares[-1] + 1)
    return results.collected(routed.mapInArrow(write, results.SCHEMA))


def _write_shard(folder: Location, shard: int, table: pa.Table, rule: Rule) -> _Written:
    def of_kind(kind: int, *columns: str) -> pa.Table:
        return table.select(columns).filter(pc.equal(table["kind"], kind))

    users = of_kind(_ID, "node", "id").sort_by("node")
    ids, nodes = users["id"].cast(pa.large_string()).combine_chunks(), users["node"].to_numpy()
    if (np.diff(nodes) != 1).any() or pc.any(pc.greater_equal(ids[:-1], ids[1:])).as_py():
        raise RuntimeError("the users' numbers changed during prepare; did the source change?")
    first = int(nodes[0])
    forward, reverse = (
        [column.to_numpy() for column in of_kind(kind, "node", "neighbour", "p").columns]
        for kind in (_FORWARD, _REVERSE)
    )
    outward = forward[2]
    inward: Any = rule.alpha
    if rule.name != IN_DEGREE:
        outward = rule.of_arcs(forward[0], forward[1], forward[2])
        inward = rule.of_arcs(reverse[1], reverse[0], reverse[2])
    directions: dict[Direction, Arcs] = {
        "forward": lay_out(first, len(ids), forward[0], forward[1], outward),
        "reverse": lay_out(first, len(ids), reverse[0], reverse[1], inward),
    }
    census = Census.of(ids, directions["reverse"].degrees(), directions["forward"].degrees())
    return store.write_shard(folder, shard, ids, directions), census
