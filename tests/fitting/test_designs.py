"""`measure` on experiments of known design: strata, clusters, arms, dates and friends."""

import numpy as np
import pandas as pd
import pytest

import imlib
from tests.shop import on

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def by_block(column):
    """Two blocks whose shares of treated differ, and in each of which both arms buy alike."""
    rows = [
        (f"{block}-{treated}-{number}", treated, column(block, number), number < size * rate)
        for block, (sizes, rate) in enumerate([((100, 400), 0.3), ((400, 100), 0.05)])
        for treated, size in enumerate(sizes)
        for number in range(size)
    ]
    table = pd.DataFrame(rows, columns=["user", "treated", "column", "bought"])
    return table.drop(columns="bought"), table["user"][table["bought"]].tolist()


@pytest.mark.parametrize(
    ("title", "column"),
    [
        ("segment", lambda block, number: ["new", "old"][block]),
        ("group", lambda block, number: block),
        ("date", lambda block, number: on(block)),
        ("enrolled", lambda block, number: f"{on(block)} 10:{number // 60:02}:{number % 60:02}"),
    ],
)
def test_a_column_by_which_the_shares_differ_is_asked_about(title, column):
    assigned, buyers = by_block(column)
    tables = {"assigned": assigned.rename(columns={"column": title}), "adopted": buyers}
    with pytest.raises(imlib.InputError, match=f"--column assigned:stratum={title}"):
        imlib.measure(**tables, ignore="*")
    assert imlib.measure(**tables, columns={"stratum": title}).direct.mean == pytest.approx(0)
    assert imlib.measure(**tables, ignore=title).shows_effect  # as the user has said


def test_the_effect_is_the_sum_of_each_stratum_s_own():
    assigned, buyers = by_block(lambda block, number: block)
    won = [f"1-1-{number}" for number in range(50, 80)]
    found = imlib.measure(assigned=assigned, adopted=buyers + won, columns={"stratum": "column"})
    assert found.direct.mean == pytest.approx(30)


def test_whole_stores_are_asked_about_and_have_the_interval_of_their_means():
    from scipy.stats import ttest_ind

    random, stores = np.random.default_rng(0), np.arange(2400) // 100
    bought = random.random(2400) < random.beta(2, 8, 24)[stores] + 0.2 * (stores % 2)
    assigned = pd.DataFrame({"user": range(2400), "treated": stores % 2, "store": stores})
    tables = {"assigned": assigned, "adopted": np.flatnonzero(bought).tolist()}
    with pytest.raises(imlib.InputError, match=r"fixes the arm.*cluster=store"):
        imlib.measure(**tables)
    found = imlib.measure(**tables, columns={"cluster": "store"}).direct
    totals = bought.reshape(24, 100).sum(axis=1) * 12
    low, high = ttest_ind(totals[1::2], totals[::2], equal_var=False).confidence_interval()
    assert found.mean == pytest.approx((low + high) / 2)
    assert found.high - found.mean == pytest.approx((high - low) / 2, rel=0.06)
    assigned.loc[0, "treated"] = 1
    with pytest.raises(imlib.InputError, match="cluster '0' has users in two arms"):
        imlib.measure(**tables, columns={"cluster": "store"})


def test_pairs_have_the_interval_of_their_differences():
    from scipy.stats import ttest_rel

    random, pairs = np.random.default_rng(0), np.arange(1000) // 2
    bought = random.random(1000) < random.beta(1, 3, 500)[pairs] + 0.1 * (np.arange(1000) % 2)
    assigned = pd.DataFrame({"user": range(1000), "treated": [0, 1] * 500, "stratum": pairs})
    found = imlib.measure(assigned=assigned, adopted=np.flatnonzero(bought).tolist()).direct
    low, high = ttest_rel(500.0 * bought[1::2], 500.0 * bought[::2]).confidence_interval()
    assert (found.low, found.high) == pytest.approx((low, high), abs=0.02 * (high - low))


def test_each_arm_is_set_against_the_control(command, write):
    rows = "".join(f"{arm}{n},{arm}\n" for arm in "abc" for n in range(200))
    buyers = [
        f"{arm}{n}" for arm, count in zip("abc", (20, 60, 22), strict=True) for n in range(count)
    ]
    line = ["measure", "--assigned", write(f"user,treated\n{rows}{rows}")]
    line += ["--adopted", write("\n".join(["user", *buyers]))]
    with pytest.raises(imlib.InputError, match="the arms are 'a', 'b', 'c'; say which"):
        command(*line)
    found = command(*line, "--control", "A")
    arms = [(each["arm"], each["direct"]["mean"], each["shows_effect"]) for each in found["arms"]]
    assert (arms, found["direct"]["mean"]) == ([("b", 40, True), ("c", 2, False)], 42)


