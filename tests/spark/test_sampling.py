import dataclasses

import numpy as np
import pytest

import imlib
from imlib.coverage.index import Index
from imlib.response.chances import Chances
from imlib.sampling.cascade import CascadesFromOffers
from imlib.sampling.coins import stream
from imlib.sampling.forward import ForwardWorlds
from imlib.sampling.reverse import ReverseSets
from tests.market import Market
from tests.past import towns

CANDIDATES, BLOCKED = np.arange(0, 300, 3), np.arange(1, 300, 30)
TASKS = {
    "cascades": CascadesFromOffers(
        stream(1), BLOCKED, stream(2), CANDIDATES, Chances.known(np.full(100, 0.1))
    ),
    "reverse": ReverseSets(stream(1), BLOCKED, CANDIDATES, 300),
    "forward": ForwardWorlds(stream(1), BLOCKED, CANDIDATES, 10**8),
}


def bits(result):
    if isinstance(result, np.ndarray):
        return result.tolist()
    return result.visits, [array.tolist() for array in Index.of(CANDIDATES, result, 1).cover]


@pytest.fixture
def many_rounds(monkeypatch):
    """Or one task would finish so small a walk."""
    monkeypatch.setattr("imlib.engines.spark.partitioned._SMALL_FRONTIER", 30)


@pytest.mark.parametrize("task", TASKS)
@pytest.mark.parametrize(
    ("layout", "shards", "partitions"),
    [
        ("replicated", 1, 1),
        ("replicated", 3, 19),
        ("partitioned", 2, 1),
        ("partitioned", 5, 3),
    ],
)
def test_every_layout_samples_the_same_bits(
    spark, village_store, many_rounds, task, layout, shards, partitions
):
    graph, samples = imlib.read_graph(village_store(shards)), range(17, 417)
    engine = imlib.SparkEngine(spark, layout=layout, partitions=partitions)
    expected = bits(imlib.EmbeddedEngine().map(graph, TASKS[task], samples))
    assert bits(engine.map(graph, TASKS[task], samples)) == expected
    assert engine.traffic.most_shards_mapped == (layout == "partitioned")


@pytest.mark.parametrize("frontier", [0, 10**6])
def test_waves_and_a_lone_task_that_gives_up_change_no_bit(
    spark, village_store, monkeypatch, frontier
):
    monkeypatch.setattr("imlib.engines.spark.partitioned._SMALL_FRONTIER", frontier)
    monkeypatch.setattr("imlib.engines.spark.partitioned._VISITS_PER_TASK", 400)
    graph, engine = (
        imlib.read_graph(village_store(2)),
        imlib.SparkEngine(spark, layout="partitioned"),
    )
    expected = imlib.EmbeddedEngine().map(graph, TASKS["cascades"], range(70))
    assert engine.map(graph, TASKS["cascades"], range(70)).tolist() == expected.tolist()
    assert (engine.traffic.rounds_alone > 4) == bool(frontier)


def test_a_wave_that_outgrows_its_estimate_is_cut_down(spark, village_store, monkeypatch):
    monkeypatch.setattr("imlib.engines.spark.partitioned._VISITS_PER_TASK", 300)
    graph = imlib.read_graph(village_store(2))
    engine = imlib.SparkEngine(spark, layout="partitioned")
    sure = dataclasses.replace(TASKS["cascades"], chances=Chances.known(np.ones(100)))
    expected = imlib.EmbeddedEngine().map(graph, sure, range(14))
    assert expected[:, 0].sum() > 3 * 2 * 300
    assert engine.map(graph, sure, range(14)).tolist() == expected.tolist()


def test_a_fit_and_its_stronger_arcs_are_the_same_on_a_partitioned_graph(spark, tmp_path):
    edges, network, homes = towns(4, 100, 0.6)
    graph = imlib.prepare(edges, tmp_path / "store", alpha=0.2, shards=3)
    adopted = network.ids[Market(network, 0, None, organic=0.1).buyers()].tolist()
    groups = dict(zip(network.ids.tolist(), homes.tolist(), strict=True))
    engines = (imlib.SparkEngine(spark, layout="partitioned"), None)
    fits = [imlib.calibrate(graph, adopted=adopted, groups=groups, engine=e) for e in engines]
    assert fits[0] == fits[1]
    assert len(fits[0].backtest) == 4


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_a_plan_is_the_same_on_every_engine(spark, village, village_store, command, layout):
    plan = ["plan", village_store(2), "--accessible", village / "accessible.csv", "--budget=5"]
    plan += (
        ["--runs=60", "--theta=3000", "--policy=2cd"] if layout == "partitioned" else ["--runs=40"]
    )
    assert command(*plan, "--engine=spark", f"--layout={layout}") == command(*plan)
    assert spark.range(1).count() == 1, "a borrowed session keeps running"


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_the_businesss_terms_are_the_same_on_every_engine(spark, village_store, layout):
    graph = imlib.read_graph(village_store(2))
    ids = graph.ids_of(np.arange(300))
    business = {"customers": ids[::9], "values": dict(zip(ids[::2], range(150), strict=True))}
    engines = (imlib.SparkEngine(spark, layout=layout), None)
    if layout == "partitioned":
        results = [
            imlib.score(graph, {ids[200]: 1}, runs=99, engine=e, **business) for e in engines
        ]
    else:
        business |= {"exclude": ids[::7], "discounts": [0.2, 0.5], "charge": "redeemed"}
        options = {"runs": 8, "sampling": imlib.Sampling(0.1)}
        problems = (imlib.Problem(graph, ids[:20], 4, **business) for _ in engines)
        results = [imlib.forecast(next(problems), engine=e, **options) for e in engines]
    assert results[0] == results[1]
    assert results[0].revenue.mean > 10 * results[0].mean


