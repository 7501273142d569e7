"""Campaigns on one audience keep clear of each other."""

import pytest

import imlib
from tests.shop import day_of, on

TERMS = {"price": 60, "discounts": [0.25], "curve_points": {"default": {0.25: 0.1}}, "organic": 0}
CONTACTS = [f"User{number}" for number in range(600)]


@pytest.fixture
def weekly(tmp_path):
    def plan(week, contacts=CONTACTS, **more):
        own = {
            "out": tmp_path / "all" / f"week{week}",
            "beside": tmp_path / "all",
            "start": on(7 * week),
        }
        imlib.plan(None, contacts, 600, **TERMS | own | more, forecast=False)
        return imlib.Campaign.open(own["out"])

    return plan


def test_nobody_has_two_coupons_at_once_and_no_holdout_is_mailed(weekly):
    campaigns = [weekly(0, holdout=0.3)]
    for day in range(7, 120, 7):
        for campaign in campaigns:
            campaign.advance(
                as_of=on(day), redeemed=[o.offer_id for o in campaign.next_offers()[::10]]
            )
        campaigns += [weekly(1, holdout=0.3)] if day == 7 else []
    first, second = ({row["user"]: row for row in each.history().to_pylist()} for each in campaigns)
    assert len(first.keys() & second.keys()) > 20
    for user in first.keys() & second.keys():
        earlier, later = sorted((first[user], second[user]), key=lambda row: row["send_on"])
        gap = day_of(later["send_on"]) - day_of(earlier["send_on"])
        assert gap >= 21
        assert earlier["fate"] != "withheld" or day_of(later["send_on"]) >= 56


def test_a_campaign_whose_whole_audience_is_held_waits(weekly):
    assert len(weekly(0, CONTACTS[:30]).next_offers()) == 30
    second = weekly(1, CONTACTS[:30])
    assert (second.next_offers(), second.done, second.next_date) == ([], False, on(21))
    assert len(second.advance(as_of=on(21)).offers) == 30


def test_an_opt_out_of_one_campaign_counts_in_the_other_in_any_spelling(weekly):
    first, second = weekly(0, [user.lower() for user in CONTACTS[:30]]), weekly(9, CONTACTS[:30])
    first.record(opted_out=["user7"])
    assert {*CONTACTS[:30]} - {*second.export()["user"].to_pylist()} == {"User7"}
    assert "User7" not in {offer.user for offer in weekly(20, CONTACTS[:30]).next_offers()}


def test_no_code_is_given_twice(weekly, write):
    pool = write("code\n" + "".join(f"C{number}\n" for number in range(999)))
    first, second = ({*weekly(week).export(codes=pool)["code"].to_pylist()} for week in (0, 1))
    assert min(len(first), len(second)) > 50
    assert not first & second


def test_a_folder_that_is_not_there_is_refused(weekly, tmp_path):
    with pytest.raises(imlib.InputError, match="takes a campaign or a folder of them"):
        weekly(0, beside=tmp_path / "typo")


def test_an_amendment_of_something_else_keeps_the_others_in_view(weekly, command, tmp_path):
    weekly(0)
    second = weekly(1, start=on(0))
    first = tmp_path / "all" / "week0"
    changes = command("amend", first, "--budget=3000", "--no-forecast")["changes"]
    assert [change["name"] for change in changes] == ["budget"]
    later = {offer["user"] for offer in command("next", first, "--as-of", on(7))["offers"]}
    assert later
    assert later.isdisjoint(offer.user for offer in second.next_offers())


def test_more_rounds_keep_a_holdout_from_the_others_for_longer(weekly):
    first = weekly(0, CONTACTS[:60], holdout=0.5)
    withheld = {row["user"] for row in first.history().to_pylist() if row["fate"] == "withheld"}
    first.amend(rounds=12)
    offered = {offer.user for offer in weekly(10, CONTACTS[:60]).next_offers()}
    assert offered == {*CONTACTS[:60]} - withheld != {*CONTACTS[:60]}


def test_a_comparison_leaves_out_those_whom_another_campaign_holds(weekly, tmp_path):
    weekly(0, CONTACTS[:30]).record(opted_out=CONTACTS[:30])
    terms = TERMS | {"start": on(0), "learn": False}
    means = []
    for beside in (None, tmp_path / "all"):
        problem = imlib.Problem(None, CONTACTS[:60], 6000, beside=beside, **terms)
        out = tmp_path / f"compared-{bool(beside)}"
        means.append(imlib.compare(problem, ["coupon"], runs=400, out=out).rows[0].mean)
    assert means == pytest.approx([6, 3], rel=0.1)
