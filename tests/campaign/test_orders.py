"""Campaigns that go by the shop's orders."""

import re

import numpy as np
import pandas as pd
import pytest

import imlib
from imlib.api.campaign import snapshot_of
from imlib.errors import InputError
from tests import store
from tests.store import MARGIN, MENU, Store, on

USERS = [f"u{number:03}" for number in range(200)]
POINTS = {"default": [(0.25, 0.3)]}
CURVE = {"default": [(c, 1.1 * c**0.9) for c in MENU]}


def table(*rows, **more):
    """Each row has a user, a day, an amount and a code."""
    found = pd.DataFrame(rows, columns=["user", "time", "amount", "code"])
    return found.assign(time=[on(day) for day in found.time], **more)


def daily(first, last, amount=40.0):
    """A stranger's order on each day."""
    return [("u999", day, amount, "") for day in range(first, last + 1)]


def history(amounts=(), days=range(-60, 0, 10)):
    own = dict.fromkeys(USERS, 40.0) | dict(amounts)
    rows = [(user, day, amount, "") for user, amount in own.items() for day in days]
    return table(*rows, *daily(-60, -1))


def started(budget=2000, policy="pooled", **options):
    terms = {"margin": 0.6, "discounts": [0.25], "curve_points": POINTS, "organic": 0.0}
    terms |= {"price": 40} if "orders" not in options else {}
    problem = imlib.Problem(None, USERS, budget, start=on(0), **terms | options)
    campaign = imlib.Campaign(problem, policy)
    campaign.next_offers()
    return campaign, campaign.export().to_pandas().set_index("user")


def in_a_store(shop, budget, **options):
    terms = {"margin": MARGIN, "discounts": MENU, "curve_points": CURVE, "orders": shop.table(0)}
    return imlib.Campaign(
        imlib.Problem(None, shop.ids.tolist(), budget, start=on(0), **terms | options)
    )


def test_a_percentage_is_of_the_users_own_order():
    """At a margin of 20 %, a quarter off loses money on any order, and most on the largest."""
    orders, terms = history({"u000": 400.0}), {"discounts": [0.25], "curve_points": POINTS}
    plan = imlib.plan(
        None, ["u000"], 500, orders=orders, price=40, margin=0.2, organic=0, runs=8, **terms
    )
    assert (plan.verdict.choice, len(plan.offers)) == ("nothing", 0)
    campaign, mail = started(5000, orders=orders, price=40)
    offers = {offer.user: offer for offer in campaign.next_offers()}
    assert offers["u000"].cost == pytest.approx(100, rel=0.01)
    assert offers["u000"].amount is None
    assert mail.amount.isna().all()
    campaign.record(orders=table(("u000", 0, 400.0, mail.code["u000"])))
    assert campaign.spent == 100


def test_values_that_differ_from_the_price_need_a_basket():
    values = dict.fromkeys(USERS, 40.0) | {"u000": 400.0}
    with pytest.raises(InputError, match=r"basket='value'.*basket='price'"):
        started(values=values)
    for basket, cost, amount in (("price", 10, 10), ("value", 100, np.nan)):
        campaign, mail = started(5000, values=values, basket=basket)
        campaign.record(accepted=["u000"])
        assert (campaign.spent, mail.amount["u000"]) == pytest.approx((cost, amount), nan_ok=True)
    assert started(values=values, discounts=None, amounts=[10])[1].amount["u000"] == 10
    assert len(started(values=dict.fromkeys(USERS, 40.0))[1])


def test_equal_baskets_and_single_orders_give_the_result_without_orders():
    once = table(*((user, -1 - number % 50, 40.0, "") for number, user in enumerate(USERS)))
    (plain, mail), (booked, same) = (
        started(300, organic=0.05, **own) for own in ({}, {"orders": once})
    )
    assert plain.next_offers() == booked.next_offers()
    assert 20 < len(mail) < 200
    used = mail.index[:12]
    plain.advance(redeemed=[*mail.code[used]], adopted=[*used], seen_through=1, as_of=on(7))
    rows = [(user, 3, 40.0, same.code[user]) for user in used]
    booked.advance(orders=table(*rows, *daily(0, 6)), seen_through=1, as_of=on(7))
    assert plain.spent == booked.spent == 120
    assert plain.next_offers() == booked.next_offers() != []


def test_every_use_of_a_code_is_charged():
    campaign, mail = started()
    code, other, third = mail.code[:3]
    campaign.record(redeemed=pd.DataFrame({"code": [code, other, other], "used": [3, 1, 1]}))
    assert campaign.spent == 40
    campaign.record(redeemed=pd.DataFrame({"code": [code, third, third], "order": [1, 2, 3]}))
    assert campaign.spent == 60
    campaign.record(orders=table(*((user, 0, 80.0, code) for user in ("x1", "", USERS[9]))))
    assert campaign.spent == 90
    assert campaign.history()["cost"].to_numpy().sum() == 90


