"""Organic buyers, profit, risk and agents' terms, against enumeration and a simulated market."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

import imlib
from imlib.ledger.costs import Charges
from imlib.ledger.overspending import Room
from imlib.response.chances import Chances
from imlib.simulation.cost_limits import limits_of
from tests import exact
from tests.market import Market, Network

pytestmark = pytest.mark.usefixtures("flags_in_messages")

LOW = {"default": [(0.1, 0.04), (0.25, 0.07), (0.5, 0.12)]}
MENU = {"price": 60, "discounts": [0.1, 0.25, 0.5], "curve_points": LOW}
MENU |= {"redeem_days": 0, "learn": False}  # as in the market, where all answer at once
PLAIN = {"direct": False, "organic": 0, "overspend_risk": 0}
COARSE = imlib.Sampling(0.1)


def subsets(chances):
    for drawn in itertools.product((False, True), repeat=len(chances)):
        pairs = list(zip(chances.items(), drawn, strict=True))
        yield (
            {u for (u, _), yes in pairs if yes},
            math.prod(p if y else 1 - p for (_, p), y in pairs),
        )


def enumerated(arcs, offers, organic, fee=0.0):
    """Every world's probability, adopters, caused adopters and cost, under linear curves."""
    users = exact.users_of(arcs)
    for (live, a), (anyway, b), (won, c) in itertools.product(
        exact.worlds(arcs), subsets(dict.fromkeys(users, organic)), subsets(offers)
    ):
        adopters = len(exact.reach(live, won | anyway))
        cost = sum(offers[user] for user in offers.keys() & (won | anyway)) + fee * len(offers)
        yield a * b * c, adopters, adopters - len(exact.reach(live, anyway)), cost


def assert_near(spread, truth):
    assert abs(spread.mean - truth) <= 2 * (spread.high - spread.mean) + 1e-9


