"""Refer a friend: against exact enumeration, and against a simulated business."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import imlib
from imlib.api.campaign import snapshot_of
from imlib.request.fit import Draws, FittedAsks
from tests.business import GET, GIVE, MARGIN, MAX_USES, Business
from tests.folders import files_naming
from tests.store import on

TERMS = {"give": GIVE, "get": GET, "margin": MARGIN, "start": on(0)}


def known(rates):
    """A fit with no doubt, from the rate of each pair."""
    nothing = np.zeros((len(rates), len(rates))).tolist()
    asks = FittedAsks(
        [*map(list, rates)], np.log([*rates.values()]).tolist(), nothing, [0] * 16, 1, None
    )
    return imlib.Fit([], None, [], draws=replace(Draws(), asks=asks))


def tiny(rates, contacts, budget, graph=None, **terms):
    gives, gets = ([*{pair[side] for pair in rates}] for side in (0, 1))
    terms = {"price": 100, "margin": 0.5, "max_uses": 3, "referred_anyway": 0.25} | terms
    return imlib.Problem(
        graph,
        contacts,
        budget,
        give=gives,
        get=gets,
        fit=known(rates),
        learn=False,
        days=1,
        **terms,
    )


def chances_of_uses(rate):
    """Of 0 to 3, where zeal has the shape 0.5."""
    counts = stats.nbinom(0.5, 0.5 / (0.5 + rate))
    return np.append(counts.pmf(range(3)), counts.sf(2))


@pytest.mark.parametrize(("budget", "risk"), [(120, 0.1), (150, 0.2), (200, 0.02)])
def test_the_profit_and_the_risk_are_those_of_exact_enumeration(budget, risk):
    campaign = imlib.Campaign(tiny({(10, 15): 0.9}, range(7), budget, overspend_risk=risk))
    asks, each = campaign.next_offers(), chances_of_uses(0.9)

    def enumerated(count):
        uses = np.array([*product(range(4), repeat=count)])
        chances, costs = each[uses].prod(axis=1), 25 * uses.sum(axis=1)
        return chances[costs > budget].sum(), chances @ (0.75 * 50 * uses.sum(axis=1) - costs)

    overrun, profit = enumerated(len(asks))
    assert snapshot_of(campaign).ledger.risk_taken == pytest.approx(overrun, abs=1e-9)
    assert 0 < overrun <= risk < enumerated(len(asks) + 1)[0]
    assert (asks[0].give, asks[0].get, asks[0].max_uses) == (10, 15, 3)
    assert asks[0].chance == pytest.approx(1 - each[0], abs=1e-6)
    assert sum(50 * ask.gain for ask in asks) - campaign.pending == pytest.approx(profit, abs=1e-3)
    forecast = campaign.forecast(runs=500)
    assert forecast.profit.mean == pytest.approx(
        profit, abs=1.6 * (forecast.profit.high - forecast.profit.mean)
    )
    assert forecast.chance_of_overspending == pytest.approx(overrun, abs=3 * (overrun / 500) ** 0.5)


def test_many_asks_keep_the_risk_of_their_exact_sum():
    campaign = imlib.Campaign(tiny({(10, 15): 0.2}, range(2000), 2500, overspend_risk=0.05))
    masses = np.ones(1)
    for _ in campaign.next_offers():
        masses = np.convolve(masses, chances_of_uses(0.2))
    assert len(masses) > 3 * 256
    assert 0.045 < masses[101:].sum() < 0.051


def test_with_no_risk_every_code_may_be_used_up():
    assert (
        len(imlib.Campaign(tiny({(10, 15): 0.9}, range(7), 200, overspend_risk=0)).next_offers())
        == 2
    )


@pytest.mark.parametrize(("budget", "get"), [(40, 0), (9000, 10)])
def test_the_cheap_pair_goes_out_where_the_budget_binds_and_else_the_one_that_earns_most(
    budget, get
):
    rates = {(10, 0): 0.1, (10, 10): 0.2, (10, 45): 0.3}
    campaign = imlib.Campaign(tiny(rates, range(40), budget, referred_anyway=0))
    assert {ask.get for ask in campaign.next_offers()} == {get}


def test_a_graph_asks_for_friends_who_reach_far_and_not_twice_for_one():
    arcs = [(c, "hub") for c in ("a", "b")] + [("c", "pal"), ("d", "lone"), ("e", "a")]
    arcs += [("hub", f"h{n}") for n in range(10)] + [("pal", f"p{n}") for n in range(8)]
    graph = imlib.read_graph(pd.DataFrame(arcs, columns=["source", "target"]), alpha=0.9)
    problem = tiny({(10, 15): 9.0}, [*"abcde"], 150, graph, overspend_risk=0)
    assert {ask.user for ask in imlib.Campaign(problem).next_offers()} in ({*"ac"}, {*"bc"})


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    shop, folder = Business(0, customers=3000, level=0.4), tmp_path_factory.mktemp("asks") / "c"
    plan = imlib.plan(
        None, [*shop.ids], 6000, orders=shop.table(0), holdout=0.2, out=folder, **TERMS
    )
    campaign = imlib.Campaign.open(folder)
    return shop, plan, campaign, folder, shop.table(shop.play(campaign))


def test_a_pilot_deals_the_pairs_and_past_referrals_say_who_brings_friends(played):
    shop, plan, campaign, *_ = played
    assert (plan.verdict.choice, plan.profit) == ("test", None)
    asks = campaign.history().to_pandas()
    assert np.ptp(asks[asks["round"] == 1].groupby(["give", "get"]).size()) <= 1
    chances = pd.Series({ask.user: ask.chance for ask in plan.offers})
    have_brought = chances.groupby(chances.index.isin(shop.table(0).referrer)).mean()
    assert have_brought[True] > 2 * have_brought[False]
    assert asks.user.is_unique
    assert {*asks.max_uses} == {MAX_USES}
    assert not [*played[3].glob("unrecorded*")]


def test_discounts_and_rewards_are_the_shops_to_the_cent(played, command, tmp_path):
    shop, _, campaign, folder, _ = played
    assert 4500 < campaign.spent == pytest.approx(shop.spent(), abs=0.005)
    found = command("export", folder, "--rewards", "--out", tmp_path / "rewards.csv")
    rewards, owed = pd.read_csv(tmp_path / "rewards.csv"), shop.kept().query("reward > 0")
    assert found["rewards"] == len(rewards) == rewards.reward.nunique()
    paid = rewards.groupby("user").amount.sum()
    assert paid[paid > 0].to_dict() == owed.groupby("referrer").reward.sum().to_dict()
    reversals = rewards.query("status == 'reversed'").reward.str.removesuffix("-reversed")
    assert len(reversals)
    assert reversals.isin(rewards.reward).all()
    figures = command("status", folder, "--no-forecast")["referrals"]
    assert figures["unrewarded"] == len(shop.orders.query("code != '' and not is_new")) > 0
    assert figures["rewards"] == owed.reward.sum()
    assert "give 10, get 20" in (folder / "status.html").read_text()


def test_the_holdout_shows_the_effect_where_referrers_are_recorded(played):
    shop, _, campaign, _, orders = played
    found = campaign.measure(orders=orders)
    assert found.incremental.low < shop.caused() < found.incremental.high
    assert found.profit.low < shop.profit() < found.profit.high
    assert found.shows_effect


def test_where_only_codes_reveal_referrals_the_withheld_are_no_control():
    shop = Business(3, customers=1500, level=0.4, recorded=0)
    problem = imlib.Problem(None, [*shop.ids], 3000, orders=shop.table(0), holdout=0.2, **TERMS)
    campaign = imlib.Campaign(problem)
    found = campaign.measure(orders=shop.table(shop.play(campaign)))
    friends = len(shop.kept().query("code != '' and is_new"))
    assert not found.shows_effect
    assert found.incremental.mean == pytest.approx(0.65 * friends)
    assert "10% to 60%" in found.notes[0]


def test_asks_that_cause_nothing_show_no_effect_where_codes_reveal_more_referrers():
    shop = Business(1, customers=12_000, level=0, recorded=0.3)
    fit = known({(10, 0): 0.03})
    terms = {"give": [10], "fit": fit, "holdout": 0.3, "start": on(0), "days": 1}
    campaign = imlib.Campaign(imlib.Problem(None, [*shop.ids], 1e6, orders=shop.table(0), **terms))
    found = campaign.measure(orders=shop.table(shop.play(campaign)))
    (counts,) = found.campaigns
    assert counts.sent_who_adopted / counts.sent > 2 * counts.withheld_who_adopted / counts.withheld
    assert found.incremental.low < 0 < found.incremental.high


def test_a_fit_replaces_the_pilot_and_the_rival_is_one_pair_for_everyone(played, command, tmp_path):
    shop, _, _, folder, orders = played
    command("calibrate", "--campaign", folder, "--out", tmp_path / "fit")
    terms = TERMS | {"start": on(91), "get": (0, 10, 15), "fit": tmp_path / "fit", "runs": 8}
    plan = imlib.plan(None, [*shop.ids], 3000, orders=orders, **terms)
    assert plan.verdict.choice in ("run", "coupon")
    assert (plan.verdict.coupon.give, plan.verdict.coupon.get) in product(GIVE, (0, 10, 15))
    assert 0.7 * 3000 < plan.expected.spent < 3000
    assert sum(week.spent for week in plan.expected_weeks) == pytest.approx(
        plan.expected.spent, 0.01
    )
    assert plan.profit.mean > 0
    everyone = {(own.give, own.get): own.customers for own in plan.referrals.pairs}
    assert everyone[10, 0].mean < everyone[10, 10].mean


def test_a_mistyped_year_changes_no_ask_and_can_be_corrected():
    users = [f"u{number}" for number in range(60)]
    past = pd.DataFrame({"order": range(60), "user": users, "amount": 50.0, "code": ""})
    past = past.assign(time=[*map(on, range(-60, 0))], referrer=["", "", "u1"] * 20)
    old = past[:1].assign(order=99, user="old", time=on(-7000), referrer="")
    problems = [
        imlib.Problem(None, users, 500, orders=orders, **TERMS)
        for orders in (past, pd.concat([past, old]))
    ]
    clean, dirty = (own.request.orders.shop.referred for own in problems)
    assert dirty == pytest.approx(clean, rel=0.05)
    campaign = imlib.Campaign(problems[0])
    campaign.next_offers()
    code = campaign.export()["code"][0].as_py()
    new = past[:3].assign(order=[61, 62, 63], user=[*"abc"], code=code, referrer="")
    mistyped = campaign.advance(orders=new.assign(time=[on(0), on(-730), on(1)]))
    corrected = campaign.advance(orders=new.assign(time=[on(0), on(0), on(1)]))
    assert corrected.spent == mistyped.spent > 0


def test_a_reward_keeps_its_id_and_a_refund_reverses_it(tmp_path):
    past = pd.DataFrame({"order": [1, 2], "user": ["ann", "old"], "time": on(-1), "amount": 50.0})
    terms = {"give": [10], "get": [7], "orders": past, "start": on(0), "forecast": False}
    imlib.plan(None, ["ann"], 500, out=tmp_path / "c", **terms)
    campaign = imlib.Campaign.open(tmp_path / "c")
    users = ["new", "ann", "old", "new", "", "early", "early"]
    orders = pd.DataFrame({"order": range(3, 10), "user": users, "amount": 8.0, "refunded": "no"})
    orders["time"] = [on(day) for day in (0, 0, 0, 1, 1, 0, 1)]
    orders["code"] = campaign.export()["code"][0].as_py()
    orders.loc[5, "code"] = ""
    found = campaign.advance(orders=orders)
    assert (found.spent, found.referrals.friends, found.referrals.unrewarded) == (6 * 8 + 7, 1, 5)
    (due,) = campaign.export(rewards=True).to_pylist()
    campaign.amend(accessible=["new"])
    orders.loc[0, "refunded"] = "yes"
    assert campaign.advance(orders=orders).spent == 5 * 8
    again, undone = campaign.export(rewards=True, out=tmp_path / "c/rewards.csv").to_pylist()
    assert (again, undone["amount"], undone["user"]) == (due, -7, "ann")
    orders.loc[0, "refunded"] = "no"
    campaign.advance(orders=orders)
    rewards = campaign.export(rewards=True).to_pandas()
    assert ([*rewards.amount], rewards.reward.nunique()) == ([7, -7, 7], 3)
    with pytest.raises(imlib.InputError, match="bring all orders since the start"):
        campaign.advance(orders=orders[3:4])
    with pytest.raises(imlib.InputError, match="takes no other report"):
        campaign.advance(redeemed=[due["code"]])
    with pytest.raises(imlib.InputError, match="cannot be amended"):
        campaign.amend(get=[9])
    imlib.forget(tmp_path / "c", ["ann"])
    assert files_naming(tmp_path / "c", '"ann"') == files_naming(tmp_path / "c", ",ann,") == []
    assert imlib.rewards(tmp_path / "c")["reward"][0].as_py() == due["reward"]


@pytest.mark.parametrize(
    "terms",
    [{"discounts": [0.1]}, {"organic": 0.1}, {"policy": "ada"}, {"give": None}, {"give": [0]}],
)
def test_a_campaign_has_asks_or_coupons(terms):
    with pytest.raises(imlib.InputError, match="give"):
        imlib.plan(None, ["ann"], 100, **{"price": 50, "give": [10], "get": [5]} | terms)


def test_a_programme_asks_new_customers_in_their_turn(tmp_path):
    shop, mails = Business(2, customers=1500, level=0.4), []
    for day in range(0, 71, 7):
        orders = shop.table(day)
        contacts = [*{*shop.ids, *orders.user[orders.time >= on(0)]}]
        tables = {"accessible": contacts, "orders": orders, "as_of": on(day)}
        found = imlib.run(tmp_path, budget=4000, forecast=False, **tables | TERMS)
        mails.append(mail := found.mail.to_pandas())
        shop.mail(found.mail.filter(np.isin(mail.user, shop.ids)), day)
    first, second, _ = (mail for _, mail in pd.concat(mails).groupby("period"))
    assert first.user.isin(shop.ids).all()
    assert not second.user.isin(shop.ids).all()
    assert found.spent == pytest.approx(shop.spent(70), abs=0.005)
    assert sum(imlib.rewards(tmp_path)["amount"].to_pylist()) == shop.kept(70).reward.sum()
    assert found.periods[0].profit is not None


def test_a_referral_tree_gives_no_verdict_and_no_rates():
    users = [f"u{number}" for number in range(300)]
    tree = pd.DataFrame({"source": [users[n // 3] for n in range(20, 300)], "target": users[20:]})
    terms = {"price": 50, "discounts": [0.2], "default_curve": "linear", "organic": 0.01, "runs": 4}
    titled = tree.rename(columns={"source": "referrer", "target": "user"})
    for graph, more in ((tree, {"customers": users}), (titled, {})):
        with pytest.raises(imlib.InputError, match=r"tree of past referrals.*`give`"):
            imlib.plan(graph, users, 500, **terms | more)
    with pytest.raises(imlib.InputError, match="tree of past referrals"):
        imlib.plan(titled, users[:50], 500, price=50, give=[10])
    with pytest.raises(imlib.InputError, match="tree of past referrals"):
        imlib.calibrate(tree, adopted=users, skip_unknown=True)
    assert imlib.plan(tree, users, 500, **terms).verdict  # nobody is known to have bought


def test_a_budget_is_amended_before_and_after_the_pilot():
    shop = Business(4, customers=2000, level=0.4)
    campaign = imlib.Campaign(imlib.Problem(None, [*shop.ids], 2000, orders=shop.table(0), **TERMS))
    pilot = campaign.next_offers()
    assert campaign.amend(budget=4000).offers == pilot
    shop.mail(campaign.export(), 0)
    renamed = shop.table(7).assign(
        user=lambda own: own.user.where(own.user.isin(shop.ids), "N-" + own.user)
    )
    second = campaign.advance(orders=renamed[renamed.time >= on(0)], as_of=on(7)).offers
    assert 0 < len(campaign.amend(budget=2500).withdrawn) <= len(second)
    assert campaign.spent + campaign.pending < 2500


def test_a_code_to_cancel_is_listed_with_its_pair(tmp_path):
    shop = Business(2, customers=1500)
    day = {"accessible": [*shop.ids], "budget": 4000, "forecast": False} | TERMS
    ask = imlib.run(tmp_path, orders=shop.table(0), as_of=on(0), **day).mail.to_pylist()[0]
    later = imlib.run(tmp_path, orders=shop.table(1), as_of=on(1), opted_out=[ask["user"]], **day)
    names = ["code", "give", "get"]
    assert later.cancel.select(names).to_pylist() == [{name: ask[name] for name in names}]