def test_sums_in_a_list_are_not_ignored_in_silence():
    campaign, mail = started()
    campaign.record(redeemed=pd.DataFrame({"code": mail.code[:30], "amount": range(50, 80)}))
    assert any("'amount' are not read" in note and "orders" in note for note in campaign.notes)


def test_a_refund_takes_back_the_cost_and_the_buyer():
    campaign, mail = started(orders=history())
    ann, bo = mail.index[:2]
    rows = [(ann, 0, 100.0, mail.code[ann]), (bo, 0, 60.0, mail.code[bo])]
    campaign.record(orders=table(*rows, order=[1, 2]))
    assert (campaign.spent, campaign.adopters) == (40, (ann, bo))
    campaign.record(orders=table(*rows, order=[1, 2], refunded=["yes", "22.50"]))
    assert (campaign.spent, campaign.adopters) == (7.5, (bo,))
    campaign.record(orders=table(*daily(0, 1), order=[3, 4]))  # an order that vanishes stays
    assert campaign.spent == 7.5
    assert "correction" not in {each.kind for each in campaign.status(forecast=False).timeline}


@pytest.mark.parametrize("seed", range(3))
def test_spent_is_the_shops_own_sum_whatever_the_tables(seed, tmp_path):
    """With repeats, refunds and shared codes, in tables that overlap and come twice."""
    shop, random = (
        Store(seed, 600, **store.REGULAR, refunds=0.25, shared=0.2),
        np.random.default_rng(seed),
    )
    in_a_store(shop, 900).save(tmp_path / "spring")
    day = mailed = 0
    while day < 75:
        campaign = imlib.Campaign.open(tmp_path / "spring")
        if (offers := campaign.next_offers()) and offers[0].round > mailed:
            shop.mail(campaign.export(), day)
            mailed = offers[0].round
        day += 7
        orders = shop.table(day, day - random.choice([16, 30, 400])).sample(
            frac=1, random_state=day
        )
        orders = orders.drop(columns=["discount_amount"] * (seed == 1) + ["order"] * (seed == 2))
        campaign.advance(orders=orders, as_of=on(day))
        assert campaign.spent == pytest.approx(shop.spent(day), abs=1e-6)
        entries = len([*(tmp_path / "spring/history").iterdir()])
        campaign.advance(orders=orders, as_of=on(day))
        assert len([*(tmp_path / "spring/history").iterdir()]) == entries
    assert campaign.done
    assert 450 < campaign.spent <= 900


def test_a_campaign_that_was_planned_at_one_price_goes_by_the_real_costs():
    shop = Store(4, 1500, **store.RARE | {"k": 0.9})
    campaign = in_a_store(shop, 1500, orders=None, price=35, organic=0.1)
    shop.play(campaign)
    assert campaign.spent == pytest.approx(shop.spent(), abs=1e-6)
    assert 1000 < campaign.spent <= 1500


def test_a_regular_gets_a_coupon_only_where_that_pays():
    regulars = [(user, day, 40.0, "") for user in USERS[:50] for day in range(-200, 0, 4)]
    rare = [(user, -200 + number, 40.0, "") for number, user in enumerate(USERS[50:])]
    _campaign, mail = started(9000, orders=table(*regulars, *rare), organic=None)
    assert {*mail.index} == {*USERS[50:]}


def test_whoever_has_ordered_can_still_get_a_coupon():
    campaign, mail = started(300, orders=history(days=(-60, -30)), organic=0.05)
    waiting = [user for user in USERS if user not in mail.index]
    rows = [(user, 1, 40.0, "") for user in waiting[:8]] + [
        (u, 2, 40.0, mail.code[u]) for u in mail.index[:6]
    ]
    campaign.advance(orders=table(*rows, *daily(0, 7)))
    assert {offer.user for offer in campaign.next_offers()} & {*waiting[:8]}


