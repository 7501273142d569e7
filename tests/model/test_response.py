"""The response model, against thresholds that are drawn one by one."""

import numpy as np
import pytest

import imlib
from imlib.response.response import Asked

POINTS = {"default": [(0.2, 0.1), (0.6, 0.5), (1, 0.7)]}


def asked(stage, amount, refused=0.0):
    return Asked(*(np.array([int(each)]) for each in (0, stage, amount * 1e6, refused * 1e6)))


@pytest.mark.parametrize(
    ("stage", "amount", "refused"), [(1, 0.4, 0), (1, 0.8, 0.3), (2, 0.4, 0), (2, 0.9, 0.5)]
)
def test_the_chance_of_an_offer_is_the_share_who_take_it(graph_of, stage, amount, refused):
    problem = imlib.Problem(
        graph_of([("a", "b")]), ["a"], 5, curve_points=POINTS, organic=0.3, holdout=0.25
    )
    levels, anyway = np.random.default_rng(0).random((2, 400_000))

    def takes(discount):
        is_persuaded = levels < np.interp(discount, [0, 0.2, 0.6, 1], [0, 0.1, 0.5, 0.7])
        return is_persuaded | ((anyway < 0.3) & (stage == 2) & (discount > 0))

    share, offer = takes(amount)[~takes(refused)].mean(), asked(stage, amount, refused)
    response = problem.response
    assert response.accepting(offer) == pytest.approx(share, abs=0.004)
    sent = 0.75 if stage == 2 else 1
    assert response.redeeming(offer, None, holdout=0.25).mean == pytest.approx(
        sent * share, abs=0.004
    )


def test_an_uncertain_curve_is_the_same_in_a_world_however_it_is_asked_for(graph_of):
    problem = imlib.Problem(graph_of([("a", "b")]), ["a"], 5, learn=True, organic=0)
    response, offer = problem.response, asked(2, 0.35)
    by_world = response.redeeming(offer)
    first = response.persuading_by_world(offer)
    for world in range(0, 1000, 97):
        alone = response.curve_in_world(world, *offer[:3])
        assert alone == pytest.approx(by_world.in_world(world))
        assert alone == pytest.approx(first.in_world(world))
    assert by_world.table.std() > 0.05
    assert by_world.mean == pytest.approx(response.accepting(offer), abs=0.01)


def test_of_those_who_accept_the_organic_are_their_share(graph_of):
    problem = imlib.Problem(graph_of([("a", "b")]), ["a"], 5, curve_points=POINTS, organic=0.2)
    found = problem.response.would_buy_anyway(asked(2, 0.6))
    assert found == pytest.approx(0.2 / (0.2 + 0.8 * 0.5))
