"""Known curves, α and organic rates come back from worlds that are simulated without imlib."""

import itertools

import numpy as np
import pyarrow as pa
import pytest

import imlib
from imlib.fitting.causes import Causes
from imlib.sampling.coins import stream
from tests import exact
from tests.market import Market
from tests.past import DISCOUNTS, network_of, past_campaign

TRUE = {"keen": lambda c: 0.9 * (1 - (1 - c) ** 4), "cool": lambda c: 0.5 * c}


def answers(random, curve, count, discounts, name="default"):
    offered = random.choice(discounts, count)
    users, accepted = [f"{name}{i}" for i in range(count)], random.random(count) < curve(offered)
    return pa.table(
        {"user": users, "discount": offered, "accepted": accepted, "curve": [name] * count}
    )


@pytest.mark.slow
@pytest.mark.parametrize("discounts", [[0.1, 0.2, 0.4], np.arange(1, 61) / 100])
def test_a_known_curve_is_recovered(discounts):
    offers = answers(np.random.default_rng(0), TRUE["keen"], 30_000, discounts)
    points = imlib.calibrate(offers=offers).curves
    assert sum(point.offers for point in points) == 30_000
    assert [p.chance for p in points] == pytest.approx(
        [TRUE["keen"](p.discount) for p in points], abs=0.035
    )


@pytest.mark.slow
def test_intervals_cover_the_truth_and_curves_rise():
    random, covered = np.random.default_rng(1), []
    for seed in range(25):
        offers = answers(random, TRUE["cool"], 150, [0.2, 0.4, 0.6])
        points = imlib.calibrate(offers=offers, seed=seed).curves
        assert points[0].chance <= points[1].chance <= points[2].chance
        assert max(point.high - point.low for point in points) < 0.3
        covered += [point.low <= 0.5 * point.discount <= point.high for point in points]
    assert np.mean(covered) >= 0.9


