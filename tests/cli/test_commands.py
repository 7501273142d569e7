import csv
import json
import os
import signal
import subprocess
import sys
import time
from dataclasses import asdict

import pyarrow.parquet as pq
import pytest

import imlib
from imlib.cli.main import refusals_as_exit, run


@pytest.fixture
def plan(town):
    return ["plan", town / "edges.csv", "--accessible", town / "accessible.csv"]


@pytest.mark.slow
def test_plan_gives_what_the_library_does(town, town_problem, plan, command, tmp_path):
    result = command(
        *plan,
        "--curves",
        town / "curves.csv",
        "--budget=10",
        "--runs=40",
        "--out",
        tmp_path / "out",
    )
    problem = town_problem(10)
    offers = imlib.Campaign(problem).next_offers()
    of_no_ask = dict.fromkeys(("give", "get", "max_uses"))
    assert [each | of_no_ask for each in result["offers"]] == [
        asdict(offer) | {"cost": offer.discount} for offer in offers
    ]
    assert result["spread"]["mean"] == imlib.forecast(problem, runs=40).mean
    assert result["spent"] + result["reserved"] + result["remaining"] == pytest.approx(10)
    assert result["done"] is False
    assert json.loads((tmp_path / "out" / "result.json").read_text()) == result
    assert pq.read_table(tmp_path / "out" / "offers.parquet").to_pylist() == result["offers"]
    rows = csv.DictReader((tmp_path / "out" / "offers.csv").read_text().splitlines())
    assert [(r["user"], float(r["discount"])) for r in rows] == [
        (o.user, o.discount) for o in offers
    ]


def test_the_offers_of_a_plan_can_be_scored(town, plan, command, tmp_path):
    planned = command(*plan, "--budget=5", "--policy=cd", "--runs=500", "--out", tmp_path)
    scored = command("score", town / "edges.csv", "--offers", tmp_path / "offers.csv", "--runs=500")
    assert scored["spread"] == planned["spread"]


def test_check_shows_what_was_dropped_and_the_friendship_paradox(write, command):
    edges = write("x hub\nx hub\nx x\nhub a\nhub b\nhub c\n")
    result = command("check", edges, "--accessible", write("user\nx\na\nq\n"), "--skip-unknown")
    assert (result["nodes"], result["arcs"], result["rows"]) == (5, 4, 6)
    assert result["dropped"] == {"loops": 1, "repeats": 1}
    assert result["accessible"] == {
        "users": 2,
        "skipped": 1,
        "without_friends": 1,
        "mean_degree": 0.5,
        "friends": 1,
        "friends_mean_degree": 3,
    }
    assert result["components"] == {"count": 1, "largest": 5}
    assert "no header" in result["assumed"][0]


def test_a_snap_file_that_contradicts_its_reading_is_refused(write, command):
    file = write("# Undirected graph\n# Nodes: 9 Edges: 8\n1 2\n")
    for flags, cause in (([], "--undirected"), (["--undirected"], "cut off")):
        with pytest.raises(imlib.InputError, match=cause):
            command("check", file, *flags)


