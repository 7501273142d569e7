"""A list is never half-read, and nobody who opted out gets an offer."""

import io

import openpyxl
import pandas as pd
import pytest

import imlib
from imlib.inputs.tables import read_table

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
        ("m0472,opted out\n", {"m0472"}),
        ("m0472,opted out\nm0473,complained\n", {"m0472", "m0473"}),
        ("ann,unsubscribed\n7,2026-03-01\n", {"ann", "7"}),
        ("ann\n7\n", {"ann", "7"}),
        ("#tea\nann\n", {"#tea", "ann"}),
        ("ann\n#tea\n", {"#tea", "ann"}),
        ("user\nann\n", {"user", "ann"}),
        ("people\n7\n", {"7"}),
        ("id\n'7\n7\n'ann\n", {"7", "ann"}),
        ('id\n"=""7"""\n', {"7"}),
    ],
)
def test_every_row_of_an_exclusion_list_counts(graph, write, content, users):
    assert barred(graph, write(content)) == users


def test_a_header_that_pandas_took_from_the_rows_counts(graph, write):
    assert barred(graph, pd.read_csv(write("ann\nBo\n"))) == {"ann", "Bo"}


def test_a_table_with_values_has_no_user_for_a_header(graph, write):
    with pytest.raises(imlib.InputError, match="line 1: 'ann' is a user of the graph"):
        imlib.Problem(graph, USERS, 1, values=write("ann,much\nBo,3\n"))


@pytest.mark.parametrize(("written", "meant"), [("7.0", "7"), ("007", "7"), ("bo", "Bo")])
def test_an_id_that_nearly_matches_is_named_and_protected(graph, written, meant):
    for skips in (False, True):
        with pytest.raises(imlib.InputError, match=f"'{written}' nearly matches '{meant}'") as told:
            barred(graph, [written], skip_unknown=skips)
        assert "--skip-unknown" not in str(told.value)
    assert barred(graph, ["ann", written], skip_unknown=True) == {"ann", meant}


@pytest.mark.parametrize(
    ("title", "yes", "no"),
    [
        ("opted_out", "no", "yes"),
        ("Unsubscribed At", "", "2026-03-01"),
        ("Accepts Email Marketing", "yes", "no"),
        ("consent", "2026-03-01", ""),
        ("Status", "active", "Unsubscribed"),
        ("notes", "met in May", "asked to opt out"),
    ],
)
def test_a_contact_who_is_to_be_left_alone_gets_no_offer_even_as_a_friend(
    graph, write, title, yes, no
):
    problem = imlib.Problem(graph, write(f"id,{title}\nhub,{yes}\nann,{no}\n"), 1)
    assert (problem.accessible, {*problem.friends("hub")}) == (("hub",), {*USERS} - {"ann"})
    assert title in problem.notes[0]


def test_a_running_campaign_heeds_such_lists_too(graph, write):
    campaign = imlib.Campaign(imlib.Problem(graph, ["hub"], 3, direct=True))
    assert [offer.user for offer in campaign.next_offers()] == ["hub"]
    with pytest.raises(imlib.InputError, match="line 2: column 'consent' says that 'hub'"):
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


@pytest.mark.parametrize("cell", ["refunded 2026-03-01", "-1", "cancelled (2)", "no, 1 May"])
def test_a_digit_alone_is_no_yes(write, cell):
    with pytest.raises(imlib.InputError, match=r"line 3: .* does not say yes"):
        read_table("adopted", write(f'user,purchased\n1,"Sun 1 March 2026, 9:30 pm"\n2,"{cell}"\n'))


def test_hidden_rows_are_noted(graph, write):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for user in ("id", "ann", "Bo"):
        book.active.append([user])
    book.active.row_dimensions[3].hidden = book.active.row_dimensions[9].hidden = True
    book.save(content)
    found = imlib.check(graph, accessible=write(content.getvalue()))
    assert (found.accessible.users, "1 hidden row," in found.notes[-1]) == (2, True)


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
    with pytest.raises(imlib.InputError, match="column 'login', name it with --user-column"):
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


@pytest.mark.parametrize(
    ("title", "willing", "unwilling"),
    [
        *(
            (t, "no", "yes")
            for t in ("consent_withdrawn", "opt_out_status", "Email Do Not Contact")
        ),
        *(
            (t, "0", "1")
            for t in ("unsubscribe_status", "no_consent", "not_subscribed", "dnc_flag")
        ),
        *((t, "yes", "no") for t in ("marketing", "email_marketing", "permission", "email_ok")),
        ("consent_revoked_at", "", "2026-03-01"),
        ("blacklisted", "false", "true"),
        ("opt_in_status", "opted in", "not opted in"),
        ("consent_status", "given", ""),
        ("consent_level", "full", "none"),
        ("subscription_status", "active", "unsubscribed_by_user"),
        ("email_preference", "weekly", "opted out"),
        ("tags", "vip", "vip, email_opt_out"),
        ("notes", "met at the bus stop", "STOP"),
        ("segment", "", "don't contact"),
    ],
)
def test_a_column_is_read_the_way_round_that_its_title_says(graph, title, willing, unwilling):
    contacts = pd.DataFrame({"user": ["ann", "Bo", "7"], title: [willing, unwilling, willing]})
    assert {*imlib.Problem(graph, contacts, 1).accessible} == {"ann", "7"}
    found = imlib.select_seeds(graph, 2, candidates=contacts, epsilon=0.5)
    assert "1 user may get no offer" in found.notes[0]


def test_an_unread_sheet_of_an_exclusion_list_is_named(graph, tmp_path):
    book = openpyxl.Workbook()
    for sheet, cells in ((book.active, ["id", "ann"]), (book.create_sheet("Feb"), ["Bo"])):
        for cell in cells:
            sheet.append([cell])
    book.save(tmp_path / "out.xlsx")
    notes = imlib.Problem(graph, USERS, 1, exclude=tmp_path / "out.xlsx").notes
    assert any("If 'Feb' lists users" in note for note in notes)


def test_a_header_in_a_comment_still_says_who_opted_out(write):
    assert read_table("accessible", write("# user,opted_out\nann,no\nbo,yes\n")).barred == {"bo"}


def test_reasons_without_a_header_are_doubted_and_a_list_across_is_refused(graph, write):
    problem = imlib.Problem(graph, USERS, 1, exclude=write("ann,complained\nBo,moved\n"))
    assert "only the first column" in problem.notes[0]
    with pytest.raises(imlib.InputError, match="3 columns and no header"):
        barred(graph, write("ann,Bo,m0472\n"))


@pytest.mark.parametrize(
    ("argument", "content", "message"),
    [
        ("adopted", "user,accepted,purchased\nbo,yes,no\n", "'purchased' cell 'no'"),
        ("exclude", "user,purchased,opted_out\nbo,yes,no\n", "'opted_out' cell 'no'"),
        ("opted_out", "user,subscribed\nbo,yes\n", "says who has not opted out"),
    ],
)
def test_the_column_of_yes_and_no_is_the_one_about_the_list(write, argument, content, message):
    with pytest.raises(imlib.InputError, match=f"line 2: .*{message}"):
        read_table(argument, write(content))


@pytest.mark.parametrize("gap", [None, float("nan"), ""])
def test_a_gap_among_answers_is_no_yes(graph, gap):
    assert barred(graph, dict.fromkeys(["ann", "Bo"], gap)) == {"ann", "Bo"}
    with pytest.raises(imlib.InputError, match="maps 'Bo' to"):
        barred(graph, {"ann": True, "Bo": gap})
