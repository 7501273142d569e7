"""Campaigns from contacts, orders and a margin alone, in two shops, each against its twin."""

import copy
import logging
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pandas as pd

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from tests import store
from tests.store import MARGIN, MENU, VALID_DAYS, Store, on

SHOPS = {"rare buyers": (store.RARE, 4000), "regulars": (store.REGULAR, 12_000)}
WORLDS, HOLDOUT, PERIOD = 40, 0.2, 56


def informed_list(shop, budget, day=0):
    """Told the true average curve and the shop's laws, and has each user's past orders."""
    past = shop.table(day, day - store.PAST).query("refunded == 'no' and user != ''")
    logs = np.log(past.amount / store.MEAN_ORDER) + (store.BETWEEN**2 + store.WITHIN**2) / 2
    own = logs.groupby(past.user).agg(["size", "sum"]).reindex(shop.ids, fill_value=0)
    counts, sums = own["size"].to_numpy(), own["sum"].to_numpy()
    doubt = 1 / (1 / store.BETWEEN**2 + counts / store.WITHIN**2)
    baskets = store.MEAN_ORDER * np.exp(
        doubt * sums / store.WITHIN**2 + doubt / 2 - store.BETWEEN**2 / 2
    )
    days = store.SHAPE / shop.mean_rate + store.PAST
    anyway = 1 - (1 + VALID_DAYS * shop.season(day + 10) / days) ** -(store.SHAPE + counts)
    menu, everyone = np.array([0, *MENU]), np.arange(len(shop.ids))
    curve = np.array([shop.chances(everyone, discount, day).mean() for discount in menu])
    uses = (1 - shop.refunds) * (1 + 3 * shop.shared)
    costs = (curve + np.outer(anyway, 1 - curve)) * np.outer(baskets, menu) * uses
    gains = MARGIN * np.outer(baskets, curve) * (1 - shop.refunds)
    for price in 1.002 ** np.arange(2000):
        levels = (gains - price * costs).argmax(axis=1)
        if costs[everyone, levels].sum() <= budget:
            break
    return shop.ids[levels > 0], menu[levels[levels > 0]]


def profit_of_a_list(shop, users, discounts):
    shop = copy.deepcopy(shop)
    shop.send(users, discounts, users, 0)
    return shop.profit(PERIOD)


def campaign_in(shop, budget, fit, seed, **terms):
    """In a copy of the shop."""
    shop = copy.deepcopy(shop)
    terms |= {"orders": shop.table(0), "fit": fit, "margin": MARGIN, "discounts": MENU}
    problem = imlib.Problem(None, shop.ids.tolist(), budget, start=on(0), **terms)
    campaign = imlib.Campaign(problem, seed=seed, engine=cases.ONE_THREAD)
    forecast = None if "holdout" in terms else campaign.forecast(runs=60).profit
    end = shop.play(campaign, recent=21)
    return SimpleNamespace(shop=shop, campaign=campaign, forecast=forecast, end=end)


def cuped_width(run):
    """Of the profit's interval by GrowthBook's gbstats, with each user's earlier revenue."""
    if not find_spec("gbstats"):
        return np.nan
    from gbstats.frequentist.tests import FrequentistConfig, TwoSidedTTest
    from gbstats.models.statistics import (
        RegressionAdjustedStatistic,
        SampleMeanStatistic,
        compute_theta,
    )

    offers = run.campaign.history().to_pandas().set_index("user")
    orders = run.shop.table(run.end + 8).query("refunded == 'no'")
    is_since = orders.time >= pd.to_datetime(orders.user.map(offers.send_on))
    parts = orders[is_since & (orders.time < on(run.end + 1))], orders[orders.time < on(0)]
    after, before = (
        own.groupby("user").amount.sum().reindex(offers.index, fill_value=0) for own in parts
    )

    def statistic(rows):
        post, pre, count = after[rows], before[rows], int(rows.sum())
        each = (
            SampleMeanStatistic(n=count, sum=x.sum(), sum_squares=(x**2).sum()) for x in (post, pre)
        )
        return RegressionAdjustedStatistic(count, *each, (post * pre).sum(), 0)

    arms = statistic(offers.fate == "withheld"), statistic(offers.fate != "withheld")
    arms[0].theta = arms[1].theta = compute_theta(*arms)
    low, high = (
        TwoSidedTTest(*arms, FrequentistConfig(difference_type="absolute")).compute_result().ci
    )
    return MARGIN * (high - low) * arms[1].n


