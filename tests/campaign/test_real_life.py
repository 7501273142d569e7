"""Opt-outs, late coupons, corrections, introductions and amendments."""

import json
import shutil
from pathlib import Path

import pytest

import imlib
from imlib.policies.catalog import POLICIES
from tests.terms import AT_ONCE

pytestmark = pytest.mark.usefixtures("flags_in_messages")

ARCS = [(agent, f"{agent}{i}", 0) for agent in "abc" for i in range(4)]
ARCS += [("a0", f"fan{i}", 1) for i in range(9)] + [("d", "d0", 0), ("d0", "far", 1)]
TERMS = {
    "price": 10,
    "discounts": [0.1, 0.25, 0.5],
} | AT_ONCE


@pytest.fixture
def start(graph_of):
    def campaign(policy="pooled", budget=60, **terms):
        problem = imlib.Problem(graph_of(ARCS), ["a", "b", "c"], budget, **TERMS | terms)
        return imlib.Campaign(problem, policy, sampling=imlib.Sampling(0.1))

    return campaign


def finish(campaign, accepts=lambda offer: True):
    made = []
    while offers := campaign.next_offers():
        made += offers
        won = [offer.user for offer in offers if accepts(offer)]
        campaign.record(won, [offer.user for offer in offers if offer.user not in won])
    return made


def test_who_opts_out_gets_no_more_offers_and_is_no_evidence(start, write):
    campaign = start()
    campaign.next_offers()
    campaign.record(answers=write("user,accepted\na,Opt-out\nb,no\n"))
    assert "a" not in {offer.user for offer in finish(campaign, lambda offer: False)}
    assert [each.user for each in campaign.withdrawn] == ["a"]
    fitted = sum(point.offers for point in imlib.calibrate(campaign=campaign).curves)
    assert fitted == len(campaign.history()) - 1


def test_an_opt_out_that_was_given_as_an_answer_can_be_corrected(start, write):
    campaign, typo = start(), write("user,accepted\na,stop\n")
    campaign.next_offers()
    campaign.record(answers=typo)
    campaign.record(accepted=["a"], round=1, correct=True)
    assert "a" in {offer.via for offer in finish(campaign)}


def test_a_stale_no_never_takes_back_an_opt_out(start):
    campaign = start()
    campaign.next_offers()
    campaign.record(opted_out=["a"])
    campaign.record(refused=["a"], round=1, correct=True)
    assert "a" not in {offer.user for offer in finish(campaign, lambda offer: False)}


def test_another_columns_no_takes_nothing_back(start, write):
    campaign = start()
    campaign.record(opted_out=["a"])
    with pytest.raises(imlib.InputError, match="--ignore purchased"):
        campaign.record(opted_out=write("user,purchased\na,no\n"), correct=True)
    campaign.record(opted_out=write("user,opted_out\na,no\n"), correct=True)
    assert "a" in {offer.user for offer in campaign.next_offers()}


def test_a_false_agent_brings_no_more_offers_and_the_old_file_is_skipped(start, write):
    campaign, typo = start(), write("round,user,accepted\n1,a,yes\n")
    campaign.next_offers()
    campaign.record(answers=typo)
    with pytest.raises(imlib.InputError, match=r"already accepted, in round 1.*--correct"):
        campaign.record(refused=["a"])
    campaign.record(refused=["a"], correct=True)
    campaign.record(answers=typo)
    assert (campaign.agents, campaign.spent) == ((), 0)
    assert "a correction has replaced" in campaign.notes[-1]
    assert {offer.via for offer in finish(campaign, lambda o: o.user != "a")} == {None, "b", "c"}


def test_a_late_yes_is_charged_as_offered_and_withdraws_the_higher_probe(start):
    campaign = start()
    first = {offer.user: offer for offer in campaign.next_offers()}
    campaign.close(1)
    assert campaign.exposed == pytest.approx(10 * sum(o.discount for o in first.values()))
    assert "a" in {offer.user for offer in campaign.next_offers()}
    campaign.record(accepted=["a"], round=1)
    assert (campaign.agents, campaign.spent) == (("a",), 10 * first["a"].discount)
    assert "a" not in {offer.user for offer in campaign.next_offers()}


def test_late_coupons_that_break_the_budget_are_recorded_and_end_the_offers(graph_of):
    def one_each(problem, history, oracle):
        return [(user, 2, 1) for user in sorted(history.seedable) if not history.seedable[user]][:1]

    problem = imlib.Problem(graph_of(ARCS), ["a", "b", "c"], 1, charge="redeemed", redeem_days=0)
    campaign = imlib.Campaign(problem, imlib.policy(one_each, stages=1))
    campaign.next_offers()
    campaign.close(1)
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
    assert campaign.exposed == 1
    campaign.record(redeemed=["a"])
    assert (campaign.next_offers(), campaign.overspent, campaign.remaining) == ([], 1, -1)
    assert any("overrun by 1" in note for note in campaign.notes)


