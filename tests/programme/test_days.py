"""A programme, day by day, in a simulated shop."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import imlib
from imlib.api.arguments import orders_of
from imlib.api.campaign import snapshot_of
from imlib.campaign.measuring import bought_by_orders
from imlib.inputs.settling import open_tables
from imlib.programme.totals import running_sum
from imlib.records import Interval
from tests.faults import run_until_killed
from tests.folders import files_naming
from tests.store import MARGIN, MENU, Store, on

TERMS = {"budget": 900, "margin": MARGIN, "discounts": MENU, "start": on(0), "forecast": False}


class Team:
    """Runs the programme and sends each date's mail once."""

    def __init__(self, folder, seed=0, k=0.8, **terms):
        self.folder, self.terms = folder, TERMS | terms
        self.shop = Store(seed, customers=1500, rate=0.008, k=k, shared=0)
        self.contacts, self.stops, self.mails = [*self.shop.ids], [], {}

    def run(self, day, **more):
        tables = {"accessible": self.contacts, "orders": self.shop.table(day)}
        tables["opted_out"] = self.stops
        return imlib.run(self.folder, as_of=on(day), **tables | self.terms | more)

    def day(self, day, **more):
        found = self.run(day, **more)
        self.send(found.mail, day)
        return found

    def send(self, mail, day):
        if day not in self.mails:
            self.mails[day] = mail.to_pandas()
            self.shop.mail(mail, day)

    @property
    def sent(self):
        return pd.concat(mail for mail in self.mails.values() if len(mail))

    def assert_one_coupon_at_a_time(self, rest=0):
        sent = self.sent.sort_values("send_on")
        assert sent.offer.is_unique
        assert sent.code.is_unique
        free_on = pd.to_datetime(sent.groupby("user").expires.shift()) + pd.Timedelta(days=rest)
        assert not (pd.to_datetime(sent.send_on) < free_on).any()

    def line(self, day):
        """The same as a command."""
        files = {name: self.folder.parent / f"{name}.csv" for name in ("contacts", "orders")}
        pd.DataFrame({"user": self.contacts}).to_csv(files["contacts"], index=False)
        self.shop.table(day).to_csv(files["orders"], index=False)
        config = self.folder.parent / "programme.toml"
        config.write_text(
            'accessible = "contacts.csv"\norders = "orders.csv"\nbudget = 900\nmargin = "45%"\n'
            f"discounts = {[*MENU]}\nstart = {on(0)}\nno-forecast = true\nthreads = 1\n"
        )
        return ["run", str(self.folder), "--config", str(config), "--as-of", on(day)]


