"""`measure`, in a simulated market that differs from what the plan assumes."""

import numpy as np
import pandas as pd
import pytest

import imlib
from tests.market import Market, Network
from tests.terms import AT_ONCE


@pytest.fixture(scope="module")
def trial(town):
    rows = [line.split(",") for line in (town / "edges.csv").read_text().split()[1:]]
    network, graph = (
        Network(*np.array(rows).T, 0.4),
        imlib.read_graph(town / "edges.csv", alpha=0.1),
    )

    def run(seed, persuading, users=600, holdout=0.3):
        terms = {"price": 10, "max_discount": 0.5, "holdout": holdout} | AT_ONCE
        problem = imlib.Problem(graph, network.ids[:users].tolist(), 9999, margin=0.9, **terms)
        everyone = imlib.policy(
            lambda p, h, o: [(user, 2, 0.5) for user in h.seedable if h.round == 1], stages=1
        )
        campaign = imlib.Campaign(problem, everyone, seed, sampling=imlib.Sampling(0.3))
        return campaign, Market(network, seed, persuading, organic=0.04).play(campaign)

    return run


@pytest.mark.slow
def test_intervals_cover_the_effect_with_its_word_of_mouth(trial):
    rows = []
    for seed in range(120):  # the mean estimate then has an error of 2.5 %
        campaign, market = trial(seed, lambda discount: 0.3)
        found, truth = campaign.measure(market.final_buyers()), market.caused(market.seeds)
        profit = 9 * truth - market.bill(10)
        covers = found.incremental.low <= truth <= found.incremental.high
        assert covers == (found.profit.low <= profit <= found.profit.high)
        rows.append((covers, found.shows_effect, found.incremental.mean, truth, len(market.seeds)))
    covered, shown, estimate, truth, redeemed = np.mean(rows, axis=0)
    assert covered >= 0.88
    assert shown >= 0.9
    assert estimate == pytest.approx(truth, rel=0.1)
    assert truth > 1.25 * redeemed


def test_offers_that_cause_nothing_show_no_effect(trial):
    runs = (trial(seed, lambda discount: 0) for seed in range(40))
    assert (
        sum(campaign.measure(market.final_buyers()).shows_effect for campaign, market in runs) <= 3
    )


def test_withheld_offers_cost_nothing_and_cannot_be_answered(trial):
    campaign, market = trial(0, lambda discount: 0.3)
    withheld = [row for row in campaign.history().to_pylist() if row["fate"] == "withheld"]
    assert (len(withheld) + market.sent, {row["cost"] for row in withheld}) == (600, {0})
    assert 140 < len(withheld) < 220
    with pytest.raises(imlib.InputError, match="has had no offer"):
        campaign.record(accepted=[withheld[0]["user"]])


def test_small_campaigns_say_so_and_tell_more_together(trial):
    runs = []
    for seed in range(12):
        campaign, market = trial(seed, lambda discount: 0.6, users=18)
        runs.append((campaign, market.final_buyers()))
    campaigns, lists = zip(*runs, strict=True)
    assert not campaigns[0].measure(lists[0]).shows_effect
    assert imlib.measure(campaigns, lists).shows_effect
    with pytest.raises(imlib.InputError, match="the same campaign"):
        imlib.measure([campaigns[0]] * 2, lists[0])


def test_without_a_holdout_it_only_counts(command, process, write, tmp_path):
    flags = ["--budget=1", "--policy=im", "--no-forecast", "--out", tmp_path / "c"]
    command("plan", write("a b\n"), "--accessible", write("a\n"), *flags)
    line = ["measure", tmp_path / "c", "--adopted", write("user\na\nb\n")]
    found = command(*line)
    assert (found["incremental"], found["profit"], found["adopters"]) == (None, None, 2)
    assert process(*line).stdout.startswith("2 users bought. Without a holdout")


def test_the_plan_knows_what_its_holdout_costs_and_can_show(town):
    graph, users = imlib.read_graph(town / "edges.csv", alpha=0.4), [*map(str, range(600))]
    terms = {"discounts": [0.5], "organic": 0.04, "curve_points": {"default": [(0.5, 0.1)]}}
    found = imlib.plan(graph, users, 999, policy="coupon", holdout=0.3, runs=200, **terms)
    whole = imlib.forecast(imlib.Problem(graph, users, 999, **terms), "coupon").incremental.mean
    assert found.holdout.adopters_lost.mean == pytest.approx(
        whole - found.incremental.mean, rel=0.2
    )
    assert found.holdout.withheld == pytest.approx(180, rel=0.03)
    assert 40 < found.holdout.smallest_effect < 300


def test_a_campaign_with_nobody_to_compare_is_left_out_of_the_sum(trial):
    runs = [trial(seed, lambda discount: 0.3, users=users) for seed, users in ((0, 600), (1, 1))]
    campaigns, lists = [run[0] for run in runs], [run[1].final_buyers() for run in runs]
    together = imlib.measure(campaigns, lists)
    assert together.incremental == campaigns[0].measure(lists[0]).incremental
    assert together.incremental.high <= len(lists[0])
    assert "leave it out" in together.notes[-1]


@pytest.fixture(scope="module")
def mailing():
    """One round of 800 coupons, on a graph in which nobody influences anybody."""
    users = [*map(str, range(800))]
    arcs = pd.DataFrame({"source": users, "target": [*users[1:], users[0]]})
    graph, terms = imlib.read_graph(arcs, alpha=0.01), {"price": 60, "margin": 0.5}

    def run(holdout, seed=0):
        problem = imlib.Problem(graph, users, 99_999, holdout=holdout, **terms, **AT_ONCE)
        everyone = imlib.policy(
            lambda p, h, o: [(user, 2, 0.25) for user in h.seedable if h.round == 1], stages=1
        )
        campaign = imlib.Campaign(problem, everyone, seed, sampling=imlib.Sampling(0.5))
        return campaign, [offer.user for offer in campaign.next_offers()]

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("holdout", "rate"), [(0.05, 0.01), (0.1, 0.01), (0.5, 0.005)])
def test_few_buyers_show_no_effect_by_chance(mailing, holdout, rate):
    campaign, random = mailing(holdout)[0], np.random.default_rng(0)
    campaign.close(1)
    campaign.next_offers()
    lists = (np.flatnonzero(random.random(800) < rate).tolist() for _ in range(120))
    assert sum(campaign.measure(buyers).shows_effect for buyers in lists) <= 7


def test_no_buyer_among_few_withheld_is_no_proof(mailing):
    campaign, sent = mailing(0.05)
    campaign.close(1)
    few, many = (campaign.measure(sent[:count]).incremental for count in (25, 200))
    assert few.low <= 0 < many.low < 190


def test_a_running_campaign_gives_only_counts(mailing):
    campaign, sent = mailing(0.3)
    found = campaign.measure(sent[:300])
    assert (found.incremental, found.shows_effect, found.done) == (None, False, False)
    assert found.campaigns[0].sent_who_adopted == 300


def test_what_has_happened_keeps_its_price(mailing):
    campaign, sent = mailing(0.3)
    campaign.record(accepted=sent[:200], refused=sent[200:])
    campaign.next_offers()

    def figures():
        return campaign.measure(sent[:200]).profit, campaign.forecast(20).profit.mean

    before = figures()
    campaign.amend(price=70, margin=0.9, customers=sent[:200])
    assert figures() == before
    assert (campaign.spent, campaign.remaining) == (3000, 96_999)
