import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

import imlib
from imlib.allocate.greedy import greedy_seeds
from imlib.arrays import Ragged
from imlib.coverage.oracle import Oracle
from imlib.model.audience import Audience
from imlib.paper.relaxation import fractional_agents, systematic_sample
from tests import exact
from tests.policies.optimal import optimal_spread

STARS = [("x", "big", 0), ("y", "small", 0), ("y", "tiny", 0)]
STARS += [("big", f"b{i}", 1) for i in range(19)] + [("small", f"s{i}", 1) for i in range(7)]


def summary(offers):
    return [(offer.user, offer.stage, offer.discount) for offer in offers]


@pytest.mark.slow
@pytest.mark.parametrize("case", range(6))
def test_greedy_policies_meet_the_papers_ratios_against_the_optimal_policy(graph_of, case):
    random = np.random.default_rng(case)
    accessible, friends = ["x0", "x1", "x2"], ["f0", "f1", "f2", "f3"]
    arcs = {(x, str(f)): 0 for x in accessible for f in random.choice(friends, 2)}
    arcs |= {(f, f"far{random.integers(3)}"): float(random.choice([0.4, 1])) for f in friends}
    arcs |= {("far0", "f1"): 0.5, ("far1", "leaf"): 1}
    arcs = [(*pair, p) for pair, p in arcs.items()]
    curves = {user: str(random.choice(list(exact.CURVES))) for user in exact.users_of(arcs)}
    first, second = 2, int(random.choice([2, 4]))
    best = optimal_spread(arcs, accessible, curves, 10 * first, 2 * second)
    problem = imlib.Problem(
        graph_of(arcs), accessible, first + second, first / (first + second), curves
    )
    exponent = (first - 1) / first * (1 - 1 / math.e)
    for name, ratio in (
        ("ada-gs", 1 - math.exp(-exponent / 2)),
        ("ada-mgs", 1 - math.exp(-exponent)),
    ):
        ours = imlib.forecast(problem, name, runs=150, sampling=imlib.Sampling(precision=0.05))
        assert ratio * best <= ours.low <= best


def test_the_oracles_quick_gains_are_unbiased(graph_of):
    arcs = exact.random_arcs(np.random.default_rng(8), arcs=12, probabilities=(0.4, 0.8))
    graph, users, chances = graph_of(arcs), exact.users_of(arcs), np.array([0.5, 0.2, 0.75])
    coarse, estimates = imlib.Sampling(precision=0.2), []
    for seed in range(1500):
        oracle = Oracle(graph, Audience(), imlib.EmbeddedEngine(1), coarse, seed, greedy_seeds, {})
        estimates.append(oracle.quick_index(np.arange(3), np.array([4]), 3).gains(chances))
    weights, given = (
        exact.patterns(arcs, users[:3], users[4:5]),
        dict(zip(users, chances, strict=False)),
    )
    truth = [
        exact.value(weights, given | {u: 1}) - exact.value(weights, given | {u: 0}) for u in given
    ]
    assert (abs(np.mean(estimates, 0) - truth) < 4 * np.std(estimates, 0) / 1500**0.5).all()


def test_ada_raises_a_refused_probe_and_pays_only_for_acceptance(graph_of):
    campaign = imlib.Campaign(imlib.Problem(graph_of(STARS), ["big", "small"], 1), "ada")
    asked = []
    for _ in range(3):
        asked += summary(campaign.next_offers())
        campaign.record(refused=[asked[-1][0]])
    assert asked == [("big", 2, 0.1), ("big", 2, 0.2), ("small", 2, 0.1)]  # 20/0.2 > 8/0.1 > 20/0.3
    assert campaign.spent == 0


@pytest.mark.parametrize(("paper", "expected"), [(False, 1.0), (True, 0.5)])
def test_what_a_share_leaves_joins_the_next_unless_as_published(graph_of, paper, expected):
    problem = imlib.Problem(graph_of(STARS[:2] + STARS[3:]), ["x", "y"], 5)
    campaign = imlib.Campaign(problem, imlib.policy("ada-gs", paper))
    seen = []
    while offers := campaign.next_offers():
        seen += summary(offers)
        campaign.record(accepted=[offer.user for offer in offers])
    assert seen == [("x", 1, 0.2), ("big", 2, 0.5), ("y", 1, 0.2), ("small", 2, expected)]


def test_a_stale_gain_is_sampled_again_without_the_adopters(graph_of):
    arcs = [*STARS, ("z", "twin", 0), ("twin", "big", 1), ("twin", "extra", 1)]
    campaign = imlib.Campaign(imlib.Problem(graph_of(arcs), ["x", "y", "z"], 5), "ada-mgs")
    for user in ("z", "twin"):
        assert [offer.user for offer in campaign.next_offers()] == [user]
        campaign.record(accepted=[user])
    campaign.record(adopted=[f"b{i}" for i in range(19)])
    assert campaign.next_offers()[0].user == "y"


