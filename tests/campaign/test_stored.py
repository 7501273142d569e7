"""Campaigns that outlive their process."""

import json
import shutil
import threading
import zlib

import pytest

import imlib
from imlib.journal.journal import Journal
from imlib.storage.locations import locate
from tests.faults import run_until_killed, run_until_the_disk_is_full
from tests.policies.test_contract import everything_it_can

pytestmark = pytest.mark.usefixtures("flags_in_messages")

COARSE = imlib.Sampling(precision=0.1)


def respond(campaign, offers):
    """Answers and adopters that depend only on the offers."""
    accepted = [
        o for o in offers if zlib.crc32(f"{o.user}/{o.stage}".encode()) / 2**32 < 2 * o.discount
    ]
    adopted = [(int(o.user) * k) % 2000 for o in accepted if o.stage == 2 for k in range(2, 12)]
    campaign.record(
        [o.user for o in accepted], [o.user for o in offers if o not in accepted], adopted
    )


@pytest.fixture(params=["disk", "s3"])
def place(request, tmp_path):
    if request.param == "disk":
        return tmp_path / "campaign"
    return request.getfixturevalue("s3").uri(f"{tmp_path.name}/campaign")


@pytest.fixture
def saved(town_problem, tmp_path):
    """A folder with a `2cd` campaign whose first round is open, and that round's users."""
    campaign = imlib.Campaign(town_problem(10), "2cd", sampling=COARSE)
    users = [offer.user for offer in campaign.next_offers()]
    campaign.save(tmp_path / "campaign")
    return tmp_path / "campaign", users


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy", ["pooled", "2cd", "lp", "ada", "a-greedy", "ada-cd", "ada-mgs", everything_it_can]
)
def test_a_campaign_reopened_before_every_round_equals_one_in_memory(
    town_problem, tmp_path, policy
):
    in_memory = imlib.Campaign(town_problem(5), policy, 3, sampling=COARSE)
    imlib.Campaign(town_problem(5), policy, 3, sampling=COARSE).save(tmp_path)
    own = {"policy": policy} if callable(policy) else {}
    while offers := in_memory.next_offers():
        assert imlib.Campaign.open(tmp_path, **own).next_offers() == offers
        respond(in_memory, offers)
        respond(imlib.Campaign.open(tmp_path, **own), offers)
    stored = imlib.Campaign.open(tmp_path, **own)
    assert stored.next_offers() == []
    assert (stored.spent, stored.adopters) == (in_memory.spent, in_memory.adopters)
    assert stored.adopters


def test_a_campaign_can_be_saved_midway_and_never_over_another(town_problem, place):
    campaign = imlib.Campaign(town_problem(10), "2cd", sampling=COARSE)
    respond(campaign, campaign.next_offers())
    campaign.save(place)
    campaign.save(place)
    assert imlib.Campaign.open(place).next_offers() == campaign.next_offers() != []
    with pytest.raises(imlib.InputError, match="a campaign already"):
        imlib.Campaign(town_problem(10), "rf").save(place)


def test_an_issued_offer_is_never_computed_again(saved, monkeypatch):
    monkeypatch.setattr("imlib.simulation.planner.Planner.next_round", lambda *_: 1 / 0)
    assert [offer.user for offer in imlib.Campaign.open(saved[0]).next_offers()] == saved[1]


def test_only_one_of_two_writers_gets_an_entry(place):
    one, other = Journal(locate(place)), Journal(locate(place))
    assert one.append({"by": "one"})
    assert not other.append({"by": "other"})
    assert other.read_on() == [{"by": "one"}]


@pytest.mark.slow
def test_writers_at_once_cannot_fork_the_history(town_problem, place):
    campaign = imlib.Campaign(town_problem(30), "rf")
    users = [offer.user for offer in campaign.next_offers()]
    campaign.save(place)
    # Each user has one writer who says yes and one who says no.
    writers = [
        (imlib.Campaign.open(place), user, says)
        for user in users
        for says in ("accepted", "refused")
    ]
    together, acknowledged = threading.Barrier(len(writers)), []

    def write(writer, user, says):
        together.wait()
        try:
            writer.record(**{says: [user]})
            acknowledged.append((user, says))
            writer.next_offers()
        except imlib.InputError as refusal:
            assert "has already" in str(refusal)  # noqa: PT017

    threads = [threading.Thread(target=write, args=writer) for writer in writers]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert sorted(user for user, _ in acknowledged) == users
    agents = sorted(user for user, says in acknowledged if says == "accepted")
    assert list(imlib.Campaign.open(place).agents) == agents
    events = (e for entry in Journal(locate(place)).read_on() for e in entry.get("events", ()))
    assert sum(event["event"] in ("issued", "ended") for event in events) == 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    ("interrupted", "name"),
    [
        *((run_until_killed, name) for name in ("plan", "next", "amend")),
        *((run_until_the_disk_is_full, name) for name in ("plan", "next", "export")),
    ],
)
def test_a_failure_at_any_write_loses_nothing_and_a_rerun_completes(
    write, command, tmp_path, monkeypatch, interrupted, name
):
    folder, mail = tmp_path / "campaign", tmp_path / "mail.csv"
    plan = ["plan", write("a f\nb g\nc h\n"), "--accessible", write("a\nb\nc\n"), "--budget=15"]
    plan += ["--policy=rf", "--no-forecast", "--threads=1", "--out", folder]
    lines = [
        plan,
        *(
            ["next", folder, "--answers", write(f"user,accepted\n{rows}")]
            for rows in ("a,yes", "b,no\nc,yes")
        ),
    ]
    last = {
        "amend": ["amend", folder, "--budget=9", "--exclude", write("f\n"), "--no-forecast"],
        "export": ["export", folder, "--codes", write("code\nA\nB\nC\n"), "--out", mail],
    }
    lines += [last[name]] if name in last else []
    *before, line = lines[:1] if name == "plan" else lines

    def outcome():
        result, campaign = command(*line), imlib.Campaign.open(folder)
        # A rerun of these tells what it changed itself, which may be nothing.
        told = campaign.history().to_pylist() if name in last else result
        if name != "export":
            assert json.loads((folder / "result.json").read_text()) == result
        return told, campaign.remaining, mail.exists() and mail.read_bytes()

    def start_afresh():
        shutil.rmtree(folder, ignore_errors=True)
        mail.unlink(missing_ok=True)
        if before:
            shutil.copytree(tmp_path / "before", folder)

    for earlier in before:
        command(*earlier)
    if before:
        shutil.copytree(folder, tmp_path / "before")
    expected = outcome()
    for step in range(200):
        start_afresh()
        if not interrupted(list(map(str, line)), step, monkeypatch):
            break
        if name == "next":
            assert imlib.Campaign.open(folder).agents in (("a",), ("a", "c"))
        assert outcome() == expected
    assert 12 < step < 199