@pytest.mark.slow
@pytest.mark.parametrize("case", range(3))
@pytest.mark.parametrize("how", ["score", "campaign"])
def test_incremental_adopters_profit_and_overspending_equal_enumeration(graph_of, case, how):
    arcs = exact.random_arcs(np.random.default_rng(case), 5, 6, probabilities=(0.3, 0.7, 1))
    offers = dict(zip(exact.users_of(arcs), (0.2, 0.3, 0.4), strict=False))
    terms = {"organic": 0.15, "margin": 0.5, "charge": "redeemed", "contact_cost": 0.01}
    curves = dict.fromkeys(offers, "linear")
    chance, adopters, caused, cost = np.array(list(enumerated(arcs, offers, 0.15, 0.01))).T
    if how == "score":
        found = imlib.score(graph_of(arcs), offers, curves, runs=200_000, **terms)
    else:
        terms |= {"redeem_days": 0}
        problem = imlib.Problem(
            graph_of(arcs), offers.keys(), 0.65, None, curves, overspend_risk=0.3, **terms
        )
        once = imlib.policy(
            lambda p, h, o: [(u, 2, c) for u, c in offers.items() if h.round == 1], stages=1
        )
        found = imlib.forecast(problem, once, runs=4000)
        assert found.chance_of_overspending == pytest.approx(chance @ (cost > 0.65), abs=0.025)
    assert_near(found, chance @ adopters)
    assert_near(found.incremental, chance @ caused)
    assert_near(found.profit, chance @ (0.5 * caused - cost))
    assert found.chance_of_loss == pytest.approx(chance @ (0.5 * caused < cost - 1e-9), abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", ["forward", "reverse"])
@pytest.mark.parametrize("case", range(3))
def test_the_index_counts_only_what_organic_adopters_leave(graph_of, case, sampler):
    arcs = exact.random_arcs(np.random.default_rng(case), 5, 7, probabilities=(0.3, 0.7, 1))
    offers, estimates = dict(zip(exact.users_of(arcs), (0.6, 0.9), strict=False)), []
    problem = imlib.Problem(
        graph_of(arcs), [*offers], 2, None, dict.fromkeys(offers, "linear"), organic=0.2
    )
    ask = imlib.policy(
        lambda problem, history, oracle: estimates.append(oracle.spread(offers)), stages=1
    )
    imlib.Campaign(problem, ask, sampling=imlib.Sampling(0.005, sampler)).next_offers()
    chance, _, caused, _ = np.array(list(enumerated(arcs, offers, 0.2))).T
    assert estimates == [pytest.approx(chance @ caused, rel=0.015)]


@pytest.mark.parametrize("case", range(12))
def test_the_risk_of_open_offers_is_that_of_enumeration(case):
    random = np.random.default_rng(case)
    costs = random.choice([1, 2.5, 5], 9) * 100_000 if case % 2 else random.integers(1, 10**6, 9)
    chances, fee, money = random.random(9) / 2, 7_777.7 * (case % 3), 0.4 * costs.sum() + 1

    def risk(count):
        worlds = subsets(dict(enumerate(chances[:count])))
        return sum(p for won, p in worlds if costs[[*won]].sum() + fee * count > money)

    count, taken = Room(money, 0.05).affordable(
        Charges(np.full(9, fee), 1.0 * costs, np.zeros(9)), Chances.known(chances), 0.05
    )
    assert risk(count) - 1e-12 <= taken <= 0.05
    assert count == 9 or risk(count + 1) > 0.048
    assert not case % 2 or taken == pytest.approx(risk(count))


def test_the_risk_is_shared_by_all_rounds(graph_of):
    """Each round's two offers overrun the budget one time in four."""

    def two_at_a_time(problem, history, oracle):
        return [(user, 2, 0.5) for user in history.seedable if not history.seedable[user]][:2]

    graph, curves = graph_of((user, "z", 0) for user in "abcd"), dict.fromkeys("abcd", "linear")
    problem = imlib.Problem(
        graph, [*"abcd"], 0.5, None, curves, charge="redeemed", overspend_risk=0.3
    )
    campaign = imlib.Campaign(problem, imlib.policy(two_at_a_time, stages=1))
    campaign.record(refused=[offer.user for offer in campaign.next_offers()])
    with pytest.raises(imlib.RuleError, match="more than the risk that is left"):
        campaign.next_offers()


@pytest.fixture(scope="module")
def town_market(town):
    rows = [line.split(",") for line in (town / "edges.csv").read_text().split()[1:]]
    network = Network(*np.array(rows).T, alpha=0.3)
    return network, imlib.read_graph(town / "edges.csv", alpha=0.3), network.ids[::8].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    "terms",
    [
        {"direct": True, "overspend_risk": 0.1, "organic": 0.03, "margin": 0.8, "holdout": 0.2},
        {"contact_cost": 0.2, "agent_reward": 4, "introduce_rate": 0.5, "overspend_risk": 0.1},
        {"direct": True, "agent_curves": "linear", "max_offers": 2},
    ],
    ids=["profit", "agents' terms", "no risk"],
)
def test_a_forecast_is_the_mean_of_campaigns_in_a_market(town_market, terms):
    network, graph, contacts = town_market
    recruiting = (lambda discount: discount) if "agent_curves" in terms else None
    terms = terms | ({"agent_curves": dict.fromkeys(contacts, "linear")} if recruiting else {})
    problem, rows = imlib.Problem(graph, contacts, 400, **MENU, **PLAIN | terms), []
    worldly = {name: terms[name] for name in ("organic", "introduce_rate") if name in terms}
    fees = {name: terms[name] for name in ("contact_cost", "agent_reward") if name in terms}
    for number in range(60):
        campaign = imlib.Campaign(problem, seed=number * ("holdout" in terms), sampling=COARSE)
        market = Market(network, number, dict(LOW["default"]).get, recruiting, **worldly).play(
            campaign
        )
        assert campaign.spent == pytest.approx(market.bill(60, **fees))
        rows.append((market.caused(market.seeds), campaign.spent, len(campaign.agents)))
    forecast = imlib.forecast(problem, runs=150, sampling=COARSE)
    errors = np.array([forecast.incremental.mean, forecast.spent, forecast.agents]) - np.mean(
        rows, 0
    )
    assert forecast.incremental.mean > 10
    assert (abs(errors) <= 4 * np.std(rows, axis=0) / 60**0.5 + 1e-9).all()
    assert forecast.chance_of_overspending <= 1.5 * terms.get("overspend_risk", 0)


@pytest.mark.slow
def test_direct_offers_and_agents_together_beat_either_alone(town_market):
    def caused(policy, **terms):
        terms = PLAIN | {"overspend_risk": 0.02} | terms
        problem = imlib.Problem(*town_market[1:], 900, **MENU, **terms)
        return imlib.forecast(problem, policy, runs=100, sampling=COARSE).mean

    assert caused("pooled", direct=True) > 1.1 * max(caused("pooled"), caused("coupon"))


@pytest.mark.parametrize("policy", ["pooled", "coupon"])
def test_with_a_margin_the_budget_is_only_a_ceiling(graph_of, policy):
    """Linear curves and no friends: margin · c − c² peaks at half the margin."""
    users = [f"u{i}" for i in range(6)]
    graph, terms = graph_of((u, "z", 0) for u in users), {"charge": "redeemed", "direct": True}
    problem = imlib.Problem(
        graph, users, 50, None, dict.fromkeys(users, "linear"), margin=0.6, exclude=["z"], **terms
    )
    assert [offer.discount for offer in imlib.Campaign(problem, policy).next_offers()] == [0.3] * 6