@pytest.fixture
def team(tmp_path):
    return Team(tmp_path / "programme")


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Three periods from a cold start, with a run each week."""
    team = Team(tmp_path_factory.mktemp("season") / "programme", rest_days=7)
    team.days = [team.day(day) for day in range(0, 84, 7)]
    return team


def test_a_cold_start_leaves_its_one_pilot_and_keeps_the_shops_books(season):
    last, sent = season.days[-1], season.sent
    first, second, third = last.periods
    assert [each.start for each in last.periods] == [on(0), on(28), on(56)]
    assert last.spent == pytest.approx(season.shop.spent(77), abs=0.005)
    assert all(0.5 * 900 < each.spent <= 900 for each in (first, second))
    assert [each.sent for each in last.periods] == [*sent.groupby("period").size()]
    assert 0.05 < second.withheld / (second.sent + second.withheld) < 0.16
    # The pilot deals the menu evenly, and a plan that has learned does not.
    assert np.ptp(season.mails[0].percent.value_counts()) < 12
    assert np.ptp(season.mails[28].percent.value_counts().reindex([10, 20, 30], fill_value=0)) > 30
    truth = season.shop.chances(np.arange(1500), third.learned[0].discount, 56).mean()
    assert third.learned[0].at_first == pytest.approx(truth, rel=0.35)
    assert {*sent.percent} == {10, 20, 30}
    assert (sent.percent == (100 * sent.discount).round()).all()
    assert sent.chance.between(0, 1).all()
    assert (season.mails[28].gain > 0).all()
    season.assert_one_coupon_at_a_time(rest=7)


def test_each_dates_mail_is_kept_and_has_only_that_date(season):
    for day, mail in season.mails.items():
        kept = pd.read_csv(season.folder / "mail" / f"{on(day)}.csv")
        assert [*kept.code] == [*mail.code]
        assert {*kept.send_on} <= {on(day)}


def test_status_and_measure_give_the_periods_that_are_over(season, command):
    last, status = season.days[-1], imlib.status(season.folder)
    assert status.periods == last.periods
    assert [each.profit is not None for each in status.periods] == [True, True, False]
    assert status.profit.mean == pytest.approx(sum(e.profit.mean for e in status.periods[:2]))
    assert imlib.measure(season.folder).profit == status.profit
    again = imlib.measure(season.folder, orders=season.shop.table(77))
    assert again.campaigns[0] == imlib.measure(season.folder).campaigns[0]
    assert again.profit.low < season.shop.profit(56) < again.profit.high
    assert command("status", season.folder)["spent"] == last.spent
    page = (season.folder / "status.html").read_text()
    assert all(text in page for text in (on(28), "Profit so far", "pulled forward", "learned"))


def test_an_order_counts_for_one_period_alone(season):
    """A large order is added on each day in turn, for all who had offers in two periods."""
    first, second = (season.sent.query("period == @start") for start in (on(0), on(28)))
    users, orders = sorted({*first.user} & {*second.user}), season.shop.table(77)

    def revenues(table):
        folder, found = season.folder / "periods", []
        for start, end in ((0, 28), (28, 56)):
            now = snapshot_of(imlib.Campaign.open(folder / on(start)))
            read = orders_of(open_tables({"orders": table}), imlib.EmbeddedEngine())
            bought = bought_by_orders(now, read, end - start)[1]
            found.append(bought.takings.revenues[now.problem.users.nodes_of(users)])
        return np.array(found)

    days = pd.DataFrame({"time": pd.to_datetime([on(day) for day in range(77)])})
    more = days.merge(pd.DataFrame({"user": users}), how="cross")
    more = more.assign(amount=1.0, code="", refunded="no", order=10**6 + np.arange(len(more)))
    counted = revenues(pd.concat([orders, more])) - revenues(orders)
    since = [pd.to_datetime(own.set_index("user").send_on[users]) for own in (first, second)]
    assert len(users) > 10
    assert counted.min() == pytest.approx(21)
    assert (counted[0].round() <= (since[1] - since[0]).dt.days).all()


def test_calibrate_takes_several_periods_and_keeps_the_menu(season):
    periods = sorted((season.folder / "periods").iterdir())
    fit = imlib.calibrate(campaign=periods[:2])
    assert (
        imlib.calibrate(campaign=season.folder).curves == imlib.calibrate(campaign=periods).curves
    )
    offered = season.sent.query(f"discount == 0.1 and period < '{on(56)}'").user
    truth = season.shop.chances(season.shop.ids.searchsorted(offered), 0.1, 28).mean()
    (point,) = (each for each in fit.curves if each.discount == 0.1)
    assert truth / 2 < point.low < truth < point.high < 2 * truth
    assert "withheld" in fit.notes[0]
    terms = {"orders": season.shop.table(84), "margin": MARGIN, "start": on(84)}
    plan = imlib.plan(None, season.contacts, 900, fit=fit, forecast=False, **terms)
    assert min(each.discount for each in plan.offers) >= 0.1
    assert max(each.discount for each in plan.offers) <= 0.3


def test_a_rerun_gives_the_same_mail_less_new_opt_outs(team):
    first = team.day(0)
    assert team.run(0).mail == first.mail
    team.stops.append(first.mail["user"][0].as_py().upper())
    again = team.run(0)
    assert again.mail == first.mail.slice(1)
    assert again.cancel["code"].to_pylist() == first.mail["code"].to_pylist()[:1]
    assert len(pd.read_csv(again.mail_file)) == again.offers
    later = team.run(1)
    assert (later.offers, later.cancelled) == (0, 0)
    team.day(7)
    assert team.run(0).mail == again.mail


def test_missed_days_and_a_late_start_date_nothing_in_the_past(team):
    assert team.run(-3).offers == 0
    for day in (10, 11, 26, 95):
        assert {*team.day(day).mail["send_on"].to_pylist()} <= {on(day)}
    assert [len(mail) > 0 for mail in team.mails.values()] == [True, False, True, True]
    assert [each.start for each in team.run(96).periods] == [on(0), on(84)]
    team.assert_one_coupon_at_a_time()


def test_stale_orders_send_nothing_but_opt_outs_hold(team, process):
    sent = team.day(0).mail["user"].to_pylist()
    leaving = [user for user in team.contacts if user not in sent][::2]
    sent = sorted({*sent} - {*team.shop.table(7, 0).user})
    with pytest.raises(imlib.InputError, match=r"does not reach.*opt-outs are recorded"):
        team.run(7, orders=team.shop.table(2), opted_out=[sent[0], *leaving])
    assert not (team.folder / "mail" / f"{on(7)}.csv").exists()
    assert process(*team.line(2)[:-1], on(400)).returncode == 2
    found = team.day(7)
    assert found.cancel["user"].to_pylist() == sent[:1]
    team.day(28)
    shutil.rmtree(team.folder / "periods" / on(0))
    team.day(56)
    assert all(len(team.mails[day]) for day in (7, 28, 56))
    assert not team.sent.user.isin(leaving).any()
    team.day(84, opted_out=dict.fromkeys(leaving, False), correct=True)
    assert team.mails[84].user.isin(leaving).any()


def test_contacts_come_and_go_and_changed_terms_wait_for_the_next_period(team):
    everyone = team.contacts
    team.contacts = everyone[:1000]
    team.day(0)
    team.contacts, team.terms["budget"] = everyone[500:], 1500
    found = team.day(7)
    assert found.notes == [f"The change of `budget` applies from the next period, on {on(28)}."]
    assert team.mails[7].user.between(everyone[500], everyone[999]).all()
    found = team.day(28)
    assert ([each.budget for each in found.periods], found.notes) == ([900, 1500], [])
    assert team.mails[28].user.min() >= everyone[500]
    assert team.mails[28].user.max() > everyone[999]
    with pytest.raises(imlib.InputError, match="would overlap"):
        team.run(29, every=14)


def test_two_runs_at_once_agree_on_the_mail_and_the_codes(team):
    pool = pd.DataFrame({"code": [f"OWN{number}" for number in range(3000)]})
    for day in (0, 7, 28):
        with ThreadPoolExecutor(2) as both:
            one, other = both.map(lambda own: team.run(own, codes=pool), [day, day])
        assert one.mail == other.mail
        team.send(one.mail, day)
    assert team.sent.code.isin(pool.code).all()
    team.assert_one_coupon_at_a_time()


def test_a_campaign_beside_a_programme_shares_its_memory(team, tmp_path):
    team.stops = team.contacts[:700]
    team.day(0)
    terms = {"orders": team.shop.table(0), "margin": MARGIN, "start": on(0), "forecast": False}
    plan = imlib.plan(None, team.contacts, 900, beside=team.folder, out=tmp_path / "one", **terms)
    own = {each.user for each in plan.offers}
    assert own
    assert own.isdisjoint([*team.stops, *team.sent.user])
    assert own.isdisjoint(team.day(7).mail["user"].to_pylist())


def test_where_nothing_pays_a_small_test_goes_on_and_can_change_its_mind(tmp_path):
    points = {"default": {0.1: 0.0001, 0.3: 0.0003}}
    team = Team(tmp_path / "programme", k=1.5, curve_points=points)
    first, second = [team.day(day) for day in range(0, 57, 7)][-1].periods[:2]
    assert (first.is_test, second.is_test) == (True, False)
    assert 0 < first.spent <= 450 < second.spent


def test_lists_serve_in_place_of_orders_and_a_graph_is_read_each_period(team):
    random, ids = np.random.default_rng(0), team.shop.ids
    graph = pd.DataFrame({"source": random.choice(ids, 4000), "target": random.choice(ids, 4000)})
    team.terms |= {"orders": None, "price": 50, "every": 14, "valid_days": 21}

    def day(day, **more):
        orders = team.shop.table(day, 0)
        used = orders[orders.code != ""][["code"]]
        return team.day(day, redeemed=used, adopted=orders[["user", "time"]], **more)

    with pytest.raises(imlib.InputError, match="no pilot could end"):
        team.run(0, redeemed=[])
    for own in range(0, 43, 7):
        found = day(own, graph=graph if own < 14 else graph[:2000])
    stored = [imlib.status(each, forecast=False) for each in sorted(team.folder.glob("periods/*"))]
    assert stored[0].arcs > 2000 >= stored[1].arcs
    assert sum(each.used for each in found.periods) == (team.shop.table(42, 0).code != "").sum()
    assert found.periods[0].incremental is not None
    assert found.periods[1].sent > 50
    team.assert_one_coupon_at_a_time()
    with pytest.raises(imlib.InputError, match="must name its code"):
        team.run(43, redeemed=[ids[3]], adopted=[])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_kill_at_any_write_loses_nothing_and_sends_nothing_twice(team, tmp_path, monkeypatch):
    team.day(0)
    before, line = (
        shutil.copytree(team.folder, tmp_path / "before"),
        [*team.line(28), "--no-report"],
    )
    whole = {*team.run(28).mail["offer"].to_pylist()}
    delayed = 0
    for step in range(0, 400, 4):
        shutil.rmtree(team.folder)
        shutil.copytree(before, team.folder)
        if not run_until_killed(line, step, monkeypatch):
            break
        was_stored = (team.folder / "periods" / on(28) / "history" / "000000.json").exists()
        team.run(30)
        files = sorted((team.folder / "mail").glob("*.csv"))[1:]
        mails = [mail for mail in map(pd.read_csv, files) if len(mail)]
        assert len(mails) == 1
        assert not was_stored or {*mails[0].offer} == whole
        if was_stored and {*mails[0].send_on} == {on(30)}:
            delayed += 1
            assert {*mails[0].expires} == {on(51)}
    assert delayed > 2
    assert 20 < step < 396


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("seed", [1, 2])
def test_random_days_mail_nobody_twice_or_after_saying_no(tmp_path, monkeypatch, seed):
    team, random = Team(tmp_path / "programme", seed), np.random.default_rng(seed)
    said_no, erased, day = {}, [], 0
    while day < 75:
        leaving = [*random.choice(team.contacts, 25)]
        if team.mails and random.random() < 0.25:
            erased += [leaving[0], team.sent.user.iloc[-1]]
            imlib.forget(team.folder, erased[-2:])
            said_no = dict.fromkeys(erased, day) | said_no
        if random.random() < 0.4:
            run_until_killed([*team.line(day), "--no-report"], random.integers(60), monkeypatch)
        else:
            found = team.run(day, opted_out=leaving)  # only the new ones
            said_no = dict.fromkeys(leaving, day) | said_no
            assert random.random() < 0.6 or team.run(day).mail == found.mail
        if (file := team.folder / "mail" / f"{on(day)}.csv").exists():
            team.send(pa.Table.from_pandas(pd.read_csv(file)), day)
        day += int(random.choice([1, 2, 7, 9]))
    last, sent = team.day(day), team.sent
    team.assert_one_coupon_at_a_time()
    assert len(sent) > 500
    assert not (sent.send_on >= sent.user.map(lambda user: on(said_no.get(user, 999)))).any()
    assert last.spent == pytest.approx(team.shop.spent(day), abs=0.005)
    assert sum(each.sent for each in last.periods) == len(sent)
    assert erased
    assert [name for user in erased for name in files_naming(team.folder, user)] == []


def test_the_command_writes_the_mail_the_result_and_the_page(team, command, tmp_path):
    names = tmp_path / "names.csv"
    pd.DataFrame({"user": team.contacts, "name": "=1+1"}).to_csv(names, index=False)
    line = [*team.line(0), "--contacts", names, "--out", tmp_path / "today.csv"]
    found = command(*line)
    mail = pd.read_csv(tmp_path / "today.csv")
    assert len(mail) == found["offers"] > 0
    assert {*mail.name} == {"'=1+1"}
    assert json.loads((team.folder / "result.json").read_text()) == found == command(*line)
    assert "No period has been measured yet" in (team.folder / "report.html").read_text()


def test_without_a_date_it_reads_the_clock(tmp_path):
    terms = {"budget": 900, "price": 40, "discounts": [0.2], "organic": 0.01, "forecast": False}
    day = imlib.run(tmp_path, accessible=range(300), redeemed=[], **terms)
    assert {*day.mail["send_on"].to_pylist()} == {date.today().isoformat()}


def test_the_running_sum_holds_at_every_look():
    errors = np.random.default_rng(0).normal(size=(300, 30)) * np.linspace(1, 2, 30)
    periods = [
        [
            Interval(e, e - 1.96 * s, e + 1.96 * s)
            for e, s in zip(own, np.linspace(1, 2, 30), strict=True)
        ]
        for own in errors
    ]
    sums = [[running_sum(own[:count]) for count in range(1, 31)] for own in periods]
    assert np.mean([any(not own.low < 0 < own.high for own in each) for each in sums]) <= 0.05
    plain = np.abs(errors.cumsum(axis=1)) > 1.96 * np.sqrt((np.linspace(1, 2, 30) ** 2).cumsum())
    assert plain.any(axis=1).mean() > 0.2


def test_a_period_of_a_week_starts_and_learns(team):
    found = [team.day(day, every=7) for day in (0, 7, 20)][-1]
    assert [each.sent > 0 for each in found.periods] == [True] * 3
    assert found.periods[1].sent > 2 * found.periods[0].sent


def test_opt_outs_are_kept_although_the_orders_are_missing(team, tmp_path):
    team.day(0)
    leaving = pd.DataFrame({"Kunde": team.contacts[::2]})
    with pytest.raises(imlib.InputError, match="no such file"):
        team.run(
            7,
            orders=tmp_path / "lost.csv",
            opted_out=leaving,
            columns={"opted_out:user": "Kunde", "code": "C"},
        )
    assert not team.day(8).mail.to_pandas().user.isin(leaving.Kunde).any()


@pytest.mark.parametrize("stray", [-600, 300])
def test_a_stray_order_does_not_excuse_stale_ones(team, stray):
    orders = team.shop.table(0)
    orders = pd.concat([orders, orders[:1].assign(order=1, time=pd.Timestamp(on(stray)))])
    team.day(0, orders=orders)
    with pytest.raises(imlib.InputError, match="does not reach"):
        team.run(7, orders=orders)


def test_a_stray_order_does_not_get_stale_ones_past_the_first_run(team):
    orders = team.shop.table(-40)
    orders = pd.concat([orders, orders[:1].assign(order=1, time=pd.Timestamp(on(-1)))])
    with pytest.raises(imlib.InputError, match=f"no order from {on(-40)} on"):
        team.run(0, orders=orders)


def test_a_rerun_on_a_cut_list_of_contacts_keeps_the_mail(team):
    assert team.day(0).mail == team.run(0, accessible=team.contacts[:30]).mail


def test_a_limit_of_one_round_is_refused_as_in_a_plan(team):
    with pytest.raises(imlib.InputError, match="at least 2"):
        team.run(0, rounds=1)
