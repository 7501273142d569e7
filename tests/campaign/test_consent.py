"""Nobody who said no, or who never agreed, is reached."""

import pandas as pd
import pytest

import imlib


@pytest.fixture
def recruited(graph_of):
    """Agents a and b, with open offers for their friends f and g, and for the contact c."""
    graph = graph_of([("a", "f"), ("b", "g"), ("b", "c"), ("f", "x"), ("g", "y"), ("c", "z")])

    def steps(problem, history, oracle):
        if history.round == 1:
            return [(user, 1, 1.0) for user in "ab"]
        return [(user, 2, 0.5) for user in history.seedable if history.round == 2]

    campaign = imlib.Campaign(imlib.Problem(graph, ["a", "b", "c"], 20, 0.5), steps)
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
    assert {offer.user for offer in campaign.next_offers()} == {"f", "g", "c"}
    return campaign


def mail(campaign, **options):
    contacts = pd.DataFrame({"user": [*"abcfg"], "email": [f"{user}@x" for user in "abcfg"]})
    rows = campaign.export(contacts=contacts, **options).to_pylist()
    return {row["user"]: (row["send_to"], row["email"]) for row in rows}


def test_a_coupon_for_a_friend_whom_nobody_introduced_goes_to_the_agent(recruited):
    assert mail(recruited) == {"f": ("a", "a@x"), "g": ("b", "b@x"), "c": ("c", "c@x")}
    recruited.record(introduced={"a": ["f"]})
    assert mail(recruited)["f"] == ("f", "f@x")


@pytest.mark.parametrize("how", ["opted_out", "exclude"])
def test_an_offer_that_was_not_exported_ends_with_its_agent(recruited, how):
    (recruited.record if how == "opted_out" else recruited.amend)(**{how: ["a"]})
    assert mail(recruited).keys() == {"g", "c"}
    assert [offer.user for offer in recruited.withdrawn] == ["f"]


def test_an_agent_who_left_after_the_export_gets_no_mail_again(recruited):
    mail(recruited)
    recruited.record(opted_out=["a"])
    assert mail(recruited)["f"] == (None, None)
    assert mail(recruited, all=True)["a"] == (None, None)


def test_a_second_opt_out_counts_after_the_first_was_a_mistake(graph_of):
    campaign = imlib.Campaign(imlib.Problem(graph_of([("a", "f"), ("b", "g")]), ["a", "b"], 9))
    campaign.record(opted_out=["a"])
    campaign.record(opted_out={"a": False}, correct=True)
    campaign.record(opted_out=["a"])
    while offers := campaign.next_offers():
        campaign.record(accepted=[offer.user for offer in offers])
    assert {*campaign.history()["user"].to_pylist()} == {"b", "g"}


def test_an_opt_out_that_is_only_typed_stops_the_export(recruited, tmp_path):
    recruited.save(tmp_path / "c")
    file = tmp_path / "c" / "offers.csv"
    file.write_text(file.read_text().replace("id:g,", "id:g,opt out"))
    with pytest.raises(imlib.InputError, match=r"opt-out of user 'g' is typed in"):
        recruited.export()
    with pytest.raises(imlib.InputError, match=r"opt-out of user 'g' is typed in"):
        recruited.record(refused=["g"])
    assert set(recruited.history()["code"].to_pylist()) == {None}
    recruited.record(answers=file)
    assert mail(recruited).keys() == {"f", "c"}
    assert mail(recruited, all=True)["g"] == (None, None)


def test_the_rest_of_a_pool_serves_the_next_campaign(graph_of, write, tmp_path):
    graph, out = graph_of([("a", "f"), ("b", "g")]), tmp_path / "mail.csv"
    pool, given = write("code\n" + "".join(f"TEA-{n}\n" for n in range(6))), []
    for seed in range(3):
        campaign = imlib.Campaign(imlib.Problem(graph, ["a", "b"], 2), "degree", seed)
        campaign.next_offers()
        given += campaign.export(codes=pool, out=out)["code"].to_pylist()
        pool = campaign.notes[-1].split(" left, in ")[1].partition(". Give")[0]
    assert sorted(given) == [f"TEA-{n}" for n in range(6)]
