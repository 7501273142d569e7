"""What offers cost, and the chance that they overrun the budget, against enumeration."""

import itertools

import numpy as np
import pytest
from scipy.stats import binom

from imlib.ledger.costs import Costs
from imlib.ledger.offers import Fate
from imlib.ledger.overspending import Room
from imlib.request.pricing import Pricing
from imlib.request.terms import Terms
from imlib.response.chances import Chances


@pytest.mark.parametrize(
    ("charge", "paid", "exposed"),
    [
        ("offered", [1, 11, 16, 11, 11, 1, 0], [0, 0, 0, 5, 5, 15, 0]),
        ("redeemed", [1, 1, 16, 1, 1, 1, 0], [0, 0, 0, 15, 15, 15, 0]),
    ],
)
def test_each_fate_costs_what_the_terms_say(charge, paid, exposed):
    """A coupon of 10, a fee of 1 and a reward of 5, in the order of `Fate.NAMES`."""
    terms = Terms(price=40, charge=charge, contact_cost=1, agent_reward=5)
    fates, money = np.arange(len(Fate.NAMES)), Pricing.of(terms).money
    charges = Costs(terms, probe_stage=1).of(2, np.full(len(fates), 250_000), True)
    assert [*map(money, charges.paid(fates))] == paid
    assert [*map(money, charges.exposed(fates))] == exposed
    assert [*map(money, charges.reserved(fates))] == [15, 0, 0, 0, 0, 0, 0]


def overrun(amounts, chances, money):
    worlds = np.array([*itertools.product((0, 1), repeat=len(amounts))])
    return np.where(worlds, chances, 1 - chances).prod(axis=1) @ (worlds @ amounts > money)


@pytest.mark.parametrize("seed", range(8))
def test_as_many_offers_go_out_as_the_risk_allows(seed):
    random = np.random.default_rng(seed)
    amounts, chances = random.integers(1, 11, 12) * 50_000, random.uniform(0.02, 0.4, 12)
    charges = Costs(Terms(charge="redeemed")).of(2, amounts)
    count, risk = Room(900_000, 0.05).affordable(charges, Chances.known(chances), 0.05)
    assert risk == pytest.approx(overrun(amounts[:count], chances[:count], 900_000), abs=1e-9)
    assert risk <= 0.05
    assert count == 12 or overrun(amounts[: count + 1], chances[: count + 1], 900_000) > 0.05


@pytest.mark.parametrize("seed", range(4))
def test_the_risk_over_uncertain_chances_is_their_mean(seed):
    random = np.random.default_rng(seed)
    amounts, table = np.full(12, 250_000), random.beta(2, 12, (512, 1))
    charges = Costs(Terms(charge="redeemed")).of(2, amounts)
    count, risk = Room(800_000, 0.05).affordable(
        charges, Chances.by_kind(table, np.zeros(12, int)), 0.05
    )
    exact = np.mean([overrun(amounts[:count], np.full(count, p), 800_000) for p in table[:, 0]])
    assert exact == pytest.approx(risk, rel=1e-3)
    assert risk <= 0.05


@pytest.mark.parametrize("top", [0.03, 0.37, 0.5, 1])
def test_every_level_that_a_policy_is_given_may_be_offered(top):
    pricing = Pricing.of(Terms(price=60, max_discount=top))
    for count in (2, 10, 100):
        levels = pricing.levels(count)
        assert pricing.permits(levels).all()
        assert (levels[-1], (np.diff(levels) > 0).all()) == (round(top * 1e6), True)


@pytest.mark.parametrize(("chance", "redemptions"), [(0.02, 25), (0.05, 100), (0.5, 400)])
def test_among_many_offers_the_risk_is_close_to_the_binomial_and_not_below(chance, redemptions):
    table, count = chance * np.geomspace(0.7, 1.3, 512)[:, None], int(2 * redemptions / chance)
    charges = Costs(Terms(charge="redeemed")).of(2, np.full(count, 250_000))
    accepting = Chances.by_kind(table, np.zeros(count, int))
    sent, risk = Room(250_000 * redemptions, 0.01).affordable(charges, accepting, 0.01)
    exact = binom.sf(redemptions, np.array([[sent], [int(1.04 * sent)]]), table[:, 0]).mean(axis=1)
    assert exact[0] <= risk <= 0.01 < exact[1]
