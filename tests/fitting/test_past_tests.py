"""A past test's design, period and season, and the features that may not be believed."""

import numpy as np
import pandas as pd
import pytest

import imlib
from imlib.fitting.leaks import _sign_of_a_leak
from imlib.fitting.targeting_check import targeting_check
from imlib.fitting.uplift_models import Model, Outcomes
from tests.market import Market, Network
from tests.shop import Shop, on

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def past_test(count, anyway, offered, share=0.5, seed=0):
    """`anyway` and `offered` are the chances of buying in the two arms, for all or for each."""
    random = np.random.default_rng(seed)
    has_offer = random.random(count) < share
    bought = random.random(count) < np.where(has_offer, offered, anyway)
    return pd.DataFrame({"user": range(count), "discount": 0.2 * has_offer, "accepted": bought})


def noise(count):
    return pd.DataFrame(
        {"user": range(count), "age": np.random.default_rng(9).integers(18, 80, count)}
    )


def uplifts(fit):
    scores = fit.scores().to_pandas().astype({"user": int})
    table = scores.pivot(index="user", columns="discount", values="chance")
    return (table[0.2] - table[0]).to_numpy()


def targeting(fit):
    return next(check for check in fit.checks if check.name == "targeting")


@pytest.mark.parametrize("place", ["segment", "stratum", "feature"])
def test_a_control_share_that_differs_by_tier_shows_no_false_uplift(place):
    is_gold = np.arange(6000) < 3000
    anyway, tiers = np.where(is_gold, 0.3, 0.05), np.where(is_gold, "gold", "basic")
    offers = past_test(6000, anyway, anyway + 0.03, np.where(is_gold, 0.85, 0.15))
    tables = {"offers": offers.assign(**{place: tiers}), "features": noise(6000)}
    if place == "feature":
        tables = {"offers": offers, "features": noise(6000).assign(tier=tiers)}
        with pytest.raises(imlib.InputError, match="--column features:stratum=tier"):
            imlib.calibrate(**tables)
        tables["columns"] = {"stratum": "tier"}
    fit = imlib.calibrate(**tables)
    assert fit.curves[-1].low < 0.03 / 0.825 < fit.curves[-1].high < 0.09
    assert fit.organic.low < 0.175 < fit.organic.high
    assert (uplifts(fit).mean(), targeting(fit).passed) == (pytest.approx(0.03, abs=0.025), False)


def test_clusters_widen_the_intervals():
    stores = np.arange(4000) // 100
    anyway = np.random.default_rng(0).beta(2, 8, 40)[stores]
    offers = past_test(4000, anyway, anyway + 0.2, stores % 2).assign(store=stores)
    with pytest.raises(imlib.InputError, match="'store' fixes the arm"):
        imlib.calibrate(offers=offers)
    rates = offers[offers["discount"] == 0].groupby("store")["accepted"].mean()
    organic = imlib.calibrate(offers=offers, columns={"cluster": "store"}).organic
    assert organic.high - organic.low == pytest.approx(2 * 1.96 * rates.sem(), rel=0.25)


def stores_by_region():
    """Sixty stores, of which more get offers in the region that buys more. Offers do nothing."""
    stores, regions = np.arange(6000) // 100, np.arange(6000) // 3000
    anyway = np.where(regions, 0.05, 0.3)
    offers = past_test(6000, anyway, anyway, (stores % 5 > 0) == (regions == 0))
    return offers.assign(cluster=stores), regions


@pytest.mark.parametrize(("title", "values"), [("segment", ["new", "old"]), ("round", [1, 2])])
def test_a_segment_that_divides_clusters_leaves_the_declared_strata(title, values):
    offers, regions = stores_by_region()
    offers[title] = np.random.default_rng(1).choice(values, 6000)
    assert imlib.calibrate(offers=offers.assign(stratum=regions)).curves[-1].chance < 0.03


def test_a_user_without_features_is_in_the_stratum_of_their_cluster():
    offers, regions = stores_by_region()
    features = noise(6000).assign(stratum=regions)[np.arange(6000) % 100 > 70]
    fit = imlib.calibrate(offers=offers, features=features, skip_unknown=True)
    assert fit.curves[-1].chance < 0.03


