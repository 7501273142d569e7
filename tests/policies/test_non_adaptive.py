import csv
import itertools
import math

import numpy as np
import pytest

import imlib
from tests import exact


def first_round(problem, policy, **options):
    offers = imlib.Campaign(problem, policy, **options).next_offers()
    return {offer.user: offer.discount for offer in offers}


def random_two_stage_case(case):
    random = np.random.default_rng(case)
    contacts, friends = ["x0", "x1", "x2"], ["f0", "f1", "f2"]
    arcs = {(x, str(random.choice(friends))): 0.1 for x in contacts for _ in range(2)}
    arcs |= {("x0", "x1"): 0.2} if case % 2 else {}
    arcs |= {(f, f"far{random.integers(2)}"): float(random.choice([0.5, 1])) for f in friends}
    arcs |= {("far0", f"leaf{i}"): 1 for i in range(random.integers(1, 6))}
    arcs = [(*pair, p) for pair, p in arcs.items()]
    curves = {user: str(random.choice(list(exact.CURVES))) for user in exact.users_of(arcs)}
    return arcs, contacts, curves, float(random.choice([0.5, 1, 1.5])), float(random.choice([1, 2]))


@pytest.mark.slow
@pytest.mark.parametrize("case", range(16))
def test_2cd_matches_a_grid_search_over_both_stages(graph_of, case):
    arcs, contacts, curves, first, second = random_two_stage_case(case)
    expected = exact.patterns(arcs, sorted({t for s, t, _ in arcs if s in contacts}))
    worth = {}
    for answers in itertools.product([False, True], repeat=3):
        agents = set(itertools.compress(contacts, answers))
        reached = {t for s, t, _ in arcs if s in agents} - agents
        worth[answers] = exact.best_on_grid(expected, {f: curves[f] for f in reached}, second, 0.1)

    def f(discounts):
        chances = [exact.CURVES[curves[x]](c) for x, c in zip(contacts, discounts, strict=True)]
        return sum(
            value * math.prod(p if yes else 1 - p for p, yes in zip(chances, answers, strict=True))
            for answers, value in worth.items()
        )

    best = f(exact.allocations(3, first, 0.05).T).max()
    budget = first + second
    problem = imlib.Problem(graph_of(arcs), contacts, budget, first / budget, curves)
    offers = first_round(problem, "2cd")
    assert f([offers.get(user, 0) for user in contacts]) >= 0.99 * best
    assert imlib.forecast(problem, "2cd", runs=1000).mean == pytest.approx(best, rel=0.08)


def test_2cd_recruits_the_user_with_the_influential_friend(graph_of):
    arcs = [("popular", f"nobody{i}", 0.01) for i in range(9)]
    arcs += [("quiet", "star", 0.01), *(("star", f"fan{i}", 0.9) for i in range(50))]
    problem = imlib.Problem(graph_of(arcs), ["popular", "quiet"], 2, split=0.5)
    assert first_round(problem, "2cd")["quiet"] > 0.9


def test_2cd_does_not_recruit_the_friend_whom_it_wants_to_seed(graph_of):
    arcs = [("a", "star", 0), ("star", "a", 0), *(("star", f"fan{i}", 1) for i in range(20))]
    problem = imlib.Problem(graph_of(arcs), ["a", "star"], 4, split=0.5)
    assert imlib.forecast(problem, "2cd").mean >= 20


def test_2cd_plans_stage_two_around_reported_adopters(graph_of):
    arcs = [("x", "near", 0), ("x", "other", 0), ("near", "hub", 1), ("other", "pal", 1)]
    arcs += [("hub", f"fan{i}", 1) for i in range(30)]
    problem = imlib.Problem(graph_of(arcs), ["x"], 2, 0.5, {"near": "linear", "other": "linear"})
    for adopted, expected in (([], "near"), (["hub"], "other"), (["near"], "other")):
        campaign = imlib.Campaign(problem, "2cd")
        campaign.next_offers()
        campaign.record(accepted=["x"], adopted=adopted)
        assert campaign.next_offers() == [imlib.Offer(2, expected, 2, 1.0, "x")]


def test_im_avoids_seeds_that_overlap(graph_of):
    arcs = [(twin, f"fan{i}", 1) for twin in "ab" for i in range(10)]
    arcs += [("c", f"pal{i}", 1) for i in range(4)]
    assert first_round(imlib.Problem(graph_of(arcs), ["a", "b", "c"], 2.9), "im") == {
        "a": 1,
        "c": 1,
    }


@pytest.mark.slow
def test_rf_draws_its_agents_evenly(town_problem):
    problem = town_problem(25)
    rounds = [first_round(problem, "rf", seed=seed) for seed in range(600)]
    assert {(len(offers), *set(offers.values())) for offers in rounds} == {(5, 1.0)}
    counts = [sum(user in offers for offers in rounds) for user in problem.accessible]
    assert 65 <= min(counts) <= max(counts) <= 135


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cd", "2cd"])
def test_converged_descent_beats_the_published_settings(town_problem, name):
    problem = town_problem(10)
    converged, published = (
        imlib.forecast(problem, imlib.policy(name, paper), runs=3000) for paper in (False, True)
    )
    assert converged.mean > published.mean  # on the same worlds


def test_cd_as_published_reproduces_the_authors_figure(shared):
    case = shared / "cases" / "wiki"
    graph = imlib.read_graph(shared / "graphs" / "wiki-Vote.txt.gz")
    accessible, curves = case / "accessible.csv", case / "curves.csv"
    rows = csv.reader((shared / "cases" / "published.csv").read_text().splitlines())
    (published,) = (float(row[4]) for row in rows if row[:4] == ["wiki", "100", "cd", "50"])
    problem = imlib.Problem(graph, accessible, 50, curves=curves)
    ours = imlib.forecast(problem, imlib.policy("cd", paper=True))
    assert ours.mean == pytest.approx(published, rel=0.08)
