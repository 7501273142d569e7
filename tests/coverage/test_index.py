import numpy as np
import pytest

from tests import exact, indexes


@pytest.mark.parametrize("case", range(20))
def test_spread_and_gains_follow_the_formula(case):
    random = np.random.default_rng(case)
    weights = indexes.random_weights(random, 9, 40)
    index = indexes.index_of(weights, 9)
    chances = random.choice([0, 0.2, 0.7, 1], 9)
    given = dict(enumerate(chances))
    gains = [
        exact.value(weights, given | {u: 1}) - exact.value(weights, given | {u: 0}) for u in given
    ]
    assert index.spread(chances) == pytest.approx(exact.value(weights, given))
    assert index.gains(chances) == pytest.approx(gains)


@pytest.mark.parametrize("case", range(20))
def test_a_restricted_index_keeps_every_value_and_merges_equal_patterns(case):
    random = np.random.default_rng(case)
    weights = indexes.random_weights(random, 12, 150, widest=6)
    kept = np.sort(random.choice(12, random.integers(0, 7), replace=False))
    restricted = indexes.index_of(weights, 12).restricted(kept)
    chances = random.random(len(kept))
    expected = exact.value(weights, dict(zip(kept, chances, strict=True)))
    assert restricted.spread(chances) == pytest.approx(expected)
    shared = {members & set(kept) for members in weights}
    assert len(restricted.cover.counts) == sum(len(members) > 1 for members in shared)
