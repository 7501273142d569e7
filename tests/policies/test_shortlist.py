import numpy as np
import pytest

import imlib
from imlib.arrays import Ragged
from imlib.paper import lazy
from imlib.paper.shortlist import shortlist

pytestmark = pytest.mark.usefixtures("flags_in_messages")


@pytest.fixture
def few_are_many(monkeypatch):
    monkeypatch.setattr(lazy, "_MOST_WEIGHED", 5)
    monkeypatch.setattr(lazy, "_SHORTLIST", 1)
    monkeypatch.setattr(lazy, "_SHORTLISTED_PER_PRODUCT", 5)


def test_those_who_bring_one_hub_leave_room_for_others():
    brought = Ragged.of_sizes([1] * 50 + [0, 2, 1], np.array([0] * 50 + [1, 2, 3]))
    assert shortlist(brought, np.array([100.0, 30, 30, 1]), 4).tolist() == [0, 1, 2, 51]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ada", "a-greedy", "ada-mgs"])
def test_a_shortlist_loses_little_and_is_noted(town, town_graph, request, name):
    def planned():
        """The mean spread, and the notes of a plan. Only the spread needs many runs."""
        asked = town_graph, town / "accessible.csv", 10 if name != "ada" else 3
        notes = imlib.plan(*asked, policy=name, runs=2).notes
        return imlib.forecast(imlib.Problem(*asked), name, runs=30).mean, notes

    whole, whole_notes = planned()
    request.getfixturevalue("few_are_many")
    short, short_notes = planned()
    assert short > 0.85 * whole
    assert any("most promising" in note for note in short_notes)
    assert not any("most promising" in note for note in whole_notes)


def test_when_the_shortlist_has_refused_the_others_are_asked(town_problem, few_are_many):
    campaign, asked = imlib.Campaign(town_problem(5), "ada-gs"), set()
    while offers := campaign.next_offers():
        asked.add(offers[0].user)
        campaign.record(refused=[offers[0].user])
    assert len(asked) == 30


def test_money_too_little_for_an_offer_draws_no_new_list(town_problem, few_are_many, monkeypatch):
    drawn = []
    monkeypatch.setattr(lazy, "shortlist", lambda *asked: drawn.append(1) or shortlist(*asked))
    campaign = imlib.Campaign(town_problem(2.5), "ada-gs")
    while offers := campaign.next_offers():
        campaign.record(accepted=[offer.user for offer in offers])
    # A probe of 0.4 and offers of 1.5. The 0.1 that is left would earn a share of only 0.4.
    assert campaign.spent == pytest.approx(1.9)
    assert len(drawn) == 1


def test_a_long_forecast_for_very_many_contacts_is_refused_with_its_estimate(graph_of):
    graph = graph_of([(f"x{i}", f"f{i % 999}") for i in range(50_000)])
    contacts = [f"x{i}" for i in range(50_000)]
    with pytest.raises(imlib.InputError, match=r"50,000 accessible .* about 10 minutes .*--runs"):
        imlib.plan(graph, contacts, 50, policy="ada-mgs")
    assert imlib.plan(graph, contacts, 50, policy="ada-mgs", forecast=False).offers


def test_a_shortlist_that_cannot_be_asked_again_gives_way(town_problem, few_are_many):
    campaign, asked = imlib.Campaign(town_problem(0.1), "ada"), set()
    while offers := campaign.next_offers():
        asked.add(offers[0].user)
        campaign.record(refused=[offers[0].user])
    assert len(asked) == 30
