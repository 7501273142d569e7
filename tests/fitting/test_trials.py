"""Past offers as a trial: its control arm, its repeats, and discounts that were not random."""

import numpy as np
import pandas as pd
import pytest

import imlib
from imlib.fitting.arms import control_rates
from imlib.inputs.answers import PastOffer


def trial(rates, size=2000, seed=0, **columns):
    """`rates` has the share who buy at each discount."""
    discounts = np.repeat([*rates], size)
    bought = np.random.default_rng(seed).random(len(discounts)) < np.repeat([*rates.values()], size)
    users = [f"{seed}-{row}" for row in range(len(discounts))]
    return pd.DataFrame({"user": users, "discount": discounts, "accepted": bought, **columns})


def test_a_curve_is_what_an_offer_adds_to_the_control_arm():
    fit = imlib.calibrate(offers=trial({0: 0.2, 0.1: 0.2, 0.3: 0.6}))
    assert fit.organic.low < 0.2 < fit.organic.high
    assert [point.chance for point in fit.curves] == pytest.approx([0, 0.5], abs=0.03)


def test_each_segment_is_set_against_its_own_control_arm():
    segments = [trial({0: r, 0.2: r}, seed=i, curve=f"s{i}") for i, r in enumerate((0.05, 0.5))]
    assert max(point.chance for point in imlib.calibrate(offers=pd.concat(segments)).curves) < 0.04


def test_the_control_arm_also_counts_beside_a_graph_that_buys_less(graph_of):
    offers = trial({0: 0.3, 0.2: 0.3}, 600)
    users = [*offers["user"], *map(str, range(9000))]
    graph = graph_of(zip(users, np.random.default_rng(1).permutation(users), strict=True))
    fit = imlib.calibrate(graph, offers=offers, adopted=[*offers["user"][offers["accepted"]]])
    assert fit.curves[0].chance < 0.06


def test_a_coupon_that_adds_nothing_is_not_run(town_graph):
    fit = imlib.calibrate(offers=trial({0: 0.2, 0.2: 0.2}))
    terms = {"price": 60, "margin": 0.5, "discounts": [0.2], "charge": "redeemed", "direct": True}
    plan = imlib.plan(town_graph, [*map(str, range(1, 200))], 500, fit=fit, runs=20, **terms)
    assert plan.verdict.choice != "run"


def test_a_repeated_row_counts_once():
    offers = trial({0.2: 0.2}, 100)
    with_items = pd.concat([offers, *[offers[offers["accepted"]]] * 3])
    assert imlib.calibrate(offers=with_items).curves == imlib.calibrate(offers=offers).curves


def test_answers_that_are_only_yes_or_empty_are_refused(write):
    with pytest.raises(imlib.InputError, match="empty may mean no"):
        imlib.calibrate(offers=write("user,discount,accepted\na,0.2,yes\nb,0.2,\n"))


@pytest.mark.slow
def test_falling_rates_are_refused_unless_segments_explain_them():
    with pytest.raises(imlib.InputError, match="not given at random"):
        imlib.calibrate(offers=trial({0.1: 0.1, 0.2: 0.4, 0.3: 0.25}, 500))
    loyal, lapsed = trial({0.1: 0.4}, curve="loyal"), trial({0.3: 0.1}, seed=1, curve="lapsed")
    assert imlib.calibrate(offers=pd.concat([loyal, lapsed])).curves


@pytest.mark.parametrize("seed", range(5))
def test_flat_rates_are_not_taken_for_falling_ones(seed):
    flat = dict.fromkeys([0, 0.1, 0.2, 0.3, 0.4], 0.03)
    assert imlib.calibrate(offers=trial(flat, 150, seed)).curves[0].chance < 0.05


@pytest.mark.parametrize(
    ("sizes", "rate"),
    [([20, *[600] * 5], 0.03), ([20, 500], 0.97), ([10, 10], 0.08), ([1000, *[10] * 40], 0.03)],
)
def test_small_control_arms_have_honest_intervals_alone_and_together(sizes, rate):
    random, covered = np.random.default_rng(0), []
    no, yes = (PastOffer("", "", 2, 0.0, answer, "") for answer in (False, True))
    for seed in range(200):
        counts = zip(random.binomial(sizes, rate), sizes, strict=True)
        draws = control_rates([[yes] * k + [no] * (size - k) for k, size in counts], seed)
        first_and_all = [draws[:, 0], np.average(draws, axis=1, weights=sizes)]
        low, high = np.quantile(first_and_all, [0.025, 0.975], axis=1)
        covered.append((low < rate) & (rate < high))
    assert np.mean(covered, axis=0).min() >= 0.9


def test_segments_do_not_narrow_the_organic_rate_of_an_arm_without_buyers():
    """At a true rate of 8 %, one such arm in five has no buyer."""
    segments = [trial({0: 0, 0.2: 0.2}, 10, seed, curve=f"s{seed}") for seed in range(2)]
    assert imlib.calibrate(offers=pd.concat(segments)).organic.high == pytest.approx(0.12, abs=0.03)