def test_a_segment_that_nearly_is_the_stratum_of_clusters_is_asked_about():
    offers, regions = stores_by_region()
    regions[0] = 1
    with pytest.raises(imlib.InputError, match=r"goes with the segment.*Add a column `stratum`"):
        imlib.calibrate(offers=offers.assign(segment=np.where(regions, "south", "north")))


def ramp():
    """The share of offers rises on the second day, and so does demand. Offers do nothing."""
    days = np.arange(6000) // 3000
    anyway = np.where(days, 0.3, 0.1)
    offers = past_test(6000, anyway, anyway, np.where(days, 0.9, 0.1))
    return offers.assign(send_on=np.where(days, on(1), on(0)))


def test_one_empty_date_does_not_hide_a_ramp():
    offers = ramp()
    offers.loc[5, "send_on"] = ""
    with pytest.raises(imlib.InputError, match="--column offers:stratum=send_on"):
        imlib.calibrate(offers=offers)
    fit = imlib.calibrate(offers=offers, columns={"stratum": "send_on"})
    assert fit.curves[-1].low < 0.01
    assert fit.days == 21  # the strata are still the dates


@pytest.mark.parametrize(
    ("dated", "cause"), [(0, "all of one arm"), (3, "all of one arm"), (3000, "more often in one")]
)
def test_a_control_arm_without_dates_is_asked_about_where_the_offers_have_several(dated, cause):
    offers = ramp()
    offers.loc[(offers["discount"] == 0) & (offers.index >= dated), "send_on"] = ""
    with pytest.raises(imlib.InputError, match=f"{cause}.*Fill in.*--ignore offers:send_on"):
        imlib.calibrate(offers=offers)


