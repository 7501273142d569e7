"""A plan with a price is right on its defaults."""

import re
from dataclasses import replace

import numpy as np
import pytest

import imlib
from imlib.cli.main import run
from imlib.request.fit import Finding
from tests.fits import fit_of
from tests.market import Market
from tests.past import network_of
from tests.shop import Shop, on

RATES = {0.1: 0.04, 0.25: 0.08, 0.5: 0.12}
MONEY = {"price": 60, "margin": 0.7, "discounts": [*RATES], "start": on(0)}
STATED = MONEY | {"curve_points": {"default": RATES}, "organic": 0.01}
CONTACTS = range(0, 1500)


def test_the_defaults_are_those_that_an_expert_would_set(town_graph):
    expert = {"charge": "redeemed", "direct": True, "overspend_risk": 0.01, "learn": True}
    plans = [
        imlib.plan(town_graph, CONTACTS, 900, **STATED, **own, forecast=False)
        for own in ({}, expert)
    ]
    assert plans[0].offers == plans[1].offers
    assert (plans[0].overspend_risk, plans[0].reserved > 900) == (0.01, True)


@pytest.mark.parametrize("policy", ["rf", "2cd", "ada", "ada-gs", "degree", "coupon", "uplift"])
def test_a_default_that_a_policy_rules_out_does_not_apply(town_graph, policy):
    own = STATED | {"margin": None, "policy": policy, "runs": 2}
    plan = imlib.plan(town_graph, range(30), 300, **own)
    assert plan.offers
    assert plan.overspend_risk == (0.01 if policy in ("degree", "coupon", "uplift") else 0)


def test_with_only_a_price_the_verdict_is_a_test_and_has_no_figure(town, tmp_path, capsys):
    (tmp_path / "contacts.csv").write_text("user\n" + "\n".join(map(str, CONTACTS)))
    line = ["plan", town / "edges.csv", "--accessible", tmp_path / "contacts.csv", "--price=60"]
    result = run([*map(str, line), "--budget=3000", f"--out={tmp_path}/a", f"--start={on(0)}"])
    assert result["verdict"]["choice"] == "test"
    assert [result[key] for key in ("spread", "incremental", "profit", "revenue")] == [None] * 4
    assert len({offer["discount"] for offer in result["offers"]}) == 3
    assert result["withheld"] > 0
    assert result["reserved"] < 1.5 * 600
    for text in (capsys.readouterr().out, (tmp_path / "a" / "report.html").read_text()):
        assert all(said in text for said in ("Test first", "at most 600", on(7), on(21)))
        assert not re.search(r"should bring|Extra buyers", text)


@pytest.mark.parametrize("lacking", ["organic", "curve_points"])
def test_a_pilot_keeps_within_a_fifth_until_it_has_both_rates(town, town_graph, lacking):
    problem = imlib.Problem(town_graph, CONTACTS, 1500, **STATED | {lacking: None})
    network = network_of(town, 0.0)
    shops = [Shop(Market(network, seed, RATES.get, organic=0.01)) for seed in (1, 2, 3)]
    for shop in shops:
        shop.play(imlib.Campaign(problem), states_dates=lacking == "organic")
    assert 0 < max(shop.spent for shop in shops) <= 300
    campaign = imlib.Campaign(problem)
    with pytest.raises(imlib.InputError, match="no forecast until the pilot"):
        campaign.forecast()
    shop = Shop(Market(network, 1, RATES.get, organic=0.01))
    shop.send(campaign.next_offers(), 0)
    campaign.advance(redeemed=[o.offer_id for o in shop.used(7)], as_of=on(7))
    assert (campaign.status(runs=2).verdict.choice == "test") == (lacking == "organic")
    campaign.advance(adopted=shop.buyers(7), seen_through=1)
    status = campaign.status(runs=8)
    assert (status.verdict.choice, status.profit.mean > 0) == ("run", True)
    assert status.expected.spent > 300


def test_a_campaign_that_ended_for_want_of_the_list_goes_on_with_it(town_graph):
    campaign = imlib.Campaign(
        imlib.Problem(town_graph, CONTACTS, 1500, **STATED | {"organic": None})
    )
    while not campaign.done:
        used = [offer.offer_id for offer in campaign.next_offers()[::12]]
        campaign.advance(redeemed=used, as_of=campaign.next_date)
    assert campaign.advance(adopted=[7, 1600, 1700], seen_through=1).offers


