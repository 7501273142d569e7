"""Each command's call, from paths and frames alike, and how results show themselves."""

import ast
import contextlib
import json
import pkgutil
import shutil
from dataclasses import FrozenInstanceError

import numpy as np
import pandas as pd
import pytest

import imlib
from imlib.records import as_plain
from tests import needs

COFFEE = needs.ROOT / "examples" / "coffee"


def test_no_module_hides_an_exported_name():
    assert not {module.name for module in pkgutil.iter_modules(imlib.__path__)} & set(dir(imlib))


@pytest.mark.slow
def test_the_calls_give_what_the_commands_print(command, short_chains):
    edges, contacts, offers, buyers = (
        COFFEE / f"{name}.csv" for name in ("follows", "contacts", "autumn-offers", "autumn-buyers")
    )
    flags = [edges, "--accessible", contacts, "--budget=4", "--runs=9"]
    checked = command("check", edges, "--accessible", contacts)["accessible"]
    fit = command("calibrate", edges, "--offers", offers, "--adopted", buyers)
    plan = command("plan", *flags, "--policy=2cd")
    compared = command("compare", *flags, "--policies=cd")["rows"][0]["mean"]
    for read in (str, pd.read_csv):
        assert as_plain(imlib.check(read(edges), accessible=read(contacts)).accessible) == checked
        past = {"offers": read(offers), "adopted": read(buyers)}
        assert as_plain(imlib.calibrate(read(edges), **past)) == fit
        assert as_plain(imlib.plan(read(edges), read(contacts), 4, policy="2cd", runs=9)) == plan
        found = imlib.compare(read(edges), ["cd"], accessible=read(contacts), budgets=[4], runs=9)
        assert found.rows[0].mean == compared


def test_a_comparison_of_a_problem_has_its_forecasts(town_problem):
    problem = town_problem(5, split=0.3)
    table = imlib.compare(problem, ["cd", imlib.policy("pooled", rounds=2)], runs=20).table()
    assert table["policy"].to_pylist() == ["cd", "pooled:2"]
    assert table["mean"][1].as_py() == imlib.forecast(problem, imlib.policy(rounds=2), runs=20).mean


def test_a_plan_is_resumed_by_the_same_call(town_graph, tmp_path):
    asked = {"policy": "cd", "runs": 9, "out": tmp_path / "kept", "discounts": (0.2, 0.5)}
    first = imlib.plan(town_graph, [1, 2, 3], 1, **asked)
    assert imlib.plan(town_graph, [1, 2, 3], 1, **asked) == first
    with pytest.raises(imlib.InputError, match="with another `organic`"):
        imlib.plan(town_graph, [1, 2, 3], 1, organic=0.1, **asked)
    with pytest.raises(TypeError, match="orgnic"):
        imlib.plan(town_graph, [1, 2, 3], 1, orgnic=0.1)


def test_everything_has_a_short_repr_and_results_show_as_tables(graph_of, write):
    graph = graph_of([("<b>", "$f$"), ("$f$", "g")])
    problem = imlib.Problem(graph, ["<b>"], 5, price=2, default_curve="linear", organic=0)
    campaign = imlib.Campaign(problem)
    results = [
        *(campaign.advance(), campaign.status(3), campaign.amend(budget=6), campaign.explore(2)),
        *(campaign.forecast(3), campaign.measure([]), imlib.plan(graph, ["<b>"], 5, runs=3)),
        *(imlib.check(graph), imlib.compare(problem, runs=2), imlib.select_seeds(graph, 1)),
        *(
            imlib.score(graph, {"g": 1}),
            imlib.calibrate(offers=write("user,discount,accepted\na,1,y\n")),
        ),
    ]
    others = [
        graph,
        problem,
        campaign,
        imlib.Sampling(),
        imlib.EmbeddedEngine(),
        *campaign.next_offers(),
    ]
    others += [imlib.policy(), imlib.policy("cd", True), imlib.policy(lambda *_: [])]
    for each in (*results, *others):
        assert len(repr(each)) < 200
        assert "0x" not in repr(each)
    assert repr(imlib.policy(rounds=3)) == "imlib.policy('pooled', rounds=3)"
    for result in results:
        assert result._repr_html_().startswith("<table")
        assert "<b>" not in result._repr_html_()
        with pytest.raises(FrozenInstanceError):
            setattr(result, next(iter(vars(result))), None)
    assert "&lt;b&gt;" in campaign._repr_html_()