def test_only_those_introduced_get_offers_even_one_who_is_not_in_the_graph(start, tmp_path):
    campaign = start(values={"a1": 20}, basket="price")
    campaign.next_offers()
    campaign.record(accepted=["a"], opted_out=["b", "c"], introduced={"a": ["a1", "b2", "new"]})
    campaign.save(tmp_path / "kept")
    forecast = campaign.forecast(runs=400)
    assert forecast.mean == pytest.approx(3 * 0.75, abs=0.15)
    assert forecast.revenue.mean == pytest.approx(40 * 0.75, abs=2.5)
    campaign = imlib.Campaign.open(tmp_path / "kept")
    assert {(o.user, o.via) for o in finish(campaign)} == {("a1", "a"), ("b2", "a"), ("new", "a")}
    assert campaign.forecast(runs=2).mean == 3
    with pytest.raises(imlib.InputError, match="'b' is not an agent"):
        campaign.record(introduced={"b": ["b1"]})


def test_a_cascade_that_was_seen_to_die_leaves_the_forecast(graph_of):
    campaign = imlib.Campaign(imlib.Problem(graph_of(ARCS), ["a0"], 1), "im")
    finish(campaign)
    assert campaign.forecast(runs=5).mean == 10
    campaign.record(seen_through=1)
    assert (campaign.forecast(runs=5).mean, campaign.forecast(runs=5).incremental.mean) == (1, 1)


def test_reported_buyers_whom_no_offer_explains_are_not_credited(graph_of):
    campaign = imlib.Campaign(imlib.Problem(graph_of(ARCS), ["a0"], 1), "im")
    finish(campaign)
    campaign.record(adopted=["fan1", "fan2", "b1", "b2", "b3", "c1"], seen_through=1)
    status = campaign.status(runs=5)
    assert (status.spread.mean, status.incremental.mean) == (7, 3)
    assert status.verdict is None


@pytest.mark.parametrize("name", POLICIES)
def test_max_offers_holds_for_every_policy(start, name):
    made = finish(start(name, max_offers=1), lambda offer: offer.user == "a")
    assert 0 < len(made) == len({offer.user for offer in made})


