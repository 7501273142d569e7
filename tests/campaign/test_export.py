import csv

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib

USERS = ["007", "=a", "b"]


@pytest.fixture
def folder(command, write, tmp_path):
    edges = write("source,target\n007,f\n=a,g\nb,h\n")
    flags = [
        "--budget=15",
        "--price=10",
        "--max-discount=0.5",
        "--default-curve=concave",
        "--overspend-risk=0",
        "--redeem-days=0",
        "--no-learn",
        "--no-forecast",
    ]
    users = write("\n".join(["user", *USERS]))
    command(
        "plan", edges, "--accessible", users, *flags, "--policy=degree", "--out", tmp_path / "c"
    )
    return tmp_path / "c"


def rows_of(file):
    if file.suffix == ".parquet":
        return pq.read_table(file).to_pylist()
    if file.suffix == ".csv":
        return list(csv.DictReader(file.read_text(encoding="utf-8-sig").splitlines()))
    header, *rows = openpyxl.load_workbook(file, data_only=True).active.values
    return [dict(zip(header, row, strict=True)) for row in rows]


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_an_export_joins_contacts_keeps_its_codes_and_comes_back(
    folder, command, write, tmp_path, ending
):
    contacts = write("Email,User,Code,Note\nx@y.example,007,7,=1+1\nz@y.example,=a,8,\n")
    out = tmp_path / f"mail.{ending}"
    result = command("export", folder, "--contacts", contacts, "--out", out)
    rows = rows_of(out)
    assert (rows[0]["user"], rows[0]["Email"], rows[0]["contact_Code"]) == (
        "007",
        "x@y.example",
        "7",
    )
    assert rows[0]["Note"] == ("'=1+1" if ending == "csv" else "=1+1")
    assert "1 of 3 offers" in result["notes"][-1]
    codes = imlib.Campaign.open(folder).export()["code"].to_pylist()
    assert [row["code"] for row in rows] == codes
    assert len(set(codes)) == 3
    with pytest.raises(imlib.InputError, match="the export itself"):
        command("next", folder, "--redeemed", out, "--ignore=*")
    used = command("next", folder, "--redeemed", out, "--where=contact_Code=7,8", "--ignore=*")
    assert used["spent"] == 10


def test_a_pool_serves_by_discount_and_is_never_used_twice(folder, write):
    campaign = imlib.Campaign.open(folder)
    with pytest.raises(imlib.InputError, match="no unused code for 1 offer, of 50%"):
        campaign.export(codes=write("code,discount\nA,50%\nB,10%\nC,\n"))
    with pytest.raises(imlib.InputError, match=r"line 3: code 'a' is repeated"):
        campaign.export(codes=write("code\nA\na\n"))
    pool = pa.table({"code": ["TEN", "ANY", "H1", "H2"], "discount": [0.1, None, 0.5, 0.5]})
    assert campaign.export(codes=pool)["code"].to_pylist() == ["H1", "H2", "ANY"]
    campaign.amend(budget=30, accessible=["f"])
    campaign.close(1)
    campaign.next_offers()
    with pytest.raises(imlib.InputError, match="no unused code"):
        campaign.export(codes=pool)


@pytest.mark.parametrize(
    "table",
    [
        "code\nh2\nH2\n",
        "H2\n",
        "Discount Code,Name\nH2,Pat\n",
        "user\n'=a\n",
        "offer\n{offer}\n",
        "code,redeemed\nH1,no\nH2,2026-03-01\nH3,\n",
    ],
)
def test_a_list_of_redemptions_may_repeat_and_refuses_nobody(folder, command, write, table):
    offer = imlib.Campaign.open(folder).export(codes=["H1", "H2", "H3"])["offer"][1]
    for _ in range(2):
        result = command("next", folder, "--redeemed", write(table.format(offer=offer)))
        assert ([o["user"] for o in result["offers"]], result["spent"]) == (["007", "b"], 5)


