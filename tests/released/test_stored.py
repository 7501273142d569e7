"""A store and two half-run campaigns, as each format version wrote them.

`expected.json` holds what that version itself reported of the campaigns.
"""

import json
import shutil
from collections import Counter
from dataclasses import astuple
from pathlib import Path

import pytest

import imlib
from imlib.experiments import running
from imlib.graph import claims, store
from imlib.graph.mapped import open_store
from imlib.journal import journal
from imlib.records import fingerprint
from imlib.request import fit
from imlib.storage.locations import locate
from tests.shop import on

VERSIONS = sorted(Path(__file__).parent.glob("[0-9]*"))


@pytest.fixture(params=VERSIONS, ids=lambda folder: folder.name)
def released(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "moved")


def test_there_are_files_of_the_current_versions():
    stored = [
        Path(__file__).with_name("graph-2") / "graph.json",
        VERSIONS[-1] / "pooled/history/000000.json",
    ]
    versions = [json.loads(file.read_text())["version"] for file in stored]
    assert versions == [store.VERSION, journal.VERSION]


def test_the_store_is_the_graph_of_its_edge_list(released):
    stored, fresh = (imlib.read_graph(released / name) for name in ("store", "edges.csv"))
    assert (stored.num_nodes, stored.num_arcs) == (fresh.num_nodes, fresh.num_arcs)
    offers = {"007": 1, "Zoë": 0.5, "=a": 0.2}
    means = [imlib.score(graph, offers, runs=20_000).mean for graph in (stored, fresh)]
    assert means[0] == pytest.approx(means[1], rel=0.02)
    found = [imlib.select_seeds(graph, 3).mean for graph in (stored, fresh)]
    assert found[0] == pytest.approx(found[1], rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pooled", "ada-mgs"])
def test_a_campaign_opens_whole_and_runs_to_its_end(released, command, name):
    expected = json.loads((released / "expected.json").read_text())[name]
    graph = released / "store" if name == "ada-mgs" else None
    campaign = imlib.Campaign.open(released / name, graph=graph)
    assert [list(astuple(offer)[:7]) for offer in campaign.next_offers()] == expected["offers"]
    assert list(campaign.agents) == expected["agents"]
    assert list(campaign.adopters) == expected["adopters"]
    assert [campaign.spent, campaign.reserved, campaign.remaining] == expected["money"]
    for week in range(200):
        if offers := campaign.next_offers():
            campaign.record(accepted=[offer.user for offer in offers])
        elif campaign.done:
            assert campaign.next_offers() == []
            break
        else:  # it waits for a coupon that was closed
            campaign.record(as_of=campaign.next_date or on(7 * week))
    result = command("status", released / name, "--runs=2", *(["--graph", graph] if graph else []))
    assert result["done"]
    assert expected["money"][0] < result["spent"] <= result["budget"]


def test_repeating_a_plan_finds_its_campaign_under_the_defaults_of_its_time(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("planned-2"), tmp_path / "moved")
    graph = imlib.read_graph(VERSIONS[1] / "edges.csv")
    asked = graph, ["007", "=a", "u0", "u1"], 120
    plan = imlib.plan(*asked, price=20, margin=0.8, discounts=[0.1, 0.5], out=folder)
    assert (plan.calendar, plan.overspend_risk, plan.round) == (None, 0, 1)
    assert {offer.stage for offer in plan.offers} == {1}
    with pytest.raises(imlib.InputError, match="with another `charge`"):
        imlib.plan(
            *asked, price=20, margin=0.8, discounts=[0.1, 0.5], charge="redeemed", out=folder
        )


def test_a_store_with_an_earlier_graph_opens_whole():
    folder = Path(__file__).with_name("graph-2")
    earlier = json.loads(next(folder.glob("earlier-*.json")).read_text())["graph"]
    wanted = fingerprint([shard["sha256"] for shard in earlier["shards"]])
    graphs = imlib.read_graph(folder), open_store(locate(folder), wanted)
    assert [imlib.score(graph, {"a": 1}, runs=2).mean for graph in graphs] == [3, 2]


@pytest.mark.parametrize("released", VERSIONS[:2], indirect=True, ids=lambda folder: folder.name)
def test_a_campaign_outlives_the_store_of_a_release_that_it_never_claimed(released, write):
    imlib.prepare(write("source,target\nx,y\n"), released / "store", overwrite=True)
    expected = json.loads((released / "expected.json").read_text())["ada-mgs"]
    campaign = imlib.Campaign.open(released / "ada-mgs", graph=released / "store")
    assert list(campaign.agents) == expected["agents"]
    assert campaign.forecast(runs=2).mean > 0


def test_a_stored_fit_with_scores_opens_whole():
    folder = Path(__file__).with_name("fit-2")
    assert json.loads((folder / "fit.json").read_text())["version"] == fit.VERSION
    problem = imlib.Problem(None, ["u0", "u1"], 1, fit=folder)
    assert [problem.chance(user, 0.2) for user in ("u0", "u1")] == pytest.approx(
        [0, 0.598], abs=0.002
    )


def test_a_stored_fit_opens_whole(graph_of):
    """That of the tutorial."""
    folder = Path(__file__).with_name("fit-1")
    assert json.loads((folder / "fit.json").read_text())["version"] <= fit.VERSION
    graph = graph_of([("m0162", "stranger")])
    problem = imlib.Problem(graph, ["m0162"], 1, fit=folder)
    chances = [problem.chance(user, 0.25) for user in ("m0162", "stranger")]
    assert chances == pytest.approx([0.501, 0.419], abs=0.002)
    found = imlib.score(graph, {"m0162": 1}, {"m0162": "linear"}, fit=folder, runs=50_000)
    assert found.mean == pytest.approx(1.72, abs=0.015)


def test_a_campaign_with_corrections_waits_and_others_beside_it_opens_whole(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("over-3"), tmp_path / "moved")
    campaign = imlib.Campaign.open(folder / "spring", graph=folder / "store")
    assert (campaign.done, campaign.spent, [*campaign.adopters]) == (True, 25, ["Zoë", "u17", "u2"])
    fates = Counter(campaign.history()["fate"].to_pylist())
    assert fates == {"accepted": 5, "opted out": 1, "withdrawn": 1, "closed": 21}


def test_a_claim_from_another_host_holds(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("over-3") / "store", tmp_path / "store")
    (claim,) = folder.glob("claims/*.json")
    assert json.loads(claim.read_text())["version"] == claims.VERSION
    assert claims.claimed(locate(folder)) == {claim.name[:16]}


def test_the_cells_of_comparisons_open_whole():
    files = sorted(Path(__file__).with_name("comparison").glob("*.json"))
    assert [json.loads(file.read_text())["version"] for file in files] == [1, running.VERSION]
    first, second = (running._stored(locate(file)) for file in files)
    assert (first.results.tolist(), first.spent) == ([14, 19, 18, 21], 2)
    assert (second.incremental.tolist(), second.results.sum()) == ([3, 7, 0, 19], 202.6)


@pytest.mark.parametrize("kind", ["coupons", "asks"])
def test_a_stored_programme_goes_on_with_all_that_it_remembers(tmp_path, kind):
    kept = shutil.copytree(Path(__file__).with_name("programme-1"), tmp_path / "moved")
    expected = json.loads((kept / f"{kind}.json").read_text())
    status = imlib.status(kept / kind)
    assert [[each.sent, each.spent] for each in status.periods] == expected["periods"]
    given = {"accessible": expected["contacts"], "orders": kept / f"{kind}.csv", "confirm": True}
    given |= expected["terms"]
    again = imlib.run(kept / kind, as_of=status.date, **given)
    assert again.mail["code"].to_pylist() == expected["codes"] != []
    later = imlib.run(kept / kind, as_of="2027-04-26", **given)
    assert later.offers > 0
    assert {*later.mail["user"].to_pylist()}.isdisjoint(expected["gone"])