def test_a_cut_withdraws_the_weakest_offers(graph_of):
    problem = imlib.Problem(graph_of(ARCS), ["a0", "d0", "b"], 3)
    campaign = imlib.Campaign(problem, "im")
    campaign.next_offers()
    preview = campaign.amend(budget=1.5, dry_run=True, runs=20)
    assert len(campaign.next_offers()) == 3
    assert (preview.forecast_before.spread.mean, preview.forecast_after.spread.mean) == (13, 10)
    assert [each.user for each in campaign.amend(budget=1.5).withdrawn] == ["b", "d0"]
    assert (campaign.reserved, campaign.remaining, campaign.amend(budget=1.5).changes) == (
        1,
        0.5,
        [],
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", POLICIES)
def test_every_policy_goes_on_with_more_money_and_contacts(start, name):
    campaign = start(name, 30, curves={"d": "linear", "d0": "linear"})
    first = finish(campaign)
    assert campaign.amend(budget=200, accessible=["d"]).reopened
    second = finish(campaign)
    newcomer = next(offer for offer in second if offer.user == "d")
    assert newcomer.chance == pytest.approx(newcomer.discount)
    assert not {(o.user, o.stage) for o in first} & {(o.user, o.stage) for o in second}
    assert 0 < campaign.spent <= 200


def test_a_new_price_leaves_past_costs_as_they_were(start):
    campaign = start()
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
    spent = campaign.spent
    campaign.amend(price=30)
    assert (campaign.spent, campaign.remaining) == pytest.approx((spent, 60 - spent))


@pytest.mark.parametrize(
    ("policy", "change", "message"),
    [
        ("2cd", {"direct": True}, "--direct does not apply to 2cd"),
        ("2cd", {"rounds": 3}, "--rounds does not apply to 2cd"),
        ("cd", {"split": 0.5}, "--split does not apply to cd"),
        ("pooled", {"budget": -1}, "the budget must be"),
        ("pooled", {"exclude": ["nobody"]}, "'nobody' is not in the graph"),
        ("pooled", {"curves": {"a": "wavy"}}, "'wavy' is not one of"),
        ("pooled", {"alpha": 0.3}, "--alpha does not apply. Probabilities are"),
        ("pooled", {}, "nothing to amend"),
    ],
)
def test_a_bad_amendment_stores_nothing(start, tmp_path, policy, change, message):
    start(policy).save(tmp_path / "kept")
    with pytest.raises(imlib.InputError, match=message):
        imlib.Campaign.open(tmp_path / "kept").amend(**change)
    assert len([*(tmp_path / "kept/history").iterdir()]) == 2


def test_beside_points_a_new_curve_without_any_is_learned_only_if_asked(start):
    campaign = start(curve_points={"vip": [(0.5, 0.4)]}, learn=None)
    with pytest.raises(imlib.InputError, match="'vpi' is not one of"):
        campaign.amend(curves={"a": "vpi"})
    assert campaign.amend(curves={"a": "new"}, learn=True).changes
    assert campaign.amend(curves={"b": "new"}).changes


def test_a_new_export_is_read_as_the_old_one_and_keeps_the_exclusions(command, write, tmp_path):
    folder, flags = tmp_path / "kept", ["--budget=5", "--alpha=0.5", "--no-forecast"]
    flags += ["--exclude", write("user\nghost\nz\n"), "--skip-unknown", "--undirected"]
    flags += ["--no-header"]
    command(
        "plan", write("x f\ny g\ng z\n"), "--accessible", write("x\ny\n"), *flags, "--out", folder
    )
    command("next", folder, "--answers", write("user,accepted\nx,yes\ny,yes\n"))
    amend = ["amend", folder, "--graph", write("ghost x\nh x\n"), "--runs=2"]
    assert "lacks 1 accessible user" in command(*amend)["notes"][-1]
    assert command(*amend)["changes"] == []
    assert len([*folder.glob("graph-*")]) == 2
    campaign = imlib.Campaign.open(folder)
    assert campaign.agents == ("x", "y")
    waiting = {offer.user for offer in campaign.next_offers()}
    assert {offer.user for offer in finish(campaign)} == waiting | {"h"}


def test_a_store_that_was_prepared_anew_can_be_taken_over(command, write, tmp_path):
    store, folder = tmp_path / "store", tmp_path / "kept"
    command("prepare", write("x f\n"), "--out", store)
    command(
        "plan", store, "--accessible", write("x\n"), "--budget=5", "--no-forecast", "--out", folder
    )
    shutil.rmtree(store)
    command("prepare", write("x g\n"), "--out", store)
    with pytest.raises(imlib.InputError, match="imlib amend --graph"):
        command("next", folder)
    command("amend", folder, "--graph", store, "--no-forecast")
    assert [offer.user for offer in finish(imlib.Campaign.open(folder))] == ["x", "g"]


@pytest.mark.parametrize("name", ["pooled", "ada-mgs"])
def test_a_campaign_of_version_1_takes_it_all_and_is_never_rewritten(tmp_path, name):
    released = shutil.copytree(Path(__file__).parents[1] / "released/1", tmp_path / "released")
    folder, graph = released / name, released / "store" if name == "ada-mgs" else None
    old = {path: path.read_bytes() for path in (folder / "history").iterdir()}
    campaign = imlib.Campaign.open(folder, graph=graph)
    before, agent = campaign.history().to_pylist(), campaign.agents[0]
    campaign.export()
    campaign.record(opted_out=[campaign.next_offers()[0].user], introduced={agent: ["new"]})
    with (released / "edges.csv").open("a", encoding="utf-8") as edges:
        edges.write("new,newer,0.5\n")
    campaign.amend(budget=50, graph=released / "edges.csv")
    for gone in (released / "store", *folder.glob("graph-5b5fe3b8")):
        shutil.rmtree(gone)
    campaign = imlib.Campaign.open(folder)
    assert finish(campaign)
    kept = ("offer", "user", "via", "discount")
    rows = campaign.history().select(kept).to_pylist()[: len(before)]
    assert rows == [{key: row[key] for key in kept} for row in before]
    assert {path: path.read_bytes() for path in old} == old
    assert json.loads(max((folder / "history").iterdir()).read_text())["version"] == 4


@pytest.mark.parametrize(
    ("listed", "correction"), [(["a"], {"refused": ["a"]}), (None, {"redeemed": ["a"]})]
)
def test_neither_a_coupon_nor_an_answer_undoes_what_the_user_asked(
    start, write, listed, correction
):
    campaign = start()
    campaign.next_offers()
    campaign.record(answers=write("user,accepted\na,stop\n"))
    campaign.record(opted_out=listed)
    campaign.record(**correction, round=1, correct=True)
    campaign.close(1)
    assert not [offer for offer in finish(campaign) if "a" in (offer.user, offer.via)]
