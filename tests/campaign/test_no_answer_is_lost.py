import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import openpyxl
import pytest
from botocore.exceptions import ClientError

import imlib
from imlib.storage import exclusive
from imlib.storage.locations import locate
from imlib.storage.s3 import Bucket, _client

pytestmark = pytest.mark.usefixtures("flags_in_messages")


@pytest.fixture
def folder(tmp_path):
    return tmp_path / "campaign"


@pytest.fixture
def plan(command, write, folder):
    files = [write("a f\nb g\nc h\n"), "--accessible", write("a\nb\nc\n")]

    def run(*flags, out=folder):
        return command(
            "plan", *files, "--budget=15", "--policy=rf", "--no-forecast", *flags, "--out", out
        )

    run()
    return run


def fill_in(folder, old, new):
    (folder / "offers.csv").write_text((folder / "offers.csv").read_text().replace(old, new))
    return folder / "offers.csv"


@pytest.mark.parametrize("is_stored", [False, True])
def test_threads_that_share_a_campaign_keep_every_answer(town_problem, folder, is_stored):
    campaign = imlib.Campaign(town_problem(125), "rf")
    users = [offer.user for offer in campaign.next_offers()]
    if is_stored:
        campaign.save(folder)
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda user: campaign.record(accepted=[user]), users))
    assert list((imlib.Campaign.open(folder) if is_stored else campaign).agents) == users
    assert len(users) == 25


@pytest.mark.slow
def test_a_campaign_can_be_pickled(town_problem):
    campaign = imlib.Campaign(town_problem(10), "rf")
    assert pickle.loads(pickle.dumps(campaign)).next_offers() == campaign.next_offers()


@pytest.mark.parametrize("typed", ["yes", "opt out", "maybe"])
@pytest.mark.parametrize(
    "ending", [["next", "--close=1"], ["amend", "--budget=0", "--no-forecast"]]
)
def test_an_offer_with_a_typed_answer_is_not_ended(plan, folder, command, typed, ending):
    fill_in(folder, "id:b,", f"id:b,{typed}")
    with pytest.raises(imlib.InputError, match=r"offers.csv, line 3"):
        command(ending[0], folder, *ending[1:])
    assert len(imlib.Campaign.open(folder).next_offers()) == 3


def test_a_formula_without_a_result_is_no_empty_answer(plan, folder, command, tmp_path):
    book = openpyxl.Workbook()
    for row in (["user", "accepted", "note"], ["a", "no", "=1+1"], ["b", '=IF(1,"yes")']):
        book.active.append(row)
    book.save(tmp_path / "answers.xlsx")
    with pytest.raises(imlib.InputError, match=r"line 3: .* formula with no saved result"):
        command("next", folder, "--answers", tmp_path / "answers.xlsx", "--close=1")


def test_closing_the_offer_of_a_reported_adopter_is_noted(plan, folder, command, write):
    notes = command("next", folder, "--adopted", write("user\nb\n"), "--close=1")["notes"]
    assert any("may have used it: 'b'" in note for note in notes)


def test_an_edited_discount_and_another_campaigns_file_are_refused(plan, folder, command, tmp_path):
    plan("--seed=1", out=tmp_path / "other")
    with pytest.raises(imlib.InputError, match=r"line 3: offer .* is none of this campaign's"):
        command("next", folder, "--answers", fill_in(tmp_path / "other", "id:b,", "id:b,yes"))
    fill_in(folder, "id:b,", "id:b,yes")
    with pytest.raises(imlib.InputError, match=r"line 3: .* a discount of 1, not 0.5"):
        command("next", folder, "--answers", fill_in(folder, "1,b,1,1,", "1,b,1,0.5,"))


@pytest.mark.parametrize("argument", ["accepted", "refused", "adopted", "opted_out", "redeemed"])
@pytest.mark.parametrize("no", [False, 0, "no"])
def test_a_mapping_that_says_no_is_no_list(plan, folder, argument, no):
    with pytest.raises(imlib.InputError, match="maps 'a' to"):
        imlib.Campaign.open(folder).record(**{argument: {"a": no}})


@pytest.mark.parametrize("is_released", [False, True])
def test_a_history_that_lost_its_end_is_refused_with_a_way_on(
    plan, folder, command, write, is_released
):
    command("next", folder, "--answers", write("user,accepted\na,yes\n"))
    for path in [*(folder / "history").glob("000001*"), *[folder / "latest.json"] * is_released]:
        path.unlink()
    with pytest.raises(imlib.InputError, match="had gone further") as refusal:
        command("next", folder)
    for name in str(refusal.value).partition(" move ")[2].partition(" out of")[0].split(", "):
        (folder / name).unlink()
    assert len(command("next", folder)["offers"]) == 3


def test_a_plan_does_not_start_on_the_remains_of_a_campaign(plan, folder, command):
    command("next", folder, "--close=1")
    shutil.rmtree(folder / "history")
    with pytest.raises(imlib.InputError, match="had gone further"):
        plan()


def test_an_object_from_before_the_folder_was_planned_again_writes_nothing(plan, folder):
    stale = imlib.Campaign.open(folder)
    shutil.rmtree(folder)
    plan()
    with pytest.raises(imlib.InputError, match="open the folder again"):
        stale.record(accepted=["a"])
    assert imlib.Campaign.open(folder).agents == ()


@pytest.mark.parametrize("name", ["000001.copy.json", "000001 (conflicted copy).json"])
def test_a_sync_conflict_is_noticed(plan, folder, tmp_path, name):
    twin = shutil.copytree(folder, tmp_path / "twin")
    imlib.Campaign.open(folder).record(accepted=["a"])
    imlib.Campaign.open(twin).record(accepted=["b"])
    shutil.copy(twin / "history/000001.json", folder / "history" / name)
    with pytest.raises(imlib.InputError, match="sync conflict"):
        imlib.Campaign.open(folder)


def test_a_stray_file_is_passed_over_and_a_gap_is_not(plan, folder, command):
    (folder / "history/20261225.json").write_text("{}")
    shutil.copy(folder / "history/000000.json", folder / "history/20261226.json")
    for user in "ab":
        imlib.Campaign.open(folder).record(accepted=[user])
    assert command("next", folder)["agents"] == ["a", "b"]
    for path in (folder / "history").glob("000001*"):
        path.unlink()
    with pytest.raises(imlib.InputError, match=r"000001.json: .* though 000002"):
        imlib.Campaign.open(folder)


def test_a_conflict_on_s3_is_tried_again(s3, monkeypatch):
    real, conflicts = _client, [409, 409]

    class Busy:
        def __init__(self, *settings):
            self._client = real(*settings)

        def put_object(self, **request):
            if conflicts:
                raise ClientError({"ResponseMetadata": {"HTTPStatusCode": conflicts.pop()}}, "Put")
            return self._client.put_object(**request)

    monkeypatch.setattr("imlib.storage.s3._client", Busy)
    assert exclusive.create(locate(s3.uri("busy/entry")), b"mine")
    assert s3.get("busy/entry") == b"mine"


def test_a_server_that_ignores_the_condition_loses_no_entry(s3, town_problem, monkeypatch):
    written = []

    def put_anyway(bucket, key, data, name):
        written.append(Path(key).name)
        s3.put(key, data)
        return True

    monkeypatch.setattr(Bucket, "put_if_absent", put_anyway)
    with pytest.raises(imlib.InputError, match="ignores conditional writes"):
        imlib.Campaign(town_problem(), "rf").save(s3.uri("careless/campaign"))
    assert all(name.startswith("trial-") for name in written)
