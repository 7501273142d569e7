"""A list is never half-read, and nobody who opted out gets an offer."""

import io
import unicodedata

import openpyxl
import pandas as pd
import pytest

import imlib
from tests.tables import read_table

pytestmark = pytest.mark.usefixtures("flags_in_messages")

USERS = ["ann", "7", "m0472", "m0473", "#tea", "Bo", "user"]


@pytest.fixture
def graph(graph_of):
    """The hub is everyone's only friend, and they are all its friends."""
    return graph_of([arc for user in USERS for arc in (("hub", user), (user, "hub"))])


def barred(graph, exclude, **options):
    return {*USERS} - {*imlib.Problem(graph, USERS, 1, exclude=exclude, **options).accessible}


@pytest.mark.parametrize(
    ("content", "users"),
    [
        ("m0472,opted out\nm0473,complained\n", {"m0472", "m0473"}),
        ("7,unsubscribed\nann,2026-03-01\n", {"ann", "7"}),
        ("ann\n7\n", {"ann", "7"}),
        ("7,ann\nm0472,Bo\n", {"ann", "7", "m0472", "Bo"}),
        ("#tea\nann\n", {"#tea", "ann"}),
        ("ann\n#tea\n", {"#tea", "ann"}),
        ("user\nann\n", {"user", "ann"}),
        ("member,active\nann,yes\n7,no\n", {"ann", "7"}),
        ("member\n'7\n7\n'ann\n", {"7", "ann"}),
        ('member\n"=""7"""\n', {"7"}),
    ],
)
def test_every_row_of_an_exclusion_list_counts(graph, write, content, users):
    assert barred(graph, write(content)) == users


def test_a_header_that_pandas_took_from_the_rows_counts(graph, write):
    assert barred(graph, pd.read_csv(write("ann\nBo\n")), user_column="ann") == {"ann", "Bo"}
    assert barred(graph, pd.read_csv(write("ann\nBo\n"), header=None)) == {"ann", "Bo"}


def test_a_lone_title_is_a_user_only_if_the_graph_has_them(graph, write):
    with pytest.raises(imlib.InputError, match="--column user=order"):
        imlib.Problem(graph, USERS, 1, customers=write("order\n7\n"), skip_unknown=True)


@pytest.mark.parametrize(("written", "meant"), [("7.0", "7"), ("007", "7")])
def test_an_id_that_nearly_matches_is_named_and_protected(graph, written, meant):
    for skips in (False, True):
        with pytest.raises(imlib.InputError, match=f"'{written}' nearly matches '{meant}'") as told:
            barred(graph, [written], skip_unknown=skips)
        assert "--skip-unknown" not in str(told.value)
    assert barred(graph, ["ann", written], skip_unknown=True) == {"ann", meant}


def test_an_exclusion_and_an_opt_out_cover_every_spelling(graph_of, write):
    apart = unicodedata.normalize("NFD", "Zoë")
    users = ["Ann", "ann", "ANN", "Zoë", "bo", "Bo", "cy", "Cy", "di"]
    graph = graph_of(arc for user in users for arc in (("hub", user), (user, "hub")))
    contacts = write("user,consent\nhub,yes\nbo,no\n")
    problem = imlib.Problem(graph, contacts, 20, exclude=["ann", apart.upper()])
    assert {*problem.friends("hub")} == {"cy", "Cy", "di"}
    campaign = imlib.Campaign(problem)
    campaign.record(opted_out=["cy"])
    while offers := campaign.next_offers():
        campaign.record(accepted=[offer.user for offer in offers])
    assert {*campaign.history()["user"].to_pylist()} == {"hub", "di"}


@pytest.mark.parametrize(
    ("title", "yes", "no"),
    [
        ("opted_out", "no", "yes"),
        ("Unsubscribed", "", "2026-03-01"),
        ("consent", "2026-03-01", ""),
        ("Status", "active", "Unsubscribed"),
        ("notes", "", "opt out"),
    ],
)
def test_a_contact_who_is_to_be_left_alone_gets_no_offer_even_as_a_friend(
    graph, write, title, yes, no
):
    problem = imlib.Problem(graph, write(f"user,{title}\nhub,{yes}\nann,{no}\n"), 1)
    assert (problem.accessible, {*problem.friends("hub")}) == (("hub",), {*USERS} - {"ann"})
    assert title in problem.notes[0]


