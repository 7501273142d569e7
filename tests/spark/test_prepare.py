import gzip
import json

import networkx
import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

import imlib
from tests import exact
from tests.s3 import behind_a_gateway


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def shards_of(folder):
    return json.loads((folder / "graph.json").read_text())["graph"]["shards"]


@pytest.fixture
def small_splits(monkeypatch):
    """So that a small graph has several blocks, pages and buckets."""
    monkeypatch.setattr("imlib.engines.spark.tables._SPLIT_BYTES", (3000, 3000))
    monkeypatch.setattr("imlib.engines.spark.prepare._ARCS_PER_BUCKET", (10, 300))


@pytest.fixture
def both(spark, tmp_path):
    """Prepare on both engines, and insist on the same bytes."""

    def prepare(source, **options):
        imlib.prepare(source, tmp_path / "embedded", **options)
        graph = imlib.prepare(source, tmp_path / "spark", engine="spark", **options)
        assert files_of(tmp_path / "spark") == files_of(tmp_path / "embedded")
        return graph

    return prepare


def weighted_rows():
    arcs = exact.random_arcs(np.random.default_rng(0), users=50, arcs=400)
    return [f"{s},{t},{p}" for s, t, p in [*arcs, *arcs[:9], ("loop", "loop", 1)]]


@pytest.mark.parametrize("shards", [1, 7])
def test_text_in_splits_gives_the_same_store(both, village, small_splits, shards):
    assert len(both(village / "edges.csv", alpha=0.6, shards=shards).shards.bounds) == shards + 1


def test_a_condition_keeps_the_same_rows_of_a_file_a_frame_and_a_table(
    both, spark, write, small_splits, tmp_path
):
    rows = [(f"u{n % 97}", f"u{n % 89}", ("sent", "sent", None)[n % 3]) for n in range(900)]
    text = "source,target,mail.state\n" + "".join(f"{s},{t},{m or ''}\n" for s, t, m in rows)
    options = {"where": ["mail.state=sent"], "shards": 2}
    graph = both(write(text), **options)
    assert graph.num_arcs == len({(s, t) for s, t, state in rows if state and s != t})
    frame = spark.createDataFrame(rows, ["source", "target", "mail.state"])
    frame.createOrReplaceTempView("invites")
    for name, source in (("frame", frame), ("table", "table:invites")):
        imlib.prepare(source, tmp_path / name, **options)
        assert shards_of(tmp_path / name) == shards_of(tmp_path / "embedded")
    with pytest.raises(imlib.InputError, match=r"no arc meets 'mail\.state=lost'"):
        imlib.prepare(frame, tmp_path / "none", where=["mail.state=lost"])


def test_gzip_with_comments_read_as_undirected(both, write):
    rows = "# Undirected\n# FromNodeId\tToNodeId\n10\t9\n9\t10\n# note\n\n9\t2\n2\t2\nNaN\t2\n"
    assert both(write(gzip.compress(rows.encode())), undirected=True, shards=2).num_arcs == 6


def test_cells_that_span_splits_and_named_columns(both, write, small_splits):
    note = '"' + "a,b,1,c\r\n" * 200 + '"'
    rows = [f"{row},{note if i == 200 else ''}" for i, row in enumerate(weighted_rows())]
    path = write("\r\n".join(["\ufeffTitle", "", "x,y,w,note", *rows]))
    names = {"source_column": "y", "target_column": "x", "probability_column": "w"}
    assert both(path, shards=3, **names).num_arcs == 400


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("4 3\n0 1\n1 2\n2 3\n", {"format": "counted"}),
        (",a,b,c\na,0,1,1\nb,1,0,0\nc,0,1,0\n", {}),
        ("ann bo cy di\nbo cy\ncy\n", {"format": "adjacency"}),
        ("user,friend,tie\na,b,1\nb,c,0\nc,a,1\nd,-,1\n", {"missing": "-"}),
        ("wer,wen\né,b\nb,o\u0301\nb,é\n", {"header": True}),
        ("от,до\nя,ты\nты,он\n".encode("cp1251"), {"encoding": "cp1251", "header": True}),
    ],
)
def test_every_layout_gives_the_same_store_and_notes(both, write, rows, options):
    assert both(write(rows), **options).num_arcs >= 2


