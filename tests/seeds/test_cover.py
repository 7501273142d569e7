"""The greedy on sets that lie end to end, against a plain one on Python's sets."""

import numpy as np
import pytest

from imlib.sampling.sets import FIRST, NODE, cut_down, without_covered
from imlib.sampling.walk import node_bitmap
from imlib.seeds.cover import greedy_cover

NODES = 400


def random_sets(case):
    """In odd cases, many popular nodes come together, which defeats the first shortlist."""
    random = np.random.default_rng(case)
    popularity = random.pareto(2, NODES)
    sets = [
        set(random.choice(NODES, random.integers(1, 9), p=popularity / popularity.sum()).tolist())
        for _ in range(random.choice([3, 60, 900]))
    ]
    return sets + [set(range(100, 250)) for _ in range(200 * (case % 2))]


def entries_of(sets):
    marked = [node + FIRST * (i == 0) for each in sets for i, node in enumerate(each)]
    return np.array(marked, np.uint32)


def sets_of(entries):
    return [set(part & NODE) for part in np.split(entries, np.flatnonzero(entries >= FIRST))[1:]]


@pytest.mark.parametrize("k", [1, 7])
@pytest.mark.parametrize("case", range(12))
def test_picks_and_bound_equal_the_plain_ones(case, k):
    left = sets = random_sets(case)
    picks, bounds = [], []
    while True:
        gains = np.bincount([node for each in left for node in each], minlength=NODES)
        bounds.append(len(sets) - len(left) + np.sort(gains)[-k:].sum())
        if len(picks) == k or not left:
            break
        picks.append(gains.argmax())
        left = [each for each in left if picks[-1] not in each]
    parts = [entries_of(sets[:2]), entries_of(sets[2:])]
    counts = np.bincount(np.concatenate(parts) & NODE, minlength=NODES).astype(np.int32)
    found = greedy_cover(parts, counts, k, k)
    assert found.nodes.tolist() == picks
    assert (found.gains.sum(), found.most_covered) == (len(sets) - len(left), min(bounds))


@pytest.mark.parametrize("case", range(6))
def test_cutting_down_and_leaving_out(case):
    sets, members = random_sets(case), set(range(0, NODES, 5))
    bitmap = node_bitmap(np.array(sorted(members)), NODES)
    hit = [each & members for each in sets if each & members]
    assert sets_of(cut_down([entries_of(sets)], bitmap, sum(map(len, hit)))) == hit
    left, covered = without_covered(entries_of(sets), bitmap)
    assert (sets_of(left), covered) == ([each for each in sets if not each & members], len(hit))