def test_calls_without_a_pilot_refuse_a_price_with_no_curve(town_graph):
    problem = imlib.Problem(town_graph, range(30), 100, price=60)
    for call in (
        lambda: imlib.forecast(problem),
        lambda: imlib.compare(problem),
        lambda: imlib.score(town_graph, {1: 0.2}, price=60),
        lambda: imlib.Campaign(problem, "2cd"),
        lambda: imlib.plan(town_graph, range(30), 100, price=60, learn=False),
    ):
        with pytest.raises(imlib.InputError, match=r"curve.points.*default.curve"):
            call()
    named = imlib.score(town_graph, {1: 0.2}, price=60, default_curve="linear")
    assert named.mean == pytest.approx(0.2, rel=0.05)


def test_word_of_mouth_counts_only_once_it_is_stated(graph_of):
    tree = graph_of((user // 2, user) for user in range(2, 1000))
    own = {"price": 60, "default_curve": "linear", "organic": 0, "learn": False, "runs": 20}
    found = [imlib.plan(tree, [1], 60, policy="degree", **own, **a) for a in ({}, {"alpha": 1})]
    assert [plan.incremental.mean for plan in found] == [1, 999]
    campaign = imlib.Campaign(
        imlib.Problem(tree, [1], 60, price=60, default_curve="linear", organic=0), "degree"
    )
    assert campaign.forecast(runs=600).mean == pytest.approx(1, abs=0.02)
    campaign.amend(alpha=0.25, learn=False)
    assert campaign.forecast(runs=4000).mean == pytest.approx(2, rel=0.08)


@pytest.mark.slow
def test_a_store_that_was_prepared_without_alpha_takes_one(write, command, tmp_path):
    edges = write("source,target\na,b\n")
    command("prepare", edges, "--out", tmp_path / "store")
    own = [tmp_path / "store", "--price=60", "--default-curve=linear", "--organic=0", "--alpha=0.3"]
    plan = ["--accessible", write("user\na\n"), "--budget=60", "--policy=coupon", "--no-learn"]
    for line in (["plan", *own, *plan], ["score", *own, "--offers", write("user,discount\na,1\n")]):
        assert command(*line, "--runs=4000")["spread"]["mean"] == pytest.approx(1.3, abs=0.03)


@pytest.mark.slow
def test_a_plan_that_pays_only_by_what_may_be_likeness_is_a_test(town_graph):
    fit = fit_of([0.95], [0.001], default=[0.3])
    own = {"price": 60, "margin": 0.4, "discounts": [0.5], "runs": 30}
    plans = [
        imlib.plan(
            town_graph,
            range(300),
            900,
            **own,
            fit=replace(fit, checks=[Finding("placebo", passed, "")]),
        )
        for passed in (True, False)
    ]
    assert plans[0].verdict.choice in ("run", "coupon")
    assert (plans[1].verdict.choice, plans[1].withheld > 0) == ("test", True)
    assert plans[1].profit.mean < plans[0].profit.mean / 2


def test_a_menu_in_money_is_exact(tmp_path):
    own = STATED | {"discounts": None, "amounts": [10, 20], "overspend_risk": 0, "margin": None}
    plan = imlib.plan(None, CONTACTS, 50, **own | {"amounts": [10]}, forecast=False)
    assert ([offer.amount for offer in plan.offers], plan.reserved) == ([10] * 5, 50)
    campaign = imlib.Campaign(
        imlib.Problem(None, CONTACTS, 60, **own | {"amounts": [20]}), "degree"
    )
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
    assert (campaign.spent, campaign.overspent) == (60, 0)
    campaign.export(all=True, out=tmp_path / "mail.csv")
    assert f",20.00,{on(0)},{on(21)}," in (tmp_path / "mail.csv").read_text()


def test_the_campaign_that_is_kept_is_the_verdicts(tmp_path, graph_of):
    """Friends of hubs bring nothing here, and a reward for agents makes them dear."""
    graph = graph_of((user, f"pal{user}") for user in range(200))
    plan = imlib.plan(
        graph, range(200), 5000, **STATED, agent_reward=50, runs=20, out=tmp_path / "a"
    )
    assert (plan.verdict.choice, plan.policy) == ("coupon", plan.verdict.coupon.policy)
    assert {offer.stage for offer in plan.offers} == {2}
    kept = imlib.Campaign.open(tmp_path / "a").status()
    assert (kept.policy, kept.profit, kept.calendar.days) == (plan.policy, plan.profit, 56)
    assert (
        imlib.plan(graph, range(200), 5000, **STATED, agent_reward=50, out=tmp_path / "a") == plan
    )
    idle = imlib.plan(graph, range(200), 5000, **STATED | {"margin": 0.05}, runs=20)
    assert (idle.verdict.choice, idle.offers, idle.done, idle.profit.mean) == (
        "nothing",
        [],
        True,
        0,
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_first_round_holds_no_coupon_back_for_a_probe(town, seed):
    graph = imlib.read_graph(town / "edges.csv", alpha=0.3)
    plan = imlib.plan(graph, CONTACTS, 3000, **STATED, seed=seed, forecast=False)
    assert sum(offer.stage == 2 for offer in plan.offers) > 500


def test_a_partial_report_does_not_end_the_cascades(town, town_graph):
    campaign = imlib.Campaign(imlib.Problem(town_graph, range(30), 5), "im")
    won = [offer.user for offer in campaign.next_offers()]
    campaign.record(accepted=won)
    before, friend = (
        campaign.forecast(runs=2000).mean,
        imlib.Problem(town_graph, won, 1).friends(won[0])[0],
    )
    campaign.record(adopted=[friend])
    assert before <= campaign.forecast(runs=2000).mean < 1.3 * before
    campaign.record(seen_through=1)
    assert campaign.forecast(runs=20).mean == len({*won, friend})


def test_a_plan_steers_clear_of_whom_a_reported_adopter_will_win(graph_of):
    arcs = [("x", "near", 0), ("y", "other", 0), ("near", "hub", 1), ("early", "hub", 1)]
    arcs += [("hub", f"fan{i}", 1) for i in range(40)] + [("other", f"pal{i}", 1) for i in range(9)]
    favourites = []
    for adopted in ([], ["early"]):
        campaign = imlib.Campaign(
            imlib.Problem(graph_of(arcs), ["x", "y"], 1.5), imlib.policy(rounds=2)
        )
        campaign.record(adopted=adopted)
        favourites.append(max(campaign.next_offers(), key=lambda offer: offer.discount).user)
    assert favourites == ["x", "y"]


@pytest.mark.parametrize(
    ("runs", "said"), [(3, "none of 3 simulated campaigns"), (150, "below 2%")]
)
def test_a_chance_is_no_finer_than_its_runs(runs, said, tmp_path):
    campaign = imlib.Campaign(imlib.Problem(None, CONTACTS, 900, **STATED, learn=False), "coupon")
    campaign.report(tmp_path / "page.html", runs)
    assert f"Chance of a loss</dt><dd>{said}" in (tmp_path / "page.html").read_text()
    assert 'id="calendar"' in (tmp_path / "page.html").read_text()


def test_the_expected_weeks_add_up_to_the_forecast():
    plan = imlib.plan(None, CONTACTS, 900, **STATED, runs=10)
    weeks = np.array([[week.spent, week.offers] for week in plan.expected_weeks])
    assert weeks[:, 0].sum() == pytest.approx(plan.expected.spent, abs=0.1)
    assert weeks[0, 1] == len(plan.offers)


@pytest.mark.slow
def test_without_a_price_the_headline_gives_no_business_advice(town, process):
    done = process(
        "plan",
        town / "edges.csv",
        "--accessible",
        town / "accessible.csv",
        "--budget=3",
        "--runs=3",
    )
    assert done.stdout.startswith("In the paper's model, which gives no business advice")


@pytest.mark.slow
def test_the_best_budget_is_where_more_money_earns_nothing():
    """With known rates and no graph, all that pays is 10 % off for everyone: 2,000 × 10 % × 6."""
    terms = {"price": 60, "margin": 0.5, "organic": 0, "learn": False, "redeem_days": 0}
    terms |= {"curve_points": {"default": {0.1: 0.1, 0.4: 0.11}}, "discounts": [0.1, 0.4]}
    small, large = (imlib.plan(None, range(2000), budget, **terms) for budget in (400, 9000))
    for plan in (small, large):
        assert 1200 < plan.best_budget <= 1800
        curve = {each.budget: each.profit for each in plan.by_budget}
        assert curve[plan.budget] == plan.profit.mean
        assert curve[plan.best_budget] == pytest.approx(2000 * 0.1 * (30 - 6), rel=0.07)
        assert [*curve.values()] == sorted(curve.values())
    assert imlib.plan(None, range(2000), 400, **terms | {"margin": None}).best_budget is None
    assert imlib.plan(None, range(2000), 400, **terms | {"margin": 0.05}).best_budget == 0


@pytest.mark.slow
def test_few_controlled_runs_agree_with_many_plain_ones():
    """A coupon for all, whose mean is known: the stated rate is the mean of its doubt."""
    terms = {"price": 60, "organic": 0, "curve_points": {"default": {0.1: 0.1}}, "discounts": [0.1]}
    problem = imlib.Problem(None, range(400), 10**5, **terms)
    found = [imlib.forecast(problem, "uplift", seed, 32).incremental for seed in range(20)]
    assert sum(each.low <= 40 <= each.high for each in found) >= 17
    assert max(each.high - each.low for each in found) < 0.2 * (found[0].p95 - found[0].p05)


def test_notes_on_the_inputs_are_told_once(town_graph):
    terms = {"price": 60, "organic": 0, "default_curve": "linear", "skip_unknown": True}
    campaign = imlib.Campaign(imlib.Problem(town_graph, [1, 2], 90, exclude=[3, "x"], **terms))
    first = campaign.advance()
    later = campaign.advance(accepted=[first.offers[0].user])
    told = [any("Dropped 1 excluded" in n for n in each.notes) for each in (first, later, campaign)]
    assert told == [True, False, True]
    assert not any("Dropped" in note for note in campaign.current_notes)


def test_without_a_risk_no_round_goes_to_what_pending_coupons_leave_over():
    terms = {"price": 60, "organic": 0, "curve_points": {"default": {0.1: 0.1}}, "discounts": [0.1]}
    problem = imlib.Problem(None, range(900), 600, overspend_risk=0, start="2026-03-02", **terms)
    campaign = imlib.Campaign(problem)
    refusing = campaign.next_offers()[0].user
    assert campaign.advance(refused=[refusing], as_of="2026-03-09").offers == []
    assert campaign.advance(as_of="2026-03-23").offers == []  # some shops still honour them
    assert len(campaign.advance(as_of="2026-03-24", confirm=True).offers) == 100


KNOWN = {"price": 60, "margin": 0.5, "organic": 0, "discounts": [0.1], "learn": False}
KNOWN |= {"curve_points": {"default": {0.1: 0.2}}}


@pytest.mark.parametrize(
    "change", [{"price": 120}, {"margin": 0.9}, {"values": {"0": 500, "499": 1}}]
)
def test_a_running_forecast_values_past_sales_as_they_were_made(change):
    """Everyone has answered, so the profit is that of 30 sales, each of 30 less a coupon of 6."""
    campaign = imlib.Campaign(imlib.Problem(None, range(500), 9000, **KNOWN))
    users = [offer.user for offer in campaign.next_offers()]
    campaign.record(accepted=users[:30], refused=users[30:])
    campaign.amend(**change)
    found = campaign.forecast(runs=4)
    assert (campaign.done, found.profit.mean, found.revenue.mean) == (
        False,
        pytest.approx(720),
        pytest.approx(1800),
    )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"redeem_days": 60}, "does not fit coupons that work for 21 days"),
        ({"agent_reward": 5}, "agent_reward` does not apply without a GRAPH"),
        ({"introduce_rate": 0.5}, "introduce_rate` does not apply without a GRAPH"),
        ({"agent_curves": {"1": "linear"}}, "agent_curves` does not apply without a GRAPH"),
    ],
)
def test_terms_that_could_not_apply_are_refused(given, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.Problem(None, range(9), 90, **KNOWN | given)
    with pytest.raises(imlib.InputError, match=message):
        imlib.Campaign(imlib.Problem(None, range(9), 90, **KNOWN)).amend(**given)


def test_an_alpha_of_1_that_is_given_to_read_graph_is_a_statement(graph_of):
    graphs = (graph_of([("a", "b")], **given) for given in ({}, {"alpha": 1}))
    assert [imlib.Problem(graph, ["a"], 90, **KNOWN).alpha for graph in graphs] == [0, 1]


def test_a_new_plan_with_a_contact_cost_has_spent_nothing(process, write):
    files = [
        "--accessible",
        write("user\na\nb\n"),
        "--curve-points",
        write("discount,chance\n0.1,0.5\n"),
    ]
    done = process(
        "plan",
        *files,
        "--budget=90",
        "--price=60",
        "--organic=0",
        "--discounts=10%",
        "--contact-cost=0.5",
        "--runs=4",
    )
    assert done.stdout.startswith("Run this campaign")
    assert "Spent 0, and 1 more to send the open offers" in done.stdout


@pytest.mark.parametrize("terms", [{"charge": "offered", "margin": 0.9}, {"overspend_risk": 0}])
def test_the_curve_of_budgets_is_that_of_forecasts_on_the_same_terms(terms):
    asked = KNOWN | terms
    plan = imlib.plan(None, range(300), 200, runs=24, **asked)
    for point in plan.by_budget:
        found = imlib.forecast(imlib.Problem(None, range(300), point.budget, **asked), runs=60)
        assert point.profit == pytest.approx(found.profit.mean, rel=0.15)
    more = imlib.forecast(imlib.Problem(None, range(300), 4 * plan.best_budget, **asked), runs=60)
    assert found.profit.mean == pytest.approx(more.profit.mean, rel=0.02)