def test_a_user_in_two_arms_is_refused_by_their_line(write):
    assigned = write("user,treated\na,control\nb,test\nb,test\na,test\n")
    with pytest.raises(imlib.InputError, match=r"line 5: user 'a' is in arm 'test'.*--where"):
        imlib.measure(assigned=assigned, adopted=["a"])


def test_purchases_count_from_the_day_of_each_user_s_assignment(write):
    assigned = write(
        "user,treated,date\na,1,2026-03-02\nb,0,2026-03-02\nc,1,2026-03-09\nd,0,2026-03-09\n"
    )
    rows = "a,2026-03-01\nb,2026-02-01\nb,2026-03-02T00:30+02:00\nc,2026-03-08\nd,9 Mar 2026\n"
    assert imlib.measure(assigned=assigned, adopted=write(f"user,date\n{rows}")).adopters == 2
    later = imlib.measure(
        assigned=assigned, adopted=write(f"user,date\n{rows}"), start="2026-03-03"
    )
    assert later.adopters == 1


def test_a_campaign_counts_no_purchase_from_before_its_start():
    terms = {"price": 60, "discounts": [0.1], "default_curve": "linear", "organic": 0}
    campaign = imlib.Campaign(imlib.Problem(None, range(60), 600, start=on(0), **terms))
    buyers = pd.DataFrame({"user": range(30), "Created at": [on(n - 20) for n in range(30)]})
    with pytest.raises(imlib.InputError, match="--column 'adopted:time=Created at'"):
        campaign.measure(buyers)
    assert campaign.measure(buyers, ignore=["Created at"]).adopters == 30
    campaign.record(adopted=buyers, columns={"time": "Created at"})
    assert campaign.adopters == tuple(map(str, range(20, 30)))
    assert campaign.measure(buyers.rename(columns={"Created at": "date"})).adopters == 10


@pytest.mark.parametrize("share", [0.02, 0.5])
def test_an_effect_on_friends_alone_shows(graph_of, share):
    random, treated = np.random.default_rng(0), np.arange(400) % 2
    friends = [(user, f"{user}/{n}") for user in range(400) for n in range(3)]
    luck = random.random(len(friends))
    bought = luck < np.where(treated.repeat(3), share, 0.02)
    found = imlib.measure(
        assigned=pd.DataFrame({"user": range(400), "treated": treated}),
        adopted=[friend for (_, friend), own in zip(friends, bought, strict=True) if own],
        graph=graph_of(friends),
    )
    caused = bought.sum() - (luck < 0.02).sum()
    assert found.shows_effect == (caused > 0)
    assert found.incremental.low <= caused <= found.incremental.high < caused + 60


def stores_by_region():
    """Sixty stores, of which more are treated in the region that buys more. Offers do nothing."""
    users = np.arange(6000)
    stores, regions = users // 100, users // 3000
    treated = (stores % 5 > 0) == (regions == 0)
    table = pd.DataFrame({"user": users, "treated": treated, "cluster": stores, "region": regions})
    return table, np.flatnonzero(users % 100 < np.where(regions, 5, 30)).tolist()


@pytest.mark.parametrize("row", [0, 150])
def test_a_stratum_that_divides_a_cluster_is_refused_by_its_line(write, row):
    table, buyers = stores_by_region()
    given = {"adopted": buyers, "columns": {"stratum": "region"}}
    assert imlib.measure(assigned=table, **given).direct.mean == pytest.approx(0, abs=1e-6)
    table.loc[row, "region"] = 1
    message = f"line {row + 2}: cluster '{row // 100}' is in stratum '1' here, and in '0'"
    with pytest.raises(imlib.InputError, match=message):
        imlib.measure(assigned=write(table.to_csv(index=False)), **given)


def test_one_odd_row_does_not_hide_that_the_shares_of_clusters_differ():
    table, buyers = stores_by_region()
    table.loc[0, "region"] = 1
    with pytest.raises(imlib.InputError, match=r"'region' goes with the arm.*24 of 30"):
        imlib.measure(assigned=table, adopted=buyers, ignore="*")