@pytest.mark.parametrize(
    ("orders", "as_of", "cause"),
    [
        (table(*daily(3, 7)), None, "those from 2027-03-01 on are missing"),
        (table(*daily(0, 5)), on(7), "does not reach 2027-03-08"),
        (table(*daily(0, 7)).drop(columns="code"), None, "no column has the offers' codes"),
        (table(*daily(0, 7)).assign(user="ann@example.com"), None, "another kind of id"),
        (table(*daily(0, 7)).assign(user=[f"U00{n}" for n in range(8)]), None, "nearly matches"),
        (table(*daily(0, 7), currency=["EUR"] * 7 + ["USD"]), None, "several currencies"),
        (table(*daily(0, 2), ("u999", 7, 5.0, "")), None, "to 2027-03-07, .* dated ahead"),
        (table(*daily(0, 0), *daily(5, 6)), on(7), "from 2027-03-02 to 2027-03-05"),
        (table(*daily(-20, 3), *daily(13, 14)), on(14), "from 2027-03-05 to 2027-03-13"),
        (table(("u999", -300, 5.0, ""), *daily(10, 20)), None, "from 2027-03-01 to 2027-03-10"),
    ],
)
def test_orders_that_would_pass_for_silence_are_refused(orders, as_of, cause):
    campaign, _ = started(orders=history())
    before = campaign.status(forecast=False).timeline
    with pytest.raises(InputError, match=cause):
        campaign.advance(orders=orders, as_of=as_of)
    assert campaign.status(forecast=False).timeline == before


@pytest.mark.parametrize("stray", [38, 900])
@pytest.mark.parametrize("options", [{}, {"as_of": on(7)}, {"confirm": True}])
def test_an_order_that_is_dated_far_ahead_does_not_move_the_date(stray, options):
    (campaign, _), (twin, _) = started(orders=history()), started(orders=history())
    found = campaign.advance(orders=table(*daily(0, 7), ("u999", stray, 5.0, "")), **options)
    expected = twin.advance(orders=table(*daily(0, 7)), **options)
    assert (found.calendar.as_of, found.pending) == (on(7), expected.pending)
    assert campaign.advance(orders=table(*daily(0, 9))).calendar.as_of == on(9)


def test_a_stray_date_in_one_days_orders_excuses_no_later_gap():
    campaign, _ = started(orders=history())
    campaign.advance(orders=table(*daily(0, 0) * 9, ("u999", -365, 5.0, "")), as_of=on(1))
    with pytest.raises(InputError, match="does not reach"):
        campaign.advance(orders=table(*daily(0, 0)), as_of=on(21))


def test_a_stray_old_order_is_not_taken_for_the_shops_past():
    def baskets(*more):
        campaign, _ = started()
        campaign.advance(orders=table(*daily(0, 7), ("u001", 2, 40.0, ""), *more))
        return snapshot_of(campaign).problem.request.orders.shop.mean_order

    assert baskets(("u002", -365, 4.0, "")) == pytest.approx(baskets(), rel=0.15)


def test_a_stray_old_order_does_not_let_a_later_refund_undo_a_first_purchase():
    campaign, _ = started(orders=history())
    campaign.advance(orders=table(*daily(0, 7), ("u001", 1, 40.0, "")))
    later = table(*daily(7, 14), ("u002", -365, 4.0, ""), ("u001", 9, 40.0, ""))
    campaign.advance(orders=later.assign(refunded=["no"] * 9 + ["yes"]))
    assert [*snapshot_of(campaign).ledger.books.bought_on.values()] == [1]


def test_weekends_off_need_no_confirming():
    weekdays = [row for row in daily(-60, 14) if row[1] % 7 < 5]
    for first in (-60, 0):
        campaign, _ = started()
        orders = table(*(row for row in weekdays if row[1] >= first))
        assert campaign.advance(orders=orders).calendar.as_of == on(14)


@pytest.mark.parametrize("earlier", [daily(-20, 3), []])
def test_the_days_on_which_a_shop_was_shut_are_confirmed_once(earlier):
    campaign, _ = started(orders=history())
    campaign.advance(orders=table(*daily(-20, 3)), as_of=on(12), confirm=True)
    assert campaign.advance(orders=table(*earlier, *daily(12, 14) * 3)).calendar.as_of == on(14)


def test_days_on_which_the_shop_was_shut_do_not_lower_the_rates():
    def daily_rate(days):
        rows = [(user, day, 40.0, "") for day in days for user in USERS[day % 10 :: 10]]
        problem = imlib.Problem(None, USERS, 2000, orders=table(*rows), margin=0.6, start=on(0))
        return problem.request.orders.rates.sum()

    assert daily_rate([*range(-300, -45), *range(-15, 0)]) == pytest.approx(20, rel=0.01)


def test_a_measurement_refuses_a_table_that_lacks_booked_days_and_names_other_gaps():
    campaign, mail = started(orders=history(), holdout=0.3)
    used = [(user, 12, 40.0, code) for user, code in mail.code[:20].items()]
    lacking = table(*daily(0, 8), *daily(20, 30))
    assert (
        "no order from 2027-03-10 to 2027-03-20" in imlib.measure(campaign, orders=lacking).notes[0]
    )
    campaign.advance(orders=table(*daily(0, 30), *used))
    for orders in (lacking, table(*daily(0, 8))):
        with pytest.raises(InputError, match=r"from 2027-03-10 to .* an earlier table had some"):
            imlib.measure(campaign, orders=orders)


