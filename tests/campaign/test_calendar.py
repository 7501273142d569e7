"""Dates, expiry and pending coupons, against enumeration and against a shop with delays."""

import itertools
import random
from datetime import date

import numpy as np
import pyarrow as pa
import pytest

import imlib
from imlib.api.campaign import snapshot_of
from imlib.ledger.history import BOTH_STAGES, history_of
from imlib.request import terms
from tests.market import Market
from tests.past import network_of
from tests.shop import Shop, on

pytestmark = pytest.mark.usefixtures("flags_in_messages")

RATES = {0.1: 0.1, 0.25: 0.2, 0.5: 0.3}
MONEY = {"price": 60, "margin": 0.9, "discounts": [*RATES], "start": on(0)}
STATED = MONEY | {"curve_points": {"default": RATES}, "organic": 0.02}
CONTACTS = [f"u{number:03}" for number in range(400)]


def campaign_of(budget=600, contacts=CONTACTS, policy="pooled", **more):
    return imlib.Campaign(imlib.Problem(None, contacts, budget, **STATED | more), policy)


def share_by(day, median, shape, valid=21):
    """Kumaraswamy's distribution, solved for its median by bisection."""
    low, high = 0.01, 1e9
    for _ in range(200):
        power = (low * high) ** 0.5
        low, high = (
            (power, high) if (1 - (median / valid) ** shape) ** power > 0.5 else (low, power)
        )
    return 1 - (1 - (day / valid) ** shape) ** power


@pytest.mark.slow
@pytest.mark.parametrize("day", [0, 3, 7, 14])
def test_the_pending_cost_and_the_risk_are_those_of_enumeration(day):
    """Every subset of the silent coupons, under each shape of the delay, weighed by the silence."""
    discounts = dict(zip("abcdef", [0.5, 0.5, 0.25, 0.25, 0.1, 0.1], strict=True))

    def once(problem, history, oracle):
        return [(user, 2, discount) for user, discount in discounts.items() if history.round == 1]

    own = {"learn": False, "redeem_days": 5, "overspend_risk": 0.3, "organic": 0.2}
    campaign = campaign_of(50, [*discounts], imlib.policy(once, stages=1), **own)
    campaign.next_offers()
    campaign.record(as_of=on(day))
    costs, persuaded = (
        np.array([f(c) for c in discounts.values()]) for f in (lambda c: 60 * c, RATES.get)
    )
    subsets, worlds = np.array([*itertools.product((0, 1), repeat=6)]), []
    for shape, prior in {0.6: 0.2, 1.0: 0.35, 1.7: 0.3, 3.0: 0.15}.items():
        silent = (1 - persuaded * share_by(day, 5, shape)) * (1 - 0.2 * day / 56)
        later = 1 - (1 - persuaded) * (1 - 0.2 * 21 / 56) / silent
        overrun = np.where(subsets, later, 1 - later).prod(axis=1) @ (subsets @ costs > 50)
        worlds.append((prior * silent.prod(), later @ costs, overrun))
    weights, pending, overrun = np.array(worlds).T
    assert campaign.pending == pytest.approx(weights @ pending / weights.sum(), rel=0.004)
    ledger = snapshot_of(campaign).ledger
    room = history_of(ledger).rooms[BOTH_STAGES]
    risk = room.risks(ledger.charges.take(slice(0)), room.chances.take(slice(0)))[0]
    assert risk == pytest.approx(weights @ overrun / weights.sum(), rel=0.01, abs=1e-5)
    if not day:
        found = campaign.forecast(runs=3000)
        assert found.chance_of_overspending == pytest.approx(risk, abs=0.02)
        assert found.spent == pytest.approx(campaign.pending, rel=0.06)


