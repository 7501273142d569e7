import numpy as np
import pytest

import imlib
from imlib.allocate.greedy import greedy_seeds
from imlib.coverage.oracle import Oracle
from imlib.model.audience import Audience
from imlib.simulation.planner import Planner
from tests import exact

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def oracle_for(graph, seed=0, **settings):
    return Oracle(
        graph,
        Audience(),
        imlib.EmbeddedEngine(),
        imlib.Sampling(**settings),
        seed,
        greedy_seeds,
        {},
    )


def miss_on_fresh_cascades(graph, index, seeds):
    chances = np.zeros(len(index))
    chances[greedy_seeds(index, seeds)] = 1
    offers = dict.fromkeys(graph.ids_of(index.nodes[chances > 0]), 1)
    return abs(index.spread(chances) / imlib.score(graph, offers, precision=0.002).mean - 1)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [None, "forward", "reverse"])
@pytest.mark.parametrize("precision", [0.03, 0.01])
def test_the_requested_precision_holds_on_fresh_samples(town_graph, sampler, precision):
    oracle = oracle_for(town_graph, sampler=sampler, precision=precision)
    index = oracle.index(np.arange(0, 2000, 10), budget=8)
    (quality,) = oracle.qualities
    assert quality.precision <= precision
    assert sampler in (None, quality.sampler)
    assert miss_on_fresh_cascades(town_graph, index, 8) <= precision


def test_the_pilot_goes_forward_when_candidates_reach_little_of_the_graph(graph_of):
    oracle = oracle_for(graph_of((f"a{i}", f"b{i}", 0.5) for i in range(50_000)))
    oracle.index(np.arange(20), budget=5)
    assert oracle.qualities[0].sampler == "forward"


def test_the_pilot_goes_in_reverse_when_everyone_is_a_candidate(town_graph):
    oracle = oracle_for(town_graph)
    oracle.index(np.arange(2000), budget=1)
    assert oracle.qualities[0].sampler == "reverse"


@pytest.mark.parametrize(("sampler", "used"), [(None, "reverse"), ("forward", "forward")])
def test_theta_fixes_the_number_of_samples(town_graph, sampler, used):
    oracle = oracle_for(town_graph, theta=777, sampler=sampler)
    oracle.index(np.arange(50), budget=5)
    assert (oracle.qualities[0].sampler, oracle.qualities[0].samples) == (used, 777)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
def test_the_memory_cap_holds_and_the_precision_reached_is_honest(town_graph, sampler):
    oracle = oracle_for(town_graph, memory=0.1, precision=0.002, sampler=sampler)
    index = oracle.index(np.arange(1000), budget=10)
    (quality,) = oracle.qualities
    assert quality.nbytes <= 0.1 * 2**20
    assert quality.capped
    assert quality.shortlisted < len(index) == 1000
    assert index.gains(np.zeros(1000)).min() > 0
    assert 0.002 < quality.precision < 0.1
    assert miss_on_fresh_cascades(town_graph, index, 10) <= 1.5 * quality.precision


def test_a_world_too_large_for_the_cap_falls_back_to_rr_sets(graph_of):
    graph = graph_of((f"{i:04}", f"{i + 1:04}") for i in range(400))
    oracle = oracle_for(graph, memory=0.05)
    oracle.index(np.arange(400), budget=1)
    assert oracle.qualities[0].sampler == "reverse"
    with pytest.raises(imlib.InputError, match="--sampler reverse or raise --memory"):
        oracle_for(graph, memory=0.05, sampler="forward").index(np.arange(400), budget=1)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
def test_gains_are_taken_on_the_graph_without_the_adopters(graph_of, sampler):
    arcs = exact.random_arcs(np.random.default_rng(8), arcs=12, probabilities=(0.4, 0.8))
    graph, users = graph_of(arcs), exact.users_of(arcs)
    oracle = oracle_for(graph, sampler=sampler, precision=0.005)
    index = oracle.index(np.arange(3), budget=1, adopters=np.array([4]))
    expected = [exact.spread(arcs, {user: 1}, blocked=users[4:5]) for user in users[:3]]
    assert index.gains(np.zeros(3)) == pytest.approx(expected, rel=0.02)
    assert expected != pytest.approx([exact.spread(arcs, {u: 1}) for u in users[:3]], rel=0.05)


def test_an_oracle_travels_with_only_the_indexes_that_it_has_used(town_problem):
    problem = town_problem()
    wide, narrow = (Planner.of(problem, name, 0, None, None) for name in ("pooled", "im"))
    for planner in (wide, narrow):
        planner.next_round(planner.new_ledger(), lambda nodes: nodes * 0.0)
    again = Planner.of(problem, "im", 0, None, None)
    again.next_round(again.new_ledger(), lambda nodes: nodes * 0.0)
    caches = [each.oracle.__getstate__()["cache"] for each in (narrow, again)]
    counts = [sum("'index'" in repr(key) for key in own) for own in (*caches, again.oracle.cache)]
    assert counts == [1, 1, 2]
