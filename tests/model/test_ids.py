"""Every table's ids are matched by one rule, with a graph or without."""

import pandas as pd
import pytest

import imlib

CONTACTS = [f"{number:04}" for number in range(990, 1010)]
RATES = {"price": 60, "discounts": [0.25], "default_curve": "linear", "organic": 0}
LOST = [str(int(user)) for user in CONTACTS]


def offered(campaign):
    return {offer.user for offer in campaign.next_offers()}


def campaign_of(contacts=CONTACTS, **more):
    return imlib.Campaign(imlib.Problem(None, contacts, 9000, **RATES | more))


def test_an_exclusion_that_lost_its_zeros_still_protects():
    assert offered(campaign_of(exclude=["991", "1001"])) == {*CONTACTS} - {"0991", "1001"}


def test_an_opt_out_that_lost_its_zeros_still_protects():
    campaign = campaign_of()
    campaign.record(opted_out=["991", "1001"])
    assert offered(campaign) == {*CONTACTS} - {"0991", "1001"}


def test_a_list_that_only_nearly_matches_is_refused_with_the_match():
    with pytest.raises(imlib.InputError, match="'991' nearly matches '0991'"):
        campaign_of(exclude=["991"])


@pytest.mark.parametrize("way", ["exclude", "opted_out"])
def test_those_who_said_no_are_protected_when_an_amendment_adds_them(way):
    campaign = campaign_of(exclude=["7", "1001"] if way == "exclude" else None)
    campaign.record(opted_out=["7", "1001"] if way == "opted_out" else None)
    campaign.amend(accessible=["0007", "0008"])
    assert offered(campaign) - {*CONTACTS} == {"0008"}


def test_an_opt_out_of_a_campaign_beside_it_protects_whom_it_nearly_names(tmp_path):
    other = campaign_of(["991"])
    other.save(tmp_path / "other")
    other.record(opted_out=["991"])
    assert offered(campaign_of(beside=tmp_path)) == {*CONTACTS} - {"0991"}


def test_an_export_stops_at_a_contact_who_said_no_and_lost_their_zeros():
    campaign = campaign_of()
    campaign.next_offers()
    with pytest.raises(imlib.InputError, match="'0991' is to be left alone"):
        campaign.export(contacts=pd.DataFrame({"user": ["991"], "consent": ["no"]}))


@pytest.mark.parametrize("skip_unknown", [False, True])
def test_buyers_and_scores_that_lost_their_zeros_are_refused(skip_unknown):
    with pytest.raises(imlib.InputError, match=r"nearly matches '0990'; in all, .* 10 ids"):
        campaign_of().measure(LOST, skip_unknown=skip_unknown)
    scores = dict.fromkeys(LOST, {0: 0.01, 0.25: 0.1})  # noqa: RUF024
    with pytest.raises(imlib.InputError, match="nearly matches '0990'"):
        imlib.Problem(None, CONTACTS, 100, price=60, scores=scores, skip_unknown=skip_unknown)


def test_values_that_lost_their_zeros_are_refused():
    with pytest.raises(imlib.InputError, match="nearly matches '0990'"):
        campaign_of(values=dict.fromkeys(LOST, 80))


def test_buyers_that_match_almost_nobody_are_refused_until_the_others_may_be_skipped():
    campaign, buyers = campaign_of(range(500)), [499, *range(1000, 1200)]
    with pytest.raises(imlib.InputError, match="only 1 of its 201 users"):
        campaign.measure(buyers)
    assert campaign.measure(buyers, skip_unknown=True).adopters == 1
    assert campaign.measure([*range(400, 5000)]).adopters == 100