@pytest.mark.parametrize("harm", ["cut", "empty", "delete", "flip"])
def test_one_damaged_file_loses_no_answer_and_is_mended(saved, harm):
    folder, users = saved
    imlib.Campaign.open(folder).record(accepted=users[:2])
    for path in sorted((folder / "history").iterdir()):
        whole = path.read_bytes()
        harmed = {"cut": whole[:-9], "flip": whole.replace(users[0].encode(), b"x")}
        path.unlink() if harm == "delete" else path.write_bytes(harmed.get(harm, b""))
        campaign = imlib.Campaign.open(folder)
        assert campaign.agents == tuple(users[:2])
        campaign.next_offers()
        assert path.read_bytes() == whole


def test_an_entry_lost_twice_is_refused_and_never_skipped(saved):
    folder, users = saved
    imlib.Campaign.open(folder).record(accepted=users[:1])
    for path in (folder / "history").glob("000001*"):
        path.write_text("{")
    with pytest.raises(imlib.InputError, match=r"000001\.json: this entry and its copy"):
        imlib.Campaign.open(folder)


def test_a_campaign_from_a_later_imlib_says_so(saved):
    path = saved[0] / "history" / "000000.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"version": 9}))
    with pytest.raises(imlib.InputError, match=r"version 9.*upgrade"):
        imlib.Campaign.open(saved[0])


def test_a_changed_store_is_refused_and_a_moved_one_can_be_named(write, tmp_path):
    graph = imlib.prepare(write("a f\n"), tmp_path / "store")
    imlib.Campaign(imlib.Problem(graph, ["a"], 5), "rf").save(tmp_path / "campaign")
    shutil.move(tmp_path / "store", tmp_path / "moved")
    with pytest.raises(imlib.InputError, match="if it has moved"):
        imlib.Campaign.open(tmp_path / "campaign")
    imlib.prepare(write("a f\na g\n"), tmp_path / "store")
    with pytest.raises(imlib.InputError, match="the store has changed"):
        imlib.Campaign.open(tmp_path / "campaign")
    assert imlib.Campaign.open(tmp_path / "campaign", graph=tmp_path / "moved").next_offers()


def test_a_forecast_from_here_knows_the_refusals_and_the_unwatched_cascades(graph_of):
    arcs = [("x", "a", 0.5), *(("a", i, 1) for i in range(9)), ("other", "y", 0)]
    campaign = imlib.Campaign(
        imlib.Problem(graph_of(arcs), ["x"], 0.2, curves={"x": "quadratic"}), "ada"
    )
    campaign.record(refused=[campaign.next_offers()[0].user])
    assert campaign.forecast(runs=4000).spent == pytest.approx(0.2 * 0.03 / 0.99, rel=0.3)
    campaign.record(accepted=[campaign.next_offers()[0].user])
    assert campaign.forecast(runs=1000).mean == pytest.approx(6, rel=0.1)
    campaign.record(adopted=["other"], seen_through=2)
    assert campaign.forecast(runs=9).mean == 2


def test_a_threshold_lies_above_what_was_refused(graph_of):
    def two_steps(problem, history, oracle):
        return (
            [("x", 2, [0.8, 0.9][history.round - 1])]
            if history.round < 3 and history.seedable
            else []
        )

    problem = imlib.Problem(graph_of([("x", "y", 0)]), ["x"], 1, curves={"x": "linear"})
    campaign = imlib.Campaign(problem, imlib.policy(two_steps, stages=1))
    campaign.record(refused=[campaign.next_offers()[0].user])
    assert campaign.forecast(runs=2000).mean == pytest.approx(0.5, abs=0.04)


def test_a_campaign_opens_only_with_its_own_function(town_problem, tmp_path):
    imlib.Campaign(town_problem(5), everything_it_can).save(tmp_path)
    for policy in (None, respond):
        with pytest.raises(imlib.InputError, match="your own policy 'everything_it_can'"):
            imlib.Campaign.open(tmp_path, policy=policy)