@pytest.mark.parametrize("rule", ["in-degree", "weight"])
def test_many_users_and_a_hub_in_several_buckets(both, tmp_path, monkeypatch, rule):
    monkeypatch.setattr("imlib.engines.spark.tables._SPLIT_BYTES", (10**5, 10**5))
    monkeypatch.setattr("imlib.engines.spark.prepare._ARCS_PER_BUCKET", (10, 12_000))
    random = np.random.default_rng(0)
    sources = np.where(np.arange(30_000) % 3, random.integers(9000, size=30_000), 77)
    targets = np.sort(random.integers(20_000, size=30_000))
    table = pa.table({"source": sources, "target": targets, "weight": random.random(30_000)})
    pq.write_table(table, tmp_path / "edges.parquet", row_group_size=5000)
    both(tmp_path / "edges.parquet", probabilities=rule, undirected=True, shards=9)


def test_a_storage_error_on_an_executor_is_left_to_sparks_retries(spark, s3, village, tmp_path):
    s3.put("retried.csv", (village / "edges.csv").read_bytes())
    with behind_a_gateway(s3) as (server, gateway):
        gateway.refuses = lambda method, path: method == "PUT" and "0.ids" in path
        # With such an option in its URI, a client gives up sooner.
        out = server.uri("retried") + "&allow_bucket_creation=false"
        with pytest.raises(imlib.StorageError, match=r"^s3://\S+0.ids: cannot be written[^\n]*$"):
            imlib.prepare(s3.uri("retried.csv"), out, engine="spark")
    context = spark.sparkContext
    context._jsc.sc().listenerBus().waitUntilEmpty()
    assert context._jsc.sc().statusStore().jobsList(None).head().numFailedTasks() == 1


def test_parquet_row_groups(both, write, tmp_path, small_splits):
    table = pyarrow.csv.read_csv(write("\n".join(["src,dst,probability", *weighted_rows()])))
    pq.write_table(table, tmp_path / "edges.parquet", row_group_size=150)
    assert both(tmp_path / "edges.parquet", shards=2).facts.repeats == 9


@pytest.mark.parametrize("kind", ["DataFrame", "table", "GraphFrame", "folder"])
def test_sparks_own_sources_give_the_same_shards(spark, write, tmp_path, kind):
    from graphframes import GraphFrame

    pairs = [(10, 9), (9, 2**60), (9, 10), (7, 9), (10, 9)]
    imlib.prepare(write("\n".join(f"{s} {t}" for s, t in pairs)), tmp_path / "embedded", shards=2)
    frame, options = spark.createDataFrame(pairs, "src long, dst long"), {}
    if kind == "DataFrame":
        source, options = frame.toDF("a.b", "c`d"), {"source_column": "a.b", "target_column": "c`d"}
    elif kind == "table":
        frame.write.saveAsTable("follows", mode="overwrite")
        source = "table:follows"
    elif kind == "GraphFrame":
        source = GraphFrame(frame.selectExpr("src as id").distinct(), frame)
    else:
        frame.write.csv(str(source := tmp_path / "parts"), header=True)
    imlib.prepare(source, tmp_path / "spark", shards=2, engine="spark", **options)
    assert shards_of(tmp_path / "spark") == shards_of(tmp_path / "embedded")


def test_a_placeholder_in_a_table_of_two_columns_is_refused(spark, tmp_path):
    pairs = [("unknown", "a"), ("unknown", "b"), ("a", "b"), ("b", "a")]
    with pytest.raises(imlib.InputError, match="missing='unknown'"):
        imlib.prepare(spark.createDataFrame(pairs, "src string, dst string"), tmp_path / "s")


