"""Groups, dated logs and the checks of a fit, in simulated worlds and on real adoptions."""

import numpy as np
import pyarrow as pa
import pytest

import imlib
from tests.market import Market
from tests.past import dated_adoptions, log_of_items, towns

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def checks(fit):
    return {check.name: check for check in fit.checks}


@pytest.fixture(scope="module")
def regions():
    """Forty towns whose organic rates differ by half their mean, and a fit of them."""
    edges, network, homes = towns(40, 200, 0.3)
    rates = np.random.default_rng(0).gamma(4, 0.1 / 4, 40)
    adopted = network.ids[Market(network, 0, None, organic=rates[homes]).buyers()].tolist()
    groups = dict(zip(network.ids.tolist(), homes.tolist(), strict=True))
    graph = imlib.read_graph(edges)
    return graph, rates, imlib.calibrate(graph, adopted=adopted, groups=groups)


def test_groups_that_differ_are_not_taken_for_influence(regions):
    graph, rates, fit = regions
    assert fit.alpha.low < 0.3 < fit.alpha.high < 0.42
    assert fit.group_spread.low < rates.std() / rates.mean() < fit.group_spread.high
    assert np.mean([each.low < rates[int(each.group)] < each.high for each in fit.groups]) > 0.85
    assert checks(fit)["backtest"].figures["covered"] >= 0.8
    assert any("α is an upper bound" in note for note in imlib.score(graph, {}, fit=fit).notes)


def test_a_known_group_keeps_its_rate_and_an_unseen_one_has_the_spread(regions):
    _, rates, fit = regions
    edges, _, _ = towns(41, 200, 0.3)

    def forecast(town):
        own = edges.filter(edges["source"].to_numpy().astype(int) // 200 == town)
        return imlib.score(imlib.read_graph(own), {}, fit=fit)

    lowest, highest, unseen = map(forecast, (rates.argmin(), rates.argmax(), 40))
    assert lowest.p95 < unseen.mean < highest.p05
    world = [
        Market(towns(1, 200, 0.3)[1], n, None, organic=r).buyers().sum()
        for n, r in enumerate(rates)
    ]
    assert unseen.mean == pytest.approx(np.mean(world), rel=0.12)
    assert unseen.p95 - unseen.p05 == pytest.approx(3.2 * np.std(world), rel=0.3)


def test_a_small_group_can_differ_from_large_ones_that_agree():
    edges, network, _ = towns(1, 3100, 0)
    homes = np.minimum(np.arange(len(network.ids)) // 600, 5)
    is_buyer = np.arange(len(homes)) % np.where(homes == 5, 50, 10) == 0
    groups = dict(zip(network.ids.tolist(), homes.tolist(), strict=True))
    adopted = network.ids[is_buyer].tolist()
    fit = imlib.calibrate(imlib.read_graph(edges), adopted=adopted, groups=groups)
    assert fit.groups[5].low < 0.02 < fit.groups[5].high


@pytest.fixture(scope="module")
def city():
    edges, network, _ = towns(1, 4000, 0.4)
    return imlib.read_graph(edges), network


@pytest.mark.slow
def test_a_log_gives_alpha_and_a_rate_for_the_campaigns_length(city):
    graph, network = city
    log = log_of_items(network, 6, 0.09)
    fit = imlib.calibrate(graph, log=log, days=30)
    assert fit.alpha.estimate == pytest.approx(0.4, abs=0.04)
    assert fit.organic.estimate == pytest.approx(1 - 0.91 ** (1 / 3), rel=0.1)
    assert [check.passed for check in fit.checks] == [True] * 4
    shuffled = log.take(np.random.default_rng(0).permutation(len(log)))
    assert imlib.calibrate(graph, log=shuffled, days=30) == fit


@pytest.mark.slow
def test_busy_days_are_not_taken_for_influence(city):
    graph, _ = city
    weights = np.where(np.arange(90) % 30 == 10, 0.3, 0.1 / 87)
    log = dated_adoptions(towns(1, 4000, 0)[1], 0, 0.3, weights=weights)
    fit = imlib.calibrate(graph, log=log)
    assert fit.alpha.estimate < 0.08
    assert "The network adds nothing" in checks(fit)["backtest"].verdict


@pytest.mark.slow
def test_growing_sales_do_not_pass_the_backtest_for_the_network(city):
    weights = np.exp(np.arange(90) / 25)
    log = log_of_items(towns(1, 4000, 0)[1], 4, 0.3, weights=weights / weights.sum())
    assert checks(imlib.calibrate(city[0], log=log))["backtest"].passed is False


@pytest.mark.slow
@pytest.mark.parametrize("days", [3, 90])
def test_a_coupon_that_moves_nobody_has_no_effect_whatever_the_planned_length(city, days):
    network = towns(1, 4000, 0)[1]
    log, users = dated_adoptions(network, 0, 0.2), network.ids[:1500]
    accepted = np.isin(users, log["user"].to_pylist())
    offers = pa.table({"user": users, "discount": [0.5] * 1500, "accepted": accepted})
    assert imlib.calibrate(city[0], log=log, offers=offers, days=days).curves[0].chance < 0.04


@pytest.mark.slow
def test_friends_who_are_only_alike_fail_the_placebo_and_a_plan_says_so():
    edges, network, homes = towns(40, 100, 0)
    graph, log = (
        imlib.read_graph(edges),
        dated_adoptions(network, 0, np.where(homes % 4, 0.02, 0.5)),
    )
    fit = imlib.calibrate(graph, log=log)
    assert fit.alpha.low > 0.1
    assert checks(fit)["placebo"].passed is False
    assert any("may only be alike" in note for note in imlib.score(graph, {1: 1}, fit=fit).notes)


def test_a_log_with_offers_starts_cascades_from_those_who_accepted(city):
    graph, network = city
    log = dated_adoptions(network, 1, np.arange(len(network.ids)) < 200, weights=np.eye(90)[0])
    offers = pa.table(
        {"user": network.ids[:400], "discount": [0.5] * 400, "accepted": np.arange(400) < 200}
    )
    fit = imlib.calibrate(graph, log=log, offers=offers)
    assert fit.alpha.estimate == pytest.approx(0.4, abs=0.1)
    assert (fit.alpha.seeds, fit.alpha.unexplained, fit.organic.low) == (200, 0, 0)
    assert fit.curves[0].chance == pytest.approx(0.5, abs=0.02)


def test_too_little_data_cannot_tell_alpha_from_the_organic_rate(graph_of):
    graph = graph_of([(i, (i + step) % 12) for i in range(12) for step in (1, 2, 10, 11)])
    found = checks(imlib.calibrate(graph, adopted=[0, 1, 3, 6, 7, 9]))["separation"]
    assert found.passed is False
    assert "cannot tell" in found.verdict


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shows"), [("ciao", False), ("farmers", True)])
def test_the_placebo_on_real_logs(shared, name, shows):
    folder = shared / "cases" / "adoptions" / name
    edges, log = (next(folder.glob(f"{stem}.csv*")) for stem in ("edges", "log"))
    assert checks(imlib.calibrate(edges, log=log, skip_unknown=True))["placebo"].passed is shows


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("a,1\nzed,2\nyan,3", {}, "line 3: user 'zed' is not in the graph, nor are 1 other"),
        ("a,1\nb,1", {"days": 3}, "all its times are the same"),
        ("", {}, "the log has no rows"),
        ("a,1", {"adopted": ["a"]}, "--adopted does not apply with --log"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused(graph_of, write, rows, options, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.calibrate(graph_of([("a", "b")]), log=write(f"user,time\n{rows}\n"), **options)
