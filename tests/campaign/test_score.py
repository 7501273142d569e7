import array
import gzip
from collections import Counter

import numpy as np
import pytest
from cynetdiff.models import IndependentCascadeModel

import imlib
from tests import exact

pytestmark = pytest.mark.usefixtures("flags_in_messages")


def cynetdiff_spreads(pairs, seeds, chances, runs):
    number = {user: i for i, user in enumerate(exact.users_of(pairs))}
    arcs = sorted((number[s], number[t], p) for s, t, p in exact.by_in_degree(pairs, 1))
    starts = np.searchsorted([arc[0] for arc in arcs], range(len(number)))
    model = IndependentCascadeModel(
        array.array("I", starts),
        array.array("I", [arc[1] for arc in arcs]),
        activation_probs=array.array("f", [arc[2] for arc in arcs]),
        rng=1,
    )
    random, spreads = np.random.default_rng(0), []
    for _ in range(runs):
        model.set_seeds(
            [number[s] for s, p in zip(seeds, chances, strict=True) if random.random() < p]
        )
        model.advance_until_completion()
        spreads.append(model.get_num_activated_nodes())
    return np.array(spreads)


def assert_agrees_with_cynetdiff(path, pairs):
    seeds = [user for user, _ in Counter(source for source, _ in pairs).most_common(50)]
    discounts = np.linspace(0.2, 1, 50)
    theirs = cynetdiff_spreads(pairs, seeds, exact.CURVES["concave"](discounts), 5000)
    ours = imlib.score(
        imlib.read_graph(path), dict(zip(seeds, discounts, strict=True)), runs=50_000
    )
    assert ours.mean == pytest.approx(theirs.mean(), abs=4 * theirs.std() / len(theirs) ** 0.5)
    assert (ours.p05, ours.p95) == pytest.approx(np.quantile(theirs, [0.05, 0.95]), rel=0.02)


def test_score_agrees_with_cynetdiff_on_wiki_vote(shared):
    path = shared / "graphs" / "wiki-Vote.txt.gz"
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    assert_agrees_with_cynetdiff(path, [tuple(line.split()) for line in lines if line[0] != "#"])


def test_score_agrees_with_cynetdiff_on_a_generated_network(town):
    lines = (town / "edges.csv").read_text().split()[1:]
    assert_agrees_with_cynetdiff(town / "edges.csv", [tuple(line.split(",")) for line in lines])


@pytest.mark.slow
@pytest.mark.parametrize("runs", [12, 300, 3000])
def test_intervals_cover_the_truth_95_times_in_100(graph_of, runs):
    arcs = exact.random_arcs(np.random.default_rng(4), users=7, arcs=12, probabilities=(0.3, 0.6))
    graph, offers = graph_of(arcs), dict.fromkeys(exact.users_of(arcs)[:3], 0.5)
    truth = exact.spread(arcs, dict.fromkeys(offers, 0.75))
    scores = [imlib.score(graph, offers, seed=seed, runs=runs) for seed in range(1000)]
    assert 0.925 <= np.mean([score.low <= truth <= score.high for score in scores]) <= 0.972


@pytest.mark.parametrize("precision", [0.005, 0.002])
def test_score_runs_until_it_is_precise(town_graph, precision):
    scored = imlib.score(town_graph, {1: 0.3, 2: 0.2}, precision=precision)
    assert 0.6 < (scored.high - scored.mean) / scored.mean / (precision) <= 1


def test_the_default_precision_is_two_per_cent(town_graph):
    scored = imlib.score(town_graph, {1: 0.01})
    assert 0.01 < scored.high / scored.mean - 1 <= 0.02


def test_one_run_claims_no_precision_and_no_offers_spread_nothing(town_graph):
    once = imlib.score(town_graph, {1: 1}, runs=1)
    assert (once.low, once.high) == (0, 2000)
    assert imlib.score(town_graph, {}).high == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"offers": {"nobody": 1}}, "'nobody' is not in the graph"),
        ({"offers": {1: 1.5}}, "discount for '1' must be a number from 0 to 1, not 1.5"),
        ({"offers": {1: float("nan")}}, "not nan"),
        ({"offers": {1: "0.5"}}, "not '0.5'"),
        ({"offers": {1: 0.5, "1": 0.5}}, "'1' is repeated"),
        ({"offers": {1.0: 0.5}}, "text or an integer"),
        ({"offers": [1, 2]}, "must be a mapping"),
        ({"offers": {1: 1}, "curves": {1: "cubic"}}, "'cubic' is not one of"),
        ({"offers": {1: 1}, "runs": 0}, "runs must be at least 1"),
        ({"offers": {1: 1}, "runs": 9, "precision": 0.1}, "--precision does not apply"),
        ({"offers": {1: 1}, "seed": 1.5}, "seed must be a whole number"),
        ({"offers": {1: 1}, "engine": "steam"}, "engine must be"),
    ],
)
def test_bad_arguments_are_refused_by_name(town_graph, arguments, message):
    with pytest.raises(imlib.InputError, match=message):
        imlib.score(town_graph, **arguments)


@pytest.mark.slow
def test_intervals_still_cover_when_the_runs_stop_by_precision(town_graph):
    offers = dict.fromkeys(range(0, 2000, 10), 0.5)
    truth = imlib.score(town_graph, offers, seed=999, runs=300_000).mean
    scores = [imlib.score(town_graph, offers, seed=seed) for seed in range(200)]
    assert 0.91 <= np.mean([score.low <= truth <= score.high for score in scores]) <= 0.99


@pytest.mark.slow
def test_a_rare_large_cascade_is_neither_missed_nor_chased_for_ever(graph_of):
    arcs = [("x", "a", 0), ("a", "hub", 0.0001), *(("hub", i, 1) for i in range(10_000))]
    graph = graph_of(arcs)
    assert imlib.score(graph, {"a": 1}).mean == pytest.approx(2, abs=0.1)
    assert imlib.Campaign(imlib.Problem(graph, ["x"], 5), "2cd").next_offers()[0].user == "x"
