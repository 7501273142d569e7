"""Campaigns on a sample of a large audience, against the same campaigns played whole."""

import numpy as np
import pyarrow as pa
import pytest

import imlib
from imlib.simulation import miniature
from imlib.simulation.budgets import profit_by_budget
from imlib.simulation.forecast import Simulated
from imlib.simulation.miniature import simulation_of
from imlib.simulation.planner import Planner
from imlib.simulation.playing import Simulation

USERS = 48_000
TERMS = {"price": 60, "margin": 0.7, "discounts": [0.1, 0.25]}


def planner_of(budget=40_000, policy="pooled", graph=None, **more):
    random = np.random.default_rng(0)
    anyway, keenness = 0.02 * random.random(USERS), random.lognormal(0, 0.6, USERS).clip(max=4)
    scores = {"0%": anyway, "10%": anyway + 0.1 * keenness, "25%": anyway + 0.15 * keenness}
    users = [f"u{number}" for number in range(USERS)]
    scores = pa.table({"user": users, **scores})
    problem = imlib.Problem(graph, users, budget, scores=scores, **TERMS | more)
    return Planner.of(problem, policy, 0, None, None)


def weight_of(planner):
    return simulation_of(planner, planner.new_ledger()).weight


@pytest.mark.parametrize("policy", ["pooled", "coupon"])
def test_a_sample_comes_to_what_whole_campaigns_do(policy):
    planner, runs = planner_of(policy=policy, holdout=0.1), range(16)
    small = simulation_of(planner, planner.new_ledger())
    assert small.weight == USERS // miniature._FEWEST_USERS
    found, whole = small.play(runs), Simulation(planner, planner.new_ledger()).play(runs)
    for name, axis in (("totals", 0), ("caused", 0), ("weeks", 1)):
        own, wanted = (getattr(each, name).sum(axis=axis) for each in (found, whole))
        assert own == pytest.approx(wanted, rel=0.05), name
    for name in ("spent", "withheld"):
        own, wanted = (getattr(each.tallies, name).mean() for each in (found, whole))
        assert own == pytest.approx(wanted, rel=0.05), name


def test_campaigns_are_played_whole_where_a_sample_would_mislead():
    assert weight_of(planner_of(budget=1000)) == 1, "few buyers"
    assert weight_of(planner_of(values={"u7": 5e6}, basket="price")) == 1, "one user of great worth"
    graph = imlib.read_graph(pa.table({"source": [f"u{n}" for n in range(9)], "target": ["x"] * 9}))
    assert weight_of(planner_of(graph=graph, alpha=0.3)) == 1, "friends"


def test_the_best_budget_of_a_plain_coupon_is_that_of_whole_campaigns(monkeypatch):
    def best_budget():
        return profit_by_budget(Simulated.afresh(planner_of(policy="coupon"), 32))[0]

    on_a_sample = best_budget()
    monkeypatch.setattr(miniature, "_FEWEST_USERS", USERS)
    assert on_a_sample == pytest.approx(best_budget(), rel=0.06)