@pytest.mark.parametrize("stray", [-5000, 40, 5000])
def test_a_stray_date_changes_neither_the_rates_nor_the_start(stray):
    """The orders end in the future, so the day of the last one is the default start."""
    rows = [(user, day, 40.0, "") for user in USERS for day in range(20_000, 20_040, 9)]
    rows += daily(20_000, 20_040)
    terms = {"margin": 0.6, "discounts": [0.25], "curve_points": POINTS}
    clean, dirty = (
        imlib.Problem(None, USERS, 2000, orders=table(*rows, *more), **terms)
        for more in ([], [("u998", 20_040 + stray, 40.0, "")])
    )
    assert dirty.request.orders.shop.days == 41
    assert dirty.request.orders.shop.daily_orders == clean.request.orders.shop.daily_orders
    assert imlib.Campaign(dirty).advance().calendar.start == on(20_040)


def test_a_stray_date_does_not_stretch_the_table_that_is_measured():
    campaign, mail = started(orders=history(), holdout=0.3)
    rows = [*daily(0, 12), *((user, 3, 40.0, code) for user, code in mail.code[:20].items())]
    clean = imlib.measure(campaign, orders=table(*rows))
    dirty = imlib.measure(campaign, orders=table(*rows, ("u999", 60, 5.0, "")))
    assert dirty == clean
    with pytest.raises(InputError, match="do not reach back"):
        imlib.measure(campaign, orders=table(("u999", -300, 5.0, ""), *daily(10, 20)))


def test_the_date_is_that_of_the_last_order_or_the_day_after():
    campaign, _ = started(orders=history())
    assert campaign.advance(orders=table(*daily(0, 6))).calendar.as_of == on(6)
    assert campaign.advance(orders=table(*daily(5, 6)), as_of=on(7)).calendar.as_of == on(7)
    with pytest.raises(InputError, match="are missing"):
        campaign.advance(orders=table(*daily(9, 14)))
    assert campaign.advance(orders=table(*daily(9, 14)), confirm=True).calendar.as_of == on(14)


def test_a_risk_of_0_takes_a_menu_in_money():
    with pytest.raises(InputError, match="takes a menu in money"):
        started(orders=history(), overspend_risk=0)
    _campaign, mail = started(300, orders=history(), overspend_risk=0, discounts=None, amounts=[10])
    assert mail.amount.tolist() == [10] * 30


def test_the_risk_includes_how_orders_scatter():
    """Against plain draws of all orders, at rates that are known."""
    random = np.random.default_rng(0)
    past = history(days=range(-60, 0, 2))
    past = past.assign(amount=(40 * store.around_one(random, 1.0, len(past))).round(2))
    for budget in (150, 400):
        _campaign, mail = started(budget, "coupon", orders=past, learn=False, overspend_risk=0.05)
        sizes = store.around_one(random, 1.0, (20_000, len(mail)))
        spent = (10 * sizes * (random.random(sizes.shape) < 0.3)).sum(axis=1)
        assert 0.025 < np.mean(spent > budget) < 0.06


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    """Where people order about monthly, and a quarter of all orders are refunded."""
    shop = Store(5, 6000, **store.REGULAR, refunds=0.25)
    campaign = in_a_store(shop, 4000, holdout=0.4)
    campaign.save(folder := tmp_path_factory.mktemp("orders") / "spring")
    return shop, campaign, shop.play(campaign, recent=21), folder


@pytest.mark.slow
def test_measure_finds_the_true_profit_among_regulars_and_refunds():
    """Over six shops, so that one interval in twenty may miss, and a small bias shows."""
    errors = []
    for seed in range(5, 11):
        shop = Store(seed, 6000, **store.REGULAR, refunds=0.25)
        campaign = in_a_store(shop, 4000, holdout=0.4)
        end = shop.play(campaign, recent=21)
        found = campaign.measure(orders=shop.table(end + 8))
        both = (found.profit, shop.profit), (found.revenue, shop.extra_revenue)
        errors.append(
            [(own.mean - truth(end + 1, end + 8)) / (own.high - own.low) for own, truth in both]
        )
        assert found.revenue.mean > 0
    assert (np.sum(np.abs(errors) > 0.5, axis=0) <= 1).all()
    assert np.abs(np.mean(errors, axis=0)).max() < 0.3


