"""Each world draws its own assumptions from a fit. Against enumeration and arithmetic."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import binom

import imlib
from imlib.api.campaign import snapshot_of
from imlib.fitting.files import write_fit
from imlib.request.fit import Finding, merged_fit
from imlib.storage.locations import locate
from tests.fits import fit_of

CHAIN = [("a", "b"), ("b", "c"), ("c", "d")]
HALF_PRICE = {"discounts": [0.5], "charge": "redeemed"}


@pytest.mark.slow
@pytest.mark.parametrize("stored", [1, 0.3])
def test_a_forecast_is_the_mean_over_the_draws_whatever_alpha_is_stored(graph_of, stored):
    """Influence and curves that rise together bring more than their means would."""
    fit = fit_of(alphas=(0.1, 0.9), default=(0.2, 0.8))
    wanted = np.mean([p * (1 + a + a**2 + a**3) for a, p in ((0.1, 0.2), (0.9, 0.8))])
    graph = graph_of(CHAIN, alpha=stored)
    assert imlib.score(graph, {"a": 0.5}, fit=fit, runs=100_000).mean == pytest.approx(wanted, 0.02)
    problem = imlib.Problem(graph, ["a"], 0.5, fit=fit, direct=True, discounts=[0.5])
    assert imlib.forecast(problem, "degree", runs=100_000).mean == pytest.approx(wanted, 0.02)
    problem = imlib.Problem(graph, ["a"], 0.5, fit=fit, direct=True, **HALF_PRICE)
    assert imlib.forecast(
        problem, imlib.policy("pooled", rounds=2), runs=1024
    ).mean == pytest.approx(wanted, 0.1)


@pytest.mark.parametrize("sampler", ["forward", "reverse"])
def test_a_plan_takes_the_mean_alpha(graph_of, sampler):
    problem = imlib.Problem(graph_of(CHAIN, alpha=0.2), ["a"], 1, fit=fit_of(alphas=(0.4, 0.6)))
    campaign = imlib.Campaign(problem, "cd", sampling=imlib.Sampling(0.01, sampler))
    assert campaign.next_offers()[0].gain == pytest.approx(1 + 0.5 + 0.25 + 0.125, rel=0.03)


def test_the_range_and_the_chance_of_a_loss_include_the_doubt(graph_of):
    graph, offers = graph_of([(i, "hub") for i in range(400)]), dict.fromkeys(range(400), 0.5)
    fit = fit_of(alphas=[0], rates=(0.01, 0.01, 0.01, 0.6), default=[0.3])
    found = imlib.score(graph, offers, fit=fit, margin=0.9, charge="redeemed")
    assert found.chance_of_loss == pytest.approx(0.25, abs=0.01)
    assert found.p95 > 280 > 125 > found.p05
    stated = imlib.score(graph, offers, fit=fit, margin=0.9, charge="redeemed", organic=0.01)
    assert stated.chance_of_loss == 0


def test_a_built_in_curve_and_stated_points_stay_as_they_are(graph_of):
    problem = imlib.Problem(
        *(graph_of(CHAIN), ["a", "b", "c"], 1),
        curves={"a": "linear", "b": "keen", "c": "cool"},
        curve_points={"cool": [(0.5, 0.07)]},
        fit=fit_of(linear=[0.9], keen=(0.6, 0.8), cool=[0.3], default=[0.1]),
    )
    assert [problem.chance(user, 0.5) for user in "abcd"] == pytest.approx([0.5, 0.7, 0.07, 0.1])


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["degree", "pooled"])
def test_the_risk_of_overspending_includes_the_doubt(graph_of, policy):
    rates, graph = np.linspace(0.02, 0.1, 64), graph_of([(i, "hub") for i in range(3000)])
    terms = {"overspend_risk": 0.05, "direct": True, **HALF_PRICE}
    problem = imlib.Problem(graph, range(3000), 30, fit=fit_of(default=rates), **terms)
    chosen = imlib.policy(policy, rounds=2 if policy == "pooled" else None)
    sent = len(imlib.Campaign(problem, chosen).next_offers())
    assert 0.035 * (policy == "degree") < binom.sf(60, sent, rates).mean() <= 0.05
    found = imlib.forecast(problem, chosen, runs=200)
    assert found.chance_of_overspending < 0.08
    assert found.spent > 15


def test_answers_narrow_the_worlds_that_are_left(graph_of):
    """Forty refusals show which of two curves holds, and then friends' offers win nobody."""
    arcs = [(f"agent {i}", f"friend {i} {j}") for i in range(50) for j in range(4)]
    contacts, fit = {agent for agent, _ in arcs}, fit_of(default=(0.02, 0.9))
    problem = imlib.Problem(graph_of(arcs), contacts, 100, 0.25, fit=fit, **HALF_PRICE)
    campaign = imlib.Campaign(problem, "2cd")
    users = [offer.user for offer in campaign.next_offers()]
    assert campaign.forecast(runs=200).p95 > 100
    campaign.record(users[:2], users[2:])
    assert campaign.forecast(runs=200).mean < 0.5


