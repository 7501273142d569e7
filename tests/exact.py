"""Plain, slow truths about tiny graphs, by enumerating every world. Shares no code with imlib."""

import itertools
import math
from collections import Counter

import numpy as np

CURVES = {
    "concave": lambda c: 2 * c - c * c,
    "linear": lambda c: c,
    "quadratic": lambda c: c * c,
}


def random_arcs(random, users=6, arcs=9, probabilities=(0, 0.1, 0.3, 0.5, 0.63, 0.64, 0.9, 1)):
    pairs = list(itertools.permutations([f"u{i}" for i in range(users)], 2))
    chosen = random.choice(len(pairs), arcs, replace=False)
    return [(*pairs[i], float(random.choice(probabilities))) for i in chosen]


def users_of(arcs):
    return sorted({user for arc in arcs for user in arc[:2]})


def by_in_degree(pairs, alpha):
    degrees = Counter(target for _, target in pairs)
    return [(source, target, alpha / degrees[target]) for source, target in pairs]


def worlds(arcs):
    """Every set of live arcs that can happen, with its probability."""
    options = [[(live, p) for live, p in ((True, a[2]), (False, 1 - a[2])) if p] for a in arcs]
    for outcome in itertools.product(*options):
        live = [arc[:2] for arc, (is_live, _) in zip(arcs, outcome, strict=True) if is_live]
        yield live, math.prod(p for _, p in outcome)


def threshold_spread(arcs, seeds):
    """Under the linear threshold model itself: every stretch in which a threshold can lie."""
    stretches = []
    for user in users_of(arcs):
        weights = [weight for _, target, weight in arcs if target == user]
        sums = {sum(c) for n in range(len(weights) + 1) for c in itertools.combinations(weights, n)}
        cuts = sorted({min(round(total, 9), 1) for total in sums} | {1})
        stretches.append([(user, (a + b) / 2, b - a) for a, b in itertools.pairwise(cuts)])
    expected = 0
    for world in itertools.product(*stretches):
        active = set(seeds)
        while more := {
            user
            for user, threshold, _ in world
            if user not in active
            and sum(w for s, t, w in arcs if t == user and s in active) > threshold
        }:
            active |= more
        expected += len(active) * math.prod(width for _, _, width in world)
    return expected


def reach(live, seeds, blocked=()):
    reached = set(seeds) - set(blocked)
    while more := {t for s, t in live if s in reached and t not in blocked} - reached:
        reached |= more
    return reached


def patterns(arcs, candidates, blocked=()):
    """For each set of candidates, the expected number of users whom exactly they reach."""
    expected = Counter()
    for live, probability in worlds(arcs):
        reaches = {user: reach(live, [user], blocked) for user in candidates}
        for user in set().union(*reaches.values()):
            expected[frozenset(c for c in candidates if user in reaches[c])] += probability
    return expected


def value(expected, chances):
    """The spread when each user in `chances` starts a cascade with that chance."""
    return sum(
        weight * (1 - math.prod(1 - chances.get(user, 0) for user in members))
        for members, weight in expected.items()
    )


def spread(arcs, chances, blocked=()):
    return value(patterns(arcs, list(chances), blocked), chances)


def allocations(users, budget, step):
    """Every way to spend up to `budget` on a grid, as rows of discounts."""
    levels = np.arange(0, round(min(1, budget) / step) + 1) * step
    grid = np.array(list(itertools.product(levels, repeat=users)))
    return grid[grid.sum(axis=1) <= budget + 1e-9]


def best_on_grid(expected, curves, budget, step):
    """The best spread from the users in `curves`, a mapping to their curves' names."""
    if not curves:
        return 0.0
    grid = allocations(len(curves), budget, step)
    chances = {user: CURVES[name](grid[:, i]) for i, (user, name) in enumerate(curves.items())}
    return float(np.max(value(expected, chances)))