def test_an_unknown_code_is_refused_by_its_line(folder, command, write):
    imlib.Campaign.open(folder).export(codes=["H1", "H2", "H3"])
    with pytest.raises(imlib.InputError, match="line 3: code 'H4' is none of this campaign's"):
        command("next", folder, "--redeemed", write("code\nH1\nH4\n"))
    assert imlib.Campaign.open(folder).spent == 0


def test_finance_gets_every_offer_and_withdrawn_codes_are_listed(folder, command, write, tmp_path):
    imlib.Campaign.open(folder).export(codes=["H1", "H2", "H3"])
    command("next", folder, "--redeemed", write("code\nH1\n"), "--opted-out", write("user\nb\n"))
    command("amend", folder, "--budget=5", "--no-forecast")
    result = command("export", folder, "--all", "--out", tmp_path / "all.parquet")
    assert [each["code"] for each in result["withdrawn"]] == ["H2", "H3"]
    rows = [(r["fate"], r["cost"], r["exposed"]) for r in rows_of(tmp_path / "all.parquet")]
    assert rows == [("accepted", 5, 0), ("withdrawn", 0, 5), ("opted out", 0, 5)]
    kinds = [moment["kind"] for moment in command("status", folder, "--no-forecast")["timeline"]]
    assert kinds == ["round", "news", "amendment", "news"]
    assert "would cost 10 if all were still used" in (folder / "status.html").read_text("utf-8")


def test_an_export_replaces_neither_its_input_nor_the_campaigns_files(folder, command, write):
    contacts = write("user,email\nb,x\n")
    for out in (contacts, folder / "offers.csv"):
        with pytest.raises(imlib.InputError, match="would replace"):
            command("export", folder, "--contacts", contacts, "--out", out)


def test_unused_coupons_are_never_booked(folder, command, write, tmp_path):
    command("export", folder, "--out", tmp_path / "mail.csv")
    with pytest.raises(imlib.InputError, match="looks like the export itself"):
        command("next", folder, "--redeemed", tmp_path / "mail.csv")
    for table in ("user,status\nb,Used\n007,unused\n", "user,redeemed_at\nb,2026-01-02\n007,\n"):
        assert command("next", folder, "--redeemed", write(table))["accepted"] == 1


def test_export_tells_of_codes_that_it_kept_and_of_closed_ones(folder):
    campaign = imlib.Campaign.open(folder)
    campaign.export()
    campaign.export(codes=["A", "B", "C"])
    assert "earlier codes of 3 offers" in campaign.notes[-1]
    campaign.close(1)
    campaign.export()
    assert "3 closed offers" in campaign.notes[-1]


def test_a_whole_mailing_is_no_list_of_redemptions(graph_of):
    graph = graph_of([(user, "friend", 0) for user in range(30)])
    campaign = imlib.Campaign(imlib.Problem(graph, range(30), 30), "degree")
    campaign.next_offers()
    with pytest.raises(imlib.InputError, match="looks like the export itself"):
        campaign.record(redeemed=campaign.export())


@pytest.mark.parametrize(
    ("title", "used", "unused"),
    [("Used at", "2026-03-01", ""), ("redeemed", "2", "0"), ("status", "used", "unused")],
)
def test_a_shop_s_own_column_says_which_coupons_were_used(graph_of, write, title, used, unused):
    graph = graph_of([("a", "c", 0), ("b", "c", 0)])
    campaign = imlib.Campaign(imlib.Problem(graph, ["a", "b"], 2), "degree")
    campaign.next_offers()
    campaign.record(redeemed=write(f"user,{title}\na,{used}\nb,{unused}\n"))
    assert campaign.export()["user"].to_pylist() == ["b"]


def test_doubts_about_a_campaign_s_tables_are_shown(folder, command, write):
    table = "user,name\n007,Zoë\n".encode("cp1252")
    flags = ["--contacts", write(table), "--out", folder.parent / "mail.csv"]
    assert "Windows-1252" in str(command("export", folder, *flags)["notes"])
    assert "Windows-1252" in str(command("next", folder, "--redeemed", write(table))["notes"])
