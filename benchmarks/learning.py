"""A campaign that is told only who is in which segment, against one that is told the truth."""

import statistics

import numpy as np

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure
from tests.market import Market

SIZES = {"wiki": (150, 25), "condmat": (1000, 80)}
SETTINGS, WORLDS = 6, 20
NAMES = ("a", "b", "c")
SHAPES = (lambda c: 2 * c - c * c, lambda c: c, lambda c: c * c)
GRID = (np.arange(1, 21) / 20).tolist()


def truth_of(setting):
    """α, and each segment's curve: one of few takers, one of many and one between."""
    random = np.random.default_rng(setting)
    tops = random.permutation(
        [random.uniform(*span) for span in ((0.05, 0.15), (0.15, 0.45), (0.45, 0.7))]
    )
    shapes = [SHAPES[each] for each in random.integers(len(SHAPES), size=len(NAMES))]
    curves = [lambda c, top=top, f=f: top * f(c) for top, f in zip(tops, shapes, strict=True)]
    return round(random.uniform(0.35, 0.55), 2), dict(zip(NAMES, curves, strict=True))


def one_weak_curve(setting):
    top, shape = 0.08 + 0.03 * setting, SHAPES[setting % 2]
    return truth_of(setting)[0], dict.fromkeys(NAMES, lambda c: top * shape(c))


def adopters(case, setting, alpha, curves, worlds=WORLDS, segments=NAMES):
    """The mean of a campaign that learns, of one told the truth, and of one on the defaults."""
    network, (count, budget) = market.network(case, alpha), SIZES[case]
    random = np.random.default_rng([setting, 1])
    contacts = random.choice(network.ids, count, replace=False).tolist()
    names = dict(
        zip(network.ids.tolist(), random.choice(segments, len(network.ids)).tolist(), strict=True)
    )
    points = {name: [(c, curve(c)) for c in GRID] for name, curve in curves.items()}
    problems = (
        imlib.Problem(cases.graph(case), contacts, budget, curves=names, learn=True),
        imlib.Problem(
            cases.graph(case, alpha), contacts, budget, curves=names, curve_points=points
        ),
        imlib.Problem(cases.graph(case), contacts, budget),
    )
    own = {user: curves[name] for user, name in names.items()}

    def won(problem, number):
        world = Market(network, 1000 * setting + number, None, segments=own)
        return len(world.play(imlib.Campaign(problem)).final_buyers())

    return [np.mean([won(problem, number) for number in range(worlds)]) for problem in problems]


def measure():
    for case in SIZES:
        found = np.array([adopters(case, each, *truth_of(each)) for each in range(SETTINGS)])
        learning, _, blind = (statistics.geometric_mean(own / found[:, 1]) for own in found.T)
        detail = f"on the defaults, {blind:.2f}"
        yield Figure(f"{case}: learning / told the truth", learning, detail, at_least=0.9)
        weak = (adopters(case, n, *one_weak_curve(n), segments=NAMES[:1]) for n in range(SETTINGS))
        ratio = statistics.geometric_mean(learning / told for learning, told, _ in weak)
        yield Figure(f"{case}: the same with one weak curve for everybody", ratio, at_least=0.9)
        defaults = dict.fromkeys(NAMES, SHAPES[0])
        found = np.array([adopters(case, each, 1.0, defaults) for each in range(SETTINGS // 2)])
        ratio = statistics.geometric_mean(found[:, 0] / found[:, 2])
        yield Figure(f"{case}: the same where the defaults are true", ratio, at_least=0.95)
