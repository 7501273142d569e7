import csv
import json
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib

PAGE = ("status.html", ".status.html.imlib")


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name not in PAGE)
    return {path: path.read_bytes() for path in files}


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "campaign"


@pytest.fixture
def plan(write):
    """Round 1 offers =a, b and c a full discount. Their friends are f, g and h."""
    edges = write("source,target\n=a,f\nb,g\nc,h\nf,z\n", "edges.csv")
    return ["plan", edges, "--accessible", write("user\n=a\nb\nc\n"), "--budget=15", "--policy=rf"]


@pytest.fixture
def first(plan, folder, command):
    return command(*plan, "--runs=50", "--out", folder)


def test_a_campaign_from_plan_to_end_with_answers_in_parts(first, folder, command, write):
    rows = list(csv.DictReader((folder / "offers.csv").read_text().splitlines()))
    rows[0]["accepted"] = "Y"
    with (folder / "offers.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
    part = command("next", folder, "--answers", folder / "offers.csv")
    assert ([o["user"] for o in part["offers"]], part["spent"], part["reserved"]) == (
        ["b", "c"],
        1,
        2,
    )

    steps = [
        ["next", folder, "--answers", write("user,accepted\nb,TRUE\nc,\n"), "--close=1"],
        [
            "next",
            folder,
            "--answers",
            write("f;1\ng;no\n"),
            "--round=2",
            "--adopted",
            write("z\nz\n"),
        ],
    ]
    second = command(*steps[0])
    assert [(o["round"], o["user"], o["via"]) for o in second["offers"]] == [
        (2, "f", "=a"),
        (2, "g", "b"),
    ]
    end = command(*steps[1])
    assert (end["done"], end["offers"], end["spent"], end["adopters"]) == (True, [], 5, 2)
    assert json.loads((folder / "result.json").read_text()) == end

    files = snapshot(folder)
    assert [command(*step) for step in [*steps, ["next", folder]]] == [end] * 3
    status = command("status", folder)
    assert (status["spread"]["mean"], status["first_spread"]) == (2, first["spread"])
    assert status["agents"] == ["=a", "b"]
    assert snapshot(folder) == files
    assert not list(folder.glob("unrecorded*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("1,c,no", [], "line 3: user 'c' has already accepted, in round 1"),
        ("1,f,yes", [], "line 3: user 'f' has had no offer in round 1"),
        ("2,=a,yes", [], "line 3: user '=a' has had no offer in round 2"),
        ("1,b,no", [], "line 3: user 'b' is given as both"),
        ("1,=a,maybe", [], "line 3: the answer 'maybe' is not yes, no or empty"),
        ("one,=a,yes", [], "line 3: the round 'one'"),
        ("", ["--round=2"], "line 2: the row is for round 1, and --round says 2"),
        ("", ["--close=2"], "round 2 cannot be closed"),
    ],
)
def test_one_bad_answer_applies_nothing_of_its_file(
    first, folder, command, write, rows, flags, message
):
    command("next", folder, "--answers", write("user,accepted\nc,yes\n"))
    files = snapshot(folder)
    with pytest.raises(imlib.InputError, match=message):
        command(
            "next", folder, "--answers", write(f"round,user,accepted\n1,b,yes\n{rows}\n"), *flags
        )
    assert snapshot(folder) == files


def test_an_answer_without_a_round_must_fit_only_one_offer(write, folder, command):
    flags = ["--budget=1", "--policy=ada", "--no-forecast", "--out", folder]
    command("plan", write("a b\n"), "--accessible", write("a\n"), *flags)
    answers = write("user,accepted\na,no\n")
    assert command("next", folder, "--answers", answers)["offers"][0]["discount"] == 0.2
    with pytest.raises(imlib.InputError, match="rounds 1, 2; say which"):
        command("next", folder, "--answers", answers)
    assert command("next", folder, "--answers", answers, "--round=1")["round"] == 2


@pytest.mark.parametrize(
    ("flag", "table", "message"),
    [
        ("--answers", "user,refused\nb,yes\n", "no column has a title for the role accepted"),
        (
            "--answers",
            "round,user,discount\n1,b,1\n",
            "no column has a title for the role accepted",
        ),
        ("--answers", "user,accepted,response\nb,,yes\n", "--ignore response"),
        (
            "--adopted",
            "user,adopted\nz,yes\ng,no\n",
            "--where adopted=yes",
        ),
    ],
)
def test_a_column_that_may_mean_the_opposite_is_refused(
    first, folder, command, write, flag, table, message
):
    with pytest.raises(imlib.InputError, match=message):
        command("next", folder, flag, write(table))


def test_python_keeps_the_offers_file_current(first, folder):
    campaign = imlib.Campaign.open(folder)
    campaign.record(accepted=["b"], refused=["=a", "c"])
    (offer,) = campaign.next_offers()
    row = f"2,g,2,1,b,1,1,1,{offer.offer_id},id:g,"
    assert (folder / "offers.csv").read_text().splitlines()[1:] == [row]


def test_answers_may_be_typed_parquet(first, folder, command, tmp_path):
    table = pa.table(
        {"user": ["=a", "b", "c"], "accepted": [True, None, False], "round": [1.0] * 3}
    )
    pq.write_table(table, tmp_path / "answers.parquet")
    result = command("next", folder, "--answers", tmp_path / "answers.parquet")
    assert (result["agents"], [offer["user"] for offer in result["offers"]]) == (["=a"], ["b"])


def test_a_dry_run_previews_and_stores_nothing(first, folder, command, write):
    step, files = (
        ["next", folder, "--answers", write("user,accepted\nb,y\n"), "--close=1"],
        snapshot(folder),
    )
    preview = command(*step, "--dry-run")
    assert snapshot(folder) == files
    assert preview == command(*step)


def test_the_same_plan_returns_its_campaign_and_another_is_refused(
    plan, first, folder, command, write
):
    files = snapshot(folder)
    write("source,target\nnew,export\n", "edges.csv")
    assert command(*plan, "--runs=50", "--out", folder) == first
    with pytest.raises(imlib.InputError, match="with another --budget, --seed"):
        command(*plan, "--budget=16", "--seed=1", "--out", folder)
    assert snapshot(folder) == files
    shutil.move(folder, folder.with_name("moved"))
    assert command("next", folder.with_name("moved"), "--close=1")["done"]


@pytest.mark.parametrize("edit", [("id:b,", "id:b,no"), ("\n", ",note\n")])
def test_what_is_typed_into_offers_csv_is_never_overwritten(first, folder, command, edit):
    edited = (folder / "offers.csv").read_text().replace(*edit)
    (folder / "offers.csv").write_text(edited)
    command("next", folder)
    assert (folder / "offers.csv").read_text() == edited
    command("next", folder, "--close=1")
    (kept,) = folder.glob("unrecorded-*.csv")
    assert kept.read_text() == edited


def test_a_campaign_on_s3(plan, s3, command, write):
    place = s3.uri("live/campaign")
    command("prepare", plan[1], "--out", s3.uri("live/store"))
    command("plan", s3.uri("live/store"), *plan[2:], "--no-forecast", "--out", place)
    second = command("next", place, "--answers", write("user,accepted\nb,y\n"), "--close=1")
    assert [offer["user"] for offer in second["offers"]] == ["g"]
    assert command("status", place)["spread"]["mean"] == 1
    assert b"dummy" not in s3.get("live/campaign/history/000000.json")


@pytest.mark.slow
def test_status_reads_well_and_a_missing_campaign_is_one_message(first, folder, process, tmp_path):
    shown = process("status", folder).stdout
    assert all(
        words in shown for words in ("reserved for open offers 3", "when planned", "from here")
    )
    done = process("next", tmp_path / "nowhere")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "there is no campaign here" in done.stderr