@pytest.mark.parametrize("policy", ["pooled", "uplift", "ada", "2cd"])
@pytest.mark.parametrize("seed", range(3))
def test_with_no_risk_no_order_of_late_redemptions_breaks_the_budget(town_graph, policy, seed):
    coins, day, unused = random.Random(seed), 0, []
    problem = imlib.Problem(
        town_graph, range(100, 130), 90, **STATED | {"margin": None, "overspend_risk": 0}
    )
    campaign = imlib.Campaign(problem, policy, sampling=imlib.Sampling(0.2))
    for _ in range(25):
        offers = campaign.next_offers()
        expiries = dict(
            zip(*campaign.history().select(["offer", "expires"]).to_pydict().values(), strict=True)
        )
        unused = [
            own for own in {*unused, *(o.offer_id for o in offers)} if expiries[own] > on(day)
        ]
        assert campaign.spent + campaign.reserved + campaign.exposed <= 90 + 1e-9
        used = coins.sample(sorted(unused), coins.randint(0, len(unused) // 2))
        day += coins.choice([0, 2, 7, 9])
        campaign.record(redeemed=used, as_of=on(day))
        unused = [*{*unused} - {*used}]
        if offers and coins.random() < 0.5:
            campaign.close(offers[0].round)
    assert 0 < campaign.spent <= 90


def test_one_command_a_day_sends_rounds_when_they_are_due(tmp_path, command):
    campaign_of().save(tmp_path)
    days = (0, 3, 6, 7, 8, 14)
    results = {day: command("next", tmp_path, "--as-of", on(day), "--confirm") for day in days}
    assert [each["round"] for each in results.values()] == [1, 1, 1, 2, 2, 3]
    assert [each["next_date"] for each in results.values()] == [*map(on, (7, 7, 7, 14, 14, 21))]
    assert [(r["send_on"], r["expires"]) for r in results[14]["calendar"]["rounds"]] == [
        (on(day), on(day + 21)) for day in (0, 7, 14)
    ]
    entries = len([*(tmp_path / "history").iterdir()])
    assert command("next", tmp_path, "--as-of", on(7)) == results[14]
    assert len([*(tmp_path / "history").iterdir()]) == entries


def test_exposed_falls_to_nothing_as_coupons_expire():
    campaign = campaign_of(policy="coupon")
    offers = campaign.next_offers()
    campaign.advance(redeemed=[offers[0].offer_id], as_of=on(20))
    assert campaign.done
    assert campaign.exposed == pytest.approx(sum(offer.amount for offer in offers[1:]))
    assert (0 < campaign.pending < campaign.exposed, campaign.next_date) == (True, on(21))
    campaign.advance(as_of=date(2027, 3, 22))
    assert (campaign.exposed, campaign.pending, campaign.next_date) == (0, 0, None)
    campaign.record(redeemed=[offers[1].offer_id])  # a yes after expiry is still recorded
    assert campaign.spent == offers[0].amount + offers[1].amount


def test_closing_without_a_date_frees_nothing_and_says_so():
    campaign = campaign_of()
    first, before = campaign.next_offers(), campaign.pending
    campaign.close(1)
    assert campaign.pending == pytest.approx(before)
    assert any("--as-of" in note for note in campaign.notes)
    dated = campaign_of()
    dated.next_offers()
    assert len(campaign.next_offers()) < len(dated.advance(as_of=on(7), confirm=True).offers)
    assert len(first) > 600 / 30


def test_with_no_delay_closing_is_refusing():
    campaign = campaign_of(redeem_days=0, overspend_risk=0)
    first = campaign.next_offers()
    campaign.close(1)
    assert (campaign.pending, len(campaign.next_offers()) >= len(first) / 2) == (0, True)


def test_a_campaign_whose_money_is_all_held_waits_for_the_expiry():
    campaign = campaign_of(overspend_risk=0)
    campaign.next_offers()
    waiting = campaign.advance(as_of=on(7))
    assert (waiting.offers, waiting.done, waiting.next_date) == ([], False, on(22))
    assert campaign.advance(close=2).next_date == on(22)  # as a loop over the rounds would
    assert campaign.advance(as_of=on(21)).round == 1
    assert campaign.advance(as_of=on(22), confirm=True).calendar.rounds[1].send_on == on(22)


def test_no_round_goes_out_after_a_stated_period():
    campaign = campaign_of(days=15, contacts=range(3000))
    while campaign.next_offers():
        campaign.record(as_of=campaign.next_date, confirm=True)
    assert max(campaign.history()["send_on"].to_pylist()) == on(14)


def test_plan_finds_its_campaign_on_a_later_day(tmp_path, monkeypatch):
    asked = STATED | {"start": None, "holdout": 0.2, "forecast": False}
    first = imlib.plan(None, CONTACTS, 600, out=tmp_path / "a", **asked)
    assert first.calendar.start == date.today().isoformat()
    monkeypatch.setattr(terms, "date", type("Later", (), {"today": lambda: date(2031, 1, 1)}))
    assert imlib.plan(None, CONTACTS, 600, out=tmp_path / "a", **asked) == first
    later = imlib.plan(None, CONTACTS, 600, **asked)
    assert (later.calendar.start, later.offers) == ("2031-01-01", first.offers)


def test_measuring_before_the_last_expiry_says_that_it_is_early():
    campaign = campaign_of(policy="coupon", holdout=0.3)
    campaign.next_offers()
    campaign.advance(as_of=on(7))
    assert any(
        f"early: coupons work until {on(21)}" in n for n in campaign.measure(CONTACTS[:9]).notes
    )
    campaign.advance(as_of=on(21))
    assert not any("early" in note for note in campaign.measure(CONTACTS[:9]).notes)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"charge": "offered"}, "start does not apply without"),
        ({"start": "03/04/2027"}, "must be a date such as 2027-03-01"),
        ({"valid_days": 0}, "must be at least 1"),
        ({"amounts": [10]}, "give one menu"),
        ({"amounts": [70], "discounts": None}, "more than the price"),
    ],
)
def test_terms_that_do_not_fit_are_refused(given, message):
    with pytest.raises(imlib.InputError, match=message):
        campaign_of(**given)