def test_a_control_arm_needs_no_dates_where_each_round_has_one_day():
    offers = ramp().assign(round=1 + np.arange(6000) // 3000)
    offers.loc[offers["discount"] == 0, "send_on"] = ""
    assert imlib.calibrate(offers=offers).curves[-1].low < 0.01


@pytest.mark.parametrize(
    ("leak", "message"),
    [
        (lambda offered, bought, luck: offered & (luck < 0.6), "goes with the arm"),
        (lambda offered, bought, luck: bought | (luck < 0.2), "nearly all buyers have"),
        (lambda offered, bought, luck: bought | (luck < 0.7), "nearly all buyers have"),
        (lambda offered, bought, luck: bought | (luck < 0.9), "nearly all buyers have"),
        (lambda offered, bought, luck: bought + np.floor(4 * luck), "nearly all buyers have"),
        (lambda offered, bought, luck: np.where(offered, bought, luck < 0.2), "with an offer"),
        (lambda offered, bought, luck: bought & (luck < 0.5), "nearly all who have"),
        (lambda offered, bought, luck: np.where(bought | (luck < 0.2), luck, np.nan), "all buyers"),
    ],
)
def test_a_feature_that_was_recorded_afterwards_is_asked_about(leak, message):
    offers, luck = past_test(3000, 0.2, 0.2), np.random.default_rng(1).random(3000)
    features = noise(3000).assign(late=leak(offers["discount"] > 0, offers["accepted"], luck))
    with pytest.raises(imlib.InputError, match=f"'late'.*{message}.*--ignore features:late"):
        imlib.calibrate(offers=offers, features=features)


def test_a_feature_along_which_buying_fades_to_nothing_is_no_leak():
    random = np.random.default_rng(0)
    spend = random.gamma(0.7, 1 / 0.7, 50_000)
    bought = random.random(50_000) < -np.expm1(-0.2 * spend)
    assert bought[spend < np.quantile(spend, 0.05)].mean() < bought.mean() / 50
    assert _sign_of_a_leak(spend, bought) is None


def test_a_flag_affirms_that_a_feature_was_known_before(command, tmp_path):
    is_active = np.arange(900) % 3 == 0
    past_test(900, 0.2 * is_active, 0.4 * is_active).to_csv(tmp_path / "test.csv", index=False)
    noise(900).assign(active=is_active).to_csv(tmp_path / "features.csv", index=False)
    line = ["calibrate", "--offers", tmp_path / "test.csv", "--features", tmp_path / "features.csv"]
    with pytest.raises(imlib.InputError, match="--known-before active"):
        command(*line)
    assert command(*line, "--known-before", "Active")["checks"][-1]["passed"]


def test_features_whose_ids_lost_their_zeros_are_refused():
    offers = past_test(1200, 0.1, 0.2).assign(user=[f"{n:04}" for n in range(1200)])
    with pytest.raises(imlib.InputError, match="nearly matches '0000'"):
        imlib.calibrate(offers=offers, features=noise(1200))


def test_an_offer_that_puts_everyone_off_does_not_pass_for_ranking_them_well():
    ages = np.random.default_rng(1).normal(size=(1900, 1))
    offers = past_test(1900, 0.5, np.where(ages[:, 0] > 0, 0.05, 0.45))
    past = Outcomes(
        ages, (offers["discount"] > 0).to_numpy(int), offers["accepted"].to_numpy(), np.ones(1900)
    )
    check, _ = targeting_check(past, np.array([0, 1.0]), np.full(1900, 0.5), np.arange(1900))
    assert check.figures["random"] < check.figures["best"]
    assert (check.passed, "do not clearly win even the best" in check.verdict) == (False, True)


def test_small_trees_are_fitted_and_used_on_one_thread(monkeypatch):
    from sklearn.ensemble import HistGradientBoostingClassifier as Trees
    from threadpoolctl import threadpool_info, threadpool_limits

    def threads():
        return max(pool["num_threads"] for pool in threadpool_info())

    def watched(method):
        return lambda *arguments: seen.append(threads()) or method(*arguments)

    seen, rows = [], np.arange(200)
    for name in ("fit", "predict_proba"):
        monkeypatch.setattr(Trees, name, watched(getattr(Trees, name)))
    past = Outcomes(rows[:, None], rows % 2, rows % 3 == 0, np.ones(200))
    with threadpool_limits(2, "openmp"):
        before = threads()
        Model(None).fitted(past, np.array([0, 1.0]))(past.features)
        assert (seen, threads()) == ([1, 1, 1], before)


def test_without_targeting_the_uplift_may_rise_with_buying_anyway():
    """An offer multiplies everyone's odds by 1.3, which is too little for the check."""
    features = noise(1900)
    odds = 0.02 * np.exp((features["age"].to_numpy() - 18) / 20)
    offers = past_test(1900, odds / (1 + odds), 1.3 * odds / (1 + 1.3 * odds), seed=1)
    fit = imlib.calibrate(offers=offers, features=features)
    assert targeting(fit).passed is False
    assert (
        uplifts(fit)[features["age"] > 60].mean() > 1.5 * uplifts(fit)[features["age"] < 35].mean()
    )


@pytest.mark.parametrize(
    ("columns", "days", "period"),
    [({}, None, None), ({"send_on": on(0)}, None, 21), ({"send_on": on(0)}, 28, 28)],
)
def test_a_fit_s_organic_rate_is_scaled_from_its_period(columns, days, period):
    fit = imlib.calibrate(offers=past_test(20_000, 0.1, 0.15).assign(**columns), days=days)
    assert fit.days == period
    problem = imlib.Problem(None, ["a"], 100, price=60, discounts=[0.2], fit=fit)
    expected = 1 - (1 - fit.organic.estimate) ** (56 / (period or 21))
    assert problem.assumptions.organic == pytest.approx(expected, rel=0.01)


def test_the_control_arm_s_dates_give_the_period():
    offers = past_test(2000, 0.1, 0.15).assign(send_on=on(0))
    dates = [on(row % 10) if bought else None for row, bought in enumerate(offers["accepted"])]
    assert imlib.calibrate(offers=offers.assign(redeemed_at=dates)).days == 10


@pytest.mark.parametrize("policy", ["pooled", "coupon"])
def test_a_third_more_demand_than_in_a_large_test_keeps_to_the_budget(policy):
    fit = imlib.calibrate(offers=past_test(40_000, 0.045, 0.045 + 0.955 * 0.06))
    ids = np.arange(6000).astype(str)
    terms = {"price": 60, "discounts": [0.2], "start": on(0), "days": 56, "fit": fit}
    campaign = imlib.Campaign(imlib.Problem(None, ids.tolist(), 4000, **terms), policy)
    market = Market(Network(ids, np.roll(ids, 1), 0), 0, lambda _: 0.08, organic=0.16)
    assert 2800 < Shop(market).play(campaign, reports_buyers=False).spent <= 4000