@pytest.mark.parametrize("title", ["date", "mailed"])
def test_one_empty_date_does_not_hide_a_ramp(title):
    assigned, buyers = by_block(lambda block, number: on(block))
    assigned.loc[99, "column"] = ""
    tables = {"assigned": assigned.rename(columns={"column": title}), "adopted": buyers}
    with pytest.raises(imlib.InputError, match=f"--column assigned:stratum={title}"):
        imlib.measure(**tables, columns={"time": title})
    found = imlib.measure(**tables, columns={"stratum": title})
    assert found.direct.mean == pytest.approx(0, abs=2)


def mailed_in_waves():
    """Two waves, ten days apart, and no dates for the control. Both arms buy alike on each day."""
    users = np.arange(800)
    waves, treated = users // 400, users % 2
    mailed = np.where(treated, np.where(waves, on(10), on(0)), "")
    assigned = pd.DataFrame({"user": users, "treated": treated, "mailed": mailed, "wave": waves})
    return assigned, pd.DataFrame({"user": users, "date": [on(n // 2 % 20 - 5) for n in users]})


def test_a_control_arm_without_dates_is_refused_where_the_treated_have_several():
    assigned, buyers = mailed_in_waves()
    tables = {"assigned": assigned.drop(columns="wave"), "adopted": buyers}
    with pytest.raises(imlib.InputError, match=r"one arm.*--ignore assigned:mailed and --start"):
        imlib.measure(**tables, columns={"time": "mailed"})
    found = imlib.measure(**tables, ignore="assigned:mailed", start=on(0))
    assert (found.adopters, found.direct.mean) == (600, pytest.approx(0, abs=1e-6))


@pytest.mark.parametrize("start", [None, on(-3)])
def test_a_control_arm_without_dates_has_as_long_to_buy_as_the_treated_of_its_stratum(start):
    assigned, buyers = mailed_in_waves()
    columns = {"assigned:time": "mailed", "stratum": "wave"}
    found = imlib.measure(assigned=assigned, adopted=buyers, columns=columns, start=start)
    assert (found.adopters, found.direct.mean) == (400, pytest.approx(0, abs=1e-6))


def assigned_under(title, days=1):
    """200 users, of whom half bought only long before they were assigned."""
    users = np.arange(200)
    dates = [on(user // 2 % days) for user in users]
    assigned = pd.DataFrame({"user": users, "treated": users % 2, title: dates})
    buyers = pd.DataFrame({"user": users, "date": np.where(users < 100, on(-50), on(30))})
    return {"assigned": assigned, "adopted": buyers}


@pytest.mark.parametrize(
    "title", ["assigned_at", "assigned_on", "Assignment date", "Date assigned", "send_on", "sentAt"]
)
def test_the_usual_titles_of_a_day_of_assignment_need_no_flag(title):
    assert imlib.measure(**assigned_under(title)).adopters == 100
    assert imlib.measure(**assigned_under(title, 5), columns={"stratum": title}).adopters == 100


def test_the_day_of_assignment_goes_before_that_of_sending():
    tables = assigned_under("assigned_at")
    tables["assigned"]["sent_at"] = on(40)
    assert imlib.measure(**tables, ignore="*").adopters == 100


@pytest.mark.parametrize("days", [1, 25])
def test_other_dates_of_a_trial_are_asked_about_as_its_possible_start(days):
    tables = assigned_under("launch", days)
    with pytest.raises(imlib.InputError, match=r"--column assigned:time=launch.*--start DATE"):
        imlib.measure(**tables)
    assert imlib.measure(**tables, columns={"assigned:time": "launch"}).adopters == 100
    assert imlib.measure(**tables, columns={"time": "launch", "stratum": "launch"}).adopters == 100
    assert imlib.measure(**tables, ignore="launch", start=on(0)).adopters == 100
    assert imlib.measure(**tables, ignore="launch").adopters == 200


def test_dates_that_begin_before_all_purchases_are_not_taken_for_a_start():
    tables = assigned_under("signed up", 25)
    tables["assigned"].loc[0, "signed up"] = on(-400)
    assert imlib.measure(**tables).adopters == 200


@pytest.mark.parametrize("days", [("46094", "2026-03-20"), ("2026-03-13", "46101.5")])
def test_a_spreadsheets_day_numbers_are_refused_and_never_passed_over(write, days):
    rows = "".join(f"u{n},{n % 2},{days[0]}\n" for n in range(40))
    assigned, buyers = write("user,treated,date\n" + rows), write(f"user,date\nu1,{days[1]}\n")
    with pytest.raises(imlib.InputError, match=r"line 2: '46.*' is no date"):
        imlib.measure(assigned=assigned, adopted=buyers)
