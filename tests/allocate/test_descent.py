import itertools

import numpy as np
import pytest

from imlib.allocate.greedy import greedy_seeds
from imlib.paper.descent import descend, even_start, move_pairs, random_pairs
from imlib.request.curves import CurvePoints
from imlib.request.money import FULL
from imlib.request.pricing import Pricing
from imlib.request.terms import Terms
from tests import exact, indexes


def random_case(case, users, patterns):
    random = np.random.default_rng(case)
    weights = indexes.random_weights(random, users, patterns)
    return random, weights, indexes.index_of(weights, users), *indexes.random_curves(random, users)


@pytest.mark.slow
@pytest.mark.parametrize("case", range(40))
def test_a_move_reaches_the_optimum_on_its_line_and_keeps_the_money(case):
    random, weights, index, names, curves = random_case(case, 5, 12)
    amounts = random.choice([0, 250_000, 600_000, FULL], 5)
    for one, other in random_pairs(random.random(12), 5):
        before, total = amounts.copy(), amounts[one] + amounts[other]
        move_pairs(index.cover, curves, amounts, np.array([[one, other]]))
        line = np.tile(before, (201, 1)).astype(float)
        line[:, one] = np.linspace(max(0, total - FULL), min(total, FULL), 201)
        line[:, other] = total - line[:, one]
        after = indexes.worth(weights, names, amounts)
        assert after >= indexes.worth(weights, names, before) - 1e-12
        assert after >= indexes.worth(weights, names, line.T).max() - 1e-9
        assert amounts.sum() == before.sum()
        assert 0 <= amounts.min() <= amounts.max() <= FULL


@pytest.mark.parametrize("case", range(60))
def test_descent_matches_a_grid_search(case):
    random, weights, index, names, curves = random_case(case, 4, 8)
    budget = float(random.choice([0.3, 0.8, 1, 1.5, 2, 2.6]))
    amounts = descend(index, curves, round(budget * FULL))
    assert amounts.sum() <= round(budget * FULL)
    best = exact.best_on_grid(weights, names, budget, step=0.1)
    assert indexes.worth(weights, names, amounts) >= best * (1 - 1e-4)


@pytest.mark.parametrize("case", range(8))
def test_on_many_users_descent_converges_and_beats_simpler_plans(case):
    _, weights, index, names, curves = random_case(case, 60, 200)
    budget = (case + 1) * 3 * FULL
    amounts = descend(index, curves, budget)
    reached = indexes.worth(weights, names, amounts)
    assert amounts.sum() == budget
    seeds = FULL * np.isin(range(60), greedy_seeds(index, budget // FULL))
    assert reached >= indexes.worth(weights, names, seeds)
    move_pairs(index.cover, curves, amounts, np.array(list(itertools.combinations(range(60), 2))))
    assert reached >= 0.9999 * indexes.worth(weights, names, amounts)


def test_money_that_gains_nothing_is_not_spent():
    weights = {frozenset(range(30)): 5.0, frozenset([3]): 1.0}
    _, curves = indexes.random_curves(np.random.default_rng(0), 30)
    amounts = descend(indexes.index_of(weights, 30), curves, 100 * FULL)
    assert amounts.tolist() == [FULL * (user == 3) for user in range(30)]


def test_the_published_start_is_even_over_the_best_connected():
    degrees = np.array([1, 9, 5, 5, 7])
    _, curves = indexes.random_curves(np.random.default_rng(0), 5)
    assert even_start(curves, degrees, 2 * FULL).tolist() == [0, 666_666, 666_666, 0, 666_666]
    assert even_start(curves, degrees, 50 * FULL).tolist() == [FULL] * 5


@pytest.mark.parametrize("case", range(10))
def test_lazy_greedy_picks_what_plain_greedy_does(case):
    _, weights, index, _, _ = random_case(case, 15, 60)
    picked = []
    for _ in range(6):
        rest = [user for user in range(15) if user not in picked]
        picked.append(
            max(rest, key=lambda u: round(exact.value(weights, dict.fromkeys([*picked, u], 1)), 6))
        )
    assert greedy_seeds(index, 6).tolist() == picked


POINTS = {"s": [(0.1, 0.02), (0.3, 0.5), (0.6, 0.6)], "step": [(0.2, 0), (0.3, 0.8)]}


def own_curves(random, users, pricing):
    """Each user's curve as a function, and as imlib's rows."""
    shapes = exact.CURVES | {
        name: lambda c, points=points: np.interp(c, *zip((0, 0), *points, strict=True))
        for name, points in POINTS.items()
    }
    names = {user: str(random.choice(list(shapes))) for user in range(users)}
    return [shapes[name] for name in names.values()], CurvePoints.of(POINTS).rows(
        names.values(), pricing
    )


@pytest.mark.parametrize(
    ("terms", "floor"),
    [
        ({}, 0.98),
        ({"max_discount": 0.4}, 0.98),
        ({"price": 9}, 0.98),
        ({"discounts": [0.1, 0.3, 0.7]}, 0.95),
    ],
)
def test_descent_on_points_caps_and_menus_is_close_to_a_grid_search(terms, floor):
    pricing, ratios = Pricing.of(Terms(**terms)), []
    for case in range(40):
        random, weights, index, _, _ = random_case(case, 4, 8)
        shapes, curves = own_curves(random, 4, pricing)
        budget = float(random.choice([0.3, 0.8, 1, 1.5]))
        amounts = descend(index, curves, round(budget * FULL))
        assert amounts.sum() <= round(budget * FULL)
        assert pricing.permits(amounts[amounts > 0]).all()
        assert not (amounts % pricing.step).any()
        grid = exact.allocations(4, budget, 0.1)
        grid = grid[(pricing.permits(np.round(grid * FULL)) | (grid == 0)).all(axis=1)]
        found, best = (
            np.max(exact.value(weights, {user: shapes[user](c[user]) for user in range(4)}))
            for c in (amounts / FULL, grid.T)
        )
        ratios.append(min(1, found / best))
    assert min(ratios) >= floor
    assert np.mean(ratios) >= 0.997
