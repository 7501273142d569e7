import itertools
import math

import numpy as np
import pytest

import imlib
from imlib.sampling.coins import stream
from imlib.sampling.percolation import Percolation, percolates
from imlib.sampling.sets import WholeSets
from tests import exact

pytestmark = pytest.mark.usefixtures("flags_in_messages")

TARGET = 1 - 1 / math.e


def spread(graph, users, **options):
    return imlib.score(graph, dict.fromkeys(users, 1), runs=20_000, **options).mean


@pytest.mark.parametrize("case", range(8))
def test_the_ratio_and_the_spread_are_true_of_a_tiny_graph(graph_of, case):
    arcs = exact.random_arcs(np.random.default_rng(case), users=7, arcs=10)
    users = exact.users_of(arcs)
    candidates = users[1:] if case % 2 else None
    expected = exact.patterns(arcs, users)

    def value(seeds):
        return exact.value(expected, dict.fromkeys(seeds, 1))

    best = max(map(value, itertools.combinations(candidates or users, 2)))
    for epsilon in (None, 0.05):
        found = imlib.select_seeds(graph_of(arcs), 2, case, candidates=candidates, epsilon=epsilon)
        assert len(set(found.users) & set(candidates or users)) == 2
        assert TARGET - (epsilon or 0.01) <= found.ratio <= value(found.users) / best + 1e-9
        assert found.mean == pytest.approx(value(found.users), abs=found.high - found.low + 1e-9)


def test_the_default_settles_where_the_certificate_alone_stops_short(town_graph):
    quick, settled = (imlib.select_seeds(town_graph, 20, epsilon=e) for e in (0.1, None))
    assert quick.samples < settled.samples / 5
    assert spread(town_graph, quick.users) < spread(town_graph, settled.users)
    others = [imlib.select_seeds(town_graph, 20, seed).users for seed in (1, 2, 3)]
    assert spread(town_graph, settled.users) > 0.99 * max(spread(town_graph, o) for o in others)


@pytest.mark.parametrize("memory", [256, 0.2])
def test_threads_change_nothing(town_graph, memory):
    engines = map(imlib.EmbeddedEngine, (1, 3))
    one, three = (imlib.select_seeds(town_graph, 5, memory=memory, engine=e) for e in engines)
    assert one == three


def test_dropping_hopeless_candidates_costs_no_spread(town_graph):
    free, tight = (imlib.select_seeds(town_graph, 5, memory=memory) for memory in (256, 0.6))
    assert tight.notes == []
    assert spread(town_graph, tight.users) > 0.99 * spread(town_graph, free.users)
    assert tight.mean == pytest.approx(spread(town_graph, tight.users), rel=0.04)


def test_a_giant_component_does_not_crowd_out_the_other_seeds(graph_of):
    ring = [(f"r{i}", f"r{(i + 1) % 500}", 1) for i in range(500)]
    stars = [(f"s{size}", f"s{size}-{i}", 1) for size in (30, 20, 10, 5) for i in range(size)]
    found = imlib.select_seeds(graph_of(ring + stars), 3, memory=0.1)
    assert (found.users, found.notes) == (["r0", "s30", "s20"], [])
    assert found.mean == pytest.approx(552, rel=0.02)
    assert TARGET < found.ratio < 1


def test_the_memory_cap_is_reported_with_the_ratio_reached(town_graph):
    found = imlib.select_seeds(town_graph, 50, epsilon=0.01, memory=0.02)
    assert "Raise --memory" in found.notes[0]
    assert 0 < found.ratio < TARGET - 0.01