@pytest.fixture(scope="module")
def shops(town):
    network = network_of(town, 0.2)
    graph, contacts = imlib.read_graph(town / "edges.csv", alpha=0.2), network.ids[:1500].tolist()
    low = {discount: rate / 2 for discount, rate in RATES.items()}
    problem = imlib.Problem(graph, contacts, 700, **STATED | {"curve_points": {"default": low}})

    def play(seed, factor, **how):
        market = Market(network, seed, lambda c: factor * low[c], organic=0.02 * factor)
        campaign = imlib.Campaign(problem)
        return Shop(market, 2 + 2 * seed % 11, ("gamma", "log")[seed % 2]).play(
            campaign, **how
        ), campaign

    return play


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1, 1.8])
def test_weekly_rounds_with_delays_keep_to_the_budget_and_use_it(shops, factor):
    spent = np.array([shops(seed, factor)[0].spent for seed in range(8)])
    assert (spent > 700).sum() <= 1
    assert spent.max() < 1.1 * 700
    assert spent.mean() > 0.7 * 700


def test_a_campaign_that_is_never_given_a_date_is_safe(shops):
    assert all(0 < shops(seed, 1.8, states_dates=False)[0].spent <= 700 for seed in range(5))


@pytest.mark.slow
def test_a_campaign_learns_its_delay_and_a_fit_of_it_counts_once(shops, short_chains):
    """The fit's chains are for α and the curves. Its delay does not come from them."""
    for seed, (least, most) in {0: (1, 4.5), 4: (7, 14)}.items():
        shop, campaign = shops(seed, 1.5)
        learned = {each.name: each for each in campaign.status(forecast=False).learned}
        assert least < learned["redeem_days"].estimate < most
        assert least < imlib.calibrate(campaign=campaign).redeem_days.estimate < most
    assert sum(
        week.spent for week in campaign.status(forecast=False).calendar.weeks
    ) == pytest.approx(shop.spent)


def test_answers_that_a_fit_holds_are_not_learned_again():
    campaign = campaign_of(3000, range(3000), redeem_days=0, organic=0, discounts=[0.25])
    offers = campaign.next_offers()
    campaign.advance(redeemed=[offer.offer_id for offer in offers[::6]], close=1)
    fit = imlib.calibrate(campaign=campaign)
    campaign.amend(fit=fit)
    own = campaign.status(forecast=False).learned[0]
    assert own.high - own.low == pytest.approx(fit.curves[0].high - fit.curves[0].low, rel=0.05)


def test_calibrate_fits_the_delay_from_dates():
    random_ = np.random.default_rng(0)
    delays, is_yes = (
        np.round(random_.gamma(2.5, 6 / 2.18, 900)).astype(int),
        random_.random(900) < 0.4,
    )
    redeemed = [on(day) if yes else None for day, yes in zip(delays, is_yes, strict=True)]
    past = {"user": range(900), "discount": [0.25] * 900, "accepted": is_yes}
    fit = imlib.calibrate(
        offers=pa.table(past | {"send_on": [on(0)] * 900, "redeemed_at": redeemed})
    )
    assert fit.redeem_days.estimate == pytest.approx(6, abs=0.7)
    campaign = campaign_of(fit=fit, curve_points=None)
    assert campaign.status(forecast=False).learned[1].estimate == pytest.approx(6, abs=0.7)