@pytest.mark.parametrize(
    "bad", ["u1,u2", "u1,,0.5", "u1,u2,7", '"u1,u2,1', "loop,u1,0.5\nloop,u1,0.25"]
)
def test_a_bad_row_on_an_executor_gets_the_embedded_engines_message(
    spark, write, tmp_path, small_splits, bad
):
    path = write("\n".join(["source,target,probability", *weighted_rows(), bad]))
    messages = []
    for engine in ("embedded", "spark"):
        with pytest.raises(imlib.InputError, match=r"line 41[23]") as refusal:
            imlib.prepare(path, tmp_path / "store", engine=engine)
        messages.append(str(refusal.value))
    assert messages[0] == messages[1]
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([("a", "b", 0.5), ("c", None, 0.5)], r"the row \('c', None, 0.5\): the target is empty"),
        ([("a", "b", 0.5), ("a", "b", 0.9)], "has probability 0.5, but 0.9"),
        ([], "there are no arcs"),
    ],
)
def test_a_bad_dataframe_is_one_message(spark, tmp_path, rows, message):
    frame = spark.createDataFrame(rows, "src string, dst string, probability double")
    with pytest.raises(imlib.InputError, match=f"^the DataFrame.*{message}"):
        imlib.prepare(frame, tmp_path / "store")


def test_a_missing_table_is_one_message(spark, tmp_path):
    with pytest.raises(imlib.InputError, match=r"^table:nope: cannot be read: [^\n]*$"):
        imlib.prepare("table:nope", tmp_path / "store")


def test_check_uses_the_real_graphframes_and_agrees_with_the_embedded_engine(spark, write, command):
    assert imlib.SparkEngine(spark).frames.has_graphframes
    check = ["check", write("1 2\n3 2\n4 5\n6 6\n2 7\n"), "--accessible", write("1\n4\n")]
    on_spark = command(*check, "--engine=spark")
    assert on_spark == command(*check)
    assert on_spark["components"] == {"count": 3, "largest": 4}


def test_a_graphframes_lone_vertices_are_users(spark, tmp_path):
    from graphframes import GraphFrame

    vertices = spark.createDataFrame(pa.table({"id": ["a", "b", "lone"]}).to_pandas())
    arcs = spark.createDataFrame([("a", "b")], "src string, dst string")
    graph = imlib.prepare(GraphFrame(vertices, arcs), tmp_path / "store")
    assert (graph.num_nodes, graph.num_arcs, graph.facts.rows) == (3, 1, 1)


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_executors_read_write_and_sample_on_s3(
    spark, s3, village, village_store, small_splits, layout
):
    s3.put("village.csv", (village / "edges.csv").read_bytes())
    engine = imlib.SparkEngine(spark, layout=layout)
    graph = imlib.prepare(s3.uri("village.csv"), s3.uri(layout), alpha=0.4, shards=2, engine=engine)
    assert json.loads(s3.get(f"{layout}/graph.json"))["graph"]["shards"] == shards_of(
        village_store(2)
    )
    expected = imlib.score(imlib.read_graph(village_store(2)), {"u2": 1}, runs=50)
    assert imlib.score(graph, {"u2": 1}, runs=50, engine=engine) == expected


@pytest.mark.parametrize("rule", ["weight", "trivalency"])
def test_a_network_in_memory_under_other_rules_gives_the_same_store(spark, tmp_path, rule):
    random, network = np.random.default_rng(0), networkx.MultiGraph()
    network.add_node("alone")
    for ends in random.integers(0, 40, (400, 2)).tolist():
        network.add_edge(*ends, weight=random.lognormal(0, 4))
    for engine in ("spark", "embedded"):
        imlib.prepare(network, tmp_path / engine, probabilities=rule, shards=2, engine=engine)
    manifests = {(tmp_path / each / "graph.json").read_text() for each in ("spark", "embedded")}
    assert len(manifests) == 1
