"""Scores from features, the checks that can fail, and any experiment's effect."""

import numpy as np
import pandas as pd
import pytest

import imlib
from tests.market import Market
from tests.past import network_of, past_campaign


def trial(seed, count=6000, differs=True):
    """The young are persuaded, and those of the north buy anyway. Half have had no offer."""
    random = np.random.default_rng(seed)
    users = pd.DataFrame({"user": range(2 * count), "age": random.integers(18, 80, 2 * count)})
    users["region"], users["noise"] = (
        random.choice(["North", "South"], 2 * count),
        random.random(2 * count),
    )
    none = np.where((users["region"] == "North") & differs, 0.15, 0.05)
    buying = none + (1 - none) * (np.where(users["age"] < 40, 0.25, 0.02) if differs else 0.1)
    has_offer = random.random(count) < 0.5
    bought = random.random(count) < np.where(has_offer, buying[:count], none[:count])
    offers = pd.DataFrame({"user": range(count), "discount": 0.2 * has_offer, "accepted": bought})
    return users, offers, none, buying


def check(fit, name):
    return next(each for each in fit.checks if each.name == name)


@pytest.mark.slow
def test_scores_find_who_is_persuaded_and_serve_a_plan(tmp_path, command):
    users, offers, none, buying = trial(0)
    users.loc[::50, "age"] = None
    for name, table in (("users", users), ("offers", offers), ("new", users[["user"]][6000:])):
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    tables = ["--offers", tmp_path / "offers.csv", "--features", tmp_path / "users.csv"]
    result = command("calibrate", *tables, "--out", tmp_path / "fit")
    assert (result["checks"][-1]["name"], result["checks"][-1]["passed"]) == ("targeting", True)
    assert "Qini" in (tmp_path / "fit" / "report.html").read_text()
    scores = pd.read_parquet(tmp_path / "fit" / "scores.parquet")[6000:]
    assert np.abs(scores["0%"] - none[6000:]).mean() < 0.02
    assert np.abs(scores["20%"] - buying[6000:]).mean() < 0.05
    asked = ["--accessible", tmp_path / "new.csv", "--price=50", "--margin=80%", "--budget=3000"]
    plan = command(
        "plan", *asked, "--fit", tmp_path / "fit", "--no-forecast", "--out", tmp_path / "c"
    )
    assert (users["age"][[int(offer["user"]) for offer in plan["offers"]]] < 42).mean() > 0.9
    (tmp_path / "fit" / "scores.parquet").unlink()
    assert command("status", tmp_path / "c", "--runs=3")["profit"]["mean"] > 0
    with pytest.raises(imlib.InputError, match="scores are missing"):
        command("plan", *asked, "--fit", tmp_path / "fit")


@pytest.mark.parametrize("seed", range(3))
def test_features_that_say_nothing_leave_users_alike(seed):
    users, offers, *_ = trial(seed, 1500, differs=False)
    fit = imlib.calibrate(offers=offers, features=users)
    assert check(fit, "targeting").passed is False
    scores = fit.scores().to_pandas().pivot(index="user", columns="discount", values="chance")
    assert ((scores[0.2] - scores[0]) / (1 - scores[0])).std() < 1e-5


def test_a_feature_that_saw_the_outcome_is_refused():
    users, offers, *_ = trial(0, 1000)
    users["spend"] = 30.0 * offers["accepted"]
    with pytest.raises(imlib.InputError, match="'spend' tells who bought"):
        imlib.calibrate(offers=offers, features=users)
    assert imlib.calibrate(offers=offers, features=users, ignore="spend").scores().num_rows == 4000


def randomized(network, seed, organic, persuaded=0.4):
    market = Market(network, seed, lambda _: persuaded, organic=organic)
    treated = np.random.default_rng([seed, 9]).random(len(network.ids)) < 0.3
    seeds = [user for user in network.ids[treated] if market.is_persuaded(user, 2, 1)]
    return market, treated, seeds, market.buyers(seeds)


@pytest.mark.slow
@pytest.mark.parametrize("alpha", [0, 0.5])
def test_random_offers_tell_influence_from_friends_who_are_alike(town, town_graph, alpha):
    network, hubs = network_of(town, alpha), np.zeros(2000)
    if not alpha:  # whole circles of friends buy anyway
        hubs[network.targets[np.isin(network.sources, range(0, 2000, 40))]] = 0.8
    market, treated, seeds, bought = randomized(network, 1, 0.02 + hubs)
    accepted = np.where(treated, np.isin(network.ids, seeds) | market.buys_anyway, bought)
    offers = pd.DataFrame({"user": network.ids, "discount": 0.3 * treated, "accepted": accepted})
    fit = imlib.calibrate(town_graph, offers=offers, adopted=network.ids[bought].tolist())
    own = check(fit, "randomization")
    assert (own.passed, fit.may_be_likeness) == (alpha > 0, alpha == 0)
    assert own.figures["low"] <= alpha <= own.figures["high"]
    assert check(fit, "convergence").figures["r_hat"] <= 1.05


def test_an_alpha_that_may_be_nothing_or_much_is_not_told_apart(town, town_graph):
    past = past_campaign(network_of(town, 0.03), 0, 12, 0.01)
    fit = imlib.calibrate(town_graph, **past)
    assert (fit.alpha.low, fit.alpha.high > 0.1, check(fit, "separation").passed) == (
        0,
        True,
        False,
    )


def test_any_experiment_is_measured_directly_and_in_whole(town, town_graph):
    network, rows = network_of(town, 0.4), []
    for seed in range(12):
        market, treated, seeds, bought = randomized(network, seed, 0.03, 0.2)
        assigned = pd.DataFrame({"user": network.ids, "treated": treated})
        found = imlib.measure(
            assigned=assigned, adopted=network.ids[bought].tolist(), graph=town_graph
        )
        caused = market.caused(seeds)
        rows.append(
            (
                found.direct.mean,
                found.incremental.mean,
                caused,
                found.incremental.low <= caused <= found.incremental.high,
            )
        )
    direct, whole, caused, covered = np.mean(rows, axis=0)
    assert direct < 0.8 * caused
    assert whole == pytest.approx(caused, rel=0.2)
    assert covered >= 0.8


def test_strata_with_other_shares_show_no_effect_that_is_not_there(write, command):
    random = np.random.default_rng(0)
    is_rich = np.arange(4000) < 2000
    treated, bought = (
        random.random(4000) < np.where(is_rich, *own) for own in ((0.8, 0.2), (0.4, 0.05))
    )
    rows = "".join(
        f"{n},{'treatment' if treated[n] else 'control'},{is_rich[n]}\n" for n in range(4000)
    )
    buyers = write("user\n" + "\n".join(map(str, np.flatnonzero(bought))))
    found = command(
        "measure", "--assigned", write(f"user,treated,stratum\n{rows}"), "--adopted", buyers
    )
    assert found["incremental"]["low"] < 0 < found["incremental"]["high"]
    assert found["incremental"]["mean"] == found["direct"]["mean"]
