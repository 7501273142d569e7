import numpy as np
import pytest

from imlib.graph.synthetic import generate


@pytest.mark.parametrize(("users", "arcs"), [(2, 2), (10, 90), (50, 98), (500, 3001)])
def test_the_network_has_exactly_the_users_and_arcs_asked_for(users, arcs):
    network = generate(users, arcs, 1, seed=0)
    pairs = {(s, t) for s, t in zip(network.sources, network.targets, strict=True) if s != t}
    assert (len({user for pair in pairs for user in pair}), len(pairs)) == (users, arcs)


def test_the_network_is_seeded_heavy_tailed_and_clustered():
    network = generate(20_000, 160_000, 100, seed=1)
    assert np.array_equal(network.targets, generate(20_000, 160_000, 100, seed=1).targets)
    assert not np.array_equal(network.targets, generate(20_000, 160_000, 100, seed=2).targets)
    friends = [set() for _ in range(20_000)]
    for source, target in zip(network.sources.tolist(), network.targets.tolist(), strict=True):
        friends[source].add(target)
    assert max(map(len, friends)) > 40 * 8
    clustering = [
        sum(len(own & friends[friend]) for friend in own) / (len(own) * (len(own) - 1))
        for own in friends[:3000]
        if len(own) > 1
    ]
    assert np.mean(clustering) > 0.2
