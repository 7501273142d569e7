import itertools

import numpy as np
import pytest

import imlib
from imlib.planner.ladders import best_ladders, worth_row
from imlib.request.curves import CurvePoints
from imlib.request.pricing import Pricing
from imlib.simulation.splits import GRID
from tests import exact


@pytest.mark.parametrize("curve", exact.CURVES)
@pytest.mark.parametrize("row", [50, 80, 100, 130])
def test_a_ladder_is_the_best_of_all_with_three_probes(curve, row):
    worth, chance = 0.01 * 10_000 ** (row / 191), exact.CURVES[curve]
    assert worth_row.py_func(worth) == row
    steps = np.array(list(itertools.combinations_with_replacement(range(101), 3))) / 100
    best = (np.diff(chance(steps), prepend=0) * (worth - steps)).sum(axis=1).max()
    ladders = best_ladders(
        CurvePoints().rows([curve], Pricing()), np.arange(101) * 10_000, 3, np.zeros(101)
    )
    assert ladders.winning[0, 3, row, 0] * worth - ladders.cost[0, 3, row, 0] == pytest.approx(
        best, rel=1e-5
    )


@pytest.mark.slow
def test_more_rounds_win_more_and_two_beat_2cd(town_problem):
    problem = town_problem(10)
    two, six = (imlib.forecast(problem, imlib.policy("pooled", rounds=r), runs=200) for r in (2, 6))
    assert (two.rounds, six.rounds) == pytest.approx((2, 6), abs=0.1)
    assert imlib.forecast(problem, "2cd", runs=200).mean < two.mean < six.mean
    assert six.spent == pytest.approx(10, rel=0.01)


def test_a_given_split_is_kept_and_otherwise_it_is_chosen(graph_of):
    graph = graph_of([("x", "f", 0), ("f", "g", 1)])
    held, free = (
        imlib.forecast(imlib.Problem(graph, ["x"], 2, split), runs=300) for split in (0.05, None)
    )
    assert held.agents == pytest.approx(0.19, abs=0.07)
    assert free.agents > 0.95


@pytest.mark.parametrize(("adopted", "favourite"), [([], "near"), (["hub"], "other")])
def test_a_partly_seen_cascade_steers_both_probes_and_offers(graph_of, adopted, favourite):
    arcs = [("x", "near", 0), ("y", "other", 0), ("near", "hub", 1)]
    arcs += [("hub", f"fan{i}", 1) for i in range(40)] + [("other", f"pal{i}", 1) for i in range(9)]
    campaign = imlib.Campaign(
        imlib.Problem(graph_of(arcs), ["x", "y"], 1.5), imlib.policy(rounds=2)
    )
    campaign.record(adopted=adopted)
    probes = {offer.user: offer.discount for offer in campaign.next_offers()}
    assert max(probes, key=probes.get) == {"near": "x", "other": "y"}[favourite]
    campaign.record(accepted=probes)
    assert max(campaign.next_offers(), key=lambda offer: offer.discount).user == favourite


def test_degree_gives_coupons_to_the_best_connected(graph_of):
    arcs = [("a", 1), ("b", 1), ("b", 2), ("c", 1), ("c", 2), ("c", 3)]
    offers = imlib.Campaign(
        imlib.Problem(graph_of(arcs), ["a", "b", "c"], 2.5), "degree"
    ).next_offers()
    assert offers == [imlib.Offer(1, "b", 2, 1.0), imlib.Offer(1, "c", 2, 1.0)]


def test_the_split_by_degree_follows_the_mean_degrees(write, command):
    edges = write("x f\nf 1\nf 2\nf 3\n")
    flags = ["--budget=4", "--policy=2cd", "--split=degree", "--no-forecast"]
    result = command("plan", edges, "--accessible", write("x\n"), *flags)
    assert (result["split"], result["reserved"]) == (0.25, 1)


@pytest.mark.slow
def test_the_automatic_split_is_the_best_on_its_grid(graph_of):
    """One agent and one friend, both linear: the spread is B1 · B2."""
    graph, curves = graph_of([("x", "f", 0), ("f", "g", 0)]), {"x": "linear", "f": "linear"}
    campaign = imlib.Campaign(imlib.Problem(graph, ["x"], 1, "auto", curves), "2cd")
    assert campaign.next_offers()[0].discount in GRID[-2:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("budget", "curve", "rounds", "charge"),
    [
        (0.5, "concave", 6, "redeemed"),
        (0.3, "linear", 2, "offered"),
        (0.5, "quadratic", 2, "offered"),
    ],
)
def test_a_budget_below_one_product_comes_near_the_best_two_offers(
    graph_of, budget, curve, rounds, charge
):
    graph = graph_of([("a", "f"), *(("f", f"fan{i}") for i in range(50))])
    terms = {"charge": charge, "redeem_days": 0 if charge == "redeemed" else None}
    problem = imlib.Problem(graph, ["a"], budget, curves=dict.fromkeys("af", curve), **terms)
    chance, probes = exact.CURVES[curve], np.linspace(0, budget, 101)
    best = 51 * (chance(probes) * chance(budget - probes)).max()

    def spread_after(answers):
        """Exactly, over every way in which the campaign can go on. A refusal bounds a threshold."""
        campaign, refused = imlib.Campaign(problem, imlib.policy(rounds=rounds)), {"a": 0, "f": 0}
        for accepts in answers:
            (offer,) = campaign.next_offers()
            campaign.record(**{"accepted" if accepts else "refused": [offer.user]})
            refused[offer.user] = chance(offer.discount)
        if "f" in campaign.adopters or not campaign.next_offers():
            return 51 * ("f" in campaign.adopters)
        (offer,) = campaign.next_offers()
        taking = (chance(offer.discount) - refused[offer.user]) / (1 - refused[offer.user])
        return taking * spread_after([*answers, True]) + (1 - taking) * spread_after(
            [*answers, False]
        )

    assert spread_after([]) > 0.8 * best