def test_untried_discounts_are_named(graph_of):
    notes = imlib.score(graph_of(CHAIN), {"a": 0.9, "b": 0.5}, fit=fit_of(default=[0.3])).notes
    assert "fitted at 50% off, and is only a guess for 1 offer of 90%" in " ".join(notes)


@pytest.mark.slow
def test_a_stored_fit_serves_every_command(town, command, write, tmp_path):
    folder, fit = tmp_path / "fit", fit_of(alphas=(0.2, 0.4), rates=[0.01], default=(0.2, 0.3))
    folder.mkdir()
    write_fit(fit, locate(folder))
    where = town / "edges.csv", "--accessible", town / "accessible.csv"
    plan = ["plan", *where, "--budget=5", "--runs=4", "--no-report"]
    fitted = command(*plan, "--fit", folder, "--out", tmp_path / "fitted")
    problem = imlib.Problem(imlib.read_graph(where[0]), where[2], 5, fit=fit)
    assert fitted["spread"]["mean"] == imlib.forecast(problem, runs=4).mean
    assert fitted["caveats"] == []
    rows = command("compare", *where, "--budgets=5", "--runs=4", "--fit", folder)["rows"]
    assert rows[-1]["mean"] == fitted["spread"]["mean"]
    scored = command(
        "score", where[0], "--offers", write("user,discount\n1,0.5\n"), "--fit", folder
    )
    assert scored["spread"]["mean"] == imlib.score(problem.graph, {1: 0.5}, fit=folder).mean
    command(*plan, "--organic=0.5", "--theta=2000", "--out", tmp_path / "plain")
    amended = command("amend", tmp_path / "plain", "--fit", folder, "--runs=4")
    assert {change["name"] for change in amended["changes"]} == {"fit", "organic"}
    assert amended["forecast_after"]["spread"]["mean"] < 100
    assert command("amend", tmp_path / "plain", "--fit", folder, "--no-forecast")["changes"] == []
    (folder / "fit.json").unlink()
    assert command("status", tmp_path / "fitted", "--runs=4")["spread"] == fitted["spread"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:-9], "no fit, or a damaged one"),
        (lambda text: text.replace("0.3", "0.4"), "damaged or was edited"),
        (lambda text: json.dumps(json.loads(text) | {"version": 99}), "version 99.*upgrade"),
        (lambda text: "[]", "this is no fit"),
    ],
)
def test_a_fit_that_cannot_be_trusted_is_refused(graph_of, tmp_path, damage, message):
    write_fit(fit_of(alphas=[0.3]), locate(tmp_path))
    file = tmp_path / "fit.json"
    file.write_text(damage(file.read_text()))
    with pytest.raises(imlib.InputError, match=message):
        imlib.score(graph_of(CHAIN), {"a": 1}, fit=tmp_path)


def test_a_fitted_alpha_is_refused_on_a_graph_under_another_rule(graph_of):
    with pytest.raises(imlib.InputError, match="the fit's α does not apply"):
        imlib.Problem(graph_of(CHAIN, probabilities=0.1), ["a"], 1, fit=fit_of(alphas=[0.3]))


@pytest.mark.parametrize("order", [1, -1])
def test_an_amended_fit_keeps_what_the_new_one_lacks(graph_of, order):
    graph = graph_of([(0, 1), (1, 2), (1, 3), (2, 3)])
    first, second = [fit_of([0.2], [0.1]), fit_of(default=[0.3])][::order]
    campaign = imlib.Campaign(imlib.Problem(graph, [0], 3, fit=first))
    campaign.amend(fit=second)
    draws = snapshot_of(campaign).problem.fit.draws
    assert (draws.alpha[0], draws.everyone[0]) == pytest.approx((0.2, -np.log(0.9)))
    # 30 % took the offer, and 10 % of all would have bought anyway.
    assert draws.curves["default"][0] == pytest.approx([0.2 / 0.9])


@pytest.mark.parametrize("order", [1, -1])
def test_merged_fits_keep_the_checks_of_both(order):
    of_offers = replace(fit_of(default=[0.3]), checks=[Finding("targeting", False, "")], qini=[[0]])
    of_adoptions = replace(fit_of([0.2], [0.1]), checks=[Finding("placebo", True, "")])
    merged = merged_fit(*[of_offers, of_adoptions][::order])
    assert ([check.name for check in merged.checks], merged.qini) == (
        ["placebo", "targeting"],
        [[0]],
    )


def test_a_fitted_segment_called_linear_leaves_the_users_own_linear_curve(graph_of):
    own = {"curves": {0: "linear"}, "curve_points": {"linear": {0.5: 0.07}}}
    campaign = imlib.Campaign(imlib.Problem(graph_of([(0, 1)]), [0], 3, **own))
    campaign.amend(fit=fit_of(linear=[0.3]))
    assert snapshot_of(campaign).problem.chance(0, 0.5) == pytest.approx(0.07)
    assert not any("Taken as stated" in note for note in campaign.notes)
