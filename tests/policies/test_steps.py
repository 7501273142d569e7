"""The steps of the product's planner, each alone."""

import math

import numpy as np
import pytest

import imlib
from imlib.ledger.costs import Costs
from imlib.planner.coupon_menu import CouponMenu
from imlib.planner.probe_menu import probes_within
from imlib.planner.recruits import most_an_agent_is_worth
from imlib.request.money import FULL
from imlib.simulation.planner import Planner


def test_a_coupon_costs_its_discount_times_the_chance_that_it_is_used():
    terms = {"price": 10, "discounts": [0.2, 0.5], "organic": 0, "learn": False, "redeem_days": 0}
    problem = imlib.Problem(None, ["a", "b"], 50, curves={"a": "linear", "b": "quadratic"}, **terms)
    oracle = Planner.of(problem, "uplift", 0, None, None).oracle
    menu = CouponMenu.of(problem, oracle, Costs(problem.terms), has_agents=False)
    table = menu.table(np.arange(2))
    assert table.persuading[table.kinds] == pytest.approx(
        np.array([[0, 0.2, 0.5], [0, 0.04, 0.25]])
    )
    assert table.use[table.kinds] == pytest.approx(np.array([[0, 0.04, 0.25], [0, 0.008, 0.125]]))
    assert menu.table(np.arange(2), held=1).use[0] == pytest.approx([0, 0.2, 0.5])


@pytest.mark.parametrize(("valid_days", "probes"), [(7, 5), (14, 3), (21, 2), (35, 1)])
def test_each_probe_expires_before_the_next_and_leaves_a_round(graph_of, valid_days, probes):
    terms = {"price": 10, "default_curve": "linear", "valid_days": valid_days, "redeem_days": 2}
    assert probes_within(imlib.Problem(graph_of([("a", "b")]), ["a"], 50, **terms), 6) == probes


@pytest.mark.parametrize(("offers", "worth"), [(0.5, 0.5), (1, 1), (1.5, 3), (2, math.inf)])
def test_an_agent_is_worth_little_where_they_would_take_all_the_money(offers, worth):
    assert most_an_agent_is_worth(int(offers * FULL), FULL) == worth