def test_earlier_orders_narrow_the_interval(finished):
    shop, campaign, end, _ = finished
    found = campaign.measure(orders=shop.table(end + 8))
    recent = imlib.measure([campaign], orders=shop.table(end + 8, 0)).revenue
    assert found.revenue.high - found.revenue.low < recent.high - recent.low


def test_a_list_of_buyers_who_order_again_gives_no_profit(finished):
    shop, campaign, end, _ = finished
    found = campaign.measure(shop.table(end, 0).query("user != ''")[["user", "time"]])
    assert found.incremental
    assert found.profit is None
    assert any("several orders" in note and "`orders`" in note for note in found.notes)


def test_the_page_leads_with_the_measurement_and_speaks_of_no_network(finished, tmp_path):
    shop, campaign, end, folder = finished
    found = campaign.measure(orders=shop.table(end + 8))
    status = imlib.Campaign.open(folder).report(tmp_path / "after.html", runs=4)
    in_a_store(Store(6, 300), 200).report(tmp_path / "before.html", runs=4)
    after, before = ((tmp_path / name).read_text() for name in ("after.html", "before.html"))
    assert status.measured.profit == found.profit
    assert 'id="measured"' in after
    assert 'id="modelled"' not in after
    assert "What the model expects" in before
    assert not re.findall(r"(?i)network|agent|friend", after + before)


def test_an_experiment_has_the_extra_revenue_and_profit_of_its_own_days():
    shop = Store(7, 8000, **store.RARE | {"k": 0.9})
    users, is_treated = shop.ids, shop.random.random(8000) < 0.5
    shop.send(users[is_treated], np.full(is_treated.sum(), 0.2), users[is_treated], 0)
    assigned, orders = pd.DataFrame({"user": users, "treated": is_treated}), shop.table(60)
    terms = {"assigned": assigned, "start": on(0), "days": 21, "margin": MARGIN}
    found = imlib.measure(orders=orders, **terms)
    assert (
        found.revenue.low
        < shop.extra_revenue(21, 60)
        < found.revenue.high
        < 1.3 * found.revenue.low
    )
    assert found.profit.low < shop.profit(21, 60) < found.profit.high
    assert imlib.measure(orders=orders.drop(columns="discount_amount"), **terms).profit is None


def test_a_past_test_needs_only_its_offers():
    shop = Store(8, 9000, **store.REGULAR)
    test, orders = shop.past_test(), shop.table(0)
    fit = imlib.calibrate(offers=test, orders=orders)
    for point in fit.curves:
        truth = 0.95 * shop.chances(np.arange(9000), point.discount, -182).mean()
        assert point.low - 0.01 < truth < point.high + 0.01
    assert fit.days == 21
    assert fit.redeem_days.low < 4 < fit.redeem_days.high
    later = orders.time >= on(-100)
    changed = orders.assign(amount=orders.amount.where(~later, 999))
    assert imlib.calibrate(offers=test, orders=changed).scores() == fit.scores()


def test_past_orders_give_each_users_rate_and_basket():
    shop = Store(9, 4000, **store.REGULAR)
    habits = imlib.Problem(None, shop.ids.tolist(), 1, orders=shop.table(0)).request.orders
    rows = shop.ids.searchsorted([*habits.users])
    assert np.corrcoef(habits.rates, shop.rates[rows])[0, 1] > 0.9
    assert habits.rates.sum() == pytest.approx(0.95 * shop.rates.sum() * shop.season(-28), rel=0.1)
    errors = np.log(habits.baskets / shop.baskets[rows])
    assert abs(errors.mean()) < 0.04
    assert errors.std() < 0.2


def test_an_erased_buyer_leaves_the_habits_and_their_orders_still_count(tmp_path):
    campaign, mail = started(orders=history())
    campaign.save(folder := tmp_path / "spring")
    user = mail.index[0]
    imlib.forget(folder, [user, "u999"])
    campaign = imlib.Campaign.open(folder)
    campaign.record(orders=table((user, 0, 80.0, mail.code[user]), *daily(0, 1)))
    assert campaign.spent == 20
    for file in (file for file in folder.rglob("*") if file.is_file()):
        text = pd.read_parquet(file).to_csv() if file.suffix == ".parquet" else file.read_text()
        assert not re.search(f"{user}|u999", text), file


def test_a_guest_who_orders_first_is_no_sign_of_another_kind_of_id():
    campaign, _ = started(orders=history())
    orders = pd.concat([history(), table(("guest@example.com", 0, 40.0, ""))])
    campaign.record(orders=orders, as_of=on(1))
    assert snapshot_of(campaign).ledger.clock.today == 1