def test_a_plan_with_no_profitable_offer_makes_none_and_says_so(town_market):
    result = imlib.plan(
        *town_market[1:], 900, organic=0.4, margin=0.1, direct=True, runs=20, **MENU
    )
    assert (result.offers, result.verdict.choice, result.profit.high) == ([], "nothing", 0)


def test_the_verdict_names_the_coupon_and_the_flag_that_would_win(graph_of):
    arcs = [(f"c{i}", f"loner{i}", 0) for i in range(30)]
    arcs += [(f"c{i}", f"buyer{i}", 1) for i in range(30)]
    users, flags = [f"c{i}" for i in range(30)], {"overspend_risk": 0.05, "runs": 150}
    flags |= {"discounts": MENU["discounts"], "curve_points": LOW}
    flags |= {"charge": "redeemed", "redeem_days": 0}
    verdict = imlib.plan(graph_of(arcs), users, 15, **flags).verdict
    assert (verdict.choice, verdict.direct_would_win) == ("coupon", True)
    assert (verdict.coupon.discount, verdict.coupon.users) == (0.5, 30)
    assert_near(verdict.coupon.incremental, 30 * 0.12 * 2)


def test_the_break_even_agrees_with_arithmetic(graph_of):
    """A sure buyer with 8 friends at 0.5 brings 1 + 4·f at the share f, for a cost of 1 + 1."""
    arcs = [(f"c{i}", f"c{i}f{j}", 0.5) for i in range(40) for j in range(8)]
    terms = {"margin": 0.8, "contact_cost": 1, "discounts": [1], "runs": 400, "policy": "coupon"}
    found = imlib.plan(
        graph_of(arcs), [f"c{i}" for i in range(40)], 999, **terms
    ).verdict.break_even
    assert (found.redemption, found.redemption_verdict) == (
        pytest.approx(2 / 4, abs=0.03),
        "nothing",
    )
    assert found.influence == pytest.approx((2 / 0.8 - 1) / 4, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "seed"), [("pooled", 1), ("pooled", 2), ("pooled", 3), ("2cd", 1)]
)
def test_a_rare_large_outcome_is_not_missed(graph_of, seed, policy, monkeypatch):
    """With few whole campaigns. `benchmarks/intervals.py` lets 2cd play as many as it wants."""

    def few_runs(problem, is_adaptive):
        limits = limits_of(problem, is_adaptive)
        return limits if is_adaptive else replace(limits, most=limits.fewest)

    monkeypatch.setattr("imlib.simulation.playing.limits_of", few_runs)
    arcs = [("x", "a", 0), ("a", "hub", 0.005), *(("hub", i, 1) for i in range(3000))]
    found = imlib.forecast(imlib.Problem(graph_of(arcs), ["x"], 2, 0.5), policy, seed)
    assert 14.5 < found.mean < 17.5
    assert found.low < found.mean < found.high


@pytest.mark.parametrize(
    ("policy", "option"),
    [
        ("2cd", {"direct": True}),
        ("ada-mgs", {"margin": 0.5}),
        ("cd", {"overspend_risk": 0.1}),
        ("lp", {"contact_cost": 1}),
        ("rf", {"agent_reward": 1}),
        ("a-greedy", {"introduce_rate": 0.5}),
        ("im", {"agent_curves": {"x": "linear"}}),
    ],
)
def test_a_policy_refuses_an_option_that_it_cannot_use(graph_of, policy, option):
    problem = imlib.Problem(graph_of([("x", "f")]), ["x"], 5, charge="redeemed", **option)
    flag = "--" + next(iter(option)).replace("_", "-")
    with pytest.raises(imlib.InputError, match=f"{flag} does not apply to {policy}"):
        imlib.Campaign(problem, policy)


def test_a_forecast_names_the_defaults_that_it_rests_on(town_graph, town_market):
    assert len(imlib.score(town_graph, {1: 1}, runs=2).caveats) == 3
    assert imlib.score(town_market[1], {1: 1}, runs=2, curve_points=LOW, organic=0).caveats == ()


def test_compare_and_explore_know_the_market(town_market):
    problem = imlib.Problem(*town_market[1:], 300, organic=0.03, margin=0.7, direct=True, **MENU)
    found = imlib.compare(problem, runs=10, sampling=COARSE)
    forecast = imlib.forecast(problem, runs=10, sampling=COARSE)
    assert (found.objective, [row.policy for row in found.rows]) == ("profit", ["coupon", "pooled"])
    assert (found.rows[1].mean, found.rows[1].profit) == (forecast.mean, forecast.profit.mean)
    explored = imlib.Campaign(problem, "coupon", sampling=COARSE).explore(runs=300)
    half, twice = (each.profit.mean for each in explored.scenarios[-2:])
    assert twice < half