def test_k_users_come_back_when_fewer_would_do(graph_of):
    graph = graph_of([("b", "a", 1), ("a", "c", 1)])
    assert imlib.select_seeds(graph, 3).users == ["b", "a", "c"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 0}, "k must be at least 1"),
        ({"k": 2001}, "only 2,000 users"),
        ({"k": 2, "candidates": [1]}, "only 1 candidate"),
        ({"k": 1, "candidates": ["nobody"]}, "not in the graph"),
        ({"k": 1, "epsilon": 0}, "epsilon must be"),
        ({"k": 1, "model": "sir"}, "'ic' or 'lt'"),
    ],
)
def test_bad_arguments(town_graph, options, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.select_seeds(town_graph, **options)


def test_the_commands_seeds_can_be_scored(command, write, tmp_path):
    edges = write("source,target\n=a,1\n=a,2\n007,3\n3,4\n5,6\n")
    found = command("seeds", edges, "-k", 2, "--out", tmp_path / "top")
    assert set(found["users"]) == {"=a", "007"}
    assert command("score", edges, "--offers", tmp_path / "top/seeds.csv")["spread"]["mean"] == 6


@pytest.mark.parametrize("memory", [0.5, 1])
def test_a_full_pool_is_not_taken_for_a_settled_one(graph_of, memory):
    graph = graph_of(np.random.default_rng(0).integers(0, 2000, (8000, 2)).tolist(), alpha=0.8)
    assert "Raise --memory" in imlib.select_seeds(graph, 50, memory=memory).notes[0]


def test_the_interval_covers_when_nearly_every_set_is_hit(graph_of):
    graph = graph_of([*((0, i) for i in range(1, 98)), (200, 201)])
    found = [imlib.select_seeds(graph, 1, seed, epsilon=0.5) for seed in range(200)]
    assert sum(each.low <= 98 <= each.high for each in found) >= 180


def test_the_only_possible_answer_is_certified_and_k_may_be_any_integer(town_graph):
    found = imlib.select_seeds(town_graph, np.uint8(2), candidates=[1, 2], epsilon=0.3)
    assert (sorted(found.users), found.ratio) == (["1", "2"], 1)


@pytest.mark.parametrize("case", range(3))
def test_components_give_the_best_seeds_and_a_true_ratio(graph_of, case):
    random = np.random.default_rng(case)
    pairs = [*itertools.combinations("abcdefg", 2)]
    pairs = [pairs[i] for i in random.choice(len(pairs), 6, replace=False)]
    arcs = [(*ends, 0.4) for pair in pairs for ends in (pair, pair[::-1])]
    users = exact.users_of(arcs)
    expected = exact.patterns(arcs, users)
    graph = graph_of([arc[:2] for arc in arcs], probabilities=0.4)
    assert percolates(graph)
    worlds = Percolation(stream(case), np.arange(len(users)), False)
    reach = imlib.EmbeddedEngine().map(graph, worlds, range(10_000)).reach / 10_000
    assert reach == pytest.approx([exact.value(expected, {u: 1}) for u in sorted(users)], rel=0.03)
    values = {
        frozenset(two): exact.value(expected, dict.fromkeys(two, 1))
        for two in itertools.combinations(users, 2)
    }
    found = imlib.select_seeds(graph, 2, case)
    reached = values[frozenset(found.users)]
    assert TARGET - 0.01 <= found.ratio <= reached / max(values.values())
    assert found.mean == pytest.approx(reached, abs=found.high - found.low)


def test_only_arcs_that_all_run_both_ways_percolate(town, write, tmp_path):
    for rows, expected in (("a b\nb a\nb c\nc b\n", True), ("a b\nb c\nc a\n", False)):
        stored = imlib.prepare(write(rows), tmp_path / str(expected), probabilities=0.3, shards=2)
        assert percolates(imlib.read_graph(write(rows), probabilities=0.3)) is expected
        assert percolates(stored) is expected
    assert not percolates(imlib.read_graph(town / "edges.csv", undirected=True))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["worlds", "sentinels"])
def test_a_giant_is_walked_once_at_no_loss_of_spread(town, tmp_path, monkeypatch, way):
    ends = np.loadtxt(town / "edges.csv", int, delimiter=",", skiprows=1)
    ends = ends if way == "worlds" else ends[np.arange(len(ends)) % 7 > 0]
    graph = imlib.read_graph(ends, probabilities=0.25)
    visits, summarise = [], WholeSets.summarise

    def counting(task, samples, found):
        visits.append(found.sizes.sum())
        return summarise(task, samples, found)

    monkeypatch.setattr(WholeSets, "summarise", counting)
    quick, work = imlib.select_seeds(graph, 10, engine=imlib.EmbeddedEngine(1)), sum(visits)
    stored = imlib.prepare(ends, tmp_path / "store", probabilities=0.25, shards=3)
    assert imlib.select_seeds(stored, 10, engine=imlib.EmbeddedEngine(3)) == quick
    monkeypatch.setattr("imlib.seeds.selection.percolates", lambda _: False)
    monkeypatch.setattr("imlib.seeds.pilot._LARGE_SET", math.inf)
    visits.clear()
    plain = imlib.select_seeds(graph, 10)
    assert work < sum(visits) / 2
    assert spread(graph, quick.users) > 0.99 * spread(graph, plain.users)
    assert quick.mean == pytest.approx(spread(graph, quick.users), rel=0.04)
    assert quick.ratio > TARGET - 0.01
