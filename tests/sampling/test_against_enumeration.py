from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib.arrays import NOBODY, Ragged
from imlib.sampling.coins import stream
from imlib.sampling.forward import ForwardWorlds
from imlib.sampling.reverse import ReverseSets
from imlib.sampling.walk import Walk, trace
from tests import exact

ENGINE = imlib.EmbeddedEngine()


def sampled_patterns(graph, sampler, candidates, samples, blocked=()):
    nodes, walls = graph.nodes_of(candidates), np.sort(graph.nodes_of(blocked))
    if sampler == "forward":
        task = ForwardWorlds(stream(1, "test"), walls, nodes, 10**8)
    else:
        task = ReverseSets(stream(1, "test"), walls, nodes, graph.num_nodes)
    found = ENGINE.map(graph, task, range(samples))
    sets = [[place] for place in range(len(nodes))]
    sets += [found.members.row(row) for row in range(len(found.counts))]
    counts = np.concatenate([found.singles, found.counts]) * task.users_per_count / samples
    named = (frozenset(candidates[place] for place in places) for places in sets)
    return Counter({members: count for members, count in zip(named, counts, strict=True) if count})


def assert_same_patterns(sampled, expected, tolerance):
    assert set(sampled) <= set(expected), "a pattern that cannot happen"
    for members, weight in expected.items():
        assert sampled[members] == pytest.approx(weight, abs=tolerance)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
@pytest.mark.parametrize("case", range(12))
def test_samplers_give_every_pattern_its_exact_weight(graph_of, sampler, case):
    arcs = exact.random_arcs(np.random.default_rng(case), arcs=10)
    users = exact.users_of(arcs)
    candidates, blocked = users[:4], users[-1:] * (case % 2)
    samples = 100_000 if sampler == "forward" else 600_000
    sampled = sampled_patterns(graph_of(arcs), sampler, candidates, samples, blocked)
    assert_same_patterns(sampled, exact.patterns(arcs, candidates, blocked), 0.025)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
@pytest.mark.parametrize("alpha", [0, 0.6, 0.9, 1])
def test_samplers_are_exact_under_in_degree_probabilities(graph_of, sampler, alpha):
    pairs = [arc[:2] for arc in exact.random_arcs(np.random.default_rng(3), arcs=11)]
    candidates = exact.users_of(pairs)[:3]
    sampled = sampled_patterns(graph_of(pairs, alpha=alpha), sampler, candidates, 400_000)
    expected = exact.patterns(exact.by_in_degree(pairs, alpha), candidates)
    assert_same_patterns(sampled, expected, 0.02)


@pytest.mark.parametrize("case", range(12))
def test_cascades_have_the_exact_mean(graph_of, case):
    random = np.random.default_rng(100 + case)
    arcs = exact.random_arcs(random, arcs=10)
    offers = dict(zip(exact.users_of(arcs), [0.3, 1.0, 0.6], strict=False))
    curves = dict(zip(offers, exact.CURVES, strict=True))
    chances = {user: exact.CURVES[curves[user]](c) for user, c in offers.items()}
    scored = imlib.score(graph_of(arcs), offers, curves, seed=case, runs=200_000)
    assert scored.mean == pytest.approx(exact.spread(arcs, chances), abs=0.015)


def test_certain_and_impossible_arcs_never_vary(graph_of):
    graph = graph_of([("a", "b", 1), ("b", "c", 1), ("b", "d", 0), ("a", "e", 0), ("d", "e", 1)])
    scored = imlib.score(graph, {"a": 1}, runs=1_000_000)
    assert (scored.mean, scored.low, scored.high) == (3, 3, 3)


@pytest.mark.parametrize("probability", [0.01, 0.2, 0.5, 0.7])
@pytest.mark.parametrize("degree", [3, 40, 300])
def test_the_live_arcs_of_one_node_are_binomial(graph_of, degree, probability):
    """The variance shows that the arcs are independent, on every path of the Poisson draw."""
    graph = graph_of(("hub", f"u{i}", probability) for i in range(degree))
    runs = 40_000
    starts = Ragged(np.arange(runs + 1), np.repeat(graph.nodes_of(["hub"]), runs))
    live = trace(graph.shards.whole("forward"), Walk(stream(2)), 0, starts).sizes - 1
    variance = degree * probability * (1 - probability)
    assert live.mean() == pytest.approx(degree * probability, abs=4.5 * (variance / runs) ** 0.5)
    assert live.var() == pytest.approx(variance, rel=0.1)