def test_a_running_campaign_heeds_such_lists_too(graph, write):
    campaign = imlib.Campaign(imlib.Problem(graph, ["hub"], 3, direct=True))
    assert [offer.user for offer in campaign.next_offers()] == ["hub"]
    with pytest.raises(imlib.InputError, match="line 2: by its column 'consent', user 'hub'"):
        campaign.export(contacts=write("user,consent\nhub,no\n"))
    with pytest.raises(imlib.InputError, match="would protect nobody"):
        campaign.record(opted_out=["nobody"], skip_unknown=True)
    campaign.amend(accessible=write("user,opted_out\n'ann,yes\nBo,no\n"), budget=20)
    campaign.record(opted_out=write("m0472\n7\n"))
    while offers := campaign.next_offers():
        campaign.record(refused=[offer.user for offer in offers])
    offered = {*campaign.history()["user"].to_pylist()}
    assert "Bo" in offered
    assert offered.isdisjoint({"ann", "m0472", "7"})


def test_hidden_rows_are_asked_about_but_an_exclusion_list_is_taken_whole(graph, write):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for user in ("member", "ann", "Bo"):
        book.active.append([user])
    book.active.row_dimensions[3].hidden = book.active.row_dimensions[9].hidden = True
    book.create_sheet("Feb").append(["7"])
    book["Feb"].sheet_state = "hidden"
    book.save(content)
    file = write(content.getvalue())
    with pytest.raises(imlib.InputError, match="--where 'hidden row=no'"):
        imlib.Problem(graph, file, 1)
    assert imlib.Problem(graph, file, 1, where=["hidden row=no"]).accessible == ("ann",)
    assert barred(graph, file) == {"ann", "Bo", "7"}


def test_one_column_and_one_encoding_serve_every_list_and_command(write, command, tmp_path):
    def cyrillic(text):
        return write(text.encode("cp1251"))

    edges = cyrillic("source,target\nЮля,Илья\nИлья,Эля\nЭля,Юля\n")
    shop = cyrillic("id,login\nc1,Юля\nc2,Илья\n")
    start = [
        "plan",
        edges,
        "--accessible",
        shop,
        "--budget=3",
        "--no-forecast",
        "--encoding=cp1251",
    ]
    with pytest.raises(imlib.InputError, match="'login' with --column user=TITLE"):
        command(*start)
    with pytest.raises(imlib.InputError, match="no column 'logon'"):
        command(*start, "--user-column=logon")
    lists = ["--encoding=cp1251", "--user-column=login"]
    marked = write("user\nИлья\n".encode("utf-8-sig"))
    planned = command(*start, *lists, "--exclude", marked, "--out", tmp_path / "c", "--direct")
    assert [offer["user"] for offer in planned["offers"]] == ["Юля"]
    command("export", tmp_path / "c", "--contacts", shop, "--out", tmp_path / "mail.csv", *lists)
    assert (tmp_path / "mail.csv").read_text("utf-8-sig").splitlines()[1].endswith(",c1")
    assert len(command("seeds", edges, "-k2", "--candidates", shop, *lists)["users"]) == 2
    assert command("next", tmp_path / "c", "--opted-out", shop, *lists)["offers"] == []


@pytest.mark.parametrize(("argument", "cell"), [("values", "3"), ("curves", "linear")])
def test_an_opt_out_counts_in_values_and_curves(graph, write, argument, cell):
    table = write(f"user,{argument[:-1]},opted_out\nann,{cell},yes\nBo,{cell},no\n")
    assert barred(graph, None, **{argument: table}) == {"ann"}


def test_a_candidate_who_said_no_is_no_seed(graph):
    contacts = pd.DataFrame({"user": ["hub", "Bo", "7"], "consent": [False, True, True]})
    assert {*imlib.select_seeds(graph, 2, candidates=contacts, epsilon=0.5).users} == {"Bo", "7"}


def test_a_header_in_a_comment_still_says_who_opted_out(write):
    assert read_table("accessible", write("# user,opted_out\nann,no\nbo,yes\n")).barred == {"bo"}


def test_a_list_that_runs_across_is_refused(graph, write):
    with pytest.raises(imlib.InputError, match="expected a header"):
        barred(graph, write("ann,Bo,m0472\n"))


@pytest.mark.parametrize("gap", [None, float("nan"), ""])
def test_a_gap_among_answers_is_no_yes(graph, gap):
    assert barred(graph, dict.fromkeys(["ann", "Bo"], gap)) == {"ann", "Bo"}
    with pytest.raises(imlib.InputError, match="maps 'Bo' to"):
        barred(graph, {"ann": True, "Bo": gap})
