"""The linear threshold model, against its own definition and CyNetDiff."""

import array
import itertools

import numpy as np
import pytest
from cynetdiff.models import LinearThresholdModel

import imlib
from tests import exact


def weighted(case):
    random = np.random.default_rng(case)
    pairs = [arc[:2] for arc in exact.random_arcs(random, users=5, arcs=9)]
    shares = exact.by_in_degree(pairs, 1)
    return [(s, t, share * random.choice([0, 0.3, 0.8, 1, 1])) for s, t, share in shares]


@pytest.mark.parametrize("case", range(8))
def test_cascades_and_rr_sets_have_the_exact_mean(graph_of, case):
    arcs = weighted(case)
    graph, users = graph_of(arcs), exact.users_of(arcs)
    for seeds in (users[:1], users[1:3]):
        expected = exact.threshold_spread(arcs, seeds)
        scored = imlib.score(graph, dict.fromkeys(seeds, 1), runs=200_000, model="lt")
        assert scored.mean == pytest.approx(expected, abs=0.012)
        found = imlib.select_seeds(graph, len(seeds), candidates=seeds, model="lt")
        assert found.mean == pytest.approx(expected, rel=0.04)


def test_two_halves_are_sure_to_win_only_under_thresholds(graph_of):
    graph, offers = graph_of([("a", "c"), ("b", "c")]), {"a": 1, "b": 1}
    assert imlib.score(graph, offers, model="lt").p05 == 3
    assert imlib.score(graph, offers).mean == pytest.approx(2.75, abs=0.01)


def test_cynetdiff_agrees(town_graph):
    friends = town_graph.friends_of(np.arange(town_graph.num_nodes))
    found = imlib.select_seeds(town_graph, 10, model="lt")
    model = LinearThresholdModel(
        array.array("I", friends.offsets[:-1]), array.array("I", friends.values), rng=0
    )
    model.set_seeds(town_graph.nodes_of(found.users).tolist())
    spreads = []
    for _ in range(4000):
        model.reset_model()
        model.advance_until_completion()
        spreads.append(model.get_num_activated_nodes())
    scored = imlib.score(town_graph, dict.fromkeys(found.users, 1), runs=20_000, model="lt")
    assert scored.mean == pytest.approx(np.mean(spreads), rel=0.015)
    assert found.mean == pytest.approx(np.mean(spreads), rel=0.04)


def test_weights_above_one_are_refused_by_user(graph_of):
    graph = graph_of((s, t, 0.6) for s, t in itertools.product("ab", "c"))
    for call, asked in ((imlib.score, {"a": 1}), (imlib.select_seeds, 1)):
        with pytest.raises(imlib.InputError, match=r"into 'c' add up to 1\.2"):
            call(graph, asked, model="lt")