@pytest.mark.slow
def test_the_notebook_runs_the_tutorial(tmp_path, monkeypatch):
    folder, names, shown = shutil.copytree(COFFEE, tmp_path / "coffee"), {}, []
    monkeypatch.syspath_prepend(folder)
    cells = json.loads((folder / "tutorial.ipynb").read_text(encoding="utf-8"))["cells"]
    with contextlib.chdir(folder):
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            *body, last = ast.parse("".join(cell["source"])).body
            exec(compile(ast.Module(body, []), cell["id"], "exec"), names)
            shown.append(eval(compile(ast.Expression(last.value), cell["id"], "eval"), names))
    _, verdict, _, campaign, _, measured, _ = shown
    assert (verdict.choice, campaign.done, measured.shows_effect) == ("run", True, True)
    assert "Run this campaign" in (folder / "spring/report.html").read_text(encoding="utf-8")


def test_a_plan_that_was_amended_since_has_a_fresh_forecast(town_graph, tmp_path):
    asked = town_graph, [1, 2, 3], 0.5
    first = imlib.plan(*asked, policy="2cd", runs=50, out=tmp_path)
    imlib.amend(tmp_path, budget=4, values={1: 9})
    again = imlib.plan(*asked, policy="2cd", runs=50, out=tmp_path)
    assert again.spread.mean > first.spread.mean
    assert again.incremental.revenue


def test_a_graph_in_memory_replaces_a_lost_store(graph_of, tmp_path):
    folder = tmp_path / "kept"
    imlib.plan(graph_of([("a", "b")]), ["a"], 2, forecast=False, out=folder)
    shutil.rmtree(next(folder.glob("graph-*")))
    imlib.amend(folder, graph=graph_of([("a", "b"), ("b", "c")]))
    assert imlib.Campaign.open(folder).status(forecast=False).nodes == 3


def test_a_new_graph_is_read_as_the_latest_was(write, tmp_path):
    def export(friends):
        return write("\n".join(["p,q", "z,a", *(f"a,f{i}" for i in range(friends))]))

    folder = tmp_path / "kept"
    wrong = {"source_column": "q", "target_column": "p"}
    assert imlib.plan(export(3), ["a"], 2, forecast=False, out=folder, **wrong).friends == 1
    assert imlib.amend(folder, graph=export(3), source_column="p", target_column="q").friends == 3
    assert imlib.amend(folder, graph=export(5)).friends == 5


def test_open_offers_keep_their_cost_under_a_new_price(town_problem):
    campaign = imlib.Campaign(town_problem(30, price=10), "degree")
    campaign.next_offers()
    assert [offer.cost for offer in campaign.amend(price=5).offers] == [10] * 3


def test_a_forecast_knows_what_another_writer_recorded(town_problem, tmp_path):
    campaign = imlib.Campaign(town_problem(3), "cd")
    campaign.save(tmp_path)
    users = [offer.user for offer in campaign.next_offers()]
    imlib.Campaign.open(tmp_path).record(refused=users)
    assert campaign.forecast(9).mean == 0


def test_exploring_includes_the_campaigns_own_budget(town_problem):
    explored = imlib.Campaign(town_problem(2), "cd").status(9, explore=True).explore
    assert 2 in [each.budget for each in explored.budgets]


def test_a_comparison_keeps_its_policies_and_sets_apart(town_problem):
    with pytest.raises(imlib.InputError, match="two policies are named '<lambda>'"):
        imlib.compare(town_problem(), [lambda *_: [], lambda *_: []])
    sets, budgets = [[1, 2], [3, 4]], np.array([1.0, 2.0])
    rows = imlib.compare(
        town_problem(), ["cd", "cd"], accessible=sets, budgets=budgets, runs=2
    ).rows
    assert len({(row.accessible, row.budget) for row in rows}) == len(rows) == 4


def test_the_list_of_curves_wins_over_an_offers_own(write):
    offers = write("user,discount,accepted,curve\na,1,y,keen\nb,1,n,keen\n")
    fit = imlib.calibrate(offers=offers, curves={"a": "cold"})
    assert fit.draws.segments == {"cold": ["a"], "keen": ["b"]}


def test_a_share_may_be_written_in_per_cent_and_lists_become_frames():
    def plan(margin, discounts, holdout):
        terms = {"margin": margin, "discounts": discounts, "holdout": holdout, "forecast": False}
        return imlib.plan(None, range(300), 900, price=40, **terms)

    found = plan("35%", ["10%", " 12.5 %"], "20%")
    assert found.offers == plan(0.35, [0.1, 0.125], 0.2).offers
    assert [*found.to_pandas().user] == [*found.offers.to_pandas().user]
    assert [*found.to_pandas().user] == [offer.user for offer in found.offers] != []
    past = pd.DataFrame({"user": range(400), "discount": 0.2, "accepted": [1, 0, 0, 0] * 100})
    assert [*imlib.calibrate(offers=past).to_pandas("curves").offers] == [400]
    with pytest.raises(imlib.InputError, match="the price must be a number"):
        imlib.plan(None, range(300), 900, price="40%")
