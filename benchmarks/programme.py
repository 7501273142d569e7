"""Twelve periods of 28 days from a cold start, in the shops of `orders`, against their twins."""

import copy
import logging
import tempfile
import time

import numpy as np
import pandas as pd

import imlib
from benchmarks import cases
from benchmarks.figures import Figure
from benchmarks.orders import SHOPS, informed_list
from tests.store import MARGIN, MENU, PAST, Store, on

WORLDS, PERIODS, EVERY, HALVED_IN = 4, 12, 28, 6
END = PERIODS * EVERY + 21  # when the last coupon has expired
TERMS = {"margin": MARGIN, "discounts": MENU, "forecast": False, "engine": cases.ONE_THREAD}


def profit_from_the_third(shop):
    return shop.profit(END, since=2 * EVERY)


def overruns(shop, mails, budget):
    used = shop.table(END).query("refunded == 'no'")
    spent = used.discount_amount.groupby(used.code.map(mails.set_index("code").period)).sum()
    return [*spent / budget]


def programme_in(shop, budget, seed, halves=False):
    """It runs once a week, since the days between start no round."""
    shop, mails, seconds, believed = copy.deepcopy(shop), [], [], []
    with tempfile.TemporaryDirectory() as folder:
        for day in range(0, PERIODS * EVERY, 7):
            if halves and day == HALVED_IN * EVERY:
                shop.keenness = shop.keenness / 2
            tables = {"accessible": shop.ids.tolist(), "orders": shop.table(day, day - PAST)}
            began = time.process_time()
            found = imlib.run(
                folder, budget=budget, as_of=on(day), seed=100 * seed, **tables | TERMS
            )
            seconds.append(time.process_time() - began)
            shop.mail(found.mail, day)
            mails.append(found.mail.to_pandas())
            if day % EVERY == 7:  # what the period began with, as a share of the truth
                curve = found.periods[-1].learned[0]
                truth = shop.chances(np.arange(len(shop.ids)), curve.discount, day).mean()
                believed.append(curve.at_first / truth)
            if day == EVERY:
                first_fit = imlib.calibrate(campaign=[f"{folder}/periods/{on(0)}"])
    return {
        "profit": profit_from_the_third(shop),
        "used": overruns(shop, pd.concat(mails), budget),
        "believed": believed,
        "ageing": np.sum(seconds[-12:]) / np.sum(seconds[12:24]),
        "first fit": first_fit,
    }


def with_informed_lists(shop, budget):
    shop = copy.deepcopy(shop)
    for day in range(0, PERIODS * EVERY, EVERY):
        users, discounts = informed_list(shop, budget, day)
        shop.send(users, discounts, [f"{day}-{user}" for user in users], day)
    return profit_from_the_third(shop)


def on_the_first_fit(shop, budget, seed, fit):
    """A programme's first period knows only its fit, so each period gets a folder of its own."""
    shop = copy.deepcopy(shop)
    with tempfile.TemporaryDirectory() as folder:
        for day in range(0, PERIODS * EVERY, 7):
            own, last = (f"{folder}/{day // EVERY - back}" for back in (0, 1))
            tables = {"accessible": shop.ids.tolist(), "orders": shop.table(day, day - PAST)}
            tables |= {"fit": fit, "beside": last} if day >= EVERY else {}
            found = imlib.run(
                own, budget=budget, as_of=on(day), seed=100 * seed + day // EVERY, **tables | TERMS
            )
            shop.mail(found.mail, day)
    return profit_from_the_third(shop)


def world(seed, kind, budget):
    shop = Store(seed, **kind)
    plain, halved = (programme_in(shop, budget, seed, halves) for halves in (False, True))
    return plain | {
        "informed": with_informed_lists(shop, budget),
        "first fit": on_the_first_fit(shop, budget, seed, plain["first fit"]),
        "used": [*plain["used"], *halved["used"]],
        "before": halved["believed"][HALVED_IN] / plain["believed"][HALVED_IN],
        "after": halved["believed"][HALVED_IN + 3] / plain["believed"][HALVED_IN + 3],
    }


def figures_of(name, found):
    for rival, least in (("informed", 0.75), ("first fit", 0.95)):
        ratio = found.profit.mean() / found[rival].mean()
        error = (found.profit - ratio * found[rival]).sem() / found[rival].mean()
        detail = f"± {error:.2f}; {found.profit.mean():,.0f} against {found[rival].mean():,.0f}"
        yield Figure(f"{name}: profit from period 3, of the {rival}", ratio, detail, at_least=least)
    yield Figure(f"{name}: the same, in the worst world", (found.profit / found["first fit"]).min())
    used = np.concatenate(found.used)
    detail = f"of {len(used)}; {used.mean():.2f} used, and {used.max():.2f} at most"
    yield Figure(f"{name}: periods over budget", np.mean(used > 1), detail, at_most=0.05)
    title = f"{name}: the believed response three periods after it halves, of what it should be"
    detail = (
        f"{found.before.mean():.2f} just after; {found.after.min():.2f} to {found.after.max():.2f}"
    )
    yield Figure(title, found.after.mean(), detail, at_least=0.8, at_most=1.25)
    yield Figure(
        f"{name}: a run's time in periods 10 to 12, of 4 to 6", found.ageing.mean(), at_most=1.25
    )


def measure(worlds=WORLDS):
    logging.getLogger("imlib").setLevel(logging.ERROR)
    for name, (kind, budget) in SHOPS.items():
        yield from figures_of(name, pd.DataFrame(world(n, kind, budget) for n in range(worlds)))
