import pickle

import numpy as np
import pytest

import imlib
from imlib.allocate.greedy import greedy_seeds
from imlib.coverage import recordings
from imlib.coverage.oracle import Oracle
from imlib.model.audience import Audience, Values
from imlib.sampling.recorded import Recording


@pytest.fixture
def replays(monkeypatch):
    made, patterns = [], Recording.patterns
    monkeypatch.setattr(Recording, "patterns", lambda *given: made.append(1) or patterns(*given))
    return made


def oracle_on(graph, audience=None, threads=1, **sampling):
    engine, settings = imlib.EmbeddedEngine(threads), imlib.Sampling(**sampling)
    return Oracle(graph, audience or Audience(), engine, settings, 3, greedy_seeds, {})


def whole(index):
    return index.scale, index.nodes.tolist(), [array.tolist() for array in index.cover]


@pytest.mark.parametrize("case", range(12))
def test_a_replay_is_the_index_of_a_fresh_walk(town_graph, replays, case):
    random = np.random.default_rng(case)
    order = random.permutation(2000)
    among, customers = np.sort(order[: (1, 5, 48)[case % 3]]), np.sort(order[100 : 100 + case])
    values = Values.of(2000, np.arange(0, 2000, 2), random.integers(0, 9, 1000) / 2, 1.0)
    audience = Audience(customers, values if case % 2 else Values())
    oracle = oracle_on(town_graph, audience, threads=1 + case % 2)
    for _ in range(4):
        adopters = np.setdiff1d(random.choice(2000, random.integers(400)), [*customers, among[0]])
        candidates = np.setdiff1d(among[random.random(len(among)) < 0.8], adopters)
        candidates = np.union1d(candidates, among[:1])
        fresh = oracle_on(town_graph, audience).quick_index(candidates, adopters, 200)
        assert whole(oracle.quick_index(candidates, adopters, 200, among)) == whole(fresh)
    assert len(replays) == 3


def test_worlds_that_hide_a_giant_behind_an_adopter_are_not_recorded(graph_of, replays):
    graph = graph_of([("a", "b", 1), *(("b", f"c{i}", 1) for i in range(3000))])
    oracle, first = oracle_on(graph), np.array([0])
    for other in range(2, 6):
        assert oracle.quick_index(first, np.array([1, other]), 1, first).spread(np.ones(1)) == 1
    assert not replays


def test_recordings_keep_to_their_memory_and_stay_in_their_process(town_graph):
    oracle = oracle_on(town_graph, memory=1)
    for adopter in (1998, 1999):
        for user in np.arange(200)[:, None]:
            oracle.quick_index(user, np.array([adopter]), 5, user)
    (kept,) = (each for each in oracle.cache.values() if isinstance(each, recordings.Recordings))
    sizes = [each.nbytes for each in kept._kept.values() if each]
    assert 2**18 < sum(sizes) <= 2**19
    assert len(pickle.dumps(kept)) < 200
