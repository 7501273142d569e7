"""Erasing people: nothing of them is left, and the books stay as they were."""

import shutil
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow.parquet as pq
import pytest

import imlib
from tests.faults import run_until_killed
from tests.folders import files_naming
from tests.shop import on

pytestmark = pytest.mark.usefixtures("flags_in_messages")

RELEASED = Path(__file__).parents[1] / "released"
USERS = [f"person{number:02}@shop.example" for number in range(60)]
TERMS = ["--price=20", "--discounts=0.5", "--default-curve=linear", "--no-forecast", "--threads=1"]


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def books(folder, **options):
    campaign = imlib.Campaign.open(folder, **options)
    return campaign.spent, len(campaign.adopters), len(campaign.agents), len(campaign.history())


@pytest.fixture
def listed(write):
    return lambda users, title="user": write("\n".join([title, *users]) + "\n")


@pytest.fixture
def plan(write, listed, tmp_path):
    """The command line of a campaign with its own graph, a holdout and a table of values."""
    arcs = "".join(f"{user},{USERS[(7 * n + 1) % 60]}\n" for n, user in enumerate(USERS))
    values = write("user,value\n" + "".join(f"{user},25\n" for user in USERS))
    line = ["plan", write("source,target\n" + arcs), "--accessible", listed(USERS[:50]), *TERMS]
    line += ["--budget=250", "--alpha=0.2", "--holdout=0.3", "--start", on(0), "--values", values]
    return [*line, "--basket=price", "--out", tmp_path / "c"]


@pytest.fixture
def running(plan, command, listed):
    """The folder, with exports inside it, one user who has redeemed, and one who has not yet."""
    folder = plan[-1]
    command(*plan)
    for ending in ("csv", "parquet", "xlsx"):
        command("export", folder, "--out", folder / f"mail.{ending}")
    sent = imlib.Campaign.open(folder).export().to_pylist()
    command("next", folder, "--redeemed", listed([sent[0]["code"]], "code"), "--as-of", on(1))
    command("status", folder, "--no-forecast")
    return folder, sent[0], sent[1]


def test_no_file_holds_the_id_and_the_books_stay(running, command, listed):
    folder, buyer, waiting = running
    gone, before = [buyer["user"], waiting["user"]], books(folder)
    rows = len((folder / "mail.csv").read_text().splitlines())
    assert len(files_naming(folder, waiting["user"])) >= 6
    result = command("forget", folder, "--users", listed([gone[0], gone[1].upper()]))
    assert [files_naming(folder, user) for user in gone] == [[], []]
    assert (result["found"], [row["code"] for row in result["cancel"]]) == (2, [waiting["code"]])
    assert books(folder) == before
    assert len((folder / "mail.csv").read_text().splitlines()) == rows - 2
    assert openpyxl.load_workbook(folder / "mail.xlsx").active.max_row == rows - 2
    assert pq.read_table(folder / "mail.parquet").num_rows == rows - 3
    assert len(imlib.Campaign.open(folder).export()) == rows - 3
    files = contents(folder)
    assert command("forget", folder, "--users", listed(gone)) == result
    assert contents(folder) == files


def test_later_lists_neither_bring_them_back_nor_are_refused(running, plan, command, listed):
    folder, _, waiting = running
    user = waiting["user"]
    imlib.forget(folder, [user, "stranger@shop.example"])
    assert command(*plan)["round"] == 1
    assert command(*plan[:3], listed([u for u in USERS[:50] if u != user]), *plan[4:])["round"] == 1
    more = listed([user.upper(), "stranger@shop.example", *USERS[50:]])
    command(
        "amend", folder, "--accessible", more, "--graph", plan[1], "--budget=900", "--no-forecast"
    )
    used = listed([waiting["code"]], "code")
    news = ["--redeemed", used, "--adopted", listed([user]), "--opted-out", listed([user])]
    assert command("next", folder, *news, "--as-of", on(30), "--confirm")["spent"] == 20
    command("status", folder, "--no-forecast")
    offers = imlib.Campaign.open(folder).next_offers()
    assert len(offers)
    assert {offer.user for offer in offers} <= {*USERS} - {user}
    assert files_naming(folder, user) + files_naming(folder, "stranger@") == []


def test_another_spelling_in_a_later_graph_or_scores_is_erased_too(running, plan, command, write):
    folder, _, waiting = running
    user, other = waiting["user"], waiting["user"].upper()
    imlib.forget(folder, [user])
    arcs = write(plan[1].read_text() + f"{other},{USERS[51]}\n{other},{USERS[52]}\n")
    more = ["--accessible", write(f"user\n{other}\n"), "--budget=3000", "--no-forecast"]
    command("amend", folder, "--graph", arcs, *more)
    offers = command("next", folder, "--as-of", on(30), "--confirm")["offers"]
    assert offers
    assert {offer["user"] for offer in offers} <= {*USERS} - {user}
    assert files_naming(folder, user) == []