@pytest.mark.parametrize(("layout", "model"), [("replicated", "lt"), ("partitioned", "ic")])
def test_seeds_are_the_same_on_every_engine(spark, village_store, command, layout, model):
    seeds = ["seeds", village_store(2), "-k3", "--epsilon=0.6", f"--model={model}"]
    assert command(*seeds, "--engine=spark", f"--layout={layout}") == command(*seeds)


@pytest.mark.parametrize("undirected", [True, False])
def test_seeds_in_a_giant_component_are_the_same_on_a_partitioned_graph(
    spark, tmp_path, undirected
):
    ends = np.random.default_rng(0).integers(300, size=(900, 2))
    options = {"undirected": undirected, "probabilities": 0.9, "shards": 3}
    graph = imlib.prepare(ends, tmp_path / "store", **options)
    engine, epsilon = imlib.SparkEngine(spark, layout="partitioned"), None if undirected else 0.1
    found = imlib.select_seeds(graph, 5, epsilon=epsilon, engine=engine)
    assert found == imlib.select_seeds(graph, 5, epsilon=epsilon)


def test_thresholds_on_a_partitioned_graph_are_refused(spark, village_store):
    engine = imlib.SparkEngine(spark, layout="partitioned")
    with pytest.raises(imlib.InputError, match=r"SparkEngine\(layout='replicated'\)"):
        imlib.score(imlib.read_graph(village_store(2)), {"u2": 1}, model="lt", engine=engine)


@pytest.mark.parametrize(
    "line", ["seeds -k1 --model=lt", "plan --accessible=x --budget=1 --explore"]
)
def test_what_needs_the_whole_graph_is_refused_before_any_is_read(command, line):
    name, *flags = line.split()
    with pytest.raises(imlib.InputError, match=r"^--(model lt|explore) does not apply to a part"):
        command(name, "absent.csv", *flags, "--engine=spark", "--layout=partitioned")


@pytest.mark.parametrize(
    ("settings", "most"),
    [
        ({"master": "yarn", "executor.memory": "10g"}, 2**30),
        ({"master": "yarn"}, 384 * 2**20),
        ({"master": "k8s://x", "executor.memory": "5G"}, 2**29),
        (
            {
                "master": "k8s://x",
                "executor.memory": "5G",
                "kubernetes.memoryOverheadFactor": "0.4",
            },
            2**31,
        ),
        ({"executor.memoryOverhead": "2048", "executor.pyspark.memory": "1gb"}, 3 * 2**30),
    ],
)
def test_the_granted_memory_caps_the_layout(spark, town_graph, monkeypatch, settings, most):
    engine = imlib.SparkEngine(spark)
    monkeypatch.setattr(
        engine._cluster, "setting", lambda n: settings.get(n.removeprefix("spark."))
    )
    for share, fits in ((0.49, True), (0.51, False)):
        facts = dataclasses.replace(town_graph.facts, arcs=int(share * most / 16))
        assert engine.holds_whole(imlib.Graph("large", facts, town_graph.shards)) == fits


def test_a_graph_in_memory_reaches_the_executors_and_leaves_no_files(spark, town_graph, tmp_path):
    engine = imlib.SparkEngine(spark, scratch=tmp_path)
    assert imlib.score(town_graph, {1: 1}, runs=99, engine=engine) == imlib.score(
        town_graph, {1: 1}, runs=99
    )
    assert list(tmp_path.iterdir())
    engine.close()
    assert not list(tmp_path.iterdir())


def test_a_large_index_is_broadcast(spark, town_problem, monkeypatch):
    sizes, broadcast = [], spark.sparkContext.broadcast
    monkeypatch.setattr(
        spark.sparkContext, "broadcast", lambda b: sizes.append(len(b)) or broadcast(b)
    )
    options = {"runs": 30, "sampling": imlib.Sampling(theta=300_000)}
    on_spark = imlib.forecast(town_problem(), "2cd", engine="spark", **options)
    assert on_spark == imlib.forecast(town_problem(), "2cd", **options)
    assert len(sizes) == 1


def test_memory_chooses_the_layout(spark, town_graph):
    engine = imlib.SparkEngine(spark)
    vast = imlib.Graph(
        "vast", dataclasses.replace(town_graph.facts, arcs=10**13), town_graph.shards
    )
    assert engine.holds_whole(town_graph)
    assert not engine.holds_whole(vast)


def test_jobs_are_named_and_the_callers_name_comes_back(spark, village_store):
    context = spark.sparkContext
    context.setJobDescription("the caller's")
    imlib.score(imlib.read_graph(village_store(1)), {"u2": 1}, runs=9, engine="spark")
    assert context.getLocalProperty("spark.job.description") == "the caller's"
    context._jsc.sc().listenerBus().waitUntilEmpty()
    latest = context._jsc.sc().statusStore().jobsList(None).head()
    assert latest.description().get() == "imlib: Running cascades"


@pytest.mark.parametrize("layout", ["replicated", "partitioned"])
def test_a_damaged_shard_on_an_executor_is_one_message(spark, village, tmp_path, layout):
    graph = imlib.prepare(village / "edges.csv", tmp_path / "store", alpha=0.123, shards=2)
    (tmp_path / "store" / "shard-00001.forward").write_bytes(b"lost")
    with pytest.raises(
        imlib.InputError, match=r"^\S+shard-00001.forward: the file is damaged[^\n]*$"
    ):
        imlib.score(graph, {"u2": 1}, engine=imlib.SparkEngine(spark, layout=layout))
