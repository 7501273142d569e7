import csv
import json
import re
from collections import Counter

import numpy as np
import pytest

import imlib
from imlib.experiments import running
from imlib.experiments.comparison import Comparison, Total, winner_of
from imlib.graph.mixes import dealt_curves
from imlib.report import comparison_text


@pytest.fixture
def compare(town):
    tables = ["--accessible", town / "accessible.csv", "--curves", town / "curves.csv"]
    return ["compare", town / "edges.csv", *tables, "--runs=60"]


def test_rows_are_the_forecasts_and_differences_are_paired(
    compare, town_problem, command, tmp_path
):
    result = command(*compare, "--budget=5", "--policies=cd:paper,cd,pooled:2", "--out", tmp_path)
    policies = [imlib.policy("cd", True), "cd", imlib.policy("pooled", rounds=2)]
    forecasts = [imlib.forecast(town_problem(5), policy, runs=60) for policy in policies]
    for row, forecast in zip(result["rows"], forecasts, strict=True):
        assert [row[name] for name in ("mean", "high", "spent", "rounds")] == [
            forecast.mean,
            forecast.high,
            forecast.spent,
            forecast.rounds,
        ]
        assert row["difference"] == pytest.approx(forecast.mean - forecasts[0].mean)
    converged = result["rows"][1]
    assert (
        converged["difference_high"] - converged["difference"]
        < converged["high"] - converged["mean"]
    )
    assert result["summary"][2]["better"] == 1
    assert json.loads((tmp_path / "result.json").read_text()) == result
    rows = csv.DictReader((tmp_path / "comparison.csv").read_text().splitlines())
    assert [float(row["mean"]) for row in rows] == pytest.approx([f.mean for f in forecasts])


@pytest.mark.slow
def test_every_combination_is_run(compare, command, capsys):
    flags = [
        "--budgets=2,4",
        "--alpha=1",
        "--alpha=0.5",
        "--mixes=given,S2",
        "--random-sets=2",
        "--size=9",
    ]
    rows = command(*compare, *flags, "--policies=degree,im")["rows"]
    assert len({tuple(row.values())[:8] for row in rows}) == len(rows) == 2 * 2 * 2 * 3 * 2
    by_alpha = {a: np.mean([row["mean"] for row in rows if row["alpha"] == a]) for a in (1, 0.5)}
    assert by_alpha[1] > 2 * by_alpha[0.5]


def test_the_mixes_are_the_papers():
    shares = Counter(dealt_curves("S2", np.arange(0.005, 1, 0.01)))
    assert shares == {"quadratic": 15, "linear": 20, "concave": 65}


def test_a_stopped_run_resumes_and_a_changed_question_does_not(
    compare, command, tmp_path, monkeypatch
):
    line = [*compare, "--budgets=2,4", "--policies=degree,cd", "--out", tmp_path]
    ran, real = [], running._Cell.run

    def stop_at_the_third(cell, engine):
        ran.append(cell.contender.label)
        if len(ran) == 3:
            raise RuntimeError
        return real(cell, engine)

    monkeypatch.setattr(running._Cell, "run", stop_at_the_third)
    with pytest.raises(RuntimeError):
        command(*line)
    result = command(*line)
    assert len(ran) == 3 + 2
    assert command(*line) == result
    next((tmp_path / "cells").iterdir()).write_text("{")
    assert [row["mean"] for row in command(*line)["rows"]] == [
        row["mean"] for row in result["rows"]
    ]
    assert len(ran) == 6
    command(*line, "--alpha=0.9")
    assert len(ran) == 10


@pytest.mark.slow
def test_one_file_can_describe_several_networks(write, process):
    write("a b\nb c\n", "one.txt"), write("a b\n", "two.txt"), write("a\n", "x.csv")
    networks = "".join(f'[[networks]]\nname = "{n}"\ngraph = "{n}.txt"\n' for n in ("one", "two"))
    config = write(f'budgets = [1]\npolicies = ["degree", "rf"]\naccessible = "x.csv"\n{networks}')
    shown = process("compare", "--config", config, "--runs=5").stdout
    assert shown.index("one, alpha 1") < shown.index("3.00 ± 0.00") < shown.index("two, alpha 1")
    assert "-2.0 ± 0.0" in shown


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give the budgets"),
        (["--budget=1", "--policies=cd:fast"], "after the colon"),
        (["--budget=1", "--policies=cd:3"], "--rounds does not apply to cd"),
        (["--budget=1", "--policies=cd", "--split=0"], "--split does not apply"),
        (["--budget=1", "--mixes=given,S3"], "no mix 'S3'"),
        (["--budget=1", "--random-sets=1", "--size=9999"], "exceeds its 2,000 users"),
        (["--budgets=1,-1"], "the budget must be"),
    ],
)
def test_a_bad_design_is_refused(compare, command, flags, message):
    with pytest.raises(imlib.InputError, match=message):
        command(*compare, *flags)


def test_sampling_options_are_reported_or_refused(command, town):
    flags = [town / "edges.csv", "--accessible", town / "accessible.csv", "--budgets=2", "--runs=2"]
    found = command("compare", *flags, "--theta=20", "--policies=degree, pooled", "--rounds=3")
    assert found["notes"][0].startswith("pooled: The plan rests on estimates good to")
    with pytest.raises(imlib.InputError, match="--theta does not apply"):
        command("compare", *flags, "--theta=20", "--policies=degree,rf")


@pytest.mark.parametrize(
    ("rivals", "headline"),
    [
        ({"noisy": (1.5, 0, 0), "sure": (1.2, 9, 0)}, "Use sure"),
        ({"patchy": (1.1, 1, 9)}, "Keep base"),
        ({"mostly": (1.1, 8, 1)}, "Use mostly.*behind in 1"),
    ],
)
def test_the_headline_names_only_a_clear_winner(rivals, headline):
    summary = [Total(name, *own, 10) for name, own in ({"base": (1, 0, 0)} | rivals).items()]
    winner = winner_of(summary, {each.policy: each.ratio for each in summary})
    more = {"objective": "adopters", "winner": winner, "assumptions": []}
    result = Comparison("base", "adopters", [], summary, [], **more)
    assert re.match(headline, comparison_text.headline(result))


def test_no_command_writes_over_anothers_folder(command, write, tmp_path):
    problem = [
        write("source,target\na,b\n"),
        "--accessible",
        write("a\n"),
        "--runs=2",
        "--budget=2",
    ]
    writers = {
        "a campaign": ["plan", *problem, "--policy=rf", "--no-report"],
        "a comparison": ["compare", *problem, "--policies=degree,rf", "--no-report"],
    }
    for what, own in writers.items():
        out = tmp_path / own[0]
        command(*own, "--out", out)
        kept = (out / "result.json").read_bytes()
        others = [each for each in writers.values() if each is not own]
        for other in (*others, ["seeds", problem[0], "-k1"]):
            with pytest.raises(imlib.InputError, match=f"holds {what}"):
                command(*other, "--out", out)
        assert (out / "result.json").read_bytes() == kept