def test_a_hub_with_a_million_friends(tmp_path):
    """Half of the friends also point back, so the hub is wide in both directions."""
    count = 1_000_000
    friends = np.arange(1, count + 1)
    outward = np.resize([0, 0.001, 0.4, 0.9, 1], count)
    back = friends[: count // 2]
    table = {
        "source": np.concatenate([np.zeros(count, int), back]),
        "target": np.concatenate([friends, np.zeros(len(back), int)]),
        "probability": np.concatenate([outward, np.full(len(back), 1e-4)]),
    }
    pq.write_table(pa.table(table), tmp_path / "hub.parquet")
    graph = imlib.read_graph(tmp_path / "hub.parquet")
    expected = 1 + outward.sum()
    deviation = np.sqrt((outward * (1 - outward)).sum())

    assert imlib.score(graph, {0: 1}, runs=16).mean == pytest.approx(expected, abs=deviation)
    forward = sampled_patterns(graph, "forward", ["0"], 9)
    assert forward[frozenset(["0"])] == pytest.approx(expected, abs=1.5 * deviation)
    reverse = sampled_patterns(graph, "reverse", ["0"], 200_000)
    assert reverse[frozenset(["0"])] == pytest.approx(expected, rel=0.01)

    starts = Ragged(np.arange(2001), np.repeat(graph.nodes_of(["0"]), 2000))
    inward = trace(graph.shards.whole("reverse"), Walk(stream(3)), 0, starts).sizes - 1
    assert (inward.mean(), inward.var()) == pytest.approx((50, 50), rel=0.12)


@pytest.mark.parametrize("case", range(8))
def test_forward_patterns_equal_a_plain_search_of_the_same_world(graph_of, case):
    random = np.random.default_rng(case)
    arcs = exact.random_arcs(random, users=40, arcs=130, probabilities=(0.1, 0.3, 0.2 + case / 10))
    graph = graph_of(arcs)
    nodes = np.sort(random.choice(graph.num_nodes, 14, replace=False))
    task = ForwardWorlds(stream(1, "test"), NOBODY, nodes, 10**8)
    kept = trace(graph.shards.whole("forward"), task.walk, 0, task.starts(range(30))).kept
    plain = Counter()
    for world in range(30):
        live = [divmod(int(arc), 1 << 32) for arc in kept.row(world)]
        reaches = dict(
            zip(graph.ids_of(nodes), (exact.reach(live, [n]) for n in nodes), strict=True)
        )
        for node in set().union(*reaches.values()):
            plain[frozenset(user for user in reaches if node in reaches[user])] += 1 / 30
    assert_same_patterns(sampled_patterns(graph, "forward", graph.ids_of(nodes), 30), plain, 1e-9)


def test_patterns_below_a_giant_component_stay_few_and_unbiased(graph_of):
    ring = [(f"r{i}", f"r{(i + 1) % 60}", 1) for i in range(60)]
    leaves = [arc for i in range(20) for arc in (("r0", f"l{i}", 1), (f"s{i}", f"l{i}", 0.5))]
    graph = graph_of(ring + leaves)
    candidates = sorted({arc[0] for arc in ring + leaves})
    assert len(sampled_patterns(graph, "forward", candidates, 1)) <= 20 + 1 + 4
    sampled = sampled_patterns(graph, "forward", candidates, 20_000)
    assert exact.value(sampled, {"r7": 1}) == pytest.approx(80)
    for side in ("s0", "s13"):
        assert exact.value(sampled, {side: 1}) == pytest.approx(1.5, abs=0.04)


def test_a_sample_is_the_same_alone_and_among_others(town_graph):
    arcs, walk = town_graph.shards.whole("reverse"), Walk(stream(5), blocked=np.arange(0, 2000, 9))
    starts = Ragged(np.arange(601), np.arange(600))
    together = trace(arcs, walk, 40, starts).sizes
    alone = [trace(arcs, walk, 40 + i, starts.take(np.array([i]))).sizes[0] for i in range(600)]
    assert together.tolist() == alone
    assert together.max() > 10


def test_samples_that_overflow_the_shared_queue_are_walked_again(graph_of):
    length = 30_000
    graph = graph_of([("lone", "other"), *((f"c{i}", f"c{i + 1}") for i in range(length))])
    first = graph.nodes_of(["other"] * 40 + ["c0"] * 30)
    sizes = trace(graph.shards.whole("forward"), Walk(stream(0)), 0, Ragged(np.arange(71), first))
    assert sizes.sizes.tolist() == [1] * 40 + [length + 1] * 30