def test_later_scores_do_not_bring_them_back(tmp_path):
    def scores(users):
        return {user: {0: 0.01, 0.5: 0.3} for user in users}

    terms = {"price": 20, "forecast": False, "out": tmp_path}
    imlib.plan(None, USERS, 100, scores=scores(USERS), **terms)
    imlib.forget(tmp_path, USERS[:1])
    imlib.Campaign.open(tmp_path).amend(
        scores=scores([USERS[0].upper(), *USERS[1:]]), forecast=False
    )
    assert files_naming(tmp_path, USERS[0]) == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_list_that_a_spreadsheet_has_saved_loses_only_their_row(tmp_path, write, encoding):
    users, folder = [f"00{number}" for number in range(4100, 4110)], tmp_path / "c"
    imlib.plan(None, users, 500, price=20, default_curve="linear", organic=0, out=folder, runs=2)
    visits = write("user,visits\n" + "".join(f"{user},4102\n" for user in users))
    imlib.Campaign.open(folder).export(contacts=visits, out=folder / "mail.csv")
    rows = (folder / "mail.csv").read_text("utf-8-sig").replace(",0041", ",41").splitlines()
    (folder / "mail.csv").write_text("\n".join(rows) + "\n", encoding)
    mine = write("user,offer\n004102,gold\n", "c/crm.csv"), write("mine", "c/download.csv.partial")
    before = [file.read_bytes() for file in mine]
    assert "crm.csv" in imlib.forget(folder, ["004102"]).unreachable[0]
    left = (folder / "mail.csv").read_text(encoding).splitlines()
    assert left == [row for row in rows if row.split(",")[2] != "4102"]
    assert (len(left), [file.read_bytes() for file in mine]) == (10, before)


def test_the_measured_effect_stays(running, command, listed):
    folder, *_ = running
    buyers = listed(USERS[::2])
    before = command("measure", folder, "--adopted", buyers)
    imlib.forget(folder, USERS[:20])
    assert command("measure", folder, "--adopted", buyers) == before
    assert files_naming(folder, USERS[0]) == []


def test_a_campaign_beside_it_leaves_them_alone(running, tmp_path):
    folder, *_ = running
    terms = {"price": 20, "default_curve": "linear", "start": on(60), "beside": folder}
    offered = imlib.plan(None, USERS[54:], 900, forecast=False, **terms).offers
    imlib.forget(folder, [offered[0].user])
    later = imlib.plan(None, USERS[54:], 900, out=tmp_path / "d", forecast=False, **terms)
    assert {offer.user for offer in later.offers} == {offer.user for offer in offered[1:]}


@pytest.mark.slow
@pytest.mark.parametrize("version", ["1", "2", "3"])
def test_a_campaign_of_an_earlier_release_is_erased_and_goes_on(tmp_path, version):
    folder = shutil.copytree(RELEASED / version / "pooled", tmp_path / "c")
    before = books(folder)
    assert len(files_naming(folder, "Zoë")) >= 2
    assert imlib.forget(folder, ["Zoë"]).found == 1
    assert (files_naming(folder, "Zoë"), books(folder)) == ([], before)
    campaign = imlib.Campaign.open(folder)
    campaign.record(accepted=[offer.user for offer in campaign.next_offers()])
    assert imlib.Campaign.open(folder).spent > before[0]


def test_a_shared_store_is_named_and_left_alone(tmp_path):
    moved = shutil.copytree(RELEASED / "3", tmp_path / "moved")
    result = imlib.forget(moved / "ada-mgs", ["Zoë"], graph=moved / "store")
    assert "The shared store" in result.unreachable[0]
    assert files_naming(moved / "ada-mgs", "Zoë") == []
    assert imlib.read_graph(moved / "store").nodes_of(["Zoë"])[0] >= 0
    assert "Zoë" not in imlib.Campaign.open(moved / "ada-mgs", graph=moved / "store").agents


def test_a_fit_loses_them_and_keeps_the_others(tmp_path):
    folder = shutil.copytree(RELEASED / "fit-2", tmp_path / "fit")
    before = imlib.Problem(None, ["u1"], 1, fit=folder).chance("u1", 0.2)
    assert imlib.forget(folder, ["u0"]).found == 1
    assert "u0" not in pq.read_table(folder / "scores.parquet")["user"].to_pylist()
    assert np.isclose(imlib.Problem(None, ["u1"], 1, fit=folder).chance("u1", 0.2), before)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("is_old", [False, True])
def test_a_kill_at_any_write_erases_all_or_none(running, listed, tmp_path, monkeypatch, is_old):
    first, *sent = running
    gone = ["Zoë", "007"] if is_old else [row["user"] for row in sent]
    first, folder = RELEASED / "3/pooled" if is_old else first, tmp_path / "killed"
    line = ["forget", str(folder), "--users", str(listed(gone)), "--threads=1"]
    before = books(shutil.copytree(first, folder))
    for step in range(0, 400, 2):  # the end of one write is the start of the next
        shutil.rmtree(folder)
        shutil.copytree(first, folder)
        if not run_until_killed(line, step, monkeypatch):
            break
        known = imlib.Campaign.open(folder).history()["user"].to_pylist()
        assert (gone[0] in known) == (gone[1] in known)
        assert books(folder) == before
        assert imlib.forget(folder, gone).found == 2
        assert files_naming(folder, gone[0]) == []
    assert 12 < step < 398
