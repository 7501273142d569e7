import random

import numpy as np
import pytest

import imlib
from tests import exact

ARCS = [("a", "f", 0), ("b", "f", 0), ("b", "g", 0), ("f", "h", 1), ("g", "i", 0.5)]


@pytest.fixture
def campaign(graph_of):
    return imlib.Campaign(imlib.Problem(graph_of(ARCS), ["a", "b"], 4, split=0.5), "rf")


def test_open_offers_come_back_until_they_are_answered(campaign):
    a, b = campaign.next_offers()
    assert (a, b) == (imlib.Offer(1, "a", 1, 1.0), imlib.Offer(1, "b", 1, 1.0))
    assert (campaign.spent, campaign.reserved, campaign.remaining) == (0, 2, 2)
    campaign.record(accepted=["b"])
    assert campaign.next_offers() == [a]
    assert (campaign.spent, campaign.reserved, campaign.remaining) == (1, 1, 2)
    campaign.record(accepted=["a"])
    assert [(o.round, o.user, o.via) for o in campaign.next_offers()] == [
        (2, "f", "a"),
        (2, "g", "b"),
    ]
    assert campaign.adopters == ()
    campaign.record(accepted=["f"], refused=["g"], adopted=["h"])
    assert campaign.next_offers() == []
    assert (campaign.done, campaign.spent, campaign.remaining) == (True, 4, 0)
    assert (campaign.agents, campaign.adopters) == (("a", "b"), ("f", "h"))


@pytest.mark.parametrize(
    ("answers", "message"),
    [
        ({"accepted": ["a", "f"]}, "'f' has had no offer"),
        ({"accepted": ["a"], "refused": ["a"]}, "both accepted and refused"),
        ({"accepted": ["a", "b"]}, "'b' has already refused, in round 1"),
        ({"accepted": ["a"], "adopted": ["nobody"]}, "'nobody' is not in the graph"),
        ({"accepted": "a"}, "must be a list"),
    ],
)
def test_a_bad_answer_applies_nothing(campaign, answers, message):
    campaign.next_offers()
    campaign.record(refused=["b"])
    with pytest.raises(imlib.InputError, match=message):
        campaign.record(**answers)
    assert [offer.user for offer in campaign.next_offers()] == ["a"]


def test_repeating_an_answer_changes_nothing(campaign):
    campaign.next_offers()
    campaign.record(accepted=["a"], refused=["b"])
    offers = campaign.next_offers()
    campaign.record(accepted=["a"], refused=["b"])
    assert campaign.next_offers() == offers
    assert campaign.spent == 2


@pytest.mark.parametrize("name", ["cd", "im"])
def test_a_one_stage_forecast_is_the_score_of_its_offers(town, town_problem, name):
    problem = town_problem(5)
    curves = dict(line.split(",") for line in (town / "curves.csv").read_text().split()[1:])
    offers = {o.user: o.discount for o in imlib.Campaign(problem, name, seed=3).next_offers()}
    scored = imlib.score(problem.graph, offers, curves, seed=3, runs=500)
    assert imlib.forecast(problem, name, seed=3, runs=500).mean == scored.mean


@pytest.mark.slow
def test_forecast_intervals_cover_the_truth_95_times_in_100(graph_of):
    """Whatever the seed, the one agent gets 0.5, and the one friend gets 0.7.

    `benchmarks/intervals.py` has more forecasts, of more runs.
    """
    arcs = [("x", "f", 0.5), ("f", "g", 0.5), ("g", "h", 0.6), ("f", "h", 0.2), ("h", "x", 0.5)]
    problem = imlib.Problem(graph_of(arcs), ["x"], 1.2, split=0.5 / 1.2)
    truth = 0.75 * exact.spread(arcs, {"f": 0.91})
    options = {"runs": 30, "sampling": imlib.Sampling(theta=50), "engine": imlib.EmbeddedEngine(1)}
    forecasts = [imlib.forecast(problem, "2cd", seed, **options) for seed in range(200)]
    assert 0.915 <= np.mean([each.low <= truth <= each.high for each in forecasts]) <= 0.98


def test_a_forecast_is_good_to_two_per_cent(town_problem):
    forecast = imlib.forecast(town_problem(10), "2cd")
    assert forecast.high - forecast.mean <= 0.02 * forecast.mean
    assert forecast.p05 < forecast.low < forecast.high < forecast.p95
    assert forecast.spent <= 10


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["forward", "reverse"])
def test_threads_row_order_shards_and_earlier_calls_change_no_bit(
    town, town_problem, write, command, tmp_path, sampler
):
    def answer(problem, threads):
        options = {
            "engine": imlib.EmbeddedEngine(threads),
            "sampling": imlib.Sampling(sampler=sampler),
        }
        offers = imlib.Campaign(problem, "2cd", 7, **options).next_offers()
        return offers, imlib.forecast(problem, "2cd", 7, runs=150, **options)

    expected = answer(town_problem(), 1)
    header, *rows = (town / "edges.csv").read_text().split()
    random.Random(0).shuffle(rows)
    shuffled = write("\n".join([header, *rows, *rows[:99]]))
    command("prepare", shuffled, "--out", tmp_path / "store", "--shards", 5)
    used = town_problem()
    imlib.forecast(used, imlib.policy("2cd", paper=True), 7, runs=20)
    imlib.forecast(used, "cd", 7, runs=20, sampling=imlib.Sampling(sampler=sampler))

    assert answer(town_problem(), 5) == expected
    assert answer(town_problem(graph=imlib.read_graph(shuffled)), 2) == expected
    assert answer(town_problem(graph=imlib.read_graph(tmp_path / "store")), 3) == expected
    assert answer(used, 2) == expected
    assert imlib.Campaign(used, "2cd", 8).next_offers() != expected[0]


def test_a_second_campaign_on_one_problem_gets_the_same_notes(town_problem):
    problem, notes = town_problem(), []
    for _ in range(2):
        campaign = imlib.Campaign(problem, sampling=imlib.Sampling(theta=50))
        campaign.next_offers()
        notes.append(campaign.notes)
    assert notes[0] == notes[1] != []