@pytest.mark.parametrize("segments", [1, 4])
def test_a_low_curve_is_not_raised_by_trying_many_discounts(segments):
    """Each of 20 discounts has 20 offers. Six are taken, as on a line through 1.5 % at 0.21."""
    rows = np.arange(400)
    offers = {"user": rows, "discount": (1 + rows % 20) / 50, "accepted": rows % 67 == 58}
    offers["curve"] = (rows // 20 % segments).astype(str)
    points = imlib.calibrate(offers=pa.table(offers)).curves
    slope = sum(point.chance for point in points) / sum(point.discount for point in points)
    assert slope == pytest.approx(0.015 / 0.21, rel=0.25)


def test_rising_probes_meet_one_threshold():
    random, rows = np.random.default_rng(2), []
    for user, threshold in enumerate(random.random(4000).tolist()):
        for discount in (0.1, 0.2, 0.3):
            rows.append(
                {
                    "user": user,
                    "discount": discount,
                    "accepted": threshold < 2 * discount,
                    "stage": 1,
                }
            )
            if rows[-1]["accepted"]:
                break
    points = imlib.calibrate(offers=pa.Table.from_pylist(rows)).curves
    assert [p.chance for p in points] == pytest.approx([0.2, 0.4, 0.6], abs=0.02)


def test_a_small_segment_leans_on_others_that_are_alike():
    random = np.random.default_rng(3)
    large = [answers(random, lambda c: 0.05, 800, [0.3], f"large {i}") for i in range(6)]
    lucky = answers(random, lambda c: np.arange(6) < 2, 6, [0.3], "lucky")
    alone, among = (
        imlib.calibrate(offers=pa.concat_tables(each)).curve_points["lucky"][0][1]
        for each in ([lucky], [*large, lucky])
    )
    assert among < 0.12 < 0.3 < alone


@pytest.mark.parametrize(
    ("bought", "truth", "widest"), [(18, 0.25, 0.25), (2, 0.03, 0.13), (8, 0.1, 0.11)]
)
def test_a_small_segment_can_differ_from_large_ones_that_agree(bought, truth, widest):
    def segment(name, yeses, count):
        return answers(random, lambda c: np.arange(count) < yeses, count, [0.3], name)

    random = np.random.default_rng(0)
    offers = [segment("small", bought, 80), *(segment(f"large {i}", 60, 600) for i in range(5))]
    points = {
        point.curve: point for point in imlib.calibrate(offers=pa.concat_tables(offers)).curves
    }
    small, large = points["small"], points["large 0"]
    assert small.low < truth < small.high < small.low + widest
    assert large.high - large.low < 0.045  # alone, it would be 0.048


@pytest.mark.parametrize("case", range(4))
def test_causes_are_drawn_by_their_exact_law(case):
    """Four friends who adopted together, and some arcs from an earlier adopter."""
    random = np.random.default_rng(case)
    arcs = [(u, v) for v in range(4) for u in range(-1, 4) if u != v]
    arcs = [arcs[i] for i in np.sort(random.choice(len(arcs), 9, replace=False))]
    firing, anyway = random.uniform(0.2, 0.9, len(arcs)), random.uniform(0.01, 0.1, 4)
    every, chances = [*arcs, *((-1, v) for v in range(4))], np.concatenate([firing, anyway])
    worlds = np.array([*itertools.product((False, True), repeat=len(every))])
    is_whole = [len(exact.reach([*itertools.compress(every, live)], [-1])) == 5 for live in worlds]
    weights = np.where(worlds, chances, 1 - chances).prod(axis=1) * is_whole
    sources, targets = np.array(arcs).T
    offsets, kinds = targets.searchsorted(np.arange(5)), np.arange(len(arcs), dtype=np.uint16)
    causes = Causes(None, offsets, sources.astype(np.int32), kinds, None, None, None)
    places = np.arange(4, dtype=np.int32)
    drawn = [np.concatenate(causes.drawn(stream(i), firing, places, anyway)) for i in range(20_000)]
    assert np.mean(drawn, axis=0) == pytest.approx(weights @ worlds / weights.sum(), abs=0.015)


@pytest.mark.slow
def test_alpha_and_the_organic_rate_are_recovered_within_their_intervals(town, town_graph):
    errors, covered = [], 0
    for seed, (alpha, rate) in enumerate(itertools.product((0, 0.3, 0.6, 0.9), (0.02, 0.1))):
        fit = imlib.calibrate(town_graph, **past_campaign(network_of(town, alpha), seed, 500, rate))
        assert fit.alpha.high - fit.alpha.low < 0.3
        errors.append((fit.alpha.estimate - alpha, fit.organic.estimate - rate))
        covered += fit.alpha.low <= alpha <= fit.alpha.high
        covered += fit.organic.low <= rate <= fit.organic.high
    assert covered >= 14
    assert (np.abs(np.mean(errors, axis=0)) < (0.04, 0.01)).all()


@pytest.mark.slow
def test_those_who_buy_anyway_are_evidence_for_neither_a_curve_nor_influence(town, town_graph):
    past = past_campaign(network_of(town, 0), 0, 900, 0.3, persuading=lambda discount: 0)
    fit = imlib.calibrate(town_graph, **past)
    assert fit.alpha.estimate < 0.08
    assert fit.organic.estimate == pytest.approx(0.3, abs=0.03)
    assert [point.discount for point in fit.curves] == [*DISCOUNTS]
    assert max(point.chance for point in fit.curves) < 0.07


@pytest.mark.slow
def test_refusers_who_never_buy_do_not_lower_alpha(town, town_graph):
    """The arcs into them are gone from the world, and still in the graph."""
    network = network_of(town, 0.6)
    offers = past_campaign(network, 0, 900, 0.05)["offers"].to_pylist()
    refusers = [network.number[offer["user"]] for offer in offers if not offer["accepted"]]
    network.chances[np.isin(network.targets, refusers)] = 0
    fit = imlib.calibrate(town_graph, **past_campaign(network, 0, 900, 0.05))
    assert fit.alpha.low < 0.6 < fit.alpha.high
    assert any("refused a coupon" in note for note in fit.notes)


@pytest.mark.slow
def test_the_command_fits_segments_and_alpha_and_its_file_serves_a_plan(
    town, command, write, tmp_path
):
    random = np.random.default_rng(4)
    rows = [
        f"{o['user']};{o['discount']:.0%};{'Yes' if o['accepted'] else 'No'};{name};1"
        for name, curve in TRUE.items()
        for o in answers(random, curve, 3000, [0.1, 0.3], name).to_pylist()
    ]
    seeds = [str(user) for user in random.choice(2000, 150, replace=False)]
    world = Market(network_of(town, 0.5), 0, None)
    adopters = world.network.ids[world.buyers(seeds)].tolist()
    rows += [f"{user};100%;yes;;2" for user in seeds]
    stray = next(str(user) for user in range(2000) if str(user) not in adopters)
    offers = write("\n".join(["User;Discount;Accepted;Segment;Stage", *rows]))
    adopted = write("\n".join(["user", *adopters, stray]))
    found = command(
        "calibrate",
        town / "edges.csv",
        "--offers",
        offers,
        "--adopted",
        adopted,
        "--out",
        tmp_path / "fit",
    )
    assert found["alpha"]["low"] < 0.5 < found["alpha"]["high"]
    problem = imlib.Problem(
        imlib.read_graph(town / "edges.csv"),
        [1, 2],
        1,
        curves={1: "keen", 2: "cool"},
        curve_points=tmp_path / "fit" / "curve-points.csv",
    )
    assert [problem.chance(user, 0.3) for user in (1, 2)] == pytest.approx(
        [c(0.3) for c in TRUE.values()], abs=0.03
    )


@pytest.mark.parametrize(
    ("rows", "flags", "message"),
    [
        ("a,0.1,,1", [], "no offer has an answer"),
        ("a,0.3,no,1\na,0.1,yes,1", [], "line 3: user 'a' refused 0.3 but accepted 0.1"),
        ("a,0.1,maybe,2", [], "line 2: the answer 'maybe'"),
        ("a,0.1,yes,2", ["--undirected"], "--undirected does not apply without a GRAPH"),
        ("a,0.1,yes,2", ["edges.csv"], "both a GRAPH and --adopted"),
        ("a,0.1,yes,2", ["--known-before=age"], "does not apply without --features"),
        ("a,0.1,yes,2", ["--groups=g.csv"], "--groups does not apply without a GRAPH"),
    ],
)
def test_a_past_that_cannot_be_fitted_is_refused(command, write, rows, flags, message):
    with pytest.raises(imlib.InputError, match=message):
        command("calibrate", "--offers", write(f"user,discount,accepted,stage\n{rows}\n"), *flags)
