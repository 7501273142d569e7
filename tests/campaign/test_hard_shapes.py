"""Small versions of the problems that strain memory and time."""

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import imlib
from imlib import host
from imlib.cli.main import run
from imlib.planner import shortlist
from imlib.simulation.outcomes import Outcomes, Tallies
from imlib.simulation.runs import Limits, run_until_precise

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def chain(users):
    links = np.arange(users - 1)
    return imlib.read_graph(pa.table({"source": links, "target": links + 1}))


def runs_taken(adopters, noise, precision=0.02, nodes=10**7):
    random = np.random.default_rng(0)

    def play(runs):
        totals = np.repeat(adopters * random.lognormal(0, noise, (len(runs), 1)), 2, axis=1)
        return Outcomes(totals, totals, Tallies(*np.zeros((5, len(runs)))))

    return len(run_until_precise(play, None, precision, Limits.of_cascades(nodes, 1)))


def test_light_runs_are_as_many_on_a_huge_graph_as_on_a_small_one():
    assert runs_taken(5000, 0.1) == runs_taken(5000, 0.1, nodes=10**4) == 2000


def test_heavy_runs_stop_at_the_precision_or_at_the_cap_on_work():
    assert runs_taken(10**7, 0.01) < 100
    assert 300 < runs_taken(10**7, 0.7) < 500
    assert runs_taken(10**7, 0.7, precision=0.01) > 1000


@pytest.mark.slow
def test_the_shortlist_loses_nothing_against_all_friends(town_graph, monkeypatch):
    def forecast():
        return imlib.forecast(imlib.Problem(town_graph, range(400), 5), runs=100)

    whole = forecast()
    monkeypatch.setattr(shortlist, "_MANY_FRIENDS", 0)
    monkeypatch.setattr(shortlist, "_FEWEST_SHORTLISTED", 0)
    cut = forecast()
    assert cut.mean != whole.mean
    assert cut.mean == pytest.approx(whole.mean, rel=0.04)
    assert cut.spent == pytest.approx(5, rel=0.01)


@pytest.mark.parametrize("policy", ["pooled", "ada-gs"])
def test_a_world_beyond_the_cap_does_not_stop_an_adaptive_policy(policy):
    """All 2,000 friends lie on one chain, so a world's patterns have two million members."""
    links = np.arange(1999)
    ends = {"source": [*links, *[-1] * 2000], "target": [*links + 1, *range(2000)]}
    graph = imlib.read_graph(pa.table(ends | {"probability": [1.0] * 1999 + [0.0] * 2000}))
    sampling = imlib.Sampling(0.2, memory=1)
    campaign = imlib.Campaign(imlib.Problem(graph, [-1], 4, 0.25), policy, sampling=sampling)
    while offers := campaign.next_offers():
        won = [o.user for o in offers if o.stage == 2 or o.discount >= 0.3 or policy == "pooled"]
        campaign.record(won, {offer.user for offer in offers} - set(won), adopted=[1999])
    assert min(map(int, campaign.adopters)) < 100
    assert any("within --memory" in note for note in campaign.notes)


def test_the_head_of_a_chain_is_found():
    found = imlib.select_seeds(chain(20_000), 2, memory=4)
    assert int(found.users[0]) < 400
    assert found.mean == pytest.approx(20_000, rel=0.02)


def test_a_forecast_of_hours_is_refused_with_its_estimate():
    problem = imlib.Problem(chain(40_000), range(0, 40_000, 2), 5000)
    with pytest.raises(imlib.InputError, match=r"about 10 minutes .* --no-forecast"):
        imlib.forecast(problem, "ada-mgs")


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setattr(host, "usable_memory", lambda: 2**28)


@pytest.mark.parametrize("form", ["csv", "parquet"])
def test_a_graph_beyond_memory_is_refused_before_it_is_read(small_machine, tmp_path, form):
    file, rows = tmp_path / "edges", 10_000_000
    if form == "csv":
        file.write_bytes(b"100,200\n" * 2000 + b"a bad row\n" + b"100,200\n" * rows)
    else:
        pq.write_table(
            pa.table({"source": pa.nulls(rows), "target": pa.array(np.arange(rows) % 1009)}),
            file,
            compression=None,
        )
    with pytest.raises(imlib.InputError, match=r"needs about 0.4 GiB .* --engine spark"):
        imlib.read_graph(file)


def test_a_network_beyond_memory_is_not_generated(small_machine, tmp_path):
    with pytest.raises(imlib.InputError, match=r"needs about 20.5 GiB .* --arcs"):
        run(["generate", "--users=100000000", "--arcs=1000000000", f"--out={tmp_path / 'new'}"])
    assert not (tmp_path / "new").exists()
