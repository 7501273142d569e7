"""A plan with a price, on its defaults, against a shop with weekly rounds and delays."""

import functools

import numpy as np

import imlib
from benchmarks import cases, market
from benchmarks.figures import Figure
from tests.market import Market
from tests.shop import Shop, on

CASE, CONTACTS, ALPHA = "condmat", 4000, 0.2
BUDGET, PRICE, MARGIN, ORGANIC = 3000, 60, 0.7, 0.01
REDEEMING = {0.1: 0.03, 0.25: 0.05, 0.5: 0.09}
WORLDS = 100


@functools.cache
def problem(has_evidence=True):
    rates = {"curve_points": {"default": REDEEMING}, "organic": ORGANIC}
    return imlib.Problem(
        *(cases.graph(CASE, ALPHA), market.contacts(CASE, CONTACTS, ALPHA), BUDGET),
        **{"price": PRICE, "margin": MARGIN, "discounts": list(REDEEMING), "start": on(0)},
        **(rates if has_evidence else {}),
    )


def played(number, redeeming=1.0, anyway=1.0, has_evidence=True):
    """The shop after a campaign, if the rates are these multiples of the stated ones."""
    curve = {discount: rate * redeeming for discount, rate in REDEEMING.items()}
    world = Market(market.network(CASE, ALPHA), number, curve.get, organic=ORGANIC * anyway)
    shop = Shop(world, 2 + number % 11, ("gamma", "log-normal")[number % 2], PRICE)
    campaign = imlib.Campaign(problem(has_evidence), engine=cases.ONE_THREAD)
    return shop.play(campaign, is_pilot=not has_evidence)


def measure(worlds=WORLDS):
    shops = [played(number) for number in range(worlds)]
    used = np.array([shop.spent for shop in shops]) / BUDGET
    yield Figure("Rates as stated: share over budget", np.mean(used > 1 + 1e-9), at_most=0.03)
    yield Figure("Rates as stated: share of the budget used", used.mean(), at_least=0.85)

    blind = [played(number, has_evidence=False) for number in range(worlds // 2)]
    profits = [
        np.mean([shop.profit(MARGIN) for shop in own]) for own in (blind, shops[: len(blind)])
    ]
    detail = f"{profits[0]:,.0f} and {profits[1]:,.0f}"
    yield Figure("No evidence / told the truth", profits[0] / profits[1], detail, at_least=0.7)

    factors = np.geomspace(0.55, 1.8, worlds)
    shops = [played(worlds + number, own, own) for number, own in enumerate(factors)]
    used = np.array([shop.spent for shop in shops]) / BUDGET
    name = "Rates 0.55 to 1.8 times those stated"
    yield Figure(f"{name}: share over budget", np.mean(used > 1 + 1e-9), at_most=0.05)
    yield Figure(f"{name}: most spent / budget", used.max(), f"mean {used.mean():.2f}", at_most=1.1)

    profit = imlib.forecast(problem()).profit
    doubts = 2 ** np.random.default_rng(0).uniform(-1, 1, (worlds // 2, 2))
    found = np.array([played(2 * worlds + n, *own).profit(MARGIN) for n, own in enumerate(doubts)])
    detail = (
        f"{profit.p05:,.0f} to {profit.p95:,.0f}; means {profit.mean:,.0f} and {found.mean():,.0f}"
    )
    held = np.mean((profit.p05 <= found) & (found <= profit.p95))
    yield Figure("Profits within the range for nine in ten", held, detail, at_least=0.8)