def test_a_process_with_bad_input_prints_one_line_and_writes_nothing(
    plan, write, process, tmp_path
):
    curves = write("user,curve\n1,wavy\n")
    done = process(*plan, "--budget=5", "--out", tmp_path / "out", "--curves", curves)
    assert (done.returncode, done.stdout) == (2, "")
    (line,) = (line for line in done.stderr.splitlines() if not line.startswith("Compiling"))
    assert "line 2: the curve 'wavy'" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("error")  # a process would print it as a second line
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--budget=-1"], "the budget must be a number from 0"),
        (["--budget=nan"], "the budget must be a number from 0"),
        (["--accessible", "user\n1\nghost\n"], "line 3: user 'ghost' is not in the graph"),
        (["--values", "user,value\n1,5\n1,6\n"], "line 3: user '1' is repeated"),
        (["--accessible", "user\n"], "there are no accessible users"),
        (["--curves", "user,curve\n1,wavy\n"], "line 2: the curve 'wavy'"),
        (["--accessible=missing.csv"], "missing.csv: there is no such file"),
        (["--alpha=1.5"], "alpha must be a number from 0 to 1"),
        (["--policy=best"], "there is no policy 'best'"),
        (["--policy=cd", "--split=0.5"], "--split does not apply to cd"),
        (["--policy=rf", "--theta=9"], "--theta does not apply to rf"),
        (["--no-forecast", "--runs=9"], "--runs does not apply"),
        (["--policy=2cd", "--rounds=3"], "--rounds does not apply to 2cd"),
        (["--rounds=1"], "--rounds must be at least 2"),
        (["--paper"], "--paper does not apply to pooled"),
        (["--split=auto"], "--split auto does not apply to pooled"),
        (["--threads=0"], "threads must be at least 1"),
        (["--config", "budget = 5\nbudgte = 5\n"], "line 2: 'budgte' is not an option"),
        (["--config", "seed = 1.5\n"], "line 1: seed must be a whole number"),
        (["--config", "seed = \n"], "not valid TOML"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(plan, write, capfd, tmp_path, flags, message):
    flags = [write(flag) if "\n" in flag else flag for flag in flags]
    plan = plan[:2] if flags[0].startswith("--accessible") else plan
    capfd.readouterr()
    with pytest.raises(SystemExit) as stopped, refusals_as_exit():
        run([*map(str, [*plan, "--budget=5", "--out", tmp_path / "out", *flags])])
    printed = capfd.readouterr()
    assert (stopped.value.code, printed.out) == (2, "")
    (line,) = (line for line in printed.err.splitlines() if not line.startswith("Compiling"))
    assert message in line
    assert not (tmp_path / "out").exists()


def test_alpha_is_refused_beside_a_probability_column(write, command):
    with pytest.raises(imlib.InputError, match="--alpha does not apply"):
        command("check", write("source,target,probability\na,b,1\n"), "--alpha=1")


def test_accessible_users_without_friends_get_an_empty_plan_that_says_why(write, command):
    result = command("plan", write("1 2\n"), "--accessible", write("2\n"), "--budget=5")
    assert (result["offers"], result["done"], result["remaining"]) == ([], True, 5)
    assert result["spread"]["mean"] == 0
    assert "no friends" in result["notes"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["rf", "im", "cd", "2cd", "degree", "pooled"])
def test_a_budget_too_large_to_spend_gets_a_plan_that_says_so(plan, command, policy):
    result = command(*plan, "--budget=1e6", f"--policy={policy}", "--runs=20")
    assert 20 <= len(result["offers"]) <= 30
    assert result["expected"]["spent"] < 1000
    assert "unspent" in result["notes"][-1]


def test_skip_unknown_drops_and_counts(town, write, command):
    flags = ["--accessible", write("user\n1\nghost\nelf\n"), "--budget=1", "--no-forecast"]
    result = command("plan", town / "edges.csv", *flags, "--skip-unknown")
    assert (result["accessible"], result["skipped"]) == (1, 2)
    assert "Dropped 2 accessible users" in result["notes"][0]


def test_a_config_file_gives_options_and_flags_win(write, command):
    write("1 2\n2 3\n", "edges.txt")
    write("1\n", "contacts.txt")
    settings = 'graph = "edges.txt"\naccessible = "contacts.txt"\nbudget = 9\nno-forecast = true\n'
    result = command("plan", "--config", write(settings), "--budget=2")
    assert (result["budget"], result["spread"], result["nodes"]) == (2, None, 3)


@pytest.mark.slow
def test_ids_stay_text_in_the_terminal(write, process):
    user = "[bold]a\x1b[2J"
    edges, accessible = write(f"source,target\n{user},b\n"), write(f"user\n{user}\n")
    shown = process("plan", edges, "--accessible", accessible, "--budget=2").stdout
    assert "[bold]a\\x1b[2J" in shown
    assert "Expected spread" in shown


@pytest.mark.parametrize("arguments", [["--help"], ["plan", "--help"]])
def test_help_loads_no_numba(process, arguments):
    done = process(*arguments, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert "Usage: imlib" in done.stdout
    assert "click" in done.stderr
    assert "numba" not in done.stderr


@pytest.mark.slow
def test_the_first_compile_is_announced_and_cached(write, process, tmp_path):
    edges, fresh = write("1 2\n2 3\n1 3\n"), os.environ | {"IMLIB_CACHE": str(tmp_path / "cache")}
    assert "Compiling" in process("check", edges, env=fresh).stderr
    assert process("check", edges, env=fresh).stderr == ""


@pytest.mark.slow
def test_ctrl_c_stops_a_long_run(plan, tmp_path):
    flags = ["--budget=5", "--theta=100000000000", "--out", tmp_path / "out"]
    line = [sys.executable, "-m", "imlib", *map(str, plan + flags)]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as running:
        try:
            assert any("2,000 users" in line for line in running.stderr)
            time.sleep(1)
            running.send_signal(signal.SIGINT)
            assert running.wait(timeout=60) == 130
            assert "Traceback" not in running.stderr.read()
        finally:
            running.kill()
    assert not (tmp_path / "out").exists()


def test_a_skipped_offer_is_not_counted_or_charged(command, write):
    offers = write("user,discount\na,1\nnobody,0.5\n")
    found = command("score", write("source,target\na,b\n"), "--offers", offers, "--skip-unknown")
    assert (found["offered"], found["cost"]) == (1, 1)
