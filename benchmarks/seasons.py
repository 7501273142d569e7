"""Campaigns that are planned on a past test of 21 days, after demand has moved by up to a third."""

import logging

import numpy as np
import pandas as pd

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from tests.market import Market, Network
from tests.shop import PERIOD, VALID_DAYS, Shop, on

RATES, ORGANIC = {0.1: 0.04, 0.25: 0.07}, 0.12  # the organic rate is that of the campaign's period
CONTACTS, BUDGET, TESTED = 8000, 2500, 30_000
WORLDS = 50


def past_test(seed):
    random = np.random.default_rng(seed)
    discounts = random.choice([0, *RATES], TESTED)
    bought = random.random(TESTED) < ORGANIC * VALID_DAYS / PERIOD
    bought |= random.random(TESTED) < np.interp(discounts, [0, *RATES], [0, *RATES.values()])
    offers = {"user": range(TESTED), "discount": discounts, "accepted": bought, "send_on": on(-200)}
    return imlib.calibrate(offers=pd.DataFrame(offers))


def used(number, demand, policy, fit):
    ids = np.arange(CONTACTS).astype(str)
    terms = {"price": 60, "margin": 0.7, "discounts": [*RATES], "start": on(0), "days": PERIOD}
    problem = imlib.Problem(None, ids.tolist(), BUDGET, fit=fit, **terms)
    network = Network(ids, np.roll(ids, 1), 0)
    market = Market(network, number, lambda c: RATES[c] * demand, organic=ORGANIC * demand)
    shop = Shop(market, 2 + number % 11, ("gamma", "log-normal")[number % 2])
    campaign = imlib.Campaign(problem, policy, engine=cases.ONE_THREAD)
    return shop.play(campaign, reports_buyers=False).spent / BUDGET


def measure(worlds=WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    fits = [past_test(seed) for seed in range(5)]
    for policy in ("pooled", "coupon"):
        for demand in (2 / 3, 1, 4 / 3):
            shares = np.array([used(n, demand, policy, fits[n % 5]) for n in range(worlds)])
            name = f"{policy}, at {demand:.2f} times the test's demand: share over budget"
            detail = f"{shares.mean():.2f} used, and at most {shares.max():.2f}"
            yield Figure(name, np.mean(shares > 1 + 1e-9), detail, at_most=0.05)