def world(seed, kind, budget):
    shop = Store(seed, **kind)
    fit = imlib.calibrate(offers=shop.past_test(), orders=shop.table(0), engine=cases.ONE_THREAD)
    plain, held = (
        campaign_in(shop, budget, fit, seed),
        campaign_in(shop, budget, fit, seed, holdout=HOLDOUT),
    )
    profit = plain.shop.profit(max(PERIOD, plain.end + 1))
    measured = held.campaign.measure(orders=held.shop.table(held.end + 8)).profit
    truth = held.shop.profit(held.end + 1, held.end + 8)
    random = shop.random.permutation(shop.ids)[:2000]
    return {
        "used": plain.shop.spent() / budget,
        "used with a holdout": held.shop.spent() / budget,
        "error of the books": abs(plain.campaign.spent - plain.shop.spent()),
        "profit": profit,
        "informed": profit_of_a_list(shop, *informed_list(shop, budget)),
        "random": profit_of_a_list(shop, random, np.full(len(random), 0.2)),
        "forecast": plain.forecast.mean,
        "is in the range": plain.forecast.p05 <= profit <= plain.forecast.p95,
        "is in the interval": measured.low <= truth <= measured.high,
        "width": (measured.high - measured.low) / cuped_width(held),
    }


def figures_of(name, found):
    used = np.append(found["used"], found["used with a holdout"])
    detail = f"of {len(used)}; {used.mean():.2f} used"
    yield Figure(f"{name}: share over budget", np.mean(used > 1), detail, at_most=0.05)
    yield Figure(f"{name}: the most that is used", used.max(), at_most=1.1)
    yield Figure(
        f"{name}: largest error of `spent`", found["error of the books"].max(), at_most=0.005
    )
    ratio = found.profit.mean() / found.informed.mean()
    error = (found.profit - ratio * found.informed).sem() / found.informed.mean()
    detail = f"± {error:.2f}; {found.profit.mean():,.0f} against {found.informed.mean():,.0f}"
    yield Figure(f"{name}: profit, of the informed list's", ratio, detail, at_least=0.9)
    yield Figure(f"{name}: profit of 20 % off for 2,000 at random", found.random.mean())
    detail = f"it expects {found.forecast.mean():,.0f}"
    yield Figure(
        f"{name}: forecast holds the profit", found["is in the range"].mean(), detail, at_least=0.8
    )
    yield Figure(f"{name}: `measure` holds it", found["is in the interval"].mean(), at_least=0.93)
    if found.width.notna().all():
        yield Figure(f"{name}: its width, of that of gbstats", found.width.mean(), at_most=1)


def hillstrom(shams=400):
    users = pd.read_csv(cases.SHARED / "cases/experiments/email/users.csv.gz")
    orders = users[users.spend > 0].assign(time=on(1)).rename(columns={"spend": "amount"})

    def revenue(treated):
        assigned = users[["user"]].assign(treated=treated)
        table = orders[["user", "time", "amount"]]
        return imlib.measure(assigned=assigned, orders=table, start=on(1)).revenue

    random, found = np.random.default_rng(0), revenue(users.treated)
    sent, withheld = (users.spend[users.treated == arm].to_numpy() for arm in (1, 0))
    draws = [
        random.choice(sent, len(sent)).mean() - random.choice(withheld, len(withheld)).mean()
        for _ in range(4000)
    ]
    low, high = np.quantile(draws, [0.025, 0.975]) * len(sent)
    detail = f"{found.low:,.0f} to {found.high:,.0f}, against {low:,.0f} to {high:,.0f}"
    ratio = (found.high - found.low) / (high - low)
    yield Figure(
        "Hillstrom: the revenue's width, of a bootstrap's", ratio, detail, at_least=0.9, at_most=1.1
    )
    each = (revenue(random.permutation(users.treated)) for _ in range(shams))
    yield Figure(
        "Hillstrom: shams cover 0",
        np.mean([own.low <= 0 <= own.high for own in each]),
        at_least=0.93,
    )


def measure(worlds=WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    for name, (kind, budget) in SHOPS.items():
        yield from figures_of(name, pd.DataFrame(world(n, kind, budget) for n in range(worlds)))
    yield from hillstrom()
