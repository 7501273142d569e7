import itertools

import numpy as np
import pytest

from imlib.paper import levels
from imlib.paper.levels import enumerated_levels, greedy_levels
from tests import exact, indexes

HALVES = np.array([500_000, 1_000_000])


class Printed:
    """Algorithms 5 and 6 as the paper prints them, with a raise costing the difference."""

    def __init__(self, weights, names, budget):
        self.weights, self.names, self.budget = weights, names, budget
        self.offers = list(itertools.product(names, (0.5, 1)))

    def value(self, held):
        return exact.value(
            self.weights, {u: exact.CURVES[self.names[u]](c) for u, c in held.items()}
        )

    def affordable(self, size):
        starts = (dict(offers) for offers in itertools.combinations(self.offers, size))
        return [held for held in starts if sum(held.values()) <= self.budget]

    def greedy(self, held):
        while True:
            now, left = self.value(held), self.budget - sum(held.values())
            steps = {
                (u, c): round((self.value(held | {u: c}) - now) / (c - held.get(u, 0)), 9)
                for u, c in self.offers
                if 0 < c - held.get(u, 0) <= left
            }
            if not steps or max(steps.values()) <= 0:
                return held
            held = held | dict([max(steps, key=steps.get)])

    def algorithm_5(self):
        return max(map(self.value, [self.greedy({}), *self.affordable(1)]))

    def algorithm_6(self):
        small = [{}, *self.affordable(1), *self.affordable(2)]
        return max(map(self.value, small + [self.greedy(held) for held in self.affordable(3)]))


def greedily(index, curves, budget):
    return greedy_levels(index, curves, HALVES, np.array([budget]))[0]


def by_enumeration(index, curves, budget):
    amounts, was_cut_short = enumerated_levels(index, curves, HALVES, np.array([budget]))
    return amounts[0], was_cut_short


def random_case(case, users, patterns):
    random = np.random.default_rng(case)
    weights = indexes.random_weights(random, users, patterns)
    names, curves = indexes.random_curves(random, users)
    budget = float(random.choice([0.4, 0.8, 1.2, 1.6, 2, 2.8, 3.6]))
    return weights, names, curves, indexes.index_of(weights, users), budget


@pytest.mark.slow
@pytest.mark.parametrize("case", range(80))
def test_both_allocate_at_least_as_well_as_the_printed_algorithms(case):
    weights, names, curves, index, budget = random_case(case, 6, 25)
    printed = Printed(weights, names, budget)
    greedy = greedily(index, curves, round(budget * 1e6))
    enumerated, was_cut_short = by_enumeration(index, curves, round(budget * 1e6))
    assert not was_cut_short
    for amounts, floor in ((greedy, printed.algorithm_5()), (enumerated, printed.algorithm_6())):
        assert set(amounts) <= {0, 500_000, 1_000_000}
        assert amounts.sum() <= budget * 1e6
        assert indexes.worth(weights, names, amounts) >= floor - 1e-7


def test_enumeration_sometimes_beats_greedy_and_finishes_on_hundreds_of_friends():
    wins = 0
    for case in range(12):
        weights, names, curves, index, _ = random_case(case, 300, 900)
        enumerated, was_cut_short = by_enumeration(index, curves, 3_500_000)
        assert not was_cut_short
        greedy = greedily(index, curves, 3_500_000)
        wins += indexes.worth(weights, names, enumerated) > indexes.worth(weights, names, greedy)
    assert wins


def test_the_cap_on_work_is_reported(monkeypatch):
    monkeypatch.setattr(levels, "MOST_WORK", 1000)
    weights, names, curves, index, _ = random_case(0, 12, 60)
    amounts, was_cut_short = by_enumeration(index, curves, 3_000_000)
    assert was_cut_short
    greedy = greedily(index, curves, 3_000_000)
    assert indexes.worth(weights, names, amounts) >= indexes.worth(weights, names, greedy)


def test_budgets_together_get_what_each_gets_alone():
    budgets = np.arange(1, 11) * 400_000
    for case in range(10):
        _, _, curves, index, _ = random_case(case, 12, 60)
        alone = [by_enumeration(index, curves, budget)[0].tolist() for budget in budgets]
        assert enumerated_levels(index, curves, HALVES, budgets)[0].tolist() == alone
