"""Known curves and α come back from campaigns that are simulated without imlib."""

import csv

import numpy as np
import pytest

import imlib
from imlib.arrays import NOBODY
from imlib.fitting.acceptance import fit_curve
from imlib.fitting.influence import fit_alpha
from imlib.inputs.answers import PastOffer
from tests import exact

TRUE = {"keen": lambda c: 0.9 * (1 - (1 - c) ** 4), "cool": lambda c: 0.5 * c}


def answers(random, curve, count, discounts):
    offered = random.choice(discounts, count)
    accepted = random.random(count) < curve(offered)
    return [
        PastOffer("", f"u{i}", 2, c, yes, "")
        for i, (c, yes) in enumerate(zip(offered, accepted, strict=True))
    ]


@pytest.mark.parametrize("discounts", [[0.1, 0.2, 0.4], np.arange(1, 61) / 100])
def test_a_known_curve_is_recovered(discounts):
    points = fit_curve(answers(np.random.default_rng(0), TRUE["keen"], 30_000, discounts), 1, 0)
    assert sum(point.offers for point in points) == 30_000
    assert [p.chance for p in points] == pytest.approx(
        [TRUE["keen"](p.discount) for p in points], abs=0.035
    )


def test_intervals_cover_the_truth_and_curves_rise():
    random, covered = np.random.default_rng(1), []
    for seed in range(40):
        points = fit_curve(answers(random, TRUE["cool"], 150, [0.2, 0.4, 0.6]), 1, seed)
        assert points[0].chance <= points[1].chance <= points[2].chance
        assert max(point.high - point.low for point in points) < 0.3
        covered += [point.low <= 0.5 * point.discount <= point.high for point in points]
    assert np.mean(covered) >= 0.9


def test_rising_probes_meet_one_threshold():
    random, offers = np.random.default_rng(2), []
    for user, threshold in enumerate(random.random(4000)):
        for discount in (0.1, 0.2, 0.3):
            offers.append(PastOffer("", str(user), 1, discount, threshold < 2 * discount, ""))
            if offers[-1].accepted:
                break
    assert [p.chance for p in fit_curve(offers, 1, 0)] == pytest.approx([0.2, 0.4, 0.6], abs=0.02)


def past_cascade(town, alpha, random):
    pairs = list(csv.reader((town / "edges.csv").read_text().split()[1:]))
    live = [arc[:2] for arc in exact.by_in_degree(pairs, alpha) if random.random() < arc[2]]
    seeds = [str(user) for user in random.choice(2000, 150, replace=False)]
    return seeds, exact.reach(live, seeds)


def test_alpha_is_recovered_within_its_interval(town, town_graph):
    random, errors, covered = np.random.default_rng(3), [], 0
    for alpha in (0.15, 0.3, 0.45, 0.6, 0.75, 0.9) * 2:
        seeds, adopters = (
            town_graph.nodes_of([*each]) for each in past_cascade(town, alpha, random)
        )
        found = fit_alpha(town_graph, seeds, adopters, NOBODY, imlib.EmbeddedEngine(1), 0)
        assert found.high - found.low < 0.3
        errors.append(found.estimate - alpha)
        covered += found.low <= alpha <= found.high
    assert covered >= 10
    assert abs(np.mean(errors)) < 0.04


def test_the_command_fits_segments_and_alpha_and_its_file_serves_a_plan(
    town, command, write, tmp_path
):
    random = np.random.default_rng(4)
    rows = [
        f"{name}{offer.user};{offer.discount:.0%};{'Yes' if offer.accepted else 'No'};{name};1"
        for name, curve in TRUE.items()
        for offer in answers(random, curve, 3000, [0.1, 0.3])
    ]
    seeds, adopters = past_cascade(town, 0.5, random)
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
    ],
)
def test_a_past_that_cannot_be_fitted_is_refused(command, write, rows, flags, message):
    with pytest.raises(imlib.InputError, match=message):
        command("calibrate", "--offers", write(f"user,discount,accepted,stage\n{rows}\n"), *flags)