def test_only_stale_agents_at_the_top_are_sampled_and_a_refusal_samples_nothing(
    town_problem, monkeypatch
):
    sampled, quick_index = [], Oracle.quick_index

    def spy(oracle, candidates, adopters, *hints):
        sampled.append(candidates.tobytes())
        return quick_index(oracle, candidates, adopters, *hints)

    monkeypatch.setattr(Oracle, "quick_index", spy)
    campaign = imlib.Campaign(town_problem(20), "ada-mgs")
    for _ in range(20):
        campaign.record(refused=[campaign.next_offers()[0].user])
    assert not sampled
    campaign.record(adopted=range(1000, 1100))
    probed = set()
    for _ in range(20):
        probed.add(user := campaign.next_offers()[0].user)
        campaign.record(refused=[user])
    assert len(probed) <= len(sampled) == len(set(sampled)) < 25


def test_a_greedy_as_published_succeeds_six_times_in_ten(graph_of):
    problem = imlib.Problem(graph_of(STARS), ["x"], 2, split=0.5)
    assert imlib.forecast(problem, "a-greedy", runs=50).mean == 20
    published = imlib.forecast(problem, imlib.policy("a-greedy", paper=True), runs=2000)
    assert (published.mean, published.agents) == pytest.approx((20 * 0.36, 0.6), rel=0.08)


@pytest.mark.parametrize("case", range(10))
def test_the_linear_program_is_solved_and_rounded_without_bias(case):
    random = np.random.default_rng(case)
    knows, weights = random.random((8, 15)) < 0.25, random.integers(1, 30, 15).astype(float)
    fractions = fractional_agents(
        Ragged.of_sizes(knows.sum(1), np.nonzero(knows)[1]), weights, 3, 7
    )

    def value(bounds):
        rows = [*np.hstack([-1.0 * knows.T, np.eye(15)]), [1] * 8 + [0] * 15, [0] * 8 + [1] * 15]
        cost = np.concatenate([np.zeros(8), -weights])
        return -linprog(cost, rows, [0] * 15 + [3 + 1e-7, 7], bounds=bounds + [(0, 1)] * 15).fun

    assert value([(f, f) for f in fractions]) == pytest.approx(value([(0, 1)] * 8))
    for chosen in itertools.islice(itertools.combinations(range(8), 3), 0, None, 9):
        whole = np.sort(weights[knows[list(chosen)].any(0)])[-7:].sum()
        assert whole <= value([(f, f) for f in fractions]) + 1e-6
    draws = [systematic_sample(fractions, offset, 3) for offset in np.arange(0.0005, 1, 0.001)]
    assert np.bincount(np.concatenate(draws), minlength=8) / 1000 == pytest.approx(
        fractions, abs=0.002
    )


def test_lp_goes_by_degree(graph_of):
    campaign = imlib.Campaign(imlib.Problem(graph_of(STARS), ["x", "y"], 4.5, split=0.5), "lp")
    assert summary(campaign.next_offers()) == [("x", 1, 1), ("y", 1, 1)]
    campaign.record(accepted=["x", "y"])
    assert summary(campaign.next_offers()) == [("big", 2, 1), ("small", 2, 1)]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ada", "ada-cd", "pooled"])
def test_threads_change_no_bit_of_an_adaptive_forecast(town_problem, name):
    one, three = (
        imlib.forecast(town_problem(3), name, runs=6, engine=imlib.EmbeddedEngine(n))
        for n in (1, 3)
    )
    assert one == three


@pytest.mark.parametrize("name", ["ada-cd", "ada-gs", "ada-mgs"])
@pytest.mark.parametrize("does_the_next_accept", [False, True])
def test_an_agent_who_accepts_late_gets_their_share(graph_of, name, does_the_next_accept):
    graph = graph_of([(agent, f"{agent}{i}") for agent in "ab" for i in range(9)])
    campaign = imlib.Campaign(imlib.Problem(graph, ["a", "b"], 11, 1 / 11), name)
    (late,) = campaign.next_offers()
    campaign.close(1)
    (other,) = campaign.next_offers()
    campaign.record([late.user], round=1)
    campaign.record(**{"accepted" if does_the_next_accept else "refused": [other.user]}, round=2)
    offers, won = campaign.next_offers(), [late, other][: 1 + does_the_next_accept]
    assert {offer.via for offer in offers} == {offer.user for offer in won}
    assert sum(o.discount for o in offers) == pytest.approx(10 * sum(o.discount for o in won), 1e-4)
